"""Keeps what an answer needs of the tuning, so that no answer has to tune again.

A run stores it for each portion. Where none is stored, as in the cube of an earlier release or
under other keys of [backtest], it is worked out in the same way.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from storage.cubes.layout import Array, positions
from storage.cubes.status import Status
from tasks.reduce.horizons import mean_ignoring_nan
from tasks.reduce.records import Record, Records
from tasks.reduce.results import Portion, Results
from tasks.reduce.tune import Tuning
from tasks.sweep.method import Method
from wpfmodels.arrays import Floats, Ints

Cell = dict[str, Array]
FIGURES = ("choices", "scores", "mean_costs", "nearest_costs", "service")
SERVICE = ("met", "wanted", "held", "periods")  # demand, and the stock at the periods' ends


@dataclass(frozen=True)
class LatestTuning:
    """Where one method's tuning stands at each series' last origin.

    Attributes:
        choices: (series, target): the settings that are tuned now.
        scores: (series,): the score in the test, summed over the horizons; NaN if not known.
        mean_costs: (series, target): the tuned method's mean cost, in the units of the tables.
        nearest_costs: (series, origin of the test): its costs at the nearest target, likewise.
        service: (series, 4): the sums of SERVICE over the test; 0 if no stock is kept.
        cells: A blend's variables at the last origin, as (series, 1, ...). The cube has those of
            any other method.
    """

    choices: Ints
    scores: Floats
    mean_costs: Floats
    nearest_costs: Floats
    service: Floats
    cells: Cell


def cell_variables(results: Results, method: Method) -> list[str]:
    """Return the names of the method's variables that have no axis of observations."""
    variables = results.layout(method).variables.items()
    return [name for name, variable in variables if "observation" not in variable.dims]


def last_origins(results: Results, rows: Ints) -> Array:
    """Return the label of each series' last origin, as (series,)."""
    labels = np.empty(len(rows), results.periods.dtype)
    for cohort in results.cohorts(rows):
        labels[np.searchsorted(rows, cohort.rows)] = cohort.labels[cohort.known[-1] - 1]
    return labels


def last_cells(results: Results, method: Method, rows: Ints) -> Cell:
    """Return the variables at each series' last origin, as (series, setting, ...)."""
    parts = []
    for batch in results.batches(method, rows):
        places = positions(last_origins(results, batch), results.layout(method).coords["origin"])
        columns, column_of = np.unique(places.clip(0), return_inverse=True)
        index = np.arange(len(batch)), slice(None), column_of
        names = cell_variables(results, method)
        parts.append({name: results.read(method, name, batch, columns)[index] for name in names})
        parts[-1]["status"][places < 0] = Status.ABSENT
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def latest_tunings(
    results: Results, portion: Portion, tuning: Tuning, records: Iterable[Record]
) -> dict[str, LatestTuning]:
    """Return where each tuned method stands on a portion. The `records` give the scores."""
    rows = tuning.rows
    places = np.searchsorted(tuning.origins, last_origins(results, rows))
    index = np.arange(len(rows)), places.clip(max=len(tuning.origins) - 1)
    totals = dict[tuple[str, str], float]()
    for record in (record for record in records if record["score"] is not None):
        key = record["series"], record["method"]
        totals[key] = totals.get(key, 0.0) + record["score"]
    group_of = {row: group for group, members in portion.groups.items() for row in members}
    latest = {}
    for name, tuned in tuning.methods.items():
        method = results.sweep.method(name)
        costs = results.sweep.scoring.in_table_units(tuned.cost)
        service = np.zeros((4, *tuned.cost.shape[:1], 1))
        if "mean_stock" in tuned.metrics:
            pairs = np.concatenate([tuned.metrics["fill_rate"], tuned.metrics["mean_stock"]])
            service = np.nansum(pairs, axis=2)
        latest[name] = LatestTuning(
            tuned.choice[index] * bool(method.grid),
            np.array([totals.get((group_of[row], name), np.nan) for row in rows.tolist()]),
            mean_ignoring_nan(costs.swapaxes(1, 2)),
            costs[:, :, 0].astype(np.float32),
            service[..., 0].T,
            {} if method.stored else last_cells(results, method, rows),
        )
    return latest


def _file_name(results: Results, number: int) -> str:
    """Return the name of what is stored for one run of `portion_size` rows."""
    return f"last-{results.portion_size}-{number}"


def store_latest_tunings(
    results: Results, portion: Portion, tuning: Tuning, records: Records
) -> None:
    """Store where the methods stand on a portion, unless some cell is pending or has failed."""
    if any(t.counts[[Status.PENDING, Status.FAILED]].any() for t in tuning.methods.values()):
        return
    arrays = {"rows": tuning.rows}
    for k, latest in enumerate(latest_tunings(results, portion, tuning, records).values()):
        arrays |= {f"{k}/{name}": getattr(latest, name) for name in FIGURES}
        arrays |= {f"{k}/cells/{name}": values for name, values in latest.cells.items()}
    numbers = tuning.rows // results.portion_size
    for number in np.unique(numbers).tolist():
        part = {name: values[numbers == number] for name, values in arrays.items()}
        results.store_tuned(_file_name(results, number), part)


def stored_latest_tunings(results: Results, portion: Portion) -> dict[str, LatestTuning] | None:
    """Return where each method stands on a portion, if a run that finished its cells stored that.

    The scores rest on the origins that all the methods have, so none serve a choice of methods.
    """
    names = [method.name for method in results.sweep.methods]
    if names != [method.name for method in results.ran.methods]:
        return None
    numbers = np.unique(portion.rows // results.portion_size).tolist()
    parts = [part for n in numbers if (part := results.stored_tuned(_file_name(results, n)))]
    if len(parts) < len(numbers):
        return None
    places = np.searchsorted(np.concatenate([part["rows"] for part in parts]), portion.rows)
    arrays = {key: np.concatenate([part[key] for part in parts])[places] for key in parts[0]}
    latest = {}
    for k, name in enumerate(names):
        prefix = f"{k}/cells/"
        cells = {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}
        figures = {figure: arrays[f"{k}/{figure}"] for figure in FIGURES}
        latest[name] = LatestTuning(**figures, cells=cells)
    return latest

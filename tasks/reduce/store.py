"""Writes the cube's `summary` group. Each portion writes its own chunks."""

import json
from dataclasses import asdict, replace

import numpy as np

from storage.cubes.cells import Cells
from storage.cubes.groups import add_variable, publish, replacing
from storage.cubes.layout import Array, Layout, Variable, power_of_two
from tasks.cube.mapper import Mapper
from tasks.output import Printout
from tasks.reduce.compare import SummaryRequest
from tasks.reduce.horizons import averaged_costs
from tasks.reduce.latest_tuning import store_latest_tunings
from tasks.reduce.past_errors import store_past_errors
from tasks.reduce.printouts import leaderboard_printouts, summary_printouts
from tasks.reduce.recommendation import method_to_act_on
from tasks.reduce.records import Records
from tasks.reduce.results import Portion, Results
from tasks.reduce.summary import Summary, summarise
from tasks.reduce.tune import Tuning
from tasks.reduce.verdict import verdict

METHOD = "method_name"  # xarray's sel() has an argument called "method"
LEADERBOARD = "leaderboard"
SHORTEST_CHUNK = 64  # origins
NOT_NUMBERS = ("series", "method", "horizon", "parameters", "spa_pvalue")


def _is_averaged(results: Results) -> bool:
    """Return whether the group holds only averages over the horizons."""
    return SummaryRequest().horizons(results.sweep) == [None]


def _swept(results: Results) -> dict[str, bool]:
    """Return each swept key whose tuned values are stored, and whether those are text."""
    keys: dict[str, bool] = {}
    if _is_averaged(results):
        return keys
    for key, values in (pair for method in results.sweep.methods for pair in method.grid.items()):
        keys[key] = keys.get(key, False) or isinstance(values[0], str)
    return keys


def _tuned_values(results: Results, tuning: Tuning, key: str, is_text: bool) -> Array:
    """Return the value that tuning chose for a key, as (series, method, origin, horizon)."""
    chosen = []
    for method in results.sweep.methods:
        values = [setting.get(key, "" if is_text else np.nan) for setting in method.settings()]
        lookup = np.array([*values, "" if is_text else np.nan], str if is_text else float)
        chosen.append(lookup[tuning.methods[method.name].choice])
    return np.stack(chosen, axis=1)


def _write_portion(results: Results, portion: Portion, tuning: Tuning, records: Records) -> None:
    """Write a portion's tuned costs, and the chosen value of each swept key, to the new summary.

    The new summary is a separate group until it is complete, and then replaces the old one. What
    the answers need of the tuning is stored too.
    """
    store_latest_tunings(results, portion, tuning, records)
    store_past_errors(results, portion, tuning)
    rows = portion.span
    cost = np.stack([tuned.cost for tuned in tuning.methods.values()], axis=1)
    values = {"cost": averaged_costs(cost, np.isfinite(cost)) if _is_averaged(results) else cost}
    for key, is_text in _swept(results).items():
        values[f"tuned_{key}"] = _tuned_values(results, tuning, key, is_text)
    cells = Cells.staged(results.location, "summary", values)
    for name, array in values.items():
        target = cells[name]
        if len(array) < rows.stop - rows.start:  # the span includes rows that are not in the sweep
            whole = np.full(
                (rows.stop - rows.start, *array.shape[1:]), target.fill_value, array.dtype
            )
            whole[tuning.rows - rows.start] = array
            array = whole
        cells.write(name, (rows,), array.reshape(len(array), *target.shape[1:]))


def store_summary(results: Results, mapper: Mapper) -> Summary:
    """Summarise the cube, store the summary and return it.

    The group holds each series' tuned costs and values, and the table with a row per `comparison`.
    """
    methods, horizons = results.sweep.methods, results.sweep.scoring.labels
    horizon_coords = {} if horizons is None or _is_averaged(results) else {"horizon": horizons}
    coords = {
        "series": results.data.coords["series"],
        METHOD: np.array([method.name for method in methods]),
        "origin": results.span.origins,
        "comparison": np.array(list(results.groups)),
    }
    dims = ("series", METHOD, "origin", *horizon_coords)
    variables = {"cost": Variable(dims, "float64", np.nan)}
    for key, is_text in _swept(results).items():
        variables[f"tuned_{key}"] = (
            Variable(dims, "str", "") if is_text else Variable(dims, "float64", np.nan)
        )
    chunks = {"series": min(results.portion_size, len(results.names))}
    if not _is_averaged(results):  # a night changes only the last of these chunks
        chunks["origin"] = power_of_two(max(len(results.span.origins) // 2, SHORTEST_CHUNK))
    layout = Layout(coords | horizon_coords, variables, chunks)
    with replacing(results.location, "summary", layout) as arrays:
        spans = [portion.span for portion in results.portions()]
        for start, stop in zip(
            [0, *(s.stop for s in spans)],
            [*(s.start for s in spans), len(results.names)],
            strict=True,
        ):
            if start < stop:  # the series between two portions have left the sweep
                for array in arrays.values():
                    array[start:stop] = array.fill_value
        summary = summarise(results, None, mapper, _write_portion)
        for name in (name for name in summary.records[0] if name not in NOT_NUMBERS):
            table = summary.records.numbers(name)
            table = table.reshape(len(results.groups), -1, len(methods)).transpose(0, 2, 1)
            variable = Variable(("comparison", METHOD, *horizon_coords), "float64", np.nan)
            array = add_variable(results.location, layout, name, variable)
            array[...] = table if horizon_coords else table[..., 0]
        layout.attrs = {
            "score": summary.score_name,
            "baseline": summary.baseline,
            "notes": summary.notes,
            "recommended": method_to_act_on(summary),
        }
    publish(results.location)
    text = json.dumps(asdict(opening_table(summary)), default=float).encode()
    results.store_tuned(LEADERBOARD, {"json": np.frombuffer(text, np.uint8)})
    return summary


def opening_table(summary: Summary) -> Printout:
    """Return the leaderboard, or the table of a sole series, with the verdict as its first note."""
    lay_out = leaderboard_printouts if summary.series_count > 1 else summary_printouts
    table, first = lay_out(summary.headline)[0], verdict(summary)
    return replace(table, notes=[first, *(note for note in table.notes if note != first)])


def stored_opening_table(results: Results) -> Printout:
    """Return the `opening_table` that the last run stored, or else work it out."""
    if stored := results.stored_tuned(LEADERBOARD):
        return Printout(**json.loads(stored["json"].tobytes()))
    return opening_table(summarise(results))

"""Running a forecaster, as tasks, for the forecasts that the cube's cache lacks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from storage.cubes import cache
from storage.cubes.layout import positions
from storage.errors import redact
from tasks.cube.mapper import Mapper
from tasks.cube.stored_results import StoredResults
from tasks.learn import outputs
from tasks.learn.forecaster_plan import ForecasterPlan, Wanted, in_batches, wanted_in_band
from tasks.learn.premade import BAND
from tasks.prepare.named_series import NamedSeries
from wpfmodels import pulse
from wpfmodels.arrays import Floats, Ints
from wpfmodels.digests import Digests
from wpfmodels.forecasters.base import LEVELS, Forecaster, History
from wpfmodels.holidays.effects import without_holidays
from wpfmodels.usual import with_usual_values

TASK_SECONDS = 10.0
TASK_NUMBERS = 4_000_000


class Batch(NamedTuple):
    """Forecasts that are made in one call. Each array is (forecast,)."""

    rows: Ints
    known: Ints
    digests: Digests


def histories_at(item: NamedSeries, known: int, steps: int) -> list[History]:
    """Return each column's history. A covariate that is unknown has its usual value, or else 0."""
    series = without_holidays(item.series, steps)[0]
    covariates, categorical = {}, frozenset[str]()
    if series.covariates is not None:
        names = series.covariates.names
        table = np.nan_to_num(with_usual_values(series.covariates, np.zeros(known + steps, int)))
        covariates = dict(zip(names, table.T, strict=True))
        categorical = frozenset(np.compress(series.covariates.categorical, names).tolist())
    observed = np.ones(known, bool) if series.observed is None else series.observed[:known]
    periods = series.periods.first(known + steps)
    return [
        History(item.name, column.copy(), observed.copy(), periods.copy(), covariates, categorical)
        for column in series.values[:known].T
    ]


def _output(forecaster: Forecaster, histories: list[History], steps: int) -> Floats:
    """Return the forecasts as (history, step, level), and refuse what cannot be one."""
    if forecaster.gives_quantiles:
        output = np.asarray(forecaster.quantiles_together(histories, steps, LEVELS.copy()), float)
    else:
        output = np.array([forecaster.forecast(history, steps) for history in histories], float)
    shape = (steps, len(LEVELS)) if forecaster.gives_quantiles else (steps,)
    if output.shape != (len(histories), *shape):
        raise ValueError(f"it gave the shape {output.shape[1:]}; return {shape}")
    if not np.isfinite(output).all():
        raise ValueError("it gave a number that is not finite")
    return np.sort(output.reshape(len(histories), steps, -1))


def forecast_batches(
    results: StoredResults, task: tuple[ForecasterPlan, int, list[Batch]]
) -> tuple[str, Digests, str]:
    """Make and store some batches. `task` holds the plan, the most columns and the batches.

    Return the part's name, the digests of its forecasts, and the first error if there was one.
    """
    plan, width, batches = task
    forecaster, made, values, failure = plan.forecaster, [np.zeros(0, np.uint64)], [], ""
    if forecaster.version() != plan.version:
        raise OSError(f"this worker has other weights for {plan.name} than the run has")
    for batch in batches:
        pulse.beat()
        pairs = zip(batch.rows.tolist(), batch.known.tolist(), strict=True)
        by_series = [histories_at(results.item(row), known, plan.steps) for row, known in pairs]
        try:
            output = _output(forecaster, [each for part in by_series for each in part], plan.steps)
        except Exception as error:  # a user's code may raise anything
            where = f"on series {by_series[0][0].name!r} after {batch.known[0]} periods"
            failure = failure or redact(f"{type(error).__name__}: {error}, {where}")
            continue
        made.append(batch.digests)
        for columns in np.split(output, np.cumsum([len(part) for part in by_series])[:-1]):
            values.append(np.pad(columns, ((0, width - len(columns)), (0, 0), (0, 0))))
    digests = np.concatenate(made)
    if not values:
        return "", digests, failure
    name = outputs.save_part(results.location, plan.base, digests, np.swapaxes(values, 1, 2))
    return name, digests, failure


def _places(parts: dict[str, Digests], digests: Digests) -> tuple[np.ndarray, Ints]:
    """Return the name of the part that holds each forecast, or b"", and its place in that part."""
    sizes = [len(part) for part in parts.values()]
    found = positions(digests, np.concatenate([np.zeros(0, np.uint64), *parts.values()]))
    names = np.array([*parts, ""], "S24").repeat([*sizes, 1])
    places = np.concatenate([*map(np.arange, sizes), [0]]).astype(np.int64)
    return names[found], places[found]


def run_forecaster(
    results: StoredResults,
    plan: ForecasterPlan,
    identity: int,
    fingerprint: str,
    mapper: Callable[[float], Mapper],
    log: Callable[[str], None],
) -> None:
    """Leave in the cube's cache all that the blocks of one forecaster need.

    `identity` is a digest of the forecaster. `mapper` takes the seconds that a step will take.
    """
    location, base = results.location, plan.base
    bands = np.unique(results.live_rows // BAND).tolist()
    by_band = mapper(0)(wanted_in_band, results, [(plan, identity, band) for band in bands])
    wanted = Wanted(*map(np.concatenate, zip(*by_band, strict=True)))
    order, starts, digests = in_batches(wanted, results.names, base.forecaster.series_together())
    parts = outputs.stored_parts(location, base)
    is_missing = _places(parts, digests)[0] == b""
    stops = np.append(starts[1:], len(order))
    missing_so_far = np.append(0, is_missing[order].cumsum())
    due = np.flatnonzero(missing_so_far[stops] > missing_so_far[starts]) if len(order) else starts
    width = results.data.shape("values")[-1]
    shape = plan.steps, width, len(LEVELS) if base.forecaster.gives_quantiles else 1
    most = min(TASK_SECONDS / plan.forecast_seconds, TASK_NUMBERS / np.prod(shape))
    tasks: list[list[Batch]] = []
    count = 0
    for batch in (order[starts[k] : stops[k]] for k in due):
        if count >= most * len(tasks):
            tasks.append([])
        tasks[-1].append(Batch(wanted.rows[batch], wanted.known[batch], digests[batch]))
        count += len(batch)
    if count:
        log(f"Making {count:,} forecasts with {plan.name}; its key first_origin limits them.")
    failure, arguments = "", [(plan, width, batches) for batches in tasks]
    done = mapper(count * plan.forecast_seconds)(forecast_batches, results, arguments)
    for name, made, error in done:
        parts |= {name: made} if name else {}
        failure = failure or error
    names, places = _places(parts, digests)
    if failure:
        log(f"Warning: {plan.name} failed at {(names == b'').sum():,} origins; first {failure}.")
    index = wanted._asdict() | {"parts": names, "places": places}
    notes = {"shape": np.array(shape), "failure": np.frombuffer(failure.encode(), np.uint8)}
    for band in bands:
        own = slice(*np.searchsorted(wanted.rows, [band * BAND, (band + 1) * BAND]))
        arrays = {key: values[own] for key, values in index.items()} | notes
        cache.save(location, outputs.index_name(base, band), fingerprint, arrays)
    for name in set(parts) - {name.decode() for name in np.unique(names).tolist()}:
        outputs.delete_part(location, base, name)

"""The errors of one method's means in the backtest, from which totals and sums get intervals."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from storage.cubes.layout import Array, method_path, positions
from storage.cubes.status import is_computed
from tasks.reduce.results import Portion, Results
from tasks.reduce.tune import Tuning, tune
from tasks.sweep.method import Method
from wpfmodels.arrays import Floats
from wpfmodels.problems.forecast import Forecast


class PastErrors(NamedTuple):
    """Each outcome less its mean, and its `spread_of`, as (series, origin, horizon)."""

    errors: Floats
    spreads: Floats


def adds_up(results: Results) -> bool:
    """Return whether the sweep asks for totals or for sums."""
    problem, totals = results.sweep.problem, getattr(results.sweep.data, "totals", ())
    return isinstance(problem, Forecast) and bool(problem.sums or totals)


def spread_of(mean: Floats, lower: Floats, upper: Floats, interval: float) -> Floats:
    """Return about one standard deviation. Where the interval reaches 0, it is that of a count."""
    normal = (upper - lower) / (2 * NormalDist().inv_cdf(0.5 + interval / 2))
    counted = np.minimum(np.sqrt(np.abs(mean)), 5 * np.abs(mean))
    return np.asarray(np.where(lower == 0, np.fmax(normal, counted), normal))


def _worked_out(results: Results, method: Method, tuning: Tuning, origins: Array) -> PastErrors:
    """Return the errors under the tuned settings. A lone setting has them before the test too."""
    problem, rows = results.sweep.problem, tuning.rows
    assert isinstance(problem, Forecast)
    columns = positions(origins, results.layout(method).coords["origin"])
    in_test = positions(origins, tuning.origins)
    choice = np.where(in_test[:, None] < 0, -1, tuning.methods[method.name].choice[:, in_test])
    choice = choice * (np.prod(method.shape) > 1)
    cells = np.full((3, *choice.shape), np.nan)
    for batch in results.batches(method, rows):
        at = tuning.at(batch)
        chosen = choice[at, None].clip(0)
        made = is_computed(results.view(method, "status", batch)[:, :, columns])[..., None]
        is_made = np.take_along_axis(made, chosen, axis=1)[:, 0] & (choice[at] >= 0)
        is_made &= (columns >= 0)[:, None]
        for k, name in enumerate(("mean", "lower", "upper")):
            stored = results.view(method, name, batch)[..., 0][:, :, columns]
            cells[k, at] = np.where(is_made, np.take_along_axis(stored, chosen, 1)[:, 0], np.nan)
    errors, steps = np.full(choice.shape, np.nan), np.array(problem.horizons)
    for cohort in results.cohorts(rows):
        own = positions(origins, cohort.labels)
        is_asked = np.isin(own + 1, cohort.known)
        for row in cohort.rows.tolist():
            outcomes = np.append(results.item(row).series.outcomes, np.full(steps[-1], np.nan))
            errors[tuning.at(row), is_asked] = outcomes[own[is_asked, None] + steps]
    spreads = spread_of(cells[0], cells[1], cells[2], problem.interval)
    return PastErrors((errors - cells[0]).astype(np.float32), spreads.astype(np.float32))


def _file_name(method: Method, portion: Portion) -> str:
    name = method_path(method.name).partition("/")[2]
    return f"errors-{name}-{portion.span.start}-{portion.span.stop}"


def store_past_errors(results: Results, portion: Portion, tuning: Tuning) -> None:
    """Store each blend's errors while its cells are at hand, as they are slow to mix again."""
    for blend in (m for m in results.sweep.methods if not m.stored and adds_up(results)):
        errors = _worked_out(results, blend, tuning, results.latest_origins)
        results.store_tuned(_file_name(blend, portion), dict(errors._asdict()))


def past_errors(results: Results, method: Method, portion: Portion) -> PastErrors:
    """Return the errors of a portion's series at `results.latest_origins`."""
    if stored := results.stored_tuned(_file_name(method, portion)):
        return PastErrors(**stored)
    tuning = tune(results, portion.rows, methods=[method])
    return _worked_out(results, method, tuning, results.latest_origins)

"""One pass over the series, which adds up their histories and their errors in the backtest."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from storage.cubes.layout import Array, as_slice, positions
from tasks.cube.mapper import Mapper
from tasks.reduce.past_errors import past_errors
from tasks.reduce.results import Portion, Results
from tasks.totals.coming import sales_of
from wpfmodels.arrays import Floats, Ints
from wpfmodels.hierarchy.own import over_windows
from wpfmodels.hierarchy.reconcile import summed

WHOLE = 0.7  # a total has an error where series that make up this share of it have one


@dataclass(frozen=True)
class TotalsPlan:
    """What to gather of a `method`.

    Attributes:
        periods: The labels of the totals' histories.
        windows: The ranges of horizons over which each series' errors are summed, as (window, 2).
        recent: How many of the latest sales each series' sums need.
    """

    method: str
    periods: Array
    windows: Ints
    recent: int


@dataclass
class Gathered:
    """What the pass gives, in the data's units.

    Attributes:
        history: (total, period): what the totals' own forecasts learn from.
        sales: (total, period): what they really had. It differs where a period was not observed.
        errors: (total, origin, horizon): the summed errors of their series.
        window_errors: (series, origin, window): each series' summed errors, over their scale.
        sold: (series, count): each series' sales in its last 0, 1, ... `recent` periods.
    """

    history: Floats
    sales: Floats
    errors: Floats
    window_errors: Floats
    sold: Floats


def window_scales(spreads: Floats, windows: Ints) -> Floats:
    """Return the scale of a sum's error, as (..., window), from its periods' (..., horizon).

    It takes the errors to be mildly correlated. The backtest then corrects that.
    """
    others = np.diff(windows)[:, 0] - 1
    return np.asarray(np.sqrt(over_windows(spreads**2, windows) * (1 + 0.1 * others)))


def _gather(plan: TotalsPlan, results: Results, task: tuple[Portion, Ints, Ints]) -> list[Array]:
    """Return the totals that some series belong to, their sums, and then the series' own arrays.

    `task` holds a portion, those of its rows that have an answer, and their totals by level.
    """
    portion, rows, members = task
    past = past_errors(results, results.sweep.method(plan.method), portion)
    scale = results.item(int(rows[0])).series.units.scale
    errors, spreads = (part[np.searchsorted(portion.rows, rows)] / scale for part in past)
    history, sales = np.zeros((2, len(rows), len(plan.periods)))
    sold = np.zeros((len(rows), plan.recent + 1))
    for cohort in results.cohorts(rows):
        places = positions(cohort.labels, plan.periods)
        columns = as_slice(places[places >= 0])
        for k, row in zip(np.searchsorted(rows, cohort.rows), cohort.rows.tolist(), strict=True):
            series = results.item(row).series
            history[k, columns] = series.values[places >= 0, 0] / scale
            history[k, plan.periods > cohort.labels[-1]] = series.values[-1, 0] / scale
            sales[k, columns] = (own := sales_of(series))[places >= 0]
            sold[k, 1:] = np.pad(own[::-1], (0, plan.recent))[: plan.recent].cumsum()
    window_errors = np.zeros((*errors.shape[:2], 0))
    if len(plan.windows):
        scales = window_scales(spreads, plan.windows)
        window_errors = over_windows(errors, plan.windows) / np.where(scales > 0, scales, np.nan)
    totals, local = np.unique(members, return_inverse=True)
    sizes = np.abs(history).mean(axis=1)[:, None, None]
    parts = history, sales, np.nan_to_num(errors), sizes * ~np.isnan(errors), sizes
    sums = [summed(part, local.reshape(members.shape)) for part in parts] if len(totals) else []
    return [totals, *sums, window_errors.astype(np.float32), sold]


def gather(
    results: Results, plan: TotalsPlan, rows: Ints, members: Ints, mapper: Mapper
) -> Gathered:
    """Go through the series in `rows`. `members` is each one's total at each level."""
    tasks = []
    for portion in results.portions():
        if (own := (rows >= portion.span.start) & (rows < portion.span.stop)).any():
            tasks.append((portion, rows[own], members[:, own]))
    count = members.max(initial=-1) + 1
    history, sales = np.zeros((2, count, len(plan.periods)))
    shape = count, len(results.latest_origins), len(results.sweep.scoring.targets)
    errors, present, sizes = np.zeros(shape), np.zeros(shape), np.zeros((count, 1, 1))
    by_series = []
    for totals, *sums, window_errors, sold in mapper(partial(_gather, plan), results, tasks):
        for whole, part in zip((history, sales, errors, present, sizes), sums, strict=False):
            whole[totals] += part
        by_series.append((window_errors, sold))
    errors[(present < WHOLE * sizes) | (present == 0)] = np.nan
    window_errors, sold = (np.concatenate(parts) for parts in zip(*by_series, strict=True))
    return Gathered(history, sales, errors, window_errors, sold)

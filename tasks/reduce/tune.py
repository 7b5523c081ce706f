"""The tune stage: for each method, series and test origin, a setting and its cost."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from storage.cubes.layout import Array, as_slice
from storage.cubes.status import Status
from tasks.reduce.choose import best
from tasks.reduce.costs import Costs, read_costs
from tasks.reduce.criteria import Pooled, choosing_at, own_scores, pool_occasions, pooled_scores
from tasks.reduce.results import Results
from tasks.sweep.method import Method
from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Measures


@dataclass
class Tuned:
    """Arrays of (series, origin, horizon); `counts` is the cells of each status."""

    choice: Ints  # a point of the grid, or -1 outside the series' test
    cost: Floats
    metrics: dict[str, Floats]  # with a first axis of two: numerators and denominators
    counts: Ints
    short_window: bool = False  # some test starts before a whole tuning window of costs is there


@dataclass
class Tuning:
    """Every method for some series, on the origins that are in the test of any in the cube."""

    rows: Ints
    origins: Array
    methods: dict[str, Tuned]

    def at(self, rows: Any) -> Any:
        """Where a row, or several, stand in the arrays."""
        return np.searchsorted(self.rows, rows)

    def choice(self, method: str, row: int) -> Ints:
        """(origin, horizon)."""
        return np.asarray(self.methods[method].choice[self.at(row)])


def _choose(results: Results, method: Method, costs: Costs, pooled: Pooled) -> Ints:
    """(series, test origin, horizon), or what broadcasts to it."""
    if np.prod(method.shape) == 1:
        return np.zeros((1, 1, 1), np.int64)
    now = choosing_at(results, costs)
    if results.pools:
        occasions = pool_occasions(results)
        places = np.searchsorted(occasions, costs.cohort.labels[now - 1]).clip(
            max=len(occasions) - 1
        )
        pools = (results.pools[row] for row in costs.cohort.rows.tolist())
        scores = np.array([pooled[method.name, pool][:, places] for pool in pools])
    else:
        scores = own_scores(results, costs, now)
    shape, phases = dict(zip(method.grid, method.shape, strict=True)), results.sweep.backtest.phases
    return np.stack(
        [best(own, costs.used, shape, phases) for own in np.moveaxis(scores, -1, 0)], -1
    )


def _measures(results: Results, costs: Costs, cells: dict[str, Array], h: int) -> Measures:
    """Each is (series, test origin), from the cells at the tuned settings."""
    scoring, each = results.sweep.scoring, []
    found: Measures = {
        name: (cells[name], np.ones(cells[name].shape)) for name in scoring.metrics if name in cells
    }
    known, train = costs.known[costs.tested], costs.cohort.schedule.train
    for s, row in enumerate(costs.cohort.rows.tolist()) if scoring.measured else ():
        own, series = (
            {name: values[s] for name, values in cells.items()},
            results.member(row).series,
        )
        each.append(results.sweep.problem.measures_at(own, series, known, h, train))
    for name in each[0] if each else ():
        found[name] = tuple(np.array([own[name][k] for own in each]) for k in (0, 1))  # type: ignore[assignment]
    return found


def _tune_method(results: Results, method: Method, tuning: Tuning, pooled: Pooled) -> Tuned:
    scoring, layout = results.sweep.scoring, results.layout(method)
    shape = (len(tuning.rows), len(tuning.origins), len(scoring.horizons))
    names = [name for name in (*scoring.metrics, *scoring.measured) if name in layout.variables]
    tuned = Tuned(np.full(shape, -1), np.full(shape, np.nan), {}, np.zeros(len(Status), int))
    swept = math.prod(method.shape) > 1
    for rows in results.batches(method, tuning.rows):
        stored = {name: results.read(method, name, rows) for name in names}
        for costs in read_costs(results, method, rows):
            tested, series = np.flatnonzero(costs.tested), np.arange(len(costs.used))[:, None]
            tuned.counts += costs.counts
            tuned.short_window |= (
                swept and len(costs.known) - len(tested) < costs.cohort.schedule.window
            )
            choice = _choose(results, method, costs, pooled)
            choice = np.broadcast_to(choice, (len(series), len(tested), shape[2]))
            target = (
                tuning.at(costs.cohort.rows),
                np.searchsorted(tuning.origins, costs.labels[tested]),
            )
            target = _outer(*target)
            tuned.choice[target] = choice
            for h in range(shape[2]):
                tuned.cost[..., h][target] = costs.values[series, choice[..., h], tested, h]
                place = (series, choice[..., h], costs.columns[tested], *[h] * scoring.by_horizon)
                cells = {name: values[costs.places][place] for name, values in stored.items()}
                for name, parts in _measures(results, costs, cells, h).items():
                    if name not in tuned.metrics:
                        tuned.metrics[name] = np.full((2, *shape), np.nan)
                    for k, part in enumerate(parts):
                        tuned.metrics[name][k, ..., h][target] = part
    return tuned


def _outer(rows: Ints, columns: Ints) -> Any:
    index = as_slice(rows), as_slice(columns)
    return index if any(isinstance(own, slice) for own in index) else np.ix_(rows, columns)


def tune(results: Results, rows: Any = None, pooled: Pooled | None = None) -> Tuning:
    """Tune every method as [backtest] says, for these series or else for all."""
    tuning = Tuning(np.unique(results.rows if rows is None else rows), results.span.origins, {})
    if pooled is None:
        pooled = pooled_scores(results, results.pooled_with(tuning.rows))
    for method in results.sweep.methods:
        tuning.methods[method.name] = _tune_method(results, method, tuning, pooled)
    return tuning

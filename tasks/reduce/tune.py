"""The tune stage: for each method, series and test origin, a setting and its cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from storage.cubes.layout import Array, as_slice
from storage.cubes.status import Status
from tasks.reduce.cached_tuning import settled
from tasks.reduce.choose import best
from tasks.reduce.costs import Costs, by_cohort, read_cells
from tasks.reduce.criteria import SharedCriteria, own_scores, pool_occasions, shared_scores
from tasks.reduce.replay import tuned_paths
from tasks.reduce.results import Results
from tasks.sweep.method import Method
from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Measures
from wpfmodels.problems.replayed import ReplayedProblem


@dataclass
class Tuned:
    """Arrays of (series, origin, horizon); `counts` is the cells of each status."""

    choice: Ints  # a point of the grid, or -1 outside the series' test
    cost: Floats
    metrics: dict[str, Floats]  # with a first axis of two: numerators and denominators
    counts: Ints

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Tuned":
        return cls(np.full(shape, -1), np.full(shape, np.nan), {}, np.zeros(len(Status), int))

    def part(self, index: Any) -> dict[str, Array]:
        """Its arrays by name, at (series, origin)."""
        found = {"choice": self.choice, "cost": self.cost}
        found |= {f"{name} {k}": own[k] for name, own in self.metrics.items() for k in (0, 1)}
        return {name: own[index] for name, own in found.items()}

    def put(self, index: Any, arrays: dict[str, Array]) -> None:
        """The inverse of `part`."""
        for name, values in arrays.items():
            metric, _, k = name.rpartition(" ")
            if metric and metric not in self.metrics:
                self.metrics[metric] = np.full((2, *self.cost.shape), np.nan)
            (self.metrics[metric][int(k)] if metric else getattr(self, name))[index] = values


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


def _choose(
    results: Results, method: Method, costs: Costs, tested: Ints, pooled: SharedCriteria
) -> Ints:
    """(series, origin of those `tested`, horizon), or what broadcasts to it."""
    if np.prod(method.shape) == 1:
        return np.zeros((1, 1, 1), np.int64)
    rolling = results.sweep.tuning == "rolling"
    now = costs.known[tested] if rolling else np.array([costs.cohort.schedule.holdout_end])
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


def _measures(
    results: Results, costs: Costs, known: Ints, cells: dict[str, Array]
) -> dict[str, Floats]:
    """Return each metric's numerators and denominators as (series, origin, horizon).

    `cells` are the tuned ones, as (series, origin, ...).
    """
    scoring, each, train = results.sweep.scoring, [], costs.cohort.schedule.train
    for s, row in enumerate(costs.cohort.rows.tolist()):
        own = {name: values[s] for name, values in cells.items()}
        found: Measures = {n: (own[n], np.ones(len(known))) for n in scoring.metrics if n in own}
        if scoring.measured:
            series = results.item(row).series
            found |= results.sweep.problem.for_series(series).measures_at(own, series, known, train)
        each.append(found)
    shape = len(each), len(known), len(scoring.targets)
    return {
        f"{name} {k}": np.reshape([own[name][k] for own in each], shape)
        for name in each[0]
        for k in (0, 1)
    }


def _tune_cohort(
    results: Results,
    method: Method,
    costs: Costs,
    stored: dict[str, Array],
    first: int,
    pooled: SharedCriteria,
) -> tuple[Array, dict[str, Array]]:
    """The labels of the test origins from that place in the group on, and the arrays of `Tuned`."""
    scoring, tested = results.sweep.scoring, np.flatnonzero(costs.tested & (costs.columns >= first))
    shape = len(costs.used), len(tested), len(scoring.targets)
    series, origins, horizons = np.ix_(np.arange(shape[0]), tested, np.arange(shape[2]))
    choice = np.broadcast_to(_choose(results, method, costs, tested, pooled), shape)
    place: tuple[Ints, ...] = series, choice, costs.columns[origins] - first, horizons
    place = place if scoring.has_horizons else tuple(index[..., 0] for index in place[:3])
    cells = {name: values[costs.places][place] for name, values in stored.items()}
    measures = _measures(results, costs, costs.known[tested], cells)
    cost = costs.stored[series, choice, origins, horizons]
    return costs.labels[tested], {"choice": choice, "cost": cost, **measures}


def _tune_batch(
    results: Results, method: Method, rows: Ints, tuning: Tuning, pooled: SharedCriteria, keep: bool
) -> None:
    scoring = results.sweep.scoring
    layout = results.layout(method)
    tuned = tuning.methods[method.name]
    names = [name for name in (*scoring.metrics, *scoring.measured) if name in layout.variables]
    old, origins = settled(results, method, rows, names), layout.coords["origin"]
    stop = 0 if old is None else old.stop
    first = stop if old is not None and old.arrays is not None else 0
    early = as_slice(tuning.at(rows)), slice(np.searchsorted(tuning.origins, origins[stop]))
    status, values = read_cells(results, method, rows, first)
    stored = {name: results.read(method, name, rows, slice(first, len(origins))) for name in names}
    counts = np.zeros(len(Status), int)
    if old is not None and first:
        status, values, counts, kept = old.recall(status, values)
        tuned.put(early, kept)
    for costs in by_cohort(results, method, rows, status, values):
        split = int(np.searchsorted(costs.columns, stop))
        counts = counts + (0 if first else costs.counted(slice(split)))
        tuned.counts += costs.counted(slice(split, None))
        labels, arrays = _tune_cohort(results, method, costs, stored, first, pooled)
        tuned.put(
            _outer(tuning.at(costs.cohort.rows), np.searchsorted(tuning.origins, labels)), arrays
        )
    tuned.counts += counts
    if keep and old is not None and not first:
        old.keep(status, values, counts, tuned.part(early))


def _replay_tuned(
    results: Results, problem: ReplayedProblem, method: Method, tuning: Tuning
) -> None:
    """Replace the tuned cells' costs by those of the whole tuned path, cached or not."""
    tuned = tuning.methods[method.name]
    for cohort in results.cohorts(tuning.rows):
        places = tuning.at(cohort.rows)
        tested = np.flatnonzero(tuned.choice[places[0], :, 0] >= 0)
        if not len(tested):
            continue
        known = np.searchsorted(cohort.labels, tuning.origins[tested]) + 1
        choices = tuned.choice[places[:, None], tested, 0]
        for row, paths in tuned_paths(results, method, cohort, known, choices):
            replay = problem.replay(paths, results.item(row).series)
            arrays = {f"{n} {k}": pair[k] for n, pair in replay.measures.items() for k in (0, 1)}
            arrays["cost"] = replay.costs
            in_test = {name: values[0, -len(tested) :] for name, values in arrays.items()}
            tuned.put((tuning.at(row), tested, 0), in_test)


def _outer(rows: Ints, columns: Ints) -> Any:
    index = as_slice(rows), as_slice(columns)
    return index if any(isinstance(own, slice) for own in index) else np.ix_(rows, columns)


def tune(
    results: Results,
    rows: Any = None,
    pooled: SharedCriteria | None = None,
    keep: bool = False,
    methods: list[Method] | None = None,
) -> Tuning:
    """Tune these methods and series, or else all, as [backtest] says.

    With `keep`, what later nights will not change goes into the cube's cache.
    """
    tuning = Tuning(np.unique(results.rows if rows is None else rows), results.span.origins, {})
    if pooled is None:
        pooled = shared_scores(results, results.pooled_with(tuning.rows))
    shape = (len(tuning.rows), len(tuning.origins), len(results.sweep.scoring.targets))
    for method in methods or results.sweep.methods:
        tuning.methods[method.name] = Tuned.blank(shape)
        for batch in results.batches(method, tuning.rows):
            _tune_batch(results, method, batch, tuning, pooled, keep)
        if isinstance(problem := results.sweep.problem, ReplayedProblem):
            _replay_tuned(results, problem, method, tuning)
    return tuning

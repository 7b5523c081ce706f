"""This module tunes: it finds a setting and its cost for each method, series and test origin."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from storage.cubes.layout import Array, as_slice
from storage.cubes.status import Status
from tasks.cube.stored_results import policy_grid
from tasks.reduce.cached_tuning import find_cached_tuning
from tasks.reduce.choose import best, with_neighbours
from tasks.reduce.costs import Costs, by_cohort, read_cells
from tasks.reduce.criteria import (
    SharedCriteria,
    series_criteria,
    shared_criteria,
    shared_occasions,
)
from tasks.reduce.replay import tuned_paths
from tasks.reduce.results import Results
from tasks.reduce.tuned import Tuned, TunedPart
from tasks.sweep.method import Method
from wpfmodels.arrays import Ints
from wpfmodels.base import Measures
from wpfmodels.problems.replayed import ReplayedProblem


@dataclass
class Tuning:
    """Every method's tuned results for a set of series.

    Attributes:
        rows: The rows of the series, in rising order.
        origins: The labels of the origins that are in the test of any series in the cube.
        methods: Each method's result, by its name.
    """

    rows: Ints
    origins: Array
    methods: dict[str, Tuned]

    def at(self, rows: Any) -> Any:
        """Return the place of a row, or the places of several, along the arrays' series axis."""
        return np.searchsorted(self.rows, rows)

    def choice(self, method: str, row: int) -> Ints:
        """Return the settings chosen for one series as (origin, horizon), -1 outside its test."""
        return np.asarray(self.methods[method].choice[self.at(row)])


def _choose(
    results: Results, method: Method, costs: Costs, tested: Ints, criteria: SharedCriteria
) -> Ints:
    """Return the best setting at each of the origins whose places are `tested`.

    The result broadcasts to (series, origin, horizon).
    """
    if np.prod(method.shape) == 1:
        return np.zeros((1, 1, 1), np.int64)
    rolling = results.sweep.tuning == "rolling"
    known = costs.known[tested] if rolling else np.array([costs.cohort.schedule.holdout_end])
    if results.sharing_groups:
        occasions = shared_occasions(results)
        places = np.searchsorted(occasions, costs.cohort.labels[known - 1]).clip(
            max=len(occasions) - 1
        )
        groups = (results.sharing_groups[row] for row in costs.cohort.rows.tolist())
        scores = np.array([criteria[method.name, group][:, places] for group in groups])
    else:
        scores = series_criteria(results, costs, known)
    if results.sweep.backtest.smooth_levels:
        for levels in policy_grid(results.sweep, method).values():  # a problem has at most one key
            scores = with_neighbours(scores, levels)
    shape = dict(zip(method.grid, method.shape, strict=True))
    phases = results.sweep.backtest.phases
    return np.stack(
        [best(at_horizon, costs.used, shape, phases) for at_horizon in np.moveaxis(scores, -1, 0)],
        -1,
    )


def _measures(results: Results, costs: Costs, known: Ints, cells: dict[str, Array]) -> Measures:
    """Return each metric's numerators and denominators as (series, origin, horizon).

    `cells` are the tuned cells, as (series, origin, ...).
    """
    scoring = results.sweep.scoring
    train = costs.cohort.schedule.train
    by_series = []
    for s, row in enumerate(costs.cohort.rows.tolist()):
        series_cells = {name: values[s] for name, values in cells.items()}
        measures: Measures = {
            n: (series_cells[n], np.ones(len(known))) for n in scoring.metrics if n in series_cells
        }
        if scoring.measured:
            series = results.item(row).series
            measures |= results.sweep.problem.for_series(series).measures_at(
                series_cells, series, known, train
            )
        by_series.append(measures)
    shape = len(by_series), len(known), len(scoring.targets)
    return {
        name: (
            np.reshape([measures[name][0] for measures in by_series], shape),
            np.reshape([measures[name][1] for measures in by_series], shape),
        )
        for name in by_series[0]
    }


def _tune_cohort(
    results: Results,
    method: Method,
    costs: Costs,
    stored: dict[str, Array],
    first: int,
    criteria: SharedCriteria,
) -> tuple[Array, TunedPart]:
    """Tune one cohort, from the origin at place `first` in the method's group on.

    Return the labels of its test origins, and the choice, cost and metrics at each. `stored` holds
    the variables that the metrics need, from `first` on.
    """
    scoring = results.sweep.scoring
    tested = np.flatnonzero(costs.tested & (costs.columns >= first))
    shape = len(costs.used), len(tested), len(scoring.targets)
    series, origins, horizons = np.ix_(np.arange(shape[0]), tested, np.arange(shape[2]))
    choice = np.broadcast_to(_choose(results, method, costs, tested, criteria), shape)
    place: tuple[Ints, ...] = series, choice, costs.columns[origins] - first, horizons
    place = place if scoring.has_horizons else tuple(index[..., 0] for index in place[:3])
    cells = {name: values[costs.places][place].astype(float) for name, values in stored.items()}
    measures = _measures(results, costs, costs.known[tested], cells)
    cost = costs.stored[series, choice, origins, horizons]
    return costs.labels[tested], TunedPart(choice, cost, measures)


def _tune_batch(
    results: Results,
    method: Method,
    rows: Ints,
    tuning: Tuning,
    criteria: SharedCriteria,
    keep: bool,
) -> None:
    """Tune one batch of series into `tuning`, taking the early origins from the cache if it can.

    With `keep`, an entry that the cache lacked is saved.
    """
    scoring = results.sweep.scoring
    layout = results.layout(method)
    tuned = tuning.methods[method.name]
    names = [name for name in (*scoring.metrics, *scoring.measured) if name in layout.variables]
    cached = find_cached_tuning(results, method, rows, names)
    origins = layout.coords["origin"]
    stop = 0 if cached is None else cached.stop
    first = stop if cached is not None and cached.arrays is not None else 0
    early = as_slice(tuning.at(rows)), slice(np.searchsorted(tuning.origins, origins[stop]))
    status, values = read_cells(results, method, rows, first)
    stored = {name: results.view(method, name, rows, slice(first, len(origins))) for name in names}
    counts = np.zeros(len(Status), int)
    if cached is not None and first:
        status, values, counts, kept = cached.recall(status, values)
        tuned.put(early, kept)
    for costs in by_cohort(results, method, rows, status, values):
        split = int(np.searchsorted(costs.columns, stop))
        counts = counts + (0 if first else costs.counted(slice(split)))
        tuned.counts += costs.counted(slice(split, None))
        labels, part = _tune_cohort(results, method, costs, stored, first, criteria)
        tuned.put(
            _outer(tuning.at(costs.cohort.rows), np.searchsorted(tuning.origins, labels)), part
        )
    tuned.counts += counts
    if keep and cached is not None and not first:
        cached.keep(status, values, counts, tuned.part(early))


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
            in_test = np.s_[0, -len(tested) :]
            metrics = {
                name: (numerators[in_test], denominators[in_test])
                for name, (numerators, denominators) in replay.measures.items()
            }
            tuned.put_scores((tuning.at(row), tested, 0), replay.costs[in_test], metrics)


def _outer(rows: Ints, columns: Ints) -> Any:
    """Return an index of every pair of a row and a column, using slices where possible."""
    index = as_slice(rows), as_slice(columns)
    return (
        index
        if any(isinstance(axis_index, slice) for axis_index in index)
        else np.ix_(rows, columns)
    )


def tune(
    results: Results,
    rows: Any = None,
    criteria: SharedCriteria | None = None,
    keep: bool = False,
    methods: list[Method] | None = None,
) -> Tuning:
    """Tune these methods and series, or else all, as [backtest] says.

    `criteria` stand in for the stored shared criteria. With `keep`, the tuning that
    later runs will not change goes into the cube's cache.
    """
    tuning = Tuning(np.unique(results.rows if rows is None else rows), results.span.origins, {})
    if criteria is None:
        criteria = shared_criteria(results)
    shape = (len(tuning.rows), len(tuning.origins), len(results.sweep.scoring.targets))
    for method in methods or results.sweep.methods:
        tuning.methods[method.name] = Tuned.blank(shape)
        for batch in results.batches(method, tuning.rows):
            _tune_batch(results, method, batch, tuning, criteria, keep)
        if isinstance(problem := results.sweep.problem, ReplayedProblem):
            _replay_tuned(results, problem, method, tuning)
    return tuning

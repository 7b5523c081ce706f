"""The tune stage: for each method, series and test origin, a setting and its cost."""

from dataclasses import dataclass

import numpy as np

from storage.cubes.layout import Array
from storage.cubes.status import Status
from tasks.reduce.choose import best, criterion, rolling_scores
from tasks.reduce.paths import Path, paths
from tasks.reduce.results import Results
from tasks.sweep.method import Method
from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.base import Measures


@dataclass
class Tuned:
    """Arrays of (series, origin, horizon); `counts` is the cells of each status."""

    choice: Ints  # a point of the grid, or -1 outside the series' test
    cost: Floats
    metrics: dict[str, Floats]  # with a first axis of two: numerators and denominators
    counts: Ints
    short_window: bool = False


@dataclass
class Tuning:
    """Every method on the same origins: those in the test of any series."""

    origins: Array
    methods: dict[str, Tuned]

    @property
    def short_window(self) -> bool:
        """Whether some test starts before a whole tuning window of costs is there."""
        return any(tuned.short_window for tuned in self.methods.values())


def _shape(method: Method) -> dict[str, int]:
    return dict(zip(method.grid, method.shape, strict=True))


def _from_the_past(results: Results, method: Method, path: Path) -> Ints:
    """(test origin, horizon): choices that use only costs already final."""
    sweep, now = results.sweep, path.known[path.tested]
    delays, shape, phases = np.array(sweep.scoring.delays), _shape(method), sweep.backtest.phases
    if sweep.tuning == "holdout":
        final = path.known[:, None] + delays <= path.schedule.holdout_end
        scores = criterion(sweep.scoring, path.costs[:, final])[:, None]
        return np.full((len(now), len(delays)), best(scores, path.used, shape, phases)[0])
    choice = np.empty((len(now), len(delays)), np.int64)
    for h, delay in enumerate(delays):
        realised = np.searchsorted(path.known, now - delay, "right")
        scores = rolling_scores(sweep.scoring, path.costs[:, :, h], realised, path.schedule.window)
        choice[:, h] = best(scores, path.used, shape, phases)
    return choice


def _fixed_scores(results: Results, path: Path) -> Floats:
    """(setting, horizon): each fixed setting's criterion over the test."""
    scores = np.zeros(path.costs.shape[::2])
    for h in range(path.costs.shape[2]):
        costs = path.costs[:, path.tested, h]
        scores[:, h] = criterion(results.sweep.scoring, costs[:, ~np.isnan(costs).all(axis=0)])
    return scores


def with_hindsight(results: Results, method: Method) -> dict[int, Ints]:
    """For each row, the setting per horizon with the best mean over its group's test."""
    group_of = {row: name for name, rows in results.groups.items() for row in rows}
    totals: dict[str, Floats] = {}
    used: dict[str, Bools] = {}
    for rows in results.batches(method):
        for path in paths(results, method, rows):
            group = group_of[path.row]
            totals[group] = totals.get(group, 0) + _fixed_scores(results, path)
            used[group] = path.used
    phases = results.sweep.backtest.phases
    choices = {name: best(totals[name], used[name], _shape(method), phases) for name in totals}
    return {row: choices[name] for row, name in group_of.items()}


def _measures(
    results: Results, path: Path, cells: dict[str, Array], stored: list[str], h: int
) -> Measures:
    found: Measures = {name: (cells[name], np.ones(len(cells[name]))) for name in stored}
    if results.sweep.scoring.measured:
        series, known = results.member(path.row).series, path.known[path.tested]
        found |= results.sweep.problem.measures_at(cells, series, known, h, path.schedule.train)
    return found


def _tune_method(results: Results, method: Method, origins: Array) -> Tuned:
    scoring, layout = results.sweep.scoring, results.layout(method)
    shape = (len(results.names), len(origins), len(layout.coords.get("horizon", [1])))
    names = [name for name in scoring.metrics if name in layout.variables]
    tuned = Tuned(np.full(shape, -1), np.full(shape, np.nan), {}, np.zeros(len(Status), int))
    single, ex_post = np.prod(method.shape) == 1, results.sweep.tuning == "ex_post"
    hindsight = with_hindsight(results, method) if ex_post and not single else {}
    for rows in results.batches(method):
        stored = {name: results.read(method, name, rows) for name in [*names, *scoring.measured]}
        for k, path in enumerate(paths(results, method, rows)):
            tuned.counts += path.counts
            tested = np.flatnonzero(path.tested)
            if single or ex_post:
                choice = np.broadcast_to(hindsight.get(path.row, 0), (len(tested), shape[2]))
            else:
                choice = _from_the_past(results, method, path)
                tuned.short_window |= len(path.known) - len(tested) < path.schedule.window
            target = path.row, np.searchsorted(origins, path.labels[tested])
            horizons = np.arange(shape[2])
            tuned.choice[target] = choice
            tuned.cost[target] = path.costs[choice, tested[:, None], horizons]
            for h in horizons.tolist():
                place = (choice[:, h], path.columns[tested], *[h] * scoring.by_horizon)
                cells = {name: values[k][place] for name, values in stored.items()}
                for name, parts in _measures(results, path, cells, names, h).items():
                    if name not in tuned.metrics:
                        tuned.metrics[name] = np.full((2, *shape), np.nan)
                    tuned.metrics[name][:, target[0], target[1], h] = parts
    return tuned


def tune(results: Results) -> Tuning:
    """Tune every method as [backtest] says."""
    tested = np.zeros(len(results.periods), bool)
    for row in results.rows:
        schedule = results.schedule(row)
        known = schedule.origins[schedule.origins >= max(schedule.train, 1)]
        tested[np.searchsorted(results.periods, results.labels(row)[known - 1])] = True
    origins = results.periods[tested]
    methods = {m.name: _tune_method(results, m, origins) for m in results.sweep.methods}
    return Tuning(origins, methods)

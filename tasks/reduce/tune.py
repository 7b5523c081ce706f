"""The tune stage: for each method, series and test origin, a setting and its cost."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from storage.cubes.groups import DamagedError
from storage.cubes.layout import Array, positions
from storage.cubes.status import Status, is_computed
from tasks.prepare.schedule import Schedule
from tasks.reduce.choose import best, criterion, rolling_scores
from tasks.reduce.results import Results
from tasks.sweep.method import Method
from wpfmodels.arrays import Bools, Floats, Ints


@dataclass
class Path:
    """One series' cells of one method, on the origins that the cube holds."""

    row: int
    schedule: Schedule
    known: Ints  # the periods known at each origin
    labels: Array
    columns: Ints  # the origins' places in the method's group
    used: Bools  # (setting,)
    status: Array  # (setting, origin)
    costs: Floats  # (setting, origin, horizon); NaN unless computed

    @property
    def tested(self) -> Bools:
        return self.known >= self.schedule.train

    @property
    def counts(self) -> Ints:
        """The cells of each status."""
        return np.bincount(self.status[self.used].ravel(), minlength=len(Status))


@dataclass
class Tuned:
    """Arrays of (series, origin, horizon); `counts` is the cells of each status."""

    choice: Ints  # a point of the grid, or -1 outside the series' test
    cost: Floats
    metrics: dict[str, Floats]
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


def paths(results: Results, method: Method, rows: Ints, priced: bool = True) -> Iterator[Path]:
    """The status is read first, so that a cell finished meanwhile counts as pending."""
    status = results.read(method, "status", rows)
    costs = np.empty((*status.shape, 0))
    if priced:
        costs = results.read(method, "cost", rows).reshape(*status.shape, -1)
        if (np.isnan(costs[..., 0]) & is_computed(status) & (status != Status.OPEN)).any():
            raise DamagedError(f"some costs of {method.name!r} are missing from {results.location}")
        costs[~is_computed(status)] = np.nan
    origins = results.layout(method).coords["origin"]
    for k, row in enumerate(rows.tolist()):
        schedule, labels = results.schedule(row), results.labels(row)
        known = schedule.origins[(schedule.origins > 0) & (schedule.origins <= len(labels))]
        columns = positions(labels[known - 1], origins)
        held = (columns >= 0) & (status[k] != Status.ABSENT).any(axis=0)[columns]
        known, columns = known[held], columns[held]
        used = method.used_by(results.names[row]).ravel()
        yield Path(
            row,
            schedule,
            known,
            labels[known - 1],
            columns,
            used,
            status[k][:, columns],
            costs[k][:, columns],
        )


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


def _tune_method(results: Results, method: Method, origins: Array) -> Tuned:
    scoring, layout = results.sweep.scoring, results.layout(method)
    shape = (len(results.names), len(origins), len(layout.coords.get("horizon", [1])))
    names = [name for name in scoring.metrics if name in layout.variables]
    metrics = {name: np.full(shape, np.nan) for name in names}
    tuned = Tuned(np.full(shape, -1), np.full(shape, np.nan), metrics, np.zeros(len(Status), int))
    single, ex_post = np.prod(method.shape) == 1, results.sweep.tuning == "ex_post"
    hindsight = with_hindsight(results, method) if ex_post and not single else {}
    for rows in results.batches(method):
        stored = {name: results.read(method, name, rows) for name in names}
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
            for name, values in stored.items():
                own = values[k].reshape(*values.shape[1:3], -1)
                metrics[name][target] = own[choice, path.columns[tested, None], horizons]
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

"""Filling a block's pending cells, in memory."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from storage.cubes.layout import Array, as_slice
from storage.cubes.status import Status
from storage.errors import redact
from tasks.prepare.dataset import NamedSeries
from wpfmodels import pulse
from wpfmodels.arrays import Ints
from wpfmodels.base import Model, Problem, Variables
from wpfmodels.memo import Memo
from wpfmodels.scoring import Scoring
from wpfmodels.series import Series
from wpfmodels.units import joined_units

PENDING = int(Status.PENDING)  # NumPy would widen the array to compare it with the member
TOGETHER_NUMBERS = 4_000_000  # values times settings, in series that are computed side by side


@dataclass
class BlockFiller:
    """The variables of a block, each as (series, setting, origin, ...).

    Attributes:
        models: By setting; those that have a pending cell.
        periods: The labels of the cube's observations.
        failures: The series, setting and origin of each cell that raised, and its error.
    """

    problem: Problem
    models: dict[int, Model]
    origins: Array
    periods: Array
    values: dict[str, Array]
    weights_every: int
    by_observation: set[str]
    failures: list[tuple[int, int, int, str]] = field(default_factory=list)

    @cached_property
    def _scoring(self) -> Scoring:
        return self.problem.scoring()

    @cached_property
    def _decision_variables(self) -> dict[type, str]:
        kinds = {type(model): model for model in self.models.values()}
        return {kind: self.problem.decision_variable(model) for kind, model in kinds.items()}

    def __post_init__(self) -> None:
        if "weights" not in self.values:
            self.problem = self.problem.without_weights()

    def fill(self, items: list[NamedSeries]) -> None:
        if all(map(self.problem.takes_columns_apart, self.models.values())):
            for rows in self._alike(items):
                with suppress(Exception):  # one by one, the cells to blame are found
                    self._side_by_side([items[row] for row in rows], rows)
        left = (self.values["status"] == PENDING).any(axis=(1, 2))
        for row in np.flatnonzero(left).tolist():
            self._one(items[row], row)

    def _alike(self, items: list[NamedSeries]) -> Iterator[Ints]:
        """Runs of series that have the same periods and pending cells."""
        found: dict[Any, list[int]] = {}
        for row, (item, status) in enumerate(zip(items, self.values["status"], strict=True)):
            series = item.series
            if series.truth is None and series.units.baseline is None and series.observed is None:
                timeline = (
                    id(series.periods)
                    if series.covariates is None
                    else series.periods.labels.tobytes()
                )
                key = timeline, series.periods.calendar, series.values.shape
                found.setdefault((key, np.packbits(status == PENDING).tobytes()), []).append(row)
        for rows in (rows for rows in found.values() if len(rows) > 1):
            copies = max(len(self.models), 4 * (len(self._scoring.targets) - 1))
            size = items[rows[0]].series.values.size * copies
            yield from np.array_split(
                np.array(rows), min(len(rows) * size // TOGETHER_NUMBERS + 1, len(rows))
            )

    def _pending(self, row: int) -> Iterator[tuple[int, Model, Ints]]:
        for k, model in self.models.items():
            todo = np.flatnonzero(self.values["status"][row, k] == PENDING)
            if len(todo):
                pulse.beat()
                yield k, model, todo

    def _side_by_side(self, items: list[NamedSeries], rows: Ints) -> None:
        first, memo = items[0], Memo()
        values = np.vstack([own.series.values.T for own in items]).T
        units = joined_units([own.series.units for own in items])
        wide = replace(Series.on(first.series.periods, values), units=units)
        known = np.searchsorted(first.labels, self.origins) + 1
        for k, model, todo in self._pending(rows[0]):
            results = self.problem.side_by_side(model, wide, len(rows), known[todo], memo)
            self._store(
                first, rows, k, todo, known[todo], self._checked(results, model, wide, known[todo])
            )

    def _one(self, item: NamedSeries, row: int) -> None:
        known, memo = np.searchsorted(item.labels, self.origins) + 1, Memo()
        for k, model, todo in self._pending(row):
            for part, outcome in self._evaluate(model, item.series, known, todo, memo):
                if isinstance(outcome, str):
                    self.values["status"][row, k, part] = Status.FAILED
                    self.failures.append((row, k, int(part[0]), outcome))
                else:
                    self._store(item, np.array([row]), k, part, known[part], outcome)

    def _evaluate(
        self, model: Model, series: Series, known: Ints, todo: Ints, memo: Memo
    ) -> Iterator[tuple[Ints, Variables | str]]:
        """For runs of origins. One that raises is halved until the cells to blame are alone."""
        try:
            found = self.problem.for_series(series).evaluate(model, series, known[todo], memo)
            results = self._checked(
                {k: own[None] for k, own in found.items()}, model, series, known[todo]
            )
        except Exception as error:  # a model may be a user's, and raise anything
            if len(todo) == 1:
                yield todo, redact(f"{type(error).__name__}: {error}")
            else:
                for half in np.array_split(todo, 2):
                    yield from self._evaluate(model, series, known, half, memo)
        else:
            yield todo, results

    def _checked(self, results: Variables, model: Model, series: Series, known: Ints) -> Variables:
        """(series, origin, ...), with their status."""
        scoring, problem = self._scoring, self.problem.for_series(series)
        closed = int(np.count_nonzero(known + scoring.reach <= len(series) + scoring.in_sample))
        partial = (
            closed < len(known) and model.has_decision_at(problem, series, known[:1]) is not None
        )
        decided = results[self._decision_variables[type(model)]][:, : closed if partial else None]
        unscored = np.flatnonzero(problem.unscored(series, known[:closed]))
        priced = np.isfinite(results["cost"][:, :closed])
        priced[:, unscored] = True
        if not (priced.all() and np.isfinite(decided).all()):
            raise ValueError("the decision or its cost is not a finite number")
        status = np.full(results["cost"].shape[:2], Status.DONE, np.uint8)
        for flag in (Status.FALLBACK, Status.DEGENERATE):
            if flag.name.lower() in results:
                status[results[flag.name.lower()]] = flag
        status[:, unscored] = Status.UNSCORED
        status[:, closed:] = Status.OPEN
        return {**results, "status": status}

    def _store(
        self, item: NamedSeries, rows: Ints, k: int, part: Ints, known: Ints, results: Variables
    ) -> None:
        """Results may be shorter than the cube's axes, and count their own observations."""
        if self.weights_every > 1 and "weights" in results:
            results["weights"][:, known % self.weights_every > 0] = 0.0
        runs = as_slice(rows), as_slice(part)
        sliced = isinstance(runs[0], slice) and isinstance(runs[1], slice)
        for name in (name for name in self.values if name in results):
            result, target = results[name], self.values[name][:, k]
            index: list[Any] = [*(runs if sliced else (rows[:, None], part))]
            index += [slice(size) for size in result.shape[2:]]
            if name in self.by_observation:
                places = np.searchsorted(self.periods, item.labels[: result.shape[2]])
                if places[-1] >= len(places):
                    index[:3] = np.ix_(rows, part, places)
            target[tuple(index)] = result

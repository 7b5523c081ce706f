"""Computes a block's pending cells, in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from storage.cubes.layout import Array, as_slice
from storage.cubes.status import Status
from storage.errors import redact
from tasks.prepare.named_series import NamedSeries
from wpfmodels import pulse
from wpfmodels.arrays import Ints
from wpfmodels.base import Model, Problem, Variables
from wpfmodels.launches import launch_of
from wpfmodels.memo import Memo
from wpfmodels.scenarios.recipe import split_model
from wpfmodels.scoring import Scoring
from wpfmodels.series import Series
from wpfmodels.units import joined_units

PENDING = int(Status.PENDING)  # NumPy would widen the array to compare it with the enum
SIDE_BY_SIDE_NUMBERS = 4_000_000  # the most values times settings that go side by side


@dataclass
class BlockFiller:
    """Holds the variables of a block, and computes its pending cells.

    Attributes:
        models: The model of each setting that has a pending cell, by the setting's index.
        origins: The labels of the block's origins.
        periods: The labels of the cube's observations.
        values: Each variable, as (series, setting, origin, ...). They are filled in place.
        weights_every: Weights are kept where the periods known are a multiple of this number.
        by_observation: The names of the variables that have an axis of observations.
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
        """Return the name of the variable that holds the decision, by class of model."""
        kinds = {type(model): model for model in self.models.values()}
        return {kind: self.problem.decision_variable(model) for kind, model in kinds.items()}

    def __post_init__(self) -> None:
        if "weights" not in self.values:
            self.problem = self.problem.without_weights()

    def fill(self, items: list[NamedSeries]) -> None:
        """Compute every pending cell. `items` holds the block's series, in order."""
        if all(map(self.problem.takes_columns_apart, self.models.values())):
            for rows in self._alike_rows(items):
                try:
                    self._fill_side_by_side([items[row] for row in rows], rows)
                except Exception as error:
                    # Otherwise the series are done one by one below, which finds the bad cells.
                    if not self._may_be_a_bad_cell(error):
                        raise
        has_pending = (self.values["status"] == PENDING).any(axis=(1, 2))
        for row in np.flatnonzero(has_pending).tolist():
            self._fill_series(items[row], row)

    def _may_be_a_bad_cell(self, error: Exception) -> bool:
        """Return whether one cell's data may explain an error.

        Built-in classes raise a ValueError or an ArithmeticError for numbers that they cannot use.
        A user's class may raise anything. A lack of memory is never one cell's fault.
        """
        if isinstance(error, ValueError | ArithmeticError):
            return True
        parts = [self.problem, *(split_model(model)[0] for model in self.models.values())]
        is_built_in = all(type(part).__module__.startswith("wpfmodels.") for part in parts)
        return not (is_built_in or isinstance(error, MemoryError))

    def _alike_rows(self, items: list[NamedSeries]) -> Iterator[Ints]:
        """Yield batches of series that can go side by side, as indices into `items`.

        The series of a batch have the same periods and the same pending cells.
        """
        rows_by_key: dict[Any, list[int]] = {}
        for row, (item, status) in enumerate(zip(items, self.values["status"], strict=True)):
            series = item.series
            is_plain = series.truth is None and series.units.baseline is None
            if is_plain and series.observed is None and launch_of(series) is None:
                timeline = (
                    id(series.periods)
                    if series.covariates is None
                    else series.periods.labels.tobytes()
                )
                key = timeline, series.periods.calendar, series.values.shape
                rows_by_key.setdefault((key, np.packbits(status == PENDING).tobytes()), []).append(
                    row
                )
        for rows in (rows for rows in rows_by_key.values() if len(rows) > 1):
            copies = max(len(self.models), 4 * (len(self._scoring.targets) - 1))
            size = items[rows[0]].series.values.size * copies
            yield from np.array_split(
                np.array(rows), min(len(rows) * size // SIDE_BY_SIDE_NUMBERS + 1, len(rows))
            )

    def _pending_origins(self, row: int) -> Iterator[tuple[int, Model, Ints]]:
        """Yield each setting's index, model and pending origins for one series, if it has any."""
        for setting, model in self.models.items():
            pending = np.flatnonzero(self.values["status"][row, setting] == PENDING)
            if len(pending):
                pulse.beat()
                yield setting, model, pending

    def _fill_side_by_side(self, items: list[NamedSeries], rows: Ints) -> None:
        """Compute the pending cells of several series at once, as the columns of one series."""
        first = items[0]
        memo = Memo()
        values = np.vstack([item.series.values.T for item in items]).T
        units = joined_units([item.series.units for item in items])
        wide = replace(Series.on(first.series.periods, values), units=units)
        known = np.searchsorted(first.labels, self.origins) + 1
        for setting, model, pending in self._pending_origins(rows[0]):
            results = self.problem.side_by_side(model, wide, len(rows), known[pending], memo)
            self._store(
                first,
                rows,
                setting,
                pending,
                known[pending],
                self._with_status(results, model, wide, known[pending]),
            )

    def _fill_series(self, item: NamedSeries, row: int) -> None:
        """Compute the pending cells of one series, and record any that fail."""
        known = np.searchsorted(item.labels, self.origins) + 1
        memo = Memo()
        for setting, model, pending in self._pending_origins(row):
            for part, outcome in self._evaluate(model, item.series, known, pending, memo):
                if isinstance(outcome, str):
                    self.values["status"][row, setting, part] = Status.FAILED
                    self.failures.append((row, setting, int(part[0]), outcome))
                else:
                    self._store(item, np.array([row]), setting, part, known[part], outcome)

    def _evaluate(
        self, model: Model, series: Series, known: Ints, pending: Ints, memo: Memo
    ) -> Iterator[tuple[Ints, Variables | str]]:
        """Yield runs of the pending origins, each with its results or the text of its error.

        A run that raises is halved until the origins that fail stand alone.
        """
        try:
            variables = self.problem.for_series(series).evaluate(
                model, series, known[pending], memo
            )
            results = self._with_status(
                {name: array[None] for name, array in variables.items()},
                model,
                series,
                known[pending],
            )
        except Exception as error:  # a model may be a user's, and raise anything
            if len(pending) == 1:
                yield pending, redact(f"{type(error).__name__}: {error}")
            else:
                for half in np.array_split(pending, 2):
                    yield from self._evaluate(model, series, known, half, memo)
        else:
            yield pending, results

    def _with_status(
        self, results: Variables, model: Model, series: Series, known: Ints
    ) -> Variables:
        """Return the results, each as (series, origin, ...), with their status added.

        Raise a ValueError if a decision or a cost that should exist is not finite. An origin is
        closed once all its outcomes are in the series.
        """
        scoring, problem = self._scoring, self.problem.for_series(series)
        closed = int(np.count_nonzero(known + scoring.reach <= len(series) + scoring.in_sample))
        may_lack_open_decisions = (
            closed < len(known) and model.has_decision_at(problem, series, known[:1]) is not None
        )
        decisions = results[self._decision_variables[type(model)]][
            :, : closed if may_lack_open_decisions else None
        ]
        unscored = np.flatnonzero(problem.unscored(series, known[:closed]))
        has_cost = np.isfinite(results["cost"][:, :closed])
        has_cost[:, unscored] = True
        if not (has_cost.all() and np.isfinite(decisions).all()):
            raise ValueError("the decision or its cost is not a finite number")
        status = np.full(results["cost"].shape[:2], Status.DONE, np.uint8)
        for flag in (Status.FALLBACK, Status.DEGENERATE):
            if flag.name.lower() in results:
                status[results[flag.name.lower()]] = flag
        status[:, unscored] = Status.UNSCORED
        status[:, closed:] = Status.OPEN
        return {**results, "status": status}

    def _store(
        self,
        item: NamedSeries,
        rows: Ints,
        setting: int,
        part: Ints,
        known: Ints,
        results: Variables,
    ) -> None:
        """Copy one setting's results into the block, at the series `rows` and origins `part`.

        A result may be shorter than the cube's axes. Its observations are the series' periods,
        which may be only some of the cube's.
        """
        if self.weights_every > 1 and "weights" in results:
            results["weights"][:, known % self.weights_every > 0] = 0.0
        runs = as_slice(rows), as_slice(part)
        is_contiguous = isinstance(runs[0], slice) and isinstance(runs[1], slice)
        for name in (name for name in self.values if name in results):
            result, target = results[name], self.values[name][:, setting]
            index: list[Any] = [*(runs if is_contiguous else (rows[:, None], part))]
            index += [slice(size) for size in result.shape[2:]]
            if name in self.by_observation:
                places = np.searchsorted(self.periods, item.labels[: result.shape[2]])
                if places[-1] >= len(places):
                    index[:3] = np.ix_(rows, part, places)
            target[tuple(index)] = result

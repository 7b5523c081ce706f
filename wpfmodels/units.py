"""Converting between a user's data and a series' prepared values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.calendars import DAY, Labels
from wpfmodels.timeline import Timeline

# For each transform that takes changes, what its results are.
CHANGES_OF = {"diff": "changes", "return": "returns", "log_return": "log_returns"}


def week_slots(times: Labels) -> Ints:
    """Return a number that is the same for times with the same weekday and time of day."""
    return times.astype(np.int64) % (7 * DAY)


@dataclass(frozen=True)
class Baseline:
    """What was subtracted for each weekday and time of day.

    Attributes:
        values: The baseline of the periods that have passed, as (period, column).
        by_slot: For later periods, a value per column under the text of each week slot.
    """

    values: Floats
    by_slot: dict[str, list[float]]
    timeline: Timeline

    def first(self, count: int) -> Floats:
        """Return the first `count` periods as (period, column); NaN for a slot not on record."""
        width = self.values.shape[1]
        slots = week_slots(self.timeline.first(count)[len(self.values) :]).tolist()
        later = [self.by_slot.get(str(slot), [np.nan] * width) for slot in slots]
        return np.vstack([self.values[:count], np.reshape(later, (-1, width))])


@dataclass(frozen=True)
class Units:
    """The steps that made the prepared values: scale, transform, then baseline.

    Box-Cox comes last of all. Every step rises with the value, so quantiles carry over.

    The methods take arrays of (row, ..., column), and `periods`, the index of the period that each
    row is about. A row may be the sum of `summed` periods, the last of which is that period.

    Attributes:
        values_are: What the values are where no transform takes changes: "levels", "changes",
            "returns" or "log_returns".
        baseline_by_reading: Whether each reading of a pooled period had its own baseline taken off.
        exponents: Box-Cox's exponent for each column.
        divisors: What each column was divided by before Box-Cox, if any was.
        levels: Where the transform takes changes, the scaled level that the next change starts
            from, as (periods known, column).
        floor: The least that a period's value can be, in the data's units, if that is stated.
        ceiling: The most that it can be, likewise.
        restart_at_launch: Whether the zeros before a launch are no demand; see `launches`.
        holidays: The region whose holidays each get a factor, if any; see `holidays.effects`.
    """

    scale: float = 1.0
    transform: str = "none"
    values_are: str = "levels"
    baseline_by_reading: bool = False
    exponents: tuple[float, ...] = ()
    divisors: tuple[float, ...] = ()
    levels: Floats | None = None
    baseline: Baseline | None = None
    floor: float | None = None
    ceiling: float | None = None
    restart_at_launch: bool = False
    holidays: str | None = None

    @property
    def takes_changes(self) -> bool:
        """Return whether the data has levels, and the prepared values are their changes."""
        return self.transform in CHANGES_OF

    @property
    def prepared_are(self) -> str:
        """Return what the prepared values are, in the words of `values_are`."""
        return CHANGES_OF.get(self.transform, self.values_are)

    @property
    def only_scaled(self) -> bool:
        """Return whether the prepared values are a multiple of the data, so that 0 is still 0."""
        return self.transform == "none" and self.baseline is None and not self.baseline_by_reading

    @property
    def is_identity(self) -> bool:
        """Return whether the prepared values equal the user's data, without even a scale."""
        return self.only_scaled and self.scale == 1

    def why_not_convertible(self, summed: int = 1) -> str:
        """Return why prepared values cannot be turned into the data's, or "" if they can."""
        if self.baseline_by_reading:
            return "each reading of a period has a baseline of its own"
        if summed > 1 and self.transform != "none":
            return "the order is for a sum of transformed values"
        return ""

    def to_data(
        self, values: Floats, periods: Ints, summed: int = 1, before: Floats | None = None
    ) -> Floats:
        """Return prepared values in the data's units; NaN where that cannot be done.

        Changes start from `before`, (row, column) in the data's units. By default that is the
        level observed in the period before each.
        """
        if self.why_not_convertible(summed):
            return np.full(values.shape, np.nan)
        if self.transform == "boxcox":
            from scipy.special import inv_boxcox

            power = np.array(self.exponents or np.nan)
            beyond = np.where(power > 0, 0.0, np.inf)
            values = np.where(power * values <= -1, beyond, inv_boxcox(values, power))
            values = values * np.array(self.divisors or 1.0)
        values = values + _aligned_with(values, self._subtracted(periods, summed))
        if self.transform in ("log", "log_return"):
            values = np.exp(values)
        if self.takes_changes:
            start = _aligned_with(values, self._starts(periods, before))
            growth = 1 + values if self.transform == "return" else values
            values = start + values if self.transform == "diff" else start * growth
        return np.asarray(values / self.scale)

    def from_data(
        self, values: Floats, periods: Ints, summed: int = 1, before: Floats | None = None
    ) -> Floats:
        """Return the data's values in prepared units. This is the inverse of `to_data`."""
        if self.why_not_convertible(summed):
            return np.full(values.shape, np.nan)
        values = values * self.scale
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.takes_changes:
                start = _aligned_with(values, self._starts(periods, before))
                values = values - start if self.transform == "diff" else values / start
                values = values - 1 if self.transform == "return" else values
            if self.transform in ("log", "log_return"):
                values = np.log(values)
        values = values - _aligned_with(values, self._subtracted(periods, summed))
        return self.boxcox(values) if self.transform == "boxcox" else values

    def boxcox(self, values: Floats, columns: Any = slice(None)) -> Floats:
        """Return values under the Box-Cox step alone. Their last axis is that of `columns`."""
        from scipy.special import boxcox

        exponents = np.array(self.exponents or [np.nan])
        divisors = np.array(self.divisors or np.ones(len(exponents)))
        return np.asarray(boxcox(values / divisors[columns], exponents[columns]))

    def zero(self, origins: Ints, reach: int, summed: int, width: int) -> Floats:
        """Return the prepared value of a 0 in the data, `reach` periods ahead.

        The result is (origin, column). It is -inf where there is no such value, as under a log, or
        where the value is not known at the origin.
        """
        if self.only_scaled:
            return np.zeros((len(origins), width))
        if self.transform == "diff" and reach > 1:  # it depends on a level that is still to come
            return np.full((len(origins), width), -np.inf)
        before = None if self.transform == "diff" else np.ones((len(origins), width))
        zeros = self.from_data(np.zeros((len(origins), width)), origins + reach - 1, summed, before)
        return np.where(np.isnan(zeros), -np.inf, zeros)

    def bounded(self, values: Floats, summed: int) -> Floats:
        """Return prepared values, as (..., column), kept between the floor and the ceiling."""
        for bound, keep in ((self.floor, np.maximum), (self.ceiling, np.minimum)):
            if bound is not None and self.only_scaled:
                values = keep(values, bound * summed * self.scale)
            elif bound is not None:
                row = np.full((1, values.shape[-1]), bound * summed)
                prepared = self.from_data(row, np.zeros(1, np.int64), summed)[0]
                values = np.where(np.isnan(prepared), values, keep(values, prepared))
        return values

    def never_negative(self, values: Floats) -> Bools:
        """Return whether the data has had no negative level so far, as (periods known, column).

        A floor that is stated settles the matter, whatever the values.
        """
        if self.floor is not None:
            return np.full((len(values) + 1, values.shape[1]), self.floor >= 0)
        if self.values_are != "levels":
            return np.zeros((len(values) + 1, values.shape[1]), bool)
        if self.levels is not None:
            return np.logical_and.accumulate(self.levels[: len(values) + 1] >= 0)
        if not self.only_scaled:
            values = self.to_data(values, np.arange(len(values)))
        so_far = np.logical_and.accumulate(~(values < 0))
        return np.vstack([so_far[:1], so_far])

    def no_change(self, periods: Ints, width: int) -> Floats:
        """Return the prepared change that leaves the level as it is, as (row, column)."""
        return np.zeros((len(periods), width)) - self._subtracted(periods, 1)

    def simple_returns(self, values: Floats) -> Floats:
        """Return prepared returns as the shares by which a holding grows."""
        return np.expm1(values) if self.prepared_are == "log_returns" else values

    def _subtracted(self, periods: Ints, summed: int) -> Floats:
        """Return the baseline that was taken off each row, as (row, column) or (row, 1)."""
        if self.baseline is None or not len(periods):
            return np.zeros((len(periods), 1))
        baseline = self.baseline.first(int(periods.max()) + 1)
        return np.asarray(baseline[(periods[:, None] - np.arange(summed)).clip(0)].sum(axis=1))

    def _starts(self, periods: Ints, before: Floats | None) -> Floats:
        """Return the scaled level that each row's change starts from; NaN if it is unknown."""
        if before is not None:
            return before * self.scale
        if self.levels is None:
            return np.full((len(periods), 1), np.nan)
        starts = self.levels[periods.clip(max=len(self.levels) - 1)]
        return np.where((periods < len(self.levels))[:, None], starts, np.nan)


def _aligned_with(values: Floats, by_row: Floats) -> Floats:
    """Reshape `by_row`, which is (row, column), to broadcast against (row, ..., column) values."""
    return by_row.reshape(len(by_row), *[1] * (values.ndim - 2), by_row.shape[1])


def joined_units(all_units: Sequence[Units]) -> Units:
    """Return the units of series that have no baseline, and stand side by side as columns."""
    levels = [units.levels for units in all_units if units.levels is not None]
    exponents = tuple(power for units in all_units for power in units.exponents)
    divisors = tuple(
        divisor for units in all_units for divisor in units.divisors or [1.0] * len(units.exponents)
    )
    joined = np.hstack(levels) if levels else None
    return replace(all_units[0], exponents=exponents, divisors=divisors, levels=joined)

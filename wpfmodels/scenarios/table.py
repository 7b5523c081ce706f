"""A base's errors: by origin for all targets, and by period for one."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.memo import Memo
from wpfmodels.premade import PremadeForecasts
from wpfmodels.scenarios.passes import Ranked, ranked
from wpfmodels.series import Series


@dataclass(frozen=True)
class Scenarios:
    """One target's scenarios at every origin.

    With n periods known, the scenarios are centre[n] + spread[n] * errors[: n - start], raised to
    at least floor[n]. An error is labelled by the last period of its target, and never changes as
    the origin moves.

    Attributes:
        start: The first period that has an error.
        errors: (period from `start` on, column).
        centre: (periods known, column), as are `spread` and `floor`. With no base and no scale it
            is None, and the errors are the targets themselves.
        usable: (period from `start` on,): whether an error may get weight; None if all may.
    """

    start: int
    errors: Floats
    centre: Floats | None = None
    spread: Floats = field(default_factory=lambda: np.ones((0, 1)))
    floor: Floats | None = None
    usable: Bools | None = None
    memo: Memo = field(default_factory=dict)  # for what depends on these errors alone

    def to_values(self, errors: Floats, known: Ints) -> Floats:
        """Turn errors, as (origin, any, column), into prepared values. `known` is (origin,)."""
        if self.centre is not None:
            errors = self.centre[known, None] + self.spread[known, None] * errors
        return errors if self.floor is None else np.maximum(errors, self.floor[known, None])

    def fitted(self, forecasts: Floats, known: Ints) -> Floats:
        """Turn a linear fit's forecasts of the errors, (origin, column), into prepared values.

        The result is NaN where the spread is 0 or the floor clips a scenario, since a fit to the
        errors is then not a fit to the scenarios.
        """
        if self.centre is None or self.floor is None:
            return forecasts
        centre = self.centre[known]
        spread = self.spread[known]
        lowest = centre + spread * np.minimum.accumulate(self.errors)[known - self.start - 1]
        return np.where(
            (lowest >= self.floor[known]) & (spread > 0), centre + spread * forecasts, np.nan
        )

    def history(self, known: int) -> Floats:
        """Return the scenarios after `known` periods, as (scenario, column)."""
        return self.to_values(self.errors[None, : known - self.start], np.array([known]))[0]

    def as_series(self, series: Series, values: Floats | None = None) -> Series:
        """Return a series of the errors, or of `values`, on the periods from `start` on."""
        if values is None and self.centre is None and not self.start:
            return series
        values = self.errors if values is None else values
        return Series(values, series.times[self.start :][: len(values)], units=series.units)


@dataclass(frozen=True)
class ErrorTable:
    """A base's scaled errors, by target and by the origin that made the forecast.

    It has a row only for an origin at which there is a forecast, and only as far back as was asked.

    Attributes:
        made: (row,): the periods known at each origin, rising. It may be negative with no base.
        reaches: (target,): an error is complete once this many more periods are known.
        starts: (target,): the first period for which the table has an error.
        periods: The length of the series.
        errors: (target, row, column).
        usable: (target, row): whether an error is complete, and may get weight.
        has_gaps: Whether some period after a target's start may lack a usable error.
        centre: (target, row, column), as are `spread` and `floor`. See `Scenarios`.
        premade: The base's forecasts, if they were made beforehand.
    """

    made: Ints
    reaches: Ints
    starts: Ints
    periods: int
    errors: Floats
    usable: Bools
    has_gaps: bool
    centre: Floats | None = None
    spread: Floats | None = None
    floor: Floats | None = None
    premade: PremadeForecasts | None = None

    @cached_property
    def ranks(self) -> Ranked:
        """Return the errors by rank, in a line for each target and column; 0 if unusable."""
        errors = np.where(self.usable[..., None], self.errors, 0.0)
        return ranked(np.ascontiguousarray(errors.swapaxes(1, 2)).reshape(-1, len(self.made)))

    @cached_property
    def _scenarios(self) -> dict[int, Scenarios]:
        return {}

    def scenarios(self, k: int) -> Scenarios:
        """Return the scenarios of the k-th target, which go by period and not by origin."""
        if k not in self._scenarios:
            start = int(self.starts[k])
            last_periods = self.made + self.reaches[k] - 1

            def by_period(values: Any) -> Any:
                return _laid_out(values[k], last_periods - start, self.periods - start)

            def by_periods_known(values: Floats | None) -> Any:
                return None if values is None else _laid_out(values[k], self.made, self.periods + 1)

            self._scenarios[k] = Scenarios(
                start,
                by_period(self.errors),
                by_periods_known(self.centre),
                np.ones((0, 1)) if self.spread is None else by_periods_known(self.spread),
                by_periods_known(self.floor),
                by_period(self.usable) if self.has_gaps else None,
            )
        return self._scenarios[k]

    def latest_errors(self, origins: Ints) -> Floats:
        """Return the error of the last period known, as (origin, target, column); 0 if none."""
        wanted = origins[:, None] - self.reaches
        rows = np.searchsorted(self.made, wanted).clip(max=len(self.made) - 1)
        errors = self.errors[np.arange(len(self.reaches)), rows]
        return np.where((self.made[rows] == wanted)[..., None], errors, 0.0)

    def to_values(self, errors: Floats, origins: Ints) -> Floats:
        """Turn errors, as (origin, target, any, column), into prepared values."""
        rows = np.searchsorted(self.made, origins)

        def at_origins(values: Floats) -> Floats:
            return values[:, rows, None].swapaxes(0, 1)

        if self.centre is not None and self.spread is not None:
            errors = at_origins(self.centre) + at_origins(self.spread) * errors
        return errors if self.floor is None else np.maximum(errors, at_origins(self.floor))


def _laid_out(values: Any, places: Ints, count: int) -> Any:
    """Return `count` rows that hold the rows of `values` at their rising `places`, and else 0."""
    first, stop = np.searchsorted(places, [0, count])
    if stop - first == count:
        return values[first:stop]
    table = np.zeros((max(count, 0), *values.shape[1:]), values.dtype)
    table[places[first:stop]] = values[first:stop]
    return table

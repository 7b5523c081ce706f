"""What every base has in common."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Inputs, Settings
from wpfmodels.bases.closed import closed_places
from wpfmodels.premade import PremadeForecasts
from wpfmodels.seasons import Cycle, Season, cycles, lengths, matched_cycles
from wpfmodels.series import Series
from wpfmodels.targets import Target

LINEAR_BELOW = 0.1  # of the first values' mean size
LARGEST_LOG = 100.0


class Base(Settings):
    """To write one: declare its parameters as fields, define `forecasts`, add a registry line.

    Its fields become keys of any weighting model's method. `season` and `covariates` are shared
    with the context.
    """

    takes_covariates: ClassVar[bool] = False
    _instead: ClassVar[dict[str, str]] = {"forecasts": "premade"}

    season: Season = 1

    def least(self, step: int) -> int:
        """The fewest periods from which a forecast this far ahead means anything.

        It never waits for a "year", whose length only the data's calendar gives.
        """
        return max(lengths(self.season), default=1)

    @abstractmethod
    def forecasts(self, series: Series, values: Floats, steps: Ints) -> Floats:
        """(periods known, step): row n forecasts values[n + step - 1] from values[:n].

        There is a row for each n from 0 to len(values); those before `least` are never used.
        A value is NaN where its period was not observed, which the first always was.
        `series` gives the calendar and the covariates that the method may use.
        """

    def premade(self, series: Series, targets: Sequence[Target]) -> PremadeForecasts | None:
        """Return forecasts that were made beforehand, in place of `forecasts`; None if it runs."""
        return None

    def inputs_used(self) -> Inputs:
        """Return what it reads beside the targets, the season and the covariates."""
        return Inputs()

    def of_columns(self, series: Series, values: Floats, steps: Ints) -> Floats:
        """Return (periods known, step, column): the `forecasts` of each of (period, column)."""
        each = [self.forecasts(series, np.ascontiguousarray(own), steps) for own in values.T]
        return np.stack(each, axis=-1)

    def check(self, series: Series) -> None:
        """Raise a ValueError, before any work, if the base cannot serve the series."""

    def seconds(self, periods: int) -> float:
        """A rough time for one pass."""
        return 2e-5 + 2e-8 * periods


class MaybeLogged(Base):
    """A base that can work on logs, so that its effects multiply."""

    logs: bool = False

    def forecasts(self, series: Series, values: Floats, steps: Ints) -> Floats:
        """The log is asinh(x / c), which is linear near 0, so zeros and negatives are no fault."""
        if not self.logs:
            return self.plain_forecasts(series, values, steps)
        sizes = np.abs(values)
        size = np.nanmean(sizes[: self.least(1)]) or sizes[np.argmax(sizes > 0)] or 1.0
        unit = LINEAR_BELOW * float(size)  # until the first value that is not 0, any will do
        logged = self.plain_forecasts(series, np.arcsinh(values / unit), steps)
        return np.asarray(unit * np.sinh(np.clip(logged, -LARGEST_LOG, LARGEST_LOG)))

    @abstractmethod
    def plain_forecasts(self, series: Series, values: Floats, steps: Ints) -> Floats:
        """As `forecasts`, on whatever values it is given."""


class Smoothed(MaybeLogged):
    """A level, a damped trend and seasons, each of which takes a share of every error."""

    level_rate: float = Field(0.1, gt=0, le=1)
    trend_rate: float = Field(0.0, ge=0, le=1)
    season_rate: float = Field(0.1, ge=0, le=1)
    damping: float = Field(0.95, ge=0, le=1)
    keep_zeros: bool = False

    @property
    def cycles(self) -> tuple[Cycle, ...]:
        """The seasons, shortest first; a rate of 0 switches them off."""
        return cycles(self.season) if self.season_rate else ()

    def least(self, step: int) -> int:
        return min(lengths(self.season), default=1) if self.season_rate else 1

    def forecasts(self, series: Series, values: Floats, steps: Ints) -> Floats:
        """With `keep_zeros`, a closed place is forecast as 0, and its zeros move no other part."""
        if not self.keep_zeros:
            return super().forecasts(series, values, steps)
        rows = len(values) + int(steps.max())
        places = series.periods.places(matched_cycles(self.season)[-1], rows)
        closed = closed_places(places, values, np.append(1, steps))
        opened = np.where(closed[:-1, 0] & (values == 0), np.nan, values)
        return np.where(closed[:, 1:], 0.0, super().forecasts(series, opened, steps))

    def trend_ahead(self, steps: Ints) -> Floats:
        """How many times the trend counts at each step."""
        return np.cumsum(self.damping ** np.arange(1.0, steps.max() + 1))[steps - 1]

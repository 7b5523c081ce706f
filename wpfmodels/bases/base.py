"""What every base has in common, and two classes that bases build on."""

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

LINEAR_BELOW = 0.1  # the log turns linear below this share of the first values' mean size
LARGEST_LOG = 100.0  # forecasts on logs are clipped to this, so that none overflows


class Base(Settings):
    """A base is a plain point forecast of one column, made from every origin at once.

    A weighting model weighs the base's past errors, and the forecast plus each error is a
    scenario. The base knows nothing of weights, problems or costs.

    To write a base:

    1. Subclass `Base` in a new file of this folder. Declare its parameters as pydantic fields with
       defaults. Each becomes a key, which can be swept, of any weighting model's method. Bases
       that use the same name for a key must give it the same type and default.
    2. Define `forecasts`. It gets `values` (period,), with NaN where a period was not observed,
       and `steps` (step,), where 1 means the next period. It returns a row for each origin n from
       `first` to len(values). Entry k of that row forecasts values[n + steps[k] - 1], and may read
       only values[:n].
    3. Add a line to `BASES` in `wpfmodels/registry.py`, such as
       `"mean": "wpfmodels.bases.mean:Mean"`.
    4. Add an entry to `RECIPES` in `tests/helpers/examples.py`, so that the test for look-ahead
       covers it, and run `docs/write_reference.py`.

    This base forecasts the mean so far, shrunk towards 0:

        class Mean(Base):
            shrinkage: float = Field(0.0, ge=0, le=1)

            def forecasts(self, series, values, steps, first=0):
                means = np.nancumsum(values) / np.cumsum(~np.isnan(values))
                by_known = np.append(0.0, (1 - self.shrinkage) * means)  # row 0 is never used
                return np.repeat(by_known[first:, None], len(steps), axis=1)

    A sweep file then uses it so:

        methods.shrunk = { model = "saa", base = "mean", shrinkage = [0, 0.1] }

    The rest is optional:

    - Override `min_periods` if the base needs more history than its longest season, `check` to
      refuse a series before any work, and `seconds` if the base is slow.
    - `season` is the method's key of that name, which the context shares. `wpfmodels.seasons`
      reads it, and `series.periods.places` gives each period's place in a season.
    - Set `takes_covariates` if the base reads `series.covariates`, which the method's key
      `covariates` selects. Override `inputs_used` if it reads anything else, such as dates. Both
      tell a run which cells a change in the data outdates.
    - Subclass `MaybeLogged` to get the key `logs`, or `Smoothed` to get smoothing rates as well.
    - If the forecasts are made elsewhere, define `premade` in place of `forecasts`.
    """

    takes_covariates: ClassVar[bool] = False
    # A subclass that defines `premade` need not define `forecasts`.
    _instead: ClassVar[dict[str, str]] = {"forecasts": "premade"}

    season: Season = 1

    def min_periods(self, step: int) -> int:
        """Return the fewest periods from which a forecast `step` periods ahead means anything.

        The default is the longest season. A season "year" does not count, because only the data's
        calendar gives its length.
        """
        return max(lengths(self.season), default=1)

    @abstractmethod
    def forecasts(self, series: Series, values: Floats, steps: Ints, first: int = 0) -> Floats:
        """Return the forecast from every origin for every step, as (origin, step).

        `values` is (period,), and `steps` is (step,), where 1 means the next period. There is a
        row for each origin n from `first` to len(values), whose entry k forecasts
        values[n + steps[k] - 1] from values[:n] alone. The origins before `min_periods` are never
        used.

        A value is NaN if its period was not observed. The first period always was. `series` gives
        the calendar and the covariates that the method may use.
        """

    def premade(self, series: Series, targets: Sequence[Target]) -> PremadeForecasts | None:
        """Return forecasts that were made beforehand, or None to have `forecasts` called."""
        return None

    def inputs_used(self) -> Inputs:
        """Return what the base reads beside the targets, the season and the covariates."""
        return Inputs()

    def forecast_columns(
        self, series: Series, values: Floats, steps: Ints, first: int = 0
    ) -> Floats:
        """Return the `forecasts` of every column, as (origin, step, column).

        `values` is (period, column).
        """
        by_column = [
            self.forecasts(series, np.ascontiguousarray(column), steps, first)
            for column in values.T
        ]
        return np.stack(by_column, axis=-1)

    def check(self, series: Series) -> None:
        """Raise a ValueError, before any work, if the base cannot serve the series."""

    def seconds(self, periods: int) -> float:
        """Return a rough time, in seconds, for one call of `forecasts` on this many periods."""
        return 2e-5 + 2e-8 * periods


class MaybeLogged(Base):
    """Can work on logs, so that its effects multiply.

    To write one, define `plain_forecasts` in place of `forecasts`. It is handed the logs if the key
    `logs` is set, and its forecasts are transformed back.
    """

    logs: bool = False

    def forecasts(self, series: Series, values: Floats, steps: Ints, first: int = 0) -> Floats:
        """Return `plain_forecasts` as (origin, step), made on logs if `logs` is set.

        The log is asinh(x / c), which is linear near 0, so zeros and negative values are allowed.
        """
        if not self.logs:
            return self.plain_forecasts(series, values, steps, first)
        sizes = np.abs(values)
        size = np.nanmean(sizes[: self.min_periods(1)]) or sizes[np.argmax(sizes > 0)] or 1.0
        # If the first values are all 0, the size comes from the first value that is not. That is
        # no look-ahead, because any unit gives the same forecasts until then.
        unit = LINEAR_BELOW * float(size)
        logged = self.plain_forecasts(series, np.arcsinh(values / unit), steps, first)
        return np.asarray(unit * np.sinh(np.clip(logged, -LARGEST_LOG, LARGEST_LOG)))

    @abstractmethod
    def plain_forecasts(self, series: Series, values: Floats, steps: Ints, first: int) -> Floats:
        """Return (origin, step) as `Base.forecasts` does, from values that may be logs."""


class Smoothed(MaybeLogged):
    """A level, a damped trend and seasons, which share every error.

    To write one, define `plain_forecasts` from the rates, `cycles` and `trend_ahead`, as
    `HoltWinters` does.

    Attributes:
        level_rate: How fast the level follows the errors.
        trend_rate: How fast the trend does; 0 leaves it out.
        season_rate: How fast the seasons do; 0 leaves them out.
        damping: The share of the trend that is kept from one period to the next.
        keep_zeros: Forecast 0 for a place of the season that is closed; see `closed_places`.
    """

    level_rate: float = Field(0.1, gt=0, le=1)
    trend_rate: float = Field(0.0, ge=0, le=1)
    season_rate: float = Field(0.1, ge=0, le=1)
    damping: float = Field(0.95, ge=0, le=1)
    keep_zeros: bool = False

    @property
    def cycles(self) -> tuple[Cycle, ...]:
        """Return the seasons, shortest first. A `season_rate` of 0 switches them off."""
        return cycles(self.season) if self.season_rate else ()

    def min_periods(self, step: int) -> int:
        return min(lengths(self.season), default=1) if self.season_rate else 1

    def forecasts(self, series: Series, values: Floats, steps: Ints, first: int = 0) -> Floats:
        """Return the forecasts as (origin, step).

        With `keep_zeros`, a closed place of the season is forecast as 0. Its zeros count as
        unobserved, so that they move no other part of the model.
        """
        if not self.keep_zeros:
            return super().forecasts(series, values, steps, first)
        rows = len(values) + int(steps.max())
        places = series.periods.places(matched_cycles(self.season)[-1], rows)
        closed_next = closed_places(places, values, np.ones(1, np.int64), 0)[:-1, 0]
        open_values = np.where(closed_next & (values == 0), np.nan, values)
        forecasts = super().forecasts(series, open_values, steps, first)
        return np.where(closed_places(places, values, steps, first), 0.0, forecasts)

    def trend_ahead(self, steps: Ints) -> Floats:
        """Return how many times the damped trend counts at each step, as (step,)."""
        return np.cumsum(self.damping ** np.arange(1.0, steps.max() + 1))[steps - 1]

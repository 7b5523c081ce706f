"""Fits a structural time-series model by the Kalman filter."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from wpfmodels.arrays import Floats, Ints
from wpfmodels.bases.base import Smoothed
from wpfmodels.bases.design import (
    SEASON_WAVES,
    YEARLY_WAVES,
    check_yearly,
    covariate_columns,
    season_waves,
    yearly_waves,
)
from wpfmodels.jit import lean_kernel, summing_kernel
from wpfmodels.seasons import YEAR, periods_in
from wpfmodels.series import Series

# A season has an effect for each place up to these lengths, and beyond them it is waves.
LONGEST_SEASON = 400  # for the shortest season, if it is a number of periods
LONGEST_OTHER = 60  # for any other season
# Variances at the start, as multiples of the noise's: next to nothing is known of the level.
LEVEL_VARIANCE = 100.0
TREND_VARIANCE = 0.01
SEASON_VARIANCE = 10.0
EFFECT_VARIANCE = 3.0
WAVE_VARIANCE = 1.0
EFFECT_DRIFT = 0.006  # the variance that a covariate's effect gains each time that it acts


@lean_kernel
def _advance(state: Floats, covariance: Floats, damping: float) -> None:
    """Move the state on by one period, in place: damp the trend, and add it to the level.

    state[0] is the level and state[1] the trend. `covariance` (state, state) stays the covariance
    of the state.
    """
    state[1] *= damping
    state[0] += state[1]
    for i in range(len(state)):
        covariance[1, i] *= damping
        covariance[0, i] += covariance[1, i]
    for i in range(len(state)):
        covariance[i, 1] *= damping
        covariance[i, 0] += covariance[i, 1]


@lean_kernel
def _observe(
    state: Floats, covariance: Floats, loadings: Floats, gain: Floats, value: float
) -> None:
    """Update the state and its covariance in place, given one observed value.

    The model is value = loadings · state + noise of variance 1. `gain` (state,) is scratch space.
    """
    error, variance = value, 1.0
    for i in range(len(state)):
        gain[i] = 0.0
    for i in range(len(state)):
        if loadings[i] != 0:
            error -= loadings[i] * state[i]
            for j in range(len(state)):
                gain[j] += loadings[i] * covariance[i, j]
    for i in range(len(state)):
        variance += loadings[i] * gain[i]
    for i in range(len(state)):
        share = gain[i] / variance
        state[i] += share * error
        for j in range(len(state)):
            covariance[i, j] -= share * gain[j]


@summing_kernel
def _filter(
    values: Floats,
    design: Floats,
    start_variances: Floats,
    drift: Floats,
    damping: float,
    steps: Ints,
    trend_ahead: Floats,
    first: int,
) -> Floats:
    """Run the Kalman filter over `values` (period,). Return (origin from `first`, step).

    `design` (period, state) holds the loadings, up to the furthest target. `start_variances` and
    `drift` are (state,). In each period, a state whose loading is not 0 gains its `drift` of
    variance; the trend always does. After step t the state has seen values[: t + 1].
    """
    size = len(start_variances)
    state, covariance, gain = np.zeros(size), np.zeros((size, size)), np.zeros(size)
    forecasts = np.zeros((len(values) + 1 - first, len(steps)))
    state[0] = values[0]
    for i in range(size):
        covariance[i, i] = start_variances[i]
    for t in range(len(values)):
        _advance(state, covariance, damping)
        covariance[1, 1] += drift[1]
        for i in range(size):
            if design[t, i] != 0:
                covariance[i, i] += drift[i] / max(design[t, i] ** 2, 1.0)
        if not np.isnan(values[t]):
            _observe(state, covariance, design[t], gain, values[t])
        for k in range(len(steps) if t + 1 >= first else 0):
            total = trend_ahead[k] * state[1]
            for i in range(size):
                total += design[t + steps[k], i] * state[i]
            forecasts[t + 1 - first, k] = total
    return forecasts


class Structural(Smoothed):
    """A Kalman filter over a level, a trend, seasons and the covariates' effects.

    It has Holt-Winters' parts, an effect for each covariate, and `yearly` harmonics of the year.

    The filter gives each error to the parts that are least known, so a holiday or a yearly peak
    does not drag the level with it. The rates are those that it settles to.
    Each season has an effect for each of its places; a long one is a sum of waves.

    `structural` has an effect for each place if the shortest season has up to 400 places, or if
    another season or the year has up to 60. A season with more places is represented by 20 waves. A
    year with more places is represented by `yearly` waves, or by 6 if that key is not set. So on
    daily data, `"7, year"` is the same as `season = 7` with `yearly = 6`. Prefer it to
    `holt_winters` for a year of days, whose 365 places are noisy.
    """

    takes_covariates: ClassVar[bool] = True

    yearly: int = Field(0, ge=0, le=26)

    def check(self, series: Series) -> None:
        check_yearly(series, self.yearly)

    def seconds(self, periods: int) -> float:
        states = sum(
            cycle if cycle != YEAR and cycle <= self._most_places(k) else 2 * SEASON_WAVES
            for k, cycle in enumerate(self.cycles or (1,))
        )
        return 2e-4 + periods * (1e-7 + 5e-10 * (states + 2 * self.yearly + 6) ** 2)

    def _most_places(self, k: int) -> int:
        """Return the length up to which the k-th season has an effect for each place."""
        return LONGEST_OTHER if k or self.cycles == (YEAR,) else LONGEST_SEASON

    def _seasonal_parts(self, series: Series, rows: int) -> list[tuple[Floats, float, float]]:
        """Return each season's loadings (period, state), variance at the start, and drift."""
        parts = []
        shorter = 1  # the length of the last season that has an effect for each place
        yearly = self.yearly
        drift = self.season_rate**2
        for k, cycle in enumerate(self.cycles):
            length = periods_in(cycle, series.periods.calendar)
            if length <= self._most_places(k):
                places = series.periods.places(cycle, rows)
                parts.append((np.eye(length)[places], SEASON_VARIANCE, drift))
                shorter = length
            elif cycle == YEAR:
                yearly = yearly or YEARLY_WAVES
            else:  # a wave acts in every period, and a place once in a cycle
                waves = season_waves(series, rows, length, shorter)
                parts.append((waves, WAVE_VARIANCE, drift / (length * SEASON_WAVES)))
        return [*parts, (yearly_waves(series, rows, yearly), WAVE_VARIANCE, 0.0)]

    def plain_forecasts(self, series: Series, values: Floats, steps: Ints, first: int) -> Floats:
        rows = len(values) + int(steps.max())
        level = self.level_rate**2 / max(1 - self.level_rate, 1e-6)
        trend_variance = TREND_VARIANCE if self.trend_rate > 0 else 0.0
        parts = [  # loadings, variance at the start, drift
            (np.ones((rows, 1)), LEVEL_VARIANCE, level),
            (np.zeros((rows, 1)), trend_variance, level * self.trend_rate**2),
            *self._seasonal_parts(series, rows),
            (covariate_columns(series, rows, self.season), EFFECT_VARIANCE, EFFECT_DRIFT),
        ]
        loadings, part_starts, part_drifts = zip(*parts, strict=True)
        widths = [part.shape[1] for part in loadings]
        start = np.repeat(part_starts, widths)
        drift = np.repeat(part_drifts, widths)
        design = np.ascontiguousarray(np.hstack(loadings))
        ahead = self.trend_ahead(steps)
        return _filter(values, design, start, drift, self.damping, steps, ahead, first)

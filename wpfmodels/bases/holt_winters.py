"""Holt and Winters' smoothing, with a damped trend."""

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.bases.base import Smoothed
from wpfmodels.jit import kernel
from wpfmodels.series import Series


@kernel
def _smooth(
    values: Floats, places: Ints, cycle: int, rates: Floats, steps: Ints, trend_ahead: Floats
) -> Floats:
    """The first cycle sets the state. No rate is lower than a running mean's would be."""
    level_rate, trend_rate, season_rate, damping = rates[0], rates[1], rates[2], rates[3]
    forecasts = np.zeros((len(values) + 1, len(steps)))
    level, trend, season = 0.0, 0.0, np.zeros(cycle)
    for t in range(min(cycle, len(values))):
        level += values[t] / cycle
    for t in range(min(cycle, len(values))):
        season[places[t]] = values[t] - level
    for t in range(cycle, len(values) + 1):
        for k in range(len(steps)):
            forecasts[t, k] = level + trend_ahead[k] * trend + season[places[t + steps[k] - 1]]
        if t < len(values):
            trend *= damping
            error = values[t] - level - trend - season[places[t]]
            rate = max(level_rate, 1 / (t + 1))
            level += trend + rate * error
            trend += rate * trend_rate * error
            if cycle > 1:
                season[places[t]] += max(season_rate, 1 / (t // cycle + 1)) * (1 - rate) * error
    return forecasts


class HoltWinters(Smoothed):
    """With the error e, the level gains αe, the trend αβe and the season's place (1 - α)γe.

    α is `level_rate`, β `trend_rate` and γ `season_rate`.
    """

    def plain_forecasts(self, series: Series, values: Floats, steps: Ints) -> Floats:
        places = series.periods.places(self.cycle, len(values) + int(steps.max()))
        rates = np.array([self.level_rate, self.trend_rate, self.season_rate, self.damping])
        return _smooth(values, places, self.cycle, rates, steps, self.trend_ahead(steps))

"""Holt and Winters' smoothing, with a damped trend."""

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.bases.base import Smoothed
from wpfmodels.jit import kernel
from wpfmodels.seasons import YEAR, Cycle, periods_in
from wpfmodels.series import Series


@kernel
def _smooth(
    values: Floats,
    places: Ints,
    cycle: int,
    by_date: bool,
    longer_places: Ints,
    rates: Floats,
    steps: Ints,
    trend_ahead: Floats,
    first: int,
) -> Floats:
    """Run the smoother over `values` (period,). Return forecasts as (origin from `first`, step).

    The first `cycle` periods set the state. From then on, at the top of step t, the state has seen
    values[:t] and nothing later. No rate is lower than a running mean's would be.

    `places` (period,) are those of the shortest season, and `by_date` says that it is the year. A
    place that is still `unseen` takes its first error whole. `longer_places` (period, season) are
    those of the other seasons, numbered on from one season to the next. Their effects start at 0.
    `rates` holds the rates of the level, the trend and the seasons, and then the damping.
    """
    level_rate, trend_rate, season_rate, damping = rates[0], rates[1], rates[2], rates[3]
    forecasts = np.zeros((len(values) + 1 - first, len(steps)))
    level, trend, season = 0.0, 0.0, np.zeros(places.max() + 1)
    unseen, seen = np.full(len(season), by_date), 0
    longer = np.zeros(longer_places.max() + 1 if longer_places.size else 0)
    visits = np.zeros(len(longer))
    for t in range(min(cycle, len(values))):
        seen += not np.isnan(values[t])
    for t in range(min(cycle, len(values))):
        level += 0.0 if np.isnan(values[t]) else values[t] / seen
    for t in range(min(cycle, len(values))):
        unseen[places[t]] = np.isnan(values[t])
        season[places[t]] = 0.0 if unseen[places[t]] else values[t] - level
    for t in range(cycle, len(values) + 1):
        for k in range(len(steps) if t >= first else 0):
            forecasts[t - first, k] = (
                level + trend_ahead[k] * trend + season[places[t + steps[k] - 1]]
            )
            for s in range(longer_places.shape[1]):
                forecasts[t - first, k] += longer[longer_places[t + steps[k] - 1, s]]
        if t == len(values):
            break
        trend *= damping
        error = values[t] - level - trend - season[places[t]]
        for s in range(longer_places.shape[1]):
            error -= longer[longer_places[t, s]]
        if np.isnan(error):
            level += trend
        elif unseen[places[t]]:
            level += trend
            season[places[t]], unseen[places[t]] = error, False
        else:
            rate = max(level_rate, 1 / (seen + 1))
            level += trend + rate * error
            trend += rate * trend_rate * error
            share = max(season_rate, 1 / (seen // cycle + 1))
            if cycle > 1:
                season[places[t]] += share * (1 - rate) * error
            remainder = (1 - share) * (1 - rate) * error
            for s in range(longer_places.shape[1]):
                place = longer_places[t, s]
                visits[place] += 1
                gain = max(season_rate, 1 / (visits[place] + 1)) * remainder
                longer[place] += gain
                remainder -= gain
            seen += 1
    return forecasts


class HoltWinters(Smoothed):
    """Additive Holt-Winters smoothing, with a damped trend and several seasons.

    Of each error e, the level gains ae, the trend aβe and the season's place (1 - a)ge.

    After t periods, a = max(α, 1 / (t + 1)) and g = max(γ, 1 / (cycles + 1)), where `cycles` counts
    the whole seasons among them. α is `level_rate`, β `trend_rate` and γ `season_rate`.
    Each longer season takes max(γ, 1 / (visits + 1)) of what the shorter ones leave of e, where
    `visits` counts the errors in its place. Until a first "year" is whole, there is no season.

    The default rates are slow, so that one odd period moves the base little, and a trend is damped
    so that it cannot run away. `logs` makes the effects multiply; it uses asinh, so zeros and
    negative values are allowed. With `keep_zeros`, a place whose values so far, or whose last four,
    were all 0 is forecast as 0, and its zeros do not move the level. That suits a shop that is
    closed on Sundays. With `unlike_season = 0` the scenarios for that place are 0 too. `init` sets
    both where the training periods show such a place.
    """

    def plain_forecasts(self, series: Series, values: Floats, steps: Ints, first: int) -> Floats:
        forecasts = self._smoothed(series, values, steps, self.cycles or (1,), first)
        if self.cycles == (YEAR,):
            year = periods_in(YEAR, series.periods.calendar)
            if first < year:
                early = self._smoothed(series, values[: year - 1], steps, (1,), first)
                forecasts[: year - first] = early
        return forecasts

    def _smoothed(
        self, series: Series, values: Floats, steps: Ints, cycles: tuple[Cycle, ...], first: int
    ) -> Floats:
        """Return (origin, step), with a component for each of these cycles."""
        periods = series.periods
        rows = len(values) + int(steps.max())
        longer_places = np.zeros((rows, len(cycles) - 1), np.int64)
        taken = 0  # the place numbers that earlier seasons have used
        for s, cycle in enumerate(cycles[1:]):
            longer_places[:, s] = taken + periods.places(cycle, rows)
            taken = longer_places[:, s].max() + 1
        return _smooth(
            values,
            periods.places(cycles[0], rows),
            periods_in(cycles[0], periods.calendar),
            cycles[0] == YEAR,
            longer_places,
            np.array([self.level_rate, self.trend_rate, self.season_rate, self.damping]),
            steps,
            self.trend_ahead(steps),
            first,
        )

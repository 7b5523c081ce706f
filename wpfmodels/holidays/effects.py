"""What each holiday, and each day or week around it, multiplies a series by.

A holiday comes once a year and may move, so neither a season nor a flag for all holidays can learn
it. Here each event has its own factor, from its earlier occurrences. A method forecasts the series
with the factors divided out, and its forecasts are multiplied by those of the coming periods.
"""

from dataclasses import replace

import numpy as np

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.calendars import DAY
from wpfmodels.holidays.dates import events_at
from wpfmodels.jit import inner_kernel, kernel, passing_signals
from wpfmodels.series import Series

USUAL_OF = 5  # a period's usual value is the median of this many like periods before it
REMEMBERED = 4  # occurrences of an event
THRESHOLD = 9.0  # an effect counts by how far its squared t-statistic passes this
SMALLEST = 0.1  # and only if it is at least this share of the usual value
SHUT = 0.05  # a period with a smaller factor says nothing of the usual value
FEWEST_SHUT = 3  # a series that was shut on all of its holidays, and this many, is shut on the next


@inner_kernel
def _factor(ratios: Floats, count: int, noise: float) -> tuple[float, float]:
    """Return an event's factor and its squared t-statistic, from its `count` latest ratios."""
    mean = squares = 0.0
    for k in range(count):
        mean += ratios[k] / count
    for k in range(count):
        squares += (ratios[k] - mean) ** 2
    if count == 0 or abs(mean - 1) < SMALLEST:
        return 1.0, 0.0
    if mean == 0:  # one period without sales may be a stock-out
        return (0.0, np.inf) if count > 1 and noise < 0.6 else (1.0, 0.0)
    evidence = count * count * (mean - 1) ** 2 / (noise**2 + squares + 1e-12)
    return 1 + (mean - 1) * max(1 - (THRESHOLD / evidence) ** 2, 0.0), evidence


@inner_kernel
def _median(values: Floats) -> float:
    for value in values:
        below = above = 0
        for other in values:
            below, above = below + (other < value), above + (other > value)
        if 2 * max(below, above) < len(values):
            return value
    return np.nan


@passing_signals
@kernel
def _learn(
    values: Floats, places: Ints, events: Ints, is_holiday: Bools, wait: int, blank_is_shut: bool
) -> tuple[Floats, Floats]:
    """Return each period's factor, and its usual value, both as (period,).

    `values` is NaN where a period is unobserved or still to come. A ratio is a value over its usual
    value. At step t, `past` and `noise` hold only the ratios of the periods up to t - `wait`.
    """
    count = len(values)
    factors, usual, ratios = np.ones(count), np.full(count, np.nan), np.full(count, np.nan)
    recent, seen = np.zeros((places.max() + 1, USUAL_OF)), np.zeros(places.max() + 1, np.int64)
    past, times = np.zeros((events.max() + 2, REMEMBERED)), np.zeros(events.max() + 2, np.int64)
    noise, noise_count, holidays, shut_holidays = 0.0, 0, 0, 0
    for t in range(count):
        s = t - wait
        if s >= 0 and not np.isnan(ratios[s]):
            for event in events[s]:
                past[event, times[event] % REMEMBERED] = ratios[s]
                times[event] += 1
            holidays += is_holiday[s]
            shut_holidays += is_holiday[s] and ratios[s] == 0
            if factors[s] > SHUT and not is_holiday[s]:
                noise_count += 1
                miss = 1.25 * abs(ratios[s] / factors[s] - 1)
                miss = min(miss, 3 * noise + 0.01) if noise_count > 10 else miss
                noise += (miss - noise) / min(noise_count, 100)
        best = THRESHOLD
        for event in events[t]:
            if event >= 0 and noise_count > 10:
                factor, evidence = _factor(past[event], min(times[event], REMEMBERED), noise)
                if evidence > best:
                    factors[t], best = factor, evidence
        if is_holiday[t] and shut_holidays == holidays >= FEWEST_SHUT and noise < 0.6:
            factors[t] = 0.0
        place = places[t]
        if seen[place] >= USUAL_OF:
            usual[t] = _median(recent[place])
        if usual[t] > 0:
            is_shut = np.isnan(values[t]) and is_holiday[t] and blank_is_shut
            ratios[t] = 0.0 if is_shut else max(values[t], 0.0) / usual[t] + 0 * values[t]
        if factors[t] > SHUT and not np.isnan(values[t]):
            recent[place, seen[place] % USUAL_OF] = values[t] / factors[t]
            seen[place] += 1
    return factors, usual


def without_holidays(series: Series, reach: int) -> tuple[Series, Floats | None]:
    """Return the series with its holidays' factors divided out, and the factors.

    Those are (period, column), up to `reach` periods ahead, and each is known `reach` periods
    before its own. They are None unless the series' units ask for them.
    """
    region, timeline = series.units.holidays, series.periods
    if region is None or timeline.calendar.length < DAY:
        return series, None
    count, calendar = len(series) + reach, timeline.calendar
    labels = timeline.first(count)
    events, is_holiday = events_at(region, labels, calendar)
    places = labels.astype(np.int64) // DAY % 7 * (calendar.length == DAY)
    known = series.outcomes
    if series.given is not None:  # a holiday's value may well have looked wild
        known = np.where(np.isnan(series.given), known, series.given * series.units.scale)
    is_demand = series.units.floor == 0
    by_column = [
        _learn(np.append(column, [np.nan] * reach), places, events, is_holiday, reach, is_demand)
        for column in known.T
    ]
    factors, usual = np.transpose(by_column, (1, 2, 0))
    past = factors[: len(series)]
    values = np.where(past > SHUT, series.values / past.clip(SHUT), usual[: len(series)])
    keeps_value = np.isnan(values) | np.isnan(series.outcomes)
    return replace(series, values=np.where(keeps_value, series.values, values)), factors

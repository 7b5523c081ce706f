"""Runs a bank of plain filters, and tracks how well each has done on the series."""

from typing import NamedTuple

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import inner_kernel, kernel


class Filter(NamedTuple):
    """The rates of one exponential smoother.

    The smoother has a level, a damped trend and up to two seasons, each of which takes a share of
    every error.

    Attributes:
        level: The level's share of an error.
        trend: The trend's share of what the level takes.
        short: The rate of the shorter season, and `long` that of the longer; 0 leaves it out.
        drift: The share of the whole history's slope that is added, as in the theta method.
        logs: 1 if it works on logs, which needs positive values.
    """

    level: float
    trend: float = 0.0
    drift: float = 0.0
    short: float = 0.0
    long: float = 0.0
    logs: float = 0.0


PLAIN = (
    Filter(0.05),
    Filter(0.3, drift=0.5),
    Filter(1.0),
    Filter(0.9, drift=1.0),
    Filter(0.5, trend=0.1),
    Filter(0.9, trend=0.3),
)
SEASONAL = (
    Filter(0.03, short=0.3),
    Filter(0.1, short=0.08),
    Filter(0.3, drift=0.5, short=0.15),
    Filter(0.8, drift=0.5, short=0.4),
    Filter(0.1, short=0.1, logs=1),
    Filter(0.35, drift=0.5, short=0.2, logs=1),
    Filter(0.5, trend=0.1, short=0.3, logs=1),
)
TWO_SEASONS = (
    Filter(0.01, long=0.3),
    Filter(0.03, short=0.15, long=0.2),
    Filter(0.05, short=0.2, long=0.2, logs=1),
)
DAMPING = 0.9
MEDIAN_OF = 13  # the running median is of this many latest values


def bank_for(seasons: tuple[int, ...]) -> Floats:
    """Return the filters that suit this number of seasons, as (filter, field of `Filter`)."""
    filters = list(PLAIN)
    if seasons:
        filters += SEASONAL
    if len(seasons) > 1:
        filters += TWO_SEASONS
    return np.array(filters)


@inner_kernel
def _smooth(
    values: Floats, places: Ints, lengths: Ints, rates: Floats, known: Ints, steps: Ints
) -> Floats:
    """Return one filter's forecasts as (row,), for rows that are sorted by the periods `known`.

    `rates` holds the fields of a `Filter`, so rates[3] and rates[4] are those of the two seasons.
    The other arguments are as in `run_bank`.

    At the top of step t the state has seen values[:t], of which `count` were observed. The slope of
    their least-squares line is `cross_products / time_squares`. No rate is lower than a running
    mean's would be, and a missing value teaches nothing.
    """
    level_rate, trend_rate, drift = rates[0], rates[1], rates[2]
    forecasts = np.full(len(known), np.nan)
    effects, seen = np.zeros((2, lengths.max())), np.zeros((2, lengths.max()))
    cycle = lengths[0] if rates[3] else lengths[1] if rates[4] else 1  # periods of warm-up
    trend_ahead = np.cumsum(DAMPING ** np.arange(1.0, steps.max() + 1))
    level = trend = mean_time = mean_value = time_squares = cross_products = 0.0
    count = row = 0
    for t in range(known[-1] + 1):
        while row < len(known) and known[row] == t:
            target = t + steps[row] - 1
            if count >= cycle:
                slope = cross_products / time_squares if count > max(cycle, 3) else 0.0
                lag = min(1 / level_rate, count / 2 + 0.5)
                total = level + trend * trend_ahead[steps[row] - 1]
                total += drift * slope * (steps[row] - 1 + lag)
                forecasts[row] = (
                    total + effects[0, places[0, target]] + effects[1, places[1, target]]
                )
            row += 1
        if t == known[-1] or np.isnan(values[t]):
            continue
        count += 1
        time_offset = t - mean_time
        mean_time += time_offset / count
        mean_value += (values[t] - mean_value) / count
        time_squares, cross_products = (
            time_squares + time_offset * (t - mean_time),
            cross_products + time_offset * (values[t] - mean_value),
        )
        if count <= cycle:
            level, first = mean_value, 0 if rates[3] else 1
            if cycle > 1:
                effects[first, places[first, t]], seen[first, places[first, t]] = values[t], 1.0
                if count == cycle:
                    effects[first] -= level * seen[first]
            continue
        trend *= DAMPING
        error = values[t] - level - trend - effects[0, places[0, t]] - effects[1, places[1, t]]
        rate = max(level_rate, 1 / count)
        level, trend = level + trend + rate * error, trend + rate * trend_rate * error
        remainder = (1 - min(rate, 0.5)) * error
        for s in range(2):
            if rates[3 + s]:
                seen[s, places[s, t]] += 1
                share = max(rates[3 + s], 1 / (seen[s, places[s, t]] + (s > 0 and rates[3] > 0)))
                effects[s, places[s, t]] += share * remainder
                remainder *= 1 - share
    return forecasts


@inner_kernel
def _medians(values: Floats, last: int) -> Floats:
    """Return the median of the latest observed values, as (periods known,) from 0 to `last`.

    `window` holds those values in sorted order, and `ring` holds them by their time of arrival.
    """
    medians, window, ring, count = (
        np.full(last + 1, np.nan),
        np.zeros(MEDIAN_OF),
        np.zeros(MEDIAN_OF),
        0,
    )
    for t in range(last):
        if not np.isnan(values[t]):
            size = min(count, MEDIAN_OF - 1)
            if count >= MEDIAN_OF:  # the oldest leaves the sorted window
                gone = False
                for i in range(MEDIAN_OF - 1):
                    gone = gone or window[i] == ring[count % MEDIAN_OF]
                    window[i] = window[i + 1] if gone else window[i]
            while size > 0 and window[size - 1] > values[t]:
                window[size] = window[size - 1]
                size -= 1
            window[size] = ring[count % MEDIAN_OF] = values[t]
            count += 1
        size = min(count, MEDIAN_OF)
        medians[t + 1] = (window[(size - 1) // 2] + window[size // 2]) / 2 if size else np.nan
    return medians


@kernel
def run_bank(
    values: Floats, places: Ints, lengths: Ints, bank: Floats, known: Ints, steps: Ints
) -> Floats:
    """Return every filter's forecasts as (filter, row). A row is an origin and a step.

    `values` is (period,). `known` and `steps` are (row,), sorted by `known`. `places` (2, period)
    and `lengths` (2,) describe the shorter and the longer season.

    Three more filters follow the bank's: the running median, the shorter season's last value, and
    that value plus the last season's rise. A forecast that cannot be made is NaN.
    """
    forecasts, logs = np.full((len(bank) + 3, len(known)), np.nan), np.log(values)
    positive_until = 0
    while positive_until < len(values) and not values[positive_until] <= 0:
        positive_until += 1
    for f in range(len(bank)):
        # bank[f, 5] is `Filter.logs`. Such a filter stops at the first value that is not positive.
        rows = np.searchsorted(known, positive_until, "right") if bank[f, 5] else len(known)
        if rows:
            inputs = logs if bank[f, 5] else values
            smoothed = _smooth(inputs, places, lengths, bank[f], known[:rows], steps[:rows])
            for row in range(rows):
                forecasts[f, row] = np.exp(smoothed[row]) if bank[f, 5] else smoothed[row]
    medians, season = _medians(values, known[-1]), lengths[0]
    for row in range(len(known)):
        t, cycles = known[row], (steps[row] + season - 1) // season
        alike = t + steps[row] - 1 - cycles * season
        forecasts[-3, row] = medians[t]
        if alike >= 0:
            forecasts[-2, row] = values[alike]
        if alike >= season:
            forecasts[-1, row] = values[alike] + cycles * (values[t - 1] - values[t - 1 - season])
    return forecasts


@kernel
def running_errors(
    values: Floats, forecasts: Floats, step: int, known: Ints, rate: float
) -> Floats:
    """Return each filter's recent mean absolute error `step` periods ahead, as (filter, origin).

    `forecasts` is (filter, periods known), and `known` holds the origins that are wanted, rising.
    An error's weight shrinks by the share `rate` with each later error. At an origin only the
    errors of past periods count, and the result is NaN if there are none.
    """
    errors = np.full((len(forecasts), len(known)), np.nan)
    for f in range(len(forecasts)):
        total = weight = 0.0
        row = 0
        for t in range(known[-1] + 1):
            while row < len(known) and known[row] == t:
                errors[f, row] = total / weight if weight else np.nan
                row += 1
            if step <= t < known[-1]:
                error = abs(values[t] - forecasts[f, t + 1 - step])
                if not np.isnan(error):
                    total, weight = (1 - rate) * total + error, (1 - rate) * weight + 1
    return errors

"""The screen, which judges each value of a series against the values before it.

A value is *far* if it lies beyond one of three limits. A far value is set aside, unless enough
earlier far values were like it: then it belongs to a new level, a yearly peak or a lumpy demand.
The limits are learnt from the values that were accepted, so one wild value never hides the next.

Each value is held against at least the last year's accepted values, and at least 60 that are not 0.
Pooled readings are not screened. These are the three limits:

- A high value is over 3 times the largest so far, and over 6 times their mean size. The first
  factor is larger after few values, and up to 10 where sizes differ much. The second is 20 on a
  public holiday or where a covariate is unusual, and 100 for changes and returns.
- A negative value is larger than the largest so far, and far beyond any earlier negative value.
- A low value is under a quarter of the smallest so far, in a series that has never been 0, and five
  mean changes under the mean, on a day that no covariate or holiday explains.

A far value is set aside, unless earlier far values within a factor of 4 confirm it. One is enough
if it came in the period before, or a day, a week or a year before; otherwise it takes two. Each
further power of ten takes as many again, and so does a low value. So a step of twenty times is
followed from its second period, a yearly peak is learnt from its second year, and two bar codes
confirm nothing. The values that confirmed it stay aside, since nothing may depend on later data;
vouch for them to learn from them.

A series' first values have no past. One of the first eight that looks wild beside later values is
named, but learnt from. So is a value of a new series that is over 10 times the largest of all the
others. `init` writes those in the training periods into `exclude`.

Covariates that are numbers are screened for high and negative values too, in the plans as well. One
that is set aside is unknown, so its usual value is assumed. An item's latest pack or other term is
passed over if it is 1,000 times its usual one.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from wpfmodels.arrays import Bools, Floats
from wpfmodels.jit import kernel, lean_kernel

ORDINARY = 6.0  # a high value is at least this many times the mean size
PLANNED = 20.0  # the same, in a period whose covariates are unusual
COVARIATE = 7.0  # the same, for a covariate itself, which is never too low
CHANGES = 100.0  # the same, for changes and returns, whose real tails are long
RECORD = 3.0  # a high value also beats the largest so far by at least this factor
LOW = 4.0  # a low value is under the smallest so far by this factor
LOW_STEPS = 5.0  # it is also this many mean changes under the mean
FEWEST_FOR_LOW = 12  # values that must come before a low one
ALIKE = 4.0  # two far values are alike if their sizes are within this factor
REMEMBERED = 200  # the most far values that a new one is compared with
YEAR = 365.25
# The columns of a span's figures. The last three cover all values, and the rest those other than 0.
COUNT, SIZES, LOGS, LOG_SQUARES, LARGEST, LARGEST_NEGATIVE, SEEN, STEPS, LOWEST = range(9)


class Verdict(IntEnum):
    """What the screen makes of one value."""

    ACCEPTED = 0
    WILD = 1  # it was set aside
    FORERUNNER = 2  # it was set aside as it arrived, and later values were like it


@lean_kernel
def _learn(spans: Floats, value: float, before: float, span: int) -> None:
    """Add an accepted value to spans[0], which moves to spans[1] once it is full."""
    if spans[0, COUNT] >= span:
        for figure in range(spans.shape[1]):
            spans[1, figure], spans[0, figure] = spans[0, figure], 0.0
        spans[0, LOWEST] = np.inf
    spans[0, SEEN] += 1
    spans[0, STEPS] += 0.0 if np.isnan(before) else abs(value - before)
    spans[0, LOWEST] = min(spans[0, LOWEST], value)
    if value != 0:
        log = np.log(abs(value))
        spans[0, COUNT] += 1
        spans[0, SIZES] += abs(value)
        spans[0, LOGS] += log
        spans[0, LOG_SQUARES] += log * log
        spans[0, LARGEST] = max(spans[0, LARGEST], abs(value))
        spans[0, LARGEST_NEGATIVE] = max(spans[0, LARGEST_NEGATIVE], -value)


@lean_kernel
def _total(spans: Floats, figure: int) -> float:
    return float(spans[0, figure] + spans[1, figure])


@lean_kernel
def _excess(spans: Floats, value: float, slack: float) -> float:
    """Return a value's size over its limit, which is above 1 for a value that is too large.

    The limit is wider after few values, and where their sizes differ much. A negative value is too
    large once it would undo more than the largest value, unless large negatives are usual.
    """
    count, largest = _total(spans, COUNT), max(spans[0, LARGEST], spans[1, LARGEST])
    if count == 0 or abs(value) <= largest:
        return 0.0
    variance = _total(spans, LOG_SQUARES) / count - (_total(spans, LOGS) / count) ** 2
    factor = max(RECORD, np.exp(1.5 * min(np.sqrt(max(variance, 0.0)), 1.5)))
    factor += 40 / count + 100 / count**2
    limit = max(factor * largest, slack * _total(spans, SIZES) / count)
    if value < 0 and slack < CHANGES and count >= FEWEST_FOR_LOW:
        negative = max(spans[0, LARGEST_NEGATIVE], spans[1, LARGEST_NEGATIVE])
        limit = min(limit, max(factor * negative, largest))
    return float(abs(value) / limit)


@lean_kernel
def _is_low(spans: Floats, value: float) -> bool:
    """Return whether a value is near 0 or under it, in a series that has stayed well above 0."""
    lowest, count = min(spans[0, LOWEST], spans[1, LOWEST]), _total(spans, SEEN)
    if count < FEWEST_FOR_LOW or lowest <= 0 or value * LOW >= lowest:
        return False
    return bool(_total(spans, SIZES) - value * count > LOW_STEPS * _total(spans, STEPS))


@lean_kernel
def _support(days_apart: float, period_days: float, in_run: bool) -> int:
    """Return how much an earlier far value counts towards confirming one that is like it."""
    years = np.rint(days_apart / YEAR)
    if years >= 1 and abs(days_apart - years * YEAR) <= min(max(period_days, 2.5), 7.0):
        return 4
    return 2 if in_run or days_apart == 1 or days_apart == 7 else 1


@kernel
def screen(
    values: Floats, days: Floats, slacks: Floats, vouched: Bools, period_days: float, span: int
) -> NDArray[np.int8]:
    """Return the `Verdict` on each value. Whether it is accepted depends on no later value.

    The arrays are (period,).

    Args:
        values: NaN is passed over.
        days: Each period's time in days; NaN if the periods are numbered.
        slacks: `ORDINARY` or one of the factors after it. Only an ordinary value can be low.
        vouched: Marks the values that are accepted whatever they are.
        period_days: The length of a period in days.
        span: The limits come from the last `span` to twice as many accepted values other than 0.
    """
    verdicts = np.zeros(len(values), np.int8)
    spans = np.zeros((2, LOWEST + 1))
    spans[0, LOWEST] = spans[1, LOWEST] = np.inf
    # far[:count] has the periods of the far values; those after `accepted` form an unbroken run.
    far, was_low = np.zeros(len(values), np.int64), np.zeros(len(values), np.bool_)
    alike = np.zeros(REMEMBERED, np.int64)
    count, accepted, before = 0, -1, np.nan
    for t in range(len(values)):
        value = values[t]
        if np.isnan(value):
            continue
        excess = _excess(spans, value, slacks[t])
        is_low = excess <= 1 and slacks[t] == ORDINARY and _is_low(spans, value)
        if (is_low or excess > 1) and not vouched[t]:
            support = matches = 0
            for k in range(max(count - REMEMBERED, 0), count):
                s = far[k]
                ratio = 1.0 if is_low else value / values[s]
                if t - s <= 2 * span and was_low[s] == is_low and 1 / ALIKE <= ratio <= ALIKE:
                    support += _support(days[t] - days[s], period_days, s > accepted)
                    alike[matches] = s
                    matches += 1
            # Each further power of ten takes one more value in a row to confirm.
            if support < (4 if is_low else 2 + 2 * np.floor(np.log10(excess))):
                verdicts[t], far[count], was_low[t] = Verdict.WILD, t, is_low
                count += 1
                continue
            for k in range(matches):
                verdicts[alike[k]] = Verdict.FORERUNNER
        _learn(spans, value, before, span)
        accepted, before = t, value
    return verdicts

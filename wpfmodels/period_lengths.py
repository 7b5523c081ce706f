"""Letting a base allow for periods of unequal length, as a 4-4-5 calendar has.

Sales grow with a period's length and prices do not, so each origin judges by the values so far.
"""

import numpy as np

from wpfmodels.arrays import Bools, Floats
from wpfmodels.series import Series

CLEARLY = 0.9  # values are taken as they are only if they change this much less than per week


def relative_lengths(series: Series, count: int) -> Floats | None:
    """Return (period,): that many periods' lengths over the average, or None if none matter."""
    calendar = series.periods.calendar
    if not series.units.only_scaled or series.units.values_are != "levels":
        return None
    if calendar.relative_lengths(series.periods.labels[:1]) is None:
        return None
    return calendar.relative_lengths(series.periods.first(count))


def grows_with_length(values: Floats, lengths: Floats) -> Bools:
    """Return (periods known, column): whether to forecast (period, column) values per week."""
    changes = [
        np.nancumsum(np.abs(np.diff(each, axis=0)), axis=0)
        for each in (values, values / lengths[: len(values), None])
    ]
    return np.vstack([np.ones((2, values.shape[1]), bool), changes[0] >= CLEARLY * changes[1]])

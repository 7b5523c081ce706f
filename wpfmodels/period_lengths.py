"""Lets a base allow for periods of unequal length, as a 4-4-5 calendar has.

Sales grow with a period's length and prices do not, so each origin judges by the values so far.
"""

import numpy as np

from wpfmodels.arrays import Bools, Floats
from wpfmodels.series import Series

# Values are forecast as they are only if their changes are under this share of those per week.
STEADIER_SHARE = 0.9


def relative_lengths(series: Series, count: int) -> Floats | None:
    """Return the lengths of the first `count` periods over the average length, as (period,).

    Return None if the periods count as equal, or if the values are not plain levels.
    """
    calendar = series.periods.calendar
    if not series.units.only_scaled or series.units.values_are != "levels":
        return None
    if calendar.relative_lengths(series.periods.labels[:1]) is None:
        return None
    return calendar.relative_lengths(series.periods.first(count))


def grows_with_length(values: Floats, lengths: Floats) -> Bools:
    """Return whether to forecast a column per week, as (periods known, column).

    `values` is (period, column), and `lengths` is (period,).
    """
    plain_changes, weekly_changes = (
        np.nancumsum(np.abs(np.diff(version, axis=0)), axis=0)
        for version in (values, values / lengths[: len(values), None])
    )
    before_any_change = np.ones((2, values.shape[1]), bool)
    return np.vstack([before_any_change, plain_changes >= STEADIER_SHARE * weekly_changes])

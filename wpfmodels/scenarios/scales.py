"""This module computes the scales in which a base's errors are measured."""

import numpy as np

from wpfmodels.arrays import Floats

SETTLING = 5  # the fewest errors from which a volatility is estimated
# The largest scaled error, by scale. Without a cap, a scale near 0 would give an unbounded error.
CAPS = {"base": 5.0, "volatility": 20.0, "panel": 50.0}
SIZE_SHARE = 0.1  # the scale "base" adds this share of the mean absolute value so far


def volatility(squares: Floats, rate: float) -> Floats:
    """Return the root of the exponentially weighted mean of the squares known at each origin.

    `squares` is (target, period, column), with NaN for a missing square. The result is (target,
    periods known, column), and is NaN until there are `SETTLING` squares.
    """
    from scipy.signal import lfilter

    squares = np.concatenate([np.full_like(squares[:, :1], np.nan), squares], axis=1)
    has_value = ~np.isnan(squares)
    terms = np.where(has_value, squares, 0.0), has_value.astype(float)
    total, weight = (lfilter([1], [1, rate - 1], term, axis=1) for term in terms)
    settled = has_value.cumsum(axis=1) >= SETTLING
    return np.asarray(np.sqrt(np.where(settled, total, np.nan) / np.maximum(weight, 1e-300)))


def level_scale(
    name: str, centre: Floats, values: Floats, periods: int, count_unit: float
) -> Floats:
    """Return the scale "root" or "base", which grows with the size of the forecast.

    `centre` is the forecast of a sum of `periods` periods. It is (target, periods known, column),
    as is the result. `values` is (period, column).
    """
    if name == "root":
        return count_unit * np.sqrt(np.abs(centre) / count_unit + 1)
    values = np.vstack([np.full((1, values.shape[1]), np.nan), np.abs(values)])
    sizes = np.nancumsum(values, axis=0)
    counts = (~np.isnan(values[:, :1])).cumsum(axis=0)
    return np.asarray(np.abs(centre) + SIZE_SHARE * periods * sizes / counts.clip(1))


def scaled(errors: Floats, spread: Floats, name: str) -> Floats:
    """Return the errors divided by the spread, and capped as the scale called `name` requires."""
    cap = CAPS.get(name, np.inf)
    with np.errstate(over="ignore"):
        return np.clip(errors / np.maximum(spread, 1e-300), -cap, cap)

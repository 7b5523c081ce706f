"""Computes the scales in which a base's errors are measured.

- "root" is √(base + 1), in units of `count_unit`. It suits counts.
- "base" is the base plus a tenth of the mean so far. It suits values that grow. A scaled error is
  capped at ±5.
- "volatility" is the root of the errors' exponentially weighted mean square, by default at
  RiskMetrics' daily rate. With no base it is filtered historical simulation. A scaled error is
  capped at ±20.

Without the caps, an error that was made when the scale was near 0 could become arbitrarily large.
"""

import numpy as np

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.jit import kernel

SETTLING = 5  # the fewest errors from which a volatility is estimated
# The largest scaled error, by scale. Without a cap, a scale near 0 would give an unbounded error.
CAPS = {"base": 5.0, "volatility": 20.0, "panel": 50.0}
SIZE_SHARE = 0.1  # the scale "base" adds this share of the mean absolute value so far


@kernel
def volatility(squares: Floats, counted: Bools, made: Ints, reaches: Ints, rate: float) -> Floats:
    """Return the root of the exponentially weighted mean of the squares known at each origin.

    `squares` and the result are (target, row, column), and `counted` is (target, row). `made` and
    `reaches` are those of an `ErrorTable`. A square's weight shrinks by the share `rate` with each
    period. The result is NaN until there are `SETTLING` squares.
    """
    result = np.empty(squares.shape)
    for k in range(len(squares)):
        for c in range(squares.shape[2]):
            total, weight, count, taken, latest, root = 0.0, 0.0, 0, 0, made[0], np.nan
            for row in range(len(made)):
                while made[taken] + reaches[k] <= made[row]:
                    if counted[k, taken] and not np.isnan(squares[k, taken, c]):
                        apart = made[taken] - latest
                        kept = 1 - rate if apart == 1 else (1 - rate) ** apart
                        total, weight = kept * total + squares[k, taken, c], kept * weight + 1
                        latest, count = made[taken], count + 1
                        root = np.sqrt(total / weight) if count >= SETTLING else np.nan
                    taken += 1
                result[k, row, c] = root
    return result


def level_scale(
    name: str, centre: Floats, values: Floats, known: Ints, periods: int, count_unit: float
) -> Floats:
    """Return the scale "root" or "base", which grows with the size of the forecast.

    `centre` is the forecast of a sum of `periods` periods, at the origins `known`. It is (target,
    origin, column), as is the result. `values` is (period, column).
    """
    if name == "root":
        return count_unit * np.sqrt(np.abs(centre) / count_unit + 1)
    values = np.vstack([np.full((1, values.shape[1]), np.nan), np.abs(values)])
    sizes = np.nancumsum(values, axis=0)[known]
    counts = (~np.isnan(values[:, :1])).cumsum(axis=0)[known]
    return np.asarray(np.abs(centre) + SIZE_SHARE * periods * sizes / counts.clip(1))


def scaled(errors: Floats, spread: Floats, name: str) -> Floats:
    """Return the errors divided by the spread, and capped as the scale called `name` requires."""
    cap = CAPS.get(name, np.inf)
    with np.errstate(over="ignore"):
        return np.clip(errors / np.maximum(spread, 1e-300), -cap, cap)

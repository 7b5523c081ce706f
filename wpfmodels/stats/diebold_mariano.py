"""The Diebold-Mariano test."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtr

from wpfmodels.arrays import as_finite
from wpfmodels.stats.rounding import noise_floor


@dataclass(frozen=True)
class DieboldMariano:
    """The result of a Diebold-Mariano test.

    `statistic` is positive where the first method is worse, `pvalue` is two-sided, and `lag` is the
    last autocovariance used.
    """

    statistic: float
    pvalue: float
    lag: int


def diebold_mariano(
    loss_a: ArrayLike,
    loss_b: ArrayLike,
    lag: int | None = None,
    *,
    horizon: int = 1,
    small_sample: bool = False,
    variance: Literal["bartlett", "acf"] = "bartlett",
) -> DieboldMariano:
    """Test whether two methods have the same expected loss.

    By default the variance is Newey and West's, whose Bartlett weights keep it from going negative.
    Identical losses give p = 1; a constant difference gives an infinite statistic and p = 0.

    Args:
        loss_a: One loss per period.
        loss_b: The other method's losses, on the same periods.
        lag: The last autocovariance used. By default floor(4 (n / 100)^(2/9)), and at least
            horizon - 1.
        horizon: How many periods ahead the forecasts look.
        small_sample: Apply the Harvey-Leybourne-Newbold correction, and use Student's t.
        variance: "acf" sums the autocovariances unweighted, by default up to horizon - 1. With
            `small_sample` that is R's forecast::dm.test. If the sum is not positive, the test is
            made as for one period ahead, as R does.
    """
    a, b = as_finite(loss_a, "loss_a"), as_finite(loss_b, "loss_b")
    if a.ndim != 1 or a.shape != b.shape:
        raise ValueError(f"The losses have shapes {a.shape} and {b.shape}; give two equal vectors.")
    n = len(a)
    if horizon < 1 or (lag is not None and lag < 0):
        raise ValueError("Give a horizon of at least 1 and a lag of at least 0.")
    if n <= horizon:
        raise ValueError(f"The test needs at least {horizon + 1} periods, and has {n}.")
    if variance not in ("bartlett", "acf"):
        raise ValueError(f'variance is {variance!r}; give "bartlett" or "acf".')
    bartlett = variance == "bartlett"
    default_lag = max(int(4 * (n / 100) ** (2 / 9)), horizon - 1) if bartlett else horizon - 1
    lag = min(default_lag if lag is None else lag, n - 1)
    difference = a - b
    floor = noise_floor(a, b)
    if np.abs(difference).max() <= floor:
        return DieboldMariano(0.0, 1.0, lag)
    mean = difference.mean()
    if np.ptp(difference) <= floor:
        return DieboldMariano(float(np.copysign(np.inf, mean)), 0.0, lag)
    centred = difference - mean
    spread = centred @ centred + 2 * sum(
        (1 - k / (lag + 1) if bartlett else 1.0) * (centred[k:] @ centred[:-k])
        for k in range(1, lag + 1)
    )
    if spread <= 0:
        return diebold_mariano(a, b, 0, small_sample=small_sample)
    statistic = n * mean / np.sqrt(spread)
    if small_sample:
        statistic *= np.sqrt((n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n)
    tail = stdtr(n - 1, -abs(statistic)) if small_sample else ndtr(-abs(statistic))
    return DieboldMariano(float(statistic), float(2 * tail), lag)

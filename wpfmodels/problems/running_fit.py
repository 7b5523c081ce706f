"""Makes the regression's forecasts at many origins, under weights that go by age.

The weighted means and covariances of the pairs are kept up to date by Welford's steps. That squares
the fit's condition number, so an origin that is not clearly determined gets NaN, and the caller
fits it in the plain way.
"""

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import kernel, lean_kernel
from wpfmodels.scenarios.context import Context, likeness

# A pivot must exceed these shares of the largest variance so far, and of the squared range.
VARIANCE_SHARE = 1e-4
RANGE_SHARE = 1e-10


@lean_kernel
def _add(
    pair: Floats, weight: float, total: float, mean: Floats, sums: Floats, step: Floats
) -> float:
    """Add a weighted pair to the running moments, and return the new total weight.

    `mean` stays the weighted mean, and `sums` the weighted products about it. A negative weight
    takes a pair out. `step` is scratch space.
    """
    if weight != 0:
        for i in range(len(pair)):
            step[i] = pair[i] - mean[i]
            mean[i] += step[i] * (weight / (total + weight))
        for i in range(len(sums)):
            for j in range(len(pair)):
                sums[i, j] += weight * total / (total + weight) * step[i] * step[j]
    return total + weight


@lean_kernel
def _predict(
    latest: Floats, mean: Floats, sums: Floats, least: Floats, work: Floats, forecast: Floats
) -> None:
    """Fill `forecast` by Gaussian elimination, with the latest values as one more row.

    The forecast is NaN unless each pivot exceeds its entry of `least`. `work` is scratch space.
    """
    p = len(sums)
    for c in range(p):
        forecast[c] = np.nan
    for j in range(2 * p):
        for i in range(p):
            work[i, j] = sums[i, j]
        work[p, j] = latest[j] - mean[j] if j < p else -mean[j]
    for c in range(p):
        if not work[c, c] > least[c]:
            return
        for i in range(c + 1, p + 1):
            share = work[i, c] / work[c, c]
            for j in range(c + 1, 2 * p):
                work[i, j] -= share * work[c, j]
    for c in range(p):
        forecast[c] = -work[p, p + c]


@kernel
def running_fits(
    pairs: Floats, counts: Ints, size: int, decay: float, context: Context, first: int
) -> Floats:
    """Return the forecasts as (origin, column), from the first `counts` pairs at each origin.

    `pairs` is (pair, 2 × column), and its first pair ends in period `first`. `size` and `decay`
    come from `FormulaModel.by_age`.
    """
    p = pairs.shape[1] // 2
    forecasts, work = np.zeros((len(counts), p)), np.zeros((p + 1, 2 * p))
    mean, sums, step = np.zeros(2 * p), np.zeros((p, 2 * p)), np.zeros(2 * p)
    peak = np.zeros(p)
    least = np.zeros(p)
    reach = np.zeros(p)
    alike = np.zeros(len(context.features))
    # The moments cover the window that ends at `done` pairs, and were last rebuilt at `built`.
    # `reach` is each column's largest squared distance from its first value, over `seen` pairs.
    total, done, built, seen = 0.0, 0, -1, 0
    for k in range(len(counts)):
        if len(context.factors):
            likeness(context, first + counts[k], alike)
        # Rebuild once per window, so that no rounding lingers; with a context, at every origin.
        if built < 0 or len(context.factors) or counts[k] - built > size:
            total, done = 0.0, max(counts[k] - size, 0)
            built, mean[:], sums[:], peak[:] = counts[k], 0.0, 0.0, 0.0
        for t in range(done, counts[k]):
            for i in range(p):
                peak[i] = (1 - decay) * max(peak[i], sums[i, i])
                for j in range(2 * p):
                    sums[i, j] *= 1 - decay
            weight = alike[context.kinds[first + t]] if len(context.factors) else 1.0
            total = _add(pairs[t], weight, total * (1 - decay), mean, sums, step)
            if t >= max(built, size):
                for i in range(p):
                    peak[i] = max(peak[i], sums[i, i])
                total = _add(pairs[t - size], -1.0, total, mean, sums, step)
        for c in range(p):
            for t in range(seen, counts[k]):
                reach[c] = max(reach[c], (pairs[t, c] - pairs[0, c]) ** 2)
            least[c] = max(
                VARIANCE_SHARE * max(peak[c], sums[c, c]), RANGE_SHARE * total * reach[c]
            )
        done = seen = counts[k]
        _predict(pairs[done - 1, p:], mean, sums, least, work, forecasts[k])
    return forecasts

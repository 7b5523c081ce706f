"""Computes the quantiles of samples, and scores forecasts of quantiles."""

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import kernel

REACHED = 1e-10  # a cumulative weight this close to a level has reached it, whatever the rounding


@kernel
def weighted_quantiles(values: Floats, order: Ints, weights: Floats, levels: Floats) -> Floats:
    """Return the weighted quantiles of the first len(weights) values, as (level,).

    `order` sorts all the values, the weights sum to 1, and the levels rise.
    """
    result, done, total, value = np.empty(len(levels)), 0, 0.0, np.nan
    for i in order:
        if i < len(weights) and weights[i] > 0:
            total, value = total + weights[i], values[i]
            while total >= levels[done] - REACHED:
                result[done] = value
                done += 1
                if done == len(levels):
                    return result
    result[done:] = value
    return result


def midpoints(count: int) -> Floats:
    """Return the `count` midpoint levels (i + ½) / count."""
    return (np.arange(count) + 0.5) / count


def sample_quantiles(samples: Floats, sizes: Ints, count: int) -> Floats:
    """Return each sample's quantiles at `count` midpoint levels, as (period, level).

    `samples` is (period, reading), with each row sorted, and `sizes` counts the readings of each. A
    row of exactly `count` readings is returned as it is.
    """
    ranks = ((2 * np.arange(count) + 1) * sizes[:, None] - 1) // (2 * count)
    return np.take_along_axis(samples, ranks, axis=1)


def at_levels(quantiles: Floats, levels: Floats) -> Floats:
    """Interpolate midpoint quantiles, along their last axis, at other levels.

    The result is flat beyond the outer midpoints.
    """
    count = quantiles.shape[-1]
    place = np.clip(levels * count - 0.5, 0, count - 1)
    below = quantiles[..., np.floor(place).astype(int)]
    return below + (place % 1) * (quantiles[..., np.ceil(place).astype(int)] - below)


def pinball(quantiles: Floats, levels: Floats, sample: Floats) -> float:
    """Return the mean pinball loss over these levels and the readings of a sorted sample."""
    centre = sample[len(sample) // 2]  # sums of small differences lose less to rounding
    sums = np.append(0, np.cumsum(sample - centre))
    below = np.searchsorted(sample, quantiles)
    excess = below * (quantiles - centre) - sums[below]
    return float(
        (excess + levels * (sums[-1] - len(sample) * (quantiles - centre))).mean() / len(sample)
    )


def crps(quantiles: Floats, sample: Floats) -> float:
    """Return the mean CRPS, over a sorted sample, of equal masses at these midpoint quantiles."""
    return 2 * pinball(quantiles, midpoints(len(quantiles)), sample)

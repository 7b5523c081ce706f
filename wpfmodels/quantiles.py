"""Quantile functions of samples."""

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import kernel

REACHED = 1e-10  # a cumulative weight this close to a level has reached it, whatever the rounding


@kernel
def weighted_quantiles(values: Floats, order: Ints, weights: Floats, levels: Floats) -> Floats:
    """The inverse CDF, at rising levels, of the first len(weights) values; `order` sorts all."""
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

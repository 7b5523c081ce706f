"""Gives the densities that forecasts are scored against."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from wpfmodels.arrays import Floats


def skew_normal_mixture(truth: Floats, x: Floats) -> Floats:
    """Return the density of a mixture of skew-normals at the points x, as (point,).

    `truth` is a flat row with each component's weight, location, scale and shape in turn.
    """
    weight, location, scale, shape = truth.reshape(-1, 4).T
    z = (x[:, None] - location) / scale
    return np.asarray(
        np.exp(-z * z / 2) * ndtr(shape * z) @ (weight / scale) * math.sqrt(2 / math.pi)
    )


def smoothed_histograms(sample: Floats) -> Callable[[Floats], Floats]:
    """Return the TDX paper's baseline density of a sample, as a function of the points.

    It is the mean of nine histograms, each smoothed by a cubic spline, whose numbers of bins lie
    around Sturges' rule. It is 0 outside the sample's range.
    """
    from scipy.interpolate import CubicSpline

    sturges = round(math.log2(len(sample)) + 1)
    splines = []
    for bins in range(sturges - 4, sturges + 5):
        heights, edges = np.histogram(sample, max(bins, 2), density=True)
        splines.append(CubicSpline((edges[1:] + edges[:-1]) / 2, heights))

    def density(x: Floats) -> Floats:
        mean = np.mean([np.maximum(spline(x), 0) for spline in splines], axis=0)
        return np.where((x >= edges[0]) & (x <= edges[-1]), mean, 0.0)

    return density

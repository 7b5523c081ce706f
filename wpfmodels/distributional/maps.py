"""Fits and applies increasing maps of the line.

Beyond its range, a map continues with slope 1.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from wpfmodels.arrays import Floats
from wpfmodels.jit import kernel, passing_signals


@kernel
def _merge_ties(x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the distinct values of a sorted x, the mean y at each, and how often each occurs."""
    knots, means, counts = np.empty(len(x)), np.zeros(len(x)), np.zeros(len(x))
    last = -1
    for k in range(len(x)):
        if k == 0 or x[k] > x[k - 1]:
            last += 1
            knots[last] = x[k]
        counts[last] += 1
        means[last] += (y[k] - means[last]) / counts[last]
    return knots[: last + 1], means[: last + 1], counts[: last + 1]


@kernel
def transport(sources: Floats, targets: Floats, points: Floats) -> Floats:
    """Move each row of `points` by the map from that row of `sources` to that of `targets`.

    All arrays are (row, level), and each row is sorted.
    """
    moved = np.empty(points.shape)
    for row in range(len(points)):
        knots, images, _ = _merge_ties(sources[row], targets[row])
        k = 0
        for i in range(points.shape[1]):
            x = points[row, i]
            while k + 1 < len(knots) and knots[k + 1] <= x:
                k += 1
            inside = knots[k] < x and k + 1 < len(knots)
            slope = (images[k + 1] - images[k]) / (knots[k + 1] - knots[k]) if inside else 1.0
            moved[row, i] = images[k] + slope * (x - knots[k])
    return moved


def displacements(history: Floats, mean: Floats) -> tuple[Floats, Floats]:
    """Return T_t(x) - x and x - T_t⁻¹(x) at x = `mean`, both as (period, level).

    T_t is the map from the mean quantile function to that of period t.
    """
    means = np.tile(mean, (len(history), 1))
    return history - mean, mean - transport(np.array(history), means, means)


class Isotonic(NamedTuple):
    """A least-squares increasing map, and its sum of squared errors."""

    knots: Floats
    images: Floats
    error: float

    def __call__(self, x: Floats) -> Floats:
        beyond = x - np.clip(x, self.knots[0], self.knots[-1])
        return np.asarray(np.interp(x, self.knots, self.images) + beyond)


def fit_isotonic(x: Floats, y: Floats) -> Isotonic:
    """Return the isotonic regression of y on x, pairing the entries of two arrays of one shape."""
    order = np.argsort(x, axis=None)
    outcomes = y.ravel()[order]
    knots, means, counts = passing_signals(_merge_ties)(x.ravel()[order], outcomes)
    images = isotonic_regression(means, weights=counts).x
    residuals = outcomes - np.repeat(images, counts.astype(np.int64))
    return Isotonic(knots, images, float(residuals @ residuals))

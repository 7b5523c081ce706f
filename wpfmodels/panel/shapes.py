"""Estimates the distribution of scaled errors over the whole panel.

There is one distribution for each tier of horizons and each kind of series.

Errors are counted in fixed bins, so the counts of different series add up exactly, in any order.
"""

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.quantiles import midpoints

BINS = 512
KINDS = 3  # of series, by their share of zeros; kind 0 is seldom 0
LEVELS = midpoints(200)
FINEST = 0.05  # the bins are about evenly wide within this distance of 0
WIDEST = 300.0  # beyond that they widen geometrically, up to this distance
PRIOR = 20  # the counts start with this many errors from a Laplace distribution
LAPLACE = 4 / np.pi  # the Laplace scale at which the mean square root of an error's size is 1
_REACH = float(np.arcsinh(WIDEST / FINEST))
EDGES = FINEST * np.sinh(np.linspace(-_REACH, _REACH, BINS + 1))
_PRIOR = PRIOR * np.diff(0.5 - np.sign(EDGES) * np.expm1(-np.abs(EDGES) / LAPLACE) / 2)


def bins_of(errors: Floats) -> Ints:
    """Return the bin of each scaled error.

    Errors that are 0 but for rounding all fall in one bin, whatever their sign.
    """
    return (np.searchsorted(EDGES, errors + 1e-7) - 1).clip(0, BINS - 1)


def quantiles_of(counts: Floats, centred: bool) -> Floats:
    """Return the quantiles at `LEVELS` as (..., kind, level), from counts as (..., kind, bin).

    With `centred`, their median is subtracted. A median that past errors share is mostly a shock
    that they all met, and will not come again. So is some of their skew, which is then halved for
    the series that are seldom 0.
    """
    totals = np.concatenate([np.zeros((*counts.shape[:-1], 1)), counts + _PRIOR], -1).cumsum(-1)
    levels = np.append(LEVELS, 0.5)
    by_distribution = [
        np.interp(levels * cumulative[-1], cumulative, EDGES)
        for cumulative in totals.reshape(-1, BINS + 1)
    ]
    quantiles = np.reshape(by_distribution, (*counts.shape[:-1], -1))
    if not centred:
        return quantiles[..., :-1]
    about_median = quantiles[..., :-1] - quantiles[..., -1:]
    seldom_zero = about_median[..., 0, :]
    about_median[..., 0, :] = 0.75 * seldom_zero - 0.25 * seldom_zero[..., ::-1]
    return about_median

"""Cuts returns into overlapping windows, which serve as empirical distributions."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from wpfmodels.arrays import Floats, Ints, as_finite

PROJECTIONS = 32


def sliding_windows(returns: ArrayLike, window: int, overlap: int = 0) -> Floats:
    """Return windows that start every window - overlap returns, along a new first axis.

    Returns after the last full window are in none.
    """
    values = as_finite(returns, "returns")
    if not 0 <= overlap < window <= len(values):
        raise ValueError(
            f"window is {window} and overlap {overlap}; with {len(values)} returns, give "
            f"0 <= overlap < window <= {len(values)}."
        )
    return np.moveaxis(sliding_window_view(values, window, axis=0), -1, 1)[:: window - overlap]


def order_statistics(windows: Floats, projections: int = PROJECTIONS) -> Floats:
    """Return each window's sorted returns, as (window, slice, rank).

    One asset gives one slice. Several assets are projected on fixed directions, one per slice.
    """
    if windows.ndim == 2 or windows.shape[2] == 1:
        return np.sort(windows.reshape(len(windows), 1, -1), axis=2)
    directions = np.random.default_rng(0).normal(size=(projections, windows.shape[2]))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return np.sort(directions @ windows.transpose(0, 2, 1), axis=2)


def votes(labels: Ints, window: int, step: int, periods: int, clusters: int) -> Floats:
    """Count the windows of each label that hold each return, as (return, cluster)."""
    changes = np.zeros((periods + 1, clusters))
    starts = step * np.arange(len(labels))
    changes[starts, labels] += 1
    changes[starts + window, labels] -= 1
    return changes.cumsum(axis=0)[:-1]

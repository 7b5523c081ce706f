"""Tells counts from measurements, whatever their units and despite stray values."""

import numpy as np

from wpfmodels.arrays import Bools, Floats

ON_STEP = 0.9  # the share of values that must be multiples of a step
TOLERANCE = 1e-3  # in steps
MOST_STEPS = 2000  # larger typical values are measurements that were rounded
MOST_VALUES = 5000  # more values are thinned to about this many
DIVISORS = np.arange(1, 13)


def are_rare(marked: Bools) -> bool:
    """Return whether the marked values may be mere slips: at most one, or one in a hundred."""
    return bool(marked.sum() <= max(1, 0.01 * len(marked)))


def count_step(values: Floats) -> float | None:
    """Return the size of one count, such as a pack of 6, or None if the values are not counts.

    It is the largest step of which nearly all the positive values are multiples.
    """
    sizes = np.sort(values[values > 0])
    if not len(sizes) or not are_rare(values < 0):
        return None
    sizes = sizes[:: len(sizes) // MOST_VALUES + 1]
    typical = np.median(sizes)
    gaps = np.diff(sizes, prepend=0)
    gaps = np.sort(gaps[gaps > typical / (MOST_STEPS + 0.5)])
    # The step should divide one of the smallest gaps between values, or the middle value.
    multiples = np.append(gaps[:6], sizes[len(sizes) // 2])
    for step in np.unique(multiples[:, None] / DIVISORS)[::-1]:
        counts = np.rint(sizes / step)
        fits = (np.abs(sizes / step - counts) < TOLERANCE) & (counts > 0)
        if typical < (MOST_STEPS + 0.5) * step and fits.mean() > ON_STEP:
            return float(f"{np.median(sizes[fits] / counts[fits]):.12g}")
    return None

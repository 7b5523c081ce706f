"""Picks the series to look at, in a way that ignores their names, order and units."""

import numpy as np

from wpfmodels.arrays import Floats

SAMPLE = 60


def _signature(values: Floats) -> float:
    """Return a number that differs between series of different shapes."""
    values = np.nan_to_num(values)
    return float(values @ np.cos(np.arange(len(values))) / (np.abs(values).sum() or 1))


def sampled(series: list[Floats]) -> list[int]:
    """Return the places of up to SAMPLE series, spread evenly from the longest to the shortest."""
    signatures = [_signature(values) for values in series]
    longest_first = [-len(values) for values in series]
    return list(
        np.lexsort((signatures, longest_first))[:: len(series) // (SAMPLE + 1) + 1].tolist()
    )

"""This module makes digests of a series' history up to each period, to tell when it changes."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from tasks.prepare.dataset import NamedSeries
from wpfmodels.arrays import Floats, Ints

Digests = NDArray[np.uint64]


def text_digest(text: str) -> int:
    """Return a number under 2^63 that stands for a text."""
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) >> 1


def mix_bits(numbers: Digests) -> Digests:
    """Return each number with its bits mixed, by SplitMix64's steps."""
    numbers = (numbers ^ (numbers >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    numbers = (numbers ^ (numbers >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return numbers ^ (numbers >> np.uint64(31))


def _running_digests(seeds: Digests, table: Floats) -> Digests:
    """Return the digest of the first n rows of `table`, (period, column), for each n from 0."""
    for column in table.T:
        # Give every NaN the same bits. Adding 0.0 does the same for the two zeros.
        seeds = mix_bits(seeds + np.where(np.isnan(column), np.nan, column + 0.0).view(np.uint64))
    return np.append(np.zeros(1, np.uint64), seeds.cumsum(dtype=np.uint64))


def history_digests(item: NamedSeries, known: Ints, reach: int) -> Digests:
    """Return a digest of the history at each origin in `known`, as (origin,).

    A digest covers the periods known, and the covariates (or else the dates) up to `reach` periods
    later. It is 0 where no period is known, so that a series which starts later changes no earlier
    sum of digests.
    """
    series = item.series
    rows = len(item.series) + reach
    identity = repr((item.name, item.key, series.periods.calendar, series.units.only_scaled))
    seeds = mix_bits(series.periods.first(rows).view(np.uint64) + np.uint64(text_digest(identity)))
    digests = _running_digests(seeds[: len(series)], series.outcomes)[known]
    if series.covariates is not None:
        digests += _running_digests(mix_bits(seeds), series.covariates.first(rows))[known + reach]
    elif reach:
        digests += seeds.cumsum(dtype=np.uint64)[known + reach - 1]
    return np.where(known > 0, digests, np.uint64(0))

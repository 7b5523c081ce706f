"""Finds rows that share their series and time, and columns that tell them apart."""

from collections.abc import Iterable

import numpy as np

from storage.cubes.layout import Array
from tasks.starter.survey import Column
from wpfmodels.arrays import Ints


def joint_codes(first: Array, columns: Iterable[Column]) -> Ints:
    """Return a code for each row's combination of `first` and the columns' cells.

    `first` and the result are (row,). The codes count from 0, without gaps.
    """
    codes = np.unique(first, return_inverse=True)[1]
    for column in columns:
        codes = np.unique(codes * len(column.texts) + column.codes, return_inverse=True)[1]
    return codes


def repeated_share(codes: Ints) -> float:
    """Return the share of rows that have the same joint code as an earlier row."""
    return 1 - (int(codes.max()) + 1) / len(codes)


def repeated_share_in_series(moments: Ints, series: Array) -> float:
    """Return the share of rows whose series has an earlier row at the same time.

    `moments` and `series` are (row,), and number the times and the series. This sorts once, where
    `joint_codes` would sort twice.
    """
    pairs = series.astype(np.int64) * (moments.max() + 1) + moments
    return 1 - len(np.unique(pairs)) / len(pairs)


def telling_columns(codes: Ints, columns: Iterable[Column]) -> list[Column]:
    """Return the columns that differ among some rows with the same joint code."""
    order = np.argsort(codes, kind="stable")
    repeats = codes[order][1:] == codes[order][:-1]
    later, earlier = order[1:][repeats], order[:-1][repeats]
    if not len(later):
        return []
    return [c for c in columns if (c.codes[later] != c.codes[earlier]).any()]


def chance_repeats(moments: Ints, series: Array) -> float:
    """Return how many pairs of rows would share a series and a time, if dealt out at random.

    `moments` and `series` are (row,), and number the times and the series.
    """
    at_once, lengths = np.bincount(moments).astype(float), np.bincount(series).astype(float)
    chance = (at_once * (at_once - 1)).sum() / (len(moments) * (len(moments) - 1.0))
    return float(chance * (lengths * (lengths - 1)).sum() / 2)

"""Rows that share their series and their time, and the columns that tell them apart."""

from collections.abc import Iterable

import numpy as np

from storage.cubes.layout import Array
from tasks.starter.survey import Column
from wpfmodels.arrays import Ints


def joint_codes(first: Array, columns: Iterable[Column]) -> Ints:
    """Return (row,): a number from 0 for each combination of `first` with the columns' cells."""
    codes = np.unique(first, return_inverse=True)[1]
    for column in columns:
        texts, cells = column.cells
        codes = np.unique(codes * len(texts) + cells, return_inverse=True)[1]
    return codes


def repeated_share(codes: Ints) -> float:
    """Return the share of rows that have the same joint code as an earlier row."""
    return 1 - (int(codes.max()) + 1) / len(codes)


def telling_columns(codes: Ints, columns: Iterable[Column]) -> list[Column]:
    """Return the columns that differ among some rows with the same joint code."""
    order = np.argsort(codes, kind="stable")
    repeats = codes[order][1:] == codes[order][:-1]
    later, earlier = order[1:][repeats], order[:-1][repeats]
    if not len(later):
        return []
    return [c for c in columns if (c.cells[1][later] != c.cells[1][earlier]).any()]


def chance_repeats(moments: Ints, series: Array) -> float:
    """Return how many pairs of a series' rows would share a moment, if rows were dealt by lot."""
    at_once, lengths = np.bincount(moments).astype(float), np.bincount(series).astype(float)
    chance = (at_once * (at_once - 1)).sum() / (len(moments) * (len(moments) - 1.0))
    return float(chance * (lengths * (lengths - 1)).sum() / 2)

"""Recognising price bars, whose close is the one column to forecast."""

import itertools

import numpy as np

from tasks.starter import vocabulary as words
from tasks.starter.repeats import joint_codes
from tasks.starter.survey import Column, Survey
from wpfmodels.arrays import Floats

BARS = ("open", "high", "low", "close")
CLOSES = (
    *("adj close", "adjclose", "adjusted close", "adjusted"),
    *("close", "close last", "last", "price"),
)
MOST_COLUMNS, MOST_ROWS, FEWEST_ROWS = 14, 2000, 12


def _closes_by_name(columns: list[Column]) -> list[Column]:
    names = [words.words(column.name) for column in columns]
    if sum(any(part in name.split() for name in names) for part in BARS) < 3:
        return []
    for close in CLOSES:
        exact = [c for c, name in zip(columns, names, strict=True) if name == close]
        within = [c for c, name in zip(columns, names, strict=True) if f" {close} " in f" {name} "]
        if exact or within:
            return exact or within
    return []


def _close_among(values: Floats) -> int | None:
    """Return the close's place in (period, column), if four of the columns are bars.

    The open and the close lie within the high and the low, either may be the higher, and an open
    is nearer to the close before it than a close is to the open before it.
    """
    above = (values[:, :, None] >= values[:, None, :]).mean(axis=0)
    for start, close in itertools.permutations(range(values.shape[1]), 2):
        overnight = np.median(np.abs(values[1:, start] - values[:-1, close]))
        two_bars = np.median(np.abs(values[1:, close] - values[:-1, start]))
        if max(above[start, close], above[close, start]) > 0.9 or overnight >= 0.6 * two_bars:
            continue
        near = np.median(np.abs(values - values[:, [close]]), axis=0) < 5 * two_bars
        near[[start, close]] = False
        highs = near & (np.minimum(above[:, start], above[:, close]) > 0.98)
        lows = near & (np.minimum(above[start], above[close]) > 0.98)
        if highs.any() and lows.any():
            return close
    return None


def closing_prices(columns: list[Column], found: Survey, keys: list[str]) -> list[Column]:
    """Return the closes, if these columns of numbers hold the bars of one or more assets.

    Names come first here, as only they tell an adjusted close from a plain one.
    """
    if named := _closes_by_name(columns):
        return named
    if not 4 <= len(columns) <= MOST_COLUMNS or found.times is None:
        return []
    series = joint_codes(np.zeros(len(found.times)), [c for c in found.columns if c.name in keys])
    rows = np.flatnonzero(series == np.bincount(series).argmax())
    rows = rows[np.argsort(found.times[rows], kind="stable")][:MOST_ROWS]
    prices = [(c, c.numbers[rows]) for c in columns if c.numbers is not None]
    prices = [(column, values) for column, values in prices if (values > 0).mean() > 0.8]
    if len(prices) < 4:
        return []
    values = np.column_stack([values for _, values in prices])
    values = values[~np.isnan(values).any(axis=1)]
    close = _close_among(values) if len(values) >= FEWEST_ROWS else None
    return [] if close is None else [prices[close][0]]

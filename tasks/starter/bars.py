"""Recognises price bars (open, high, low, close), of which the close is forecast."""

import itertools

import numpy as np

from tasks.starter import vocabulary as words
from tasks.starter.repeats import joint_codes
from tasks.starter.survey import Column, Survey
from wpfmodels.arrays import Floats

BARS = ("open", "high", "low", "close")
# These are the names of a closing price, in order of preference.
CLOSES = (
    "adj close",
    "adjclose",
    "adjusted close",
    "adjusted",
    "close",
    "close last",
    "last",
    "price",
)
MOST_COLUMNS = 14  # a wider table is not searched for bars by its values
MOST_ROWS = 2000  # of one series are looked at
FEWEST_ROWS = 12


def _closes_by_name(columns: list[Column]) -> list[Column]:
    """Return the columns that are named like a close, if three parts of a bar are named."""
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
    """Return the index of the close in `values`, (period, column), if four columns form bars.

    The open and the close lie within the high and the low, either may be the higher, and an open
    is nearer to the close before it than a close is to the open before it.
    """
    share_above = (values[:, :, None] >= values[:, None, :]).mean(axis=0)
    for opening, close in itertools.permutations(range(values.shape[1]), 2):
        overnight = np.median(np.abs(values[1:, opening] - values[:-1, close]))
        two_bars = np.median(np.abs(values[1:, close] - values[:-1, opening]))
        if (
            max(share_above[opening, close], share_above[close, opening]) > 0.9
            or overnight >= 0.6 * two_bars
        ):
            continue
        near = np.median(np.abs(values - values[:, [close]]), axis=0) < 5 * two_bars
        near[[opening, close]] = False
        highs = near & (np.minimum(share_above[:, opening], share_above[:, close]) > 0.98)
        lows = near & (np.minimum(share_above[opening], share_above[close]) > 0.98)
        if highs.any() and lows.any():
            return close
    return None


def closing_prices(columns: list[Column], survey: Survey, keys: list[str]) -> list[Column]:
    """Return the closes, if these numeric columns hold the bars of one or more assets.

    Names come first here, as only they tell an adjusted close from a plain one.
    """
    if named := _closes_by_name(columns):
        return named
    if not 4 <= len(columns) <= MOST_COLUMNS or survey.times is None:
        return []
    series = joint_codes(np.zeros(len(survey.times)), [c for c in survey.columns if c.name in keys])
    rows = np.flatnonzero(series == np.bincount(series).argmax())
    rows = rows[np.argsort(survey.times[rows], kind="stable")][:MOST_ROWS]
    prices = [(c, c.numbers[rows]) for c in columns if c.numbers is not None]
    prices = [(column, values) for column, values in prices if (values > 0).mean() > 0.8]
    if len(prices) < 4:
        return []
    values = np.column_stack([values for _, values in prices])
    values = values[~np.isnan(values).any(axis=1)]
    close = _close_among(values) if len(values) >= FEWEST_ROWS else None
    return [] if close is None else [prices[close][0]]

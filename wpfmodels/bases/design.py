"""Covariates and the time of year as columns of numbers. No row depends on a later one."""

import numpy as np

from wpfmodels.arrays import Floats
from wpfmodels.series import Series

MOST_CATEGORIES = 12  # later ones count as the first
YEAR = 365.25


def _departures(values: Floats) -> Floats:
    """From the first value, in units of the first change. An unknown number is the one before."""
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        return np.zeros(len(values))
    first = values[known[0]]
    flag = np.logical_and.accumulate(np.isnan(values) | (values == 0) | (values == 1))
    latest = values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]
    moved = np.nan_to_num(np.where(flag, values, latest) - (0 if first in (0, 1) else first))
    changes = np.abs(moved[moved != 0])
    return moved / max(changes[0], 0.1 * abs(first)) if len(changes) else moved


def covariate_columns(series: Series, rows: int) -> Floats:
    """A column for each number or flag, and for each category but the first."""
    columns, given = [np.zeros((rows, 0))], series.covariates
    for c in range(len(given.names)) if given else ():
        assert given is not None
        values = given.first(rows)[:, c]
        if given.categorical[c]:
            codes, firsts = np.unique(values[~np.isnan(values)], return_index=True)
            columns.append(1.0 * (values[:, None] == codes[np.argsort(firsts)][1:MOST_CATEGORIES]))
        else:
            columns.append(_departures(values)[:, None])
    return np.hstack(columns)


def yearly_waves(series: Series, rows: int, count: int) -> Floats:
    """A sine and a cosine for each of the year's first harmonics; the k-th is 1/k as high."""
    if not count:
        return np.zeros((rows, 0))
    days = series.periods.first(rows).astype("datetime64[h]").astype(np.int64) / 24
    orders = np.arange(1, count + 1)
    angles = 2 * np.pi * days[:, None] * orders / YEAR
    return np.hstack([np.sin(angles) / orders, np.cos(angles) / orders])


def check_yearly(series: Series, count: int) -> None:
    if count and series.periods.labels.dtype.kind != "M":
        raise ValueError("yearly needs dates, and these periods are numbered; set it to 0.")

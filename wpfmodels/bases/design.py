"""Turns covariates and seasons into columns of numbers.

No row depends on a later one. `rows` is the number of periods wanted, coming ones included.
"""

import numpy as np

from wpfmodels.arrays import Floats
from wpfmodels.seasons import first_cycle
from wpfmodels.series import Series
from wpfmodels.usual import with_usual_values

MOST_CATEGORIES = 12  # categories that appear after this many are treated as the first one
DAYS_IN_YEAR = 365.25
YEARLY_WAVES = 6  # harmonics for a long season "year", unless the key `yearly` gives a number
SEASON_WAVES = 20  # harmonics of a long season: for a week, down to a third of a day


def _departures(values: Floats) -> Floats:
    """Return a covariate's departures from its first value, as (period,). NaN gives 0.

    A covariate that starts at 0 or 1 may be a flag, and is measured from 0. The unit is the first
    departure that is not 0, or a tenth of the first value if that is larger.
    """
    present = np.flatnonzero(~np.isnan(values))
    if not len(present):
        return np.zeros(len(values))
    first = values[present[0]]
    moved = np.nan_to_num(values - (0 if first in (0, 1) else first))
    changes = np.abs(moved[moved != 0])
    return moved / max(changes[0], 0.1 * abs(first)) if len(changes) else moved


def covariate_columns(series: Series, rows: int, season: int | str) -> Floats:
    """Return the covariates as (period, column).

    A number or a flag gets one column. A categorical covariate gets a 0/1 column for each category
    but the first.
    """
    columns = [np.zeros((rows, 0))]
    covariates = series.covariates
    if covariates is None:
        return columns[0]
    places = series.periods.places(first_cycle(season), rows)
    for c, values in enumerate(with_usual_values(covariates, places).T):
        if covariates.categorical[c]:
            codes, firsts = np.unique(values[~np.isnan(values)], return_index=True)
            columns.append(1.0 * (values[:, None] == codes[np.argsort(firsts)][1:MOST_CATEGORIES]))
        else:
            columns.append(_departures(values)[:, None])
    return np.hstack(columns)


def yearly_waves(series: Series, rows: int, count: int) -> Floats:
    """Return a sine and a cosine for the year's first `count` harmonics, as (period, wave).

    The k-th harmonic has an amplitude of 1/k.
    """
    if not count:
        return np.zeros((rows, 0))
    days = series.periods.first(rows).astype("datetime64[h]").astype(np.int64) / 24
    orders = np.arange(1, count + 1)
    angles = 2 * np.pi * days[:, None] * orders / DAYS_IN_YEAR
    return np.hstack([np.sin(angles) / orders, np.cos(angles) / orders])


def season_waves(series: Series, rows: int, length: int, shorter: int) -> Floats:
    """Return a sine and a cosine for each of a season's first harmonics, as (period, wave).

    Harmonics that a season of `shorter` periods already covers are left out.
    """
    orders = np.arange(1, min(SEASON_WAVES, (length - 1) // 2) + 1)
    orders = orders[orders * shorter % length > 0]
    angles = 2 * np.pi * series.periods.places(length, rows)[:, None] * orders / length
    return np.hstack([np.sin(angles), np.cos(angles)])


def check_yearly(series: Series, count: int) -> None:
    """Raise a ValueError if yearly waves are asked for, and the periods have no dates."""
    if count and series.periods.labels.dtype.kind != "M":
        raise ValueError("yearly needs dates, and these periods are numbered; set it to 0.")

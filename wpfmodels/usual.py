"""Fills in a covariate's unknown values. No row depends on a later row."""

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import kernel
from wpfmodels.series import Covariates

# How many recent values are kept for each place in the season. It is odd, so a flag has a majority.
MEMORY = 15


@kernel
def _typical(recent: Floats, categorical: bool) -> float:
    """Return the commonest of the recent categories, or the lower median of the recent numbers."""
    best, most = recent[0], -1
    for value in recent:
        same = below = 0
        for other in recent:
            same += other == value
            below += other < value
        if categorical and same > most:
            best, most = value, same
        if not categorical and below <= (len(recent) - 1) // 2 < below + same:
            return value
    return best


@kernel
def _distance(first: float, second: float, categorical: bool) -> float:
    return 1.0 if categorical and first != second else abs(first - second)


@kernel
def _fill(values: Floats, places: Ints, categorical: bool) -> None:
    """Fill each NaN with the typical value of its place in the season, or with the latest value.

    Take whichever of the two has so far come closer to the values that were given. Each row of
    `recent` is a ring buffer of one place's last values.
    """
    seen, recent = np.zeros(places.max() + 1, np.int64), np.zeros((places.max() + 1, MEMORY))
    latest, typical_error, latest_error = np.nan, 0.0, 0.0
    for t in range(len(values)):
        place, value = places[t], values[t]
        count = min(seen[place], MEMORY)
        typical = _typical(recent[place, :count], categorical) if count else latest
        if np.isnan(value):
            values[t] = typical if typical_error <= latest_error else latest
            continue
        if not np.isnan(latest):
            typical_error += _distance(value, typical, categorical)
            latest_error += _distance(value, latest, categorical)
        recent[place, seen[place] % MEMORY], latest = value, value
        seen[place] += 1


def with_usual_values(covariates: Covariates, places: Ints) -> Floats:
    """Return the covariates as (period, covariate), with the usual value for each unknown one.

    `places` gives each period's place in a season, as (period,). Only the periods before a
    covariate's first value stay NaN.
    """
    table = covariates.first(len(places))
    for c in np.flatnonzero(np.isnan(table).any(axis=0)).tolist():
        column = table[:, c].copy()
        _fill(column, places, covariates.categorical[c])
        table[:, c] = column
    return table

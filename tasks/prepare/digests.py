"""A series has one chain of digests, with a link for each period. It tells what has changed.

The data's fingerprint, the repair of a damaged copy, the panel base's fits and forecasts, and the
cache of tuning all rest on it.
"""

import hashlib

import numpy as np

from tasks.prepare.named_series import NamedSeries
from wpfmodels.arrays import Floats, Ints
from wpfmodels.digests import Digests, running_digests


def text_digest(text: str) -> int:
    """Return a number under 2^63 that stands for a text."""
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) >> 1


def history_digests(item: NamedSeries, known: Ints, reach: int = 0) -> Digests:
    """Return a digest of the history at each origin in `known`, as (origin,).

    A digest covers the periods known, and the dates and covariates up to `reach` periods later. It
    is 0 where no period is known, so that a series which starts later changes no earlier sum of
    digests.
    """
    series = item.series
    rows = len(series) + reach
    seed = text_digest(
        repr((item.name, item.key, series.periods.calendar, series.units.only_scaled))
    )
    labels = series.periods.first(rows).view(np.uint64).copy()

    def chain(number: int, table: Floats) -> Digests:
        bits = np.add(table, 0.0, dtype=float, order="C").view(np.uint64)  # so -0.0 is 0.0
        return running_digests(seed ^ (number << 56), labels, bits)

    digests = chain(0, series.values)[known]
    side_tables = (
        None if series.observed is None else np.where(series.observed, np.nan, 1.0)[:, None],
        None if series.units.levels is None else series.units.levels[1:],
        None if series.supplied is None else series.supplied.values[: len(series)],
        series.truth,
        series.given,
    )
    for number, table in enumerate(side_tables, 2):
        if table is not None:  # less its labels' part, so that an empty table is as good as none
            digests += np.subtract(chain(number, table), chain(number, table[:, :0]))[known]
    if series.covariates is not None or reach:
        ahead = np.zeros((rows, 0)) if series.covariates is None else series.covariates.first(rows)
        digests += chain(1, ahead)[known + reach]
    return np.where(known > 0, digests, np.uint64(0))


def last_digests(items: list[NamedSeries]) -> Digests:
    """Return (series, 2): the digest of each whole history, and that of the series' rest."""
    digests = np.empty((len(items), 2), np.uint64)
    for row, item in zip(digests, items, strict=True):
        series, count = item.series, len(item.labels)
        rest: list[object] = [item.group, series.values.shape, sorted(series.terms.items())]
        if series.covariates is not None:
            coming = series.periods.labels[count:], series.covariates.values[count:]
            rest += [series.covariates.names, *(array.tobytes() for array in coming)]
        rest.append(series.supplied and series.supplied.names)
        row[0], row[1] = history_digests(item, np.array([count]))[0], text_digest(repr(rest))
    return digests

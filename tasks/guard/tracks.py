"""Lays the cube's series beside tonight's, one chunk of series at a time.

A track is one column of one series.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from storage.cubes.groups import DamagedError
from storage.cubes.layout import Array
from tasks.prepare.named_series import NamedSeries
from tasks.prepare.stored import BandTask
from tasks.prepare.units import data_values
from wpfmodels.arrays import Floats


@dataclass
class Tracks:
    """The tracks of one chunk of series, in the data's units.

    Attributes:
        names: The name of each track.
        before: (track, period): the values that the cube holds, with NaN where it has none.
        after: (track, period): the same for tonight's data.
        pairs: Each series that both have: the cube's item, and tonight's.
    """

    names: list[str]
    before: Floats
    after: Floats
    pairs: list[tuple[NamedSeries, NamedSeries]]


def _as_given(item: NamedSeries, pooled: bool, unobserved: float) -> Floats:
    """Return an item's values as (period, column), with those that were set aside put back.

    Pooled periods give one column, the mean absolute value of their readings.
    """
    series, values = item.series, data_values(item.series)
    if pooled:
        counts = np.where(series.counts > 0, series.counts, np.nan)
        values = np.asarray(np.nansum(np.abs(values), axis=1) / counts)[:, None]
    if series.observed is not None:
        values = np.where(series.observed[:, None], values, unobserved)
    are_levels = series.units.levels is not None or not series.units.takes_changes
    if series.given is not None and are_levels:
        values = np.where(np.isnan(series.given), values, series.given)
    return values


def _lay_out(
    items: Sequence[NamedSeries | None],
    periods: Array,
    columns: list[str] | None,
    unobserved: float,
) -> Floats:
    """Return the values of these items as (track, period). None stands for an absent item."""
    grid = np.full((len(items), len(columns or [""]), len(periods)), np.nan)
    for row, item in zip(grid, items, strict=True):
        if item is None or not len(item.labels):
            continue
        labels = item.labels
        start = int(periods.searchsorted(labels[0]))
        stop = start + len(labels)
        places = (
            slice(start, stop) if periods[stop - 1] == labels[-1] else periods.searchsorted(labels)
        )
        row[:, places] = _as_given(item, columns is None, unobserved).T
    return grid.reshape(-1, len(periods))


def read_tracks(
    task: BandTask, columns: list[str] | None, periods: Array, excused: set[str], unobserved: float
) -> Iterator[Tracks]:
    """Yield a band of the cube's series beside tonight's, leaving out those named in `excused`.

    A period that was not observed gets the value `unobserved`. A damaged chunk is skipped, and left
    for the plan to mend.
    """
    band, tonight = task[0], {item.name: item for item in task[1]}
    suffixes = [f"/{name}" for name in columns] if columns and len(columns) > 1 else [""]
    for rows in band.chunks():
        try:
            stored = band.read(rows)
        except DamagedError:
            continue
        if stored := [item for item in stored if item.name not in excused]:
            yield Tracks(
                [item.name + suffix for item in stored for suffix in suffixes],
                _lay_out(stored, periods, columns, unobserved),
                _lay_out([tonight.get(item.name) for item in stored], periods, columns, unobserved),
                [(item, tonight[item.name]) for item in stored if item.name in tonight],
            )

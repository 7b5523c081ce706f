"""This module lays the cube's series beside tonight's, one chunk of series (a band) at a time.

A track is one column of one series.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from storage.cubes.cells import Cells
from storage.cubes.groups import DamagedError
from storage.cubes.layout import Array, Layout
from storage.cubes.location import Location
from tasks.prepare.dataset import Dataset, NamedSeries
from tasks.prepare.stored import PATH, read_items
from wpfmodels.arrays import Floats
from wpfmodels.series import Series


@dataclass
class Band:
    """A `Band` holds the tracks of one chunk of series, in the data's units.

    Attributes:
        names: The name of each track.
        before: (track, period): the values that the cube holds, with NaN where it has none.
        after: (track, period): the same for tonight's data.
    """

    names: list[str]
    before: Floats
    after: Floats


def _in_data_units(series: Series, pooled: bool) -> Floats:
    """Return a series' values with the transform undone, as (period, column).

    Pooled periods give one column, the mean absolute value of their readings.
    """
    units, values = series.units, series.outcomes
    if units.levels is not None and len(units.levels) == len(values) + 1:
        values = np.where(np.isnan(values), np.nan, units.levels[1:])
    elif not (units.only_scaled or units.takes_changes or units.why_not_convertible()):
        values = units.to_data(values, np.arange(len(values)))
    if pooled:
        counts = np.where(series.counts > 0, series.counts, np.nan)
        return np.asarray(np.nansum(np.abs(values), axis=1) / counts)[:, None]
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
        row[:, places] = _in_data_units(item.series, columns is None).T
        if item.series.observed is not None:
            row[:, periods.searchsorted(labels[~item.series.observed])] = unobserved
    return grid.reshape(-1, len(periods))


def read_bands(
    location: Location,
    layout: Layout,
    dataset: Dataset,
    periods: Array,
    excused: set[str],
    unobserved: float = np.nan,
) -> Iterator[Band]:
    """Yield the cube's series beside tonight's, leaving out the series named in `excused`.

    A period that was not observed gets the value `unobserved`. A damaged chunk is skipped, and left
    for the plan to mend.
    """
    tonight = {item.name: item for item in dataset.panel}
    cells = Cells(location, PATH)
    size = layout.chunk("series")
    columns = dataset.columns
    suffixes = [f"/{name}" for name in columns] if columns and len(columns) > 1 else [""]
    for start in range(0, len(layout.coords["series"]), size):
        try:
            stored = read_items(cells, layout, slice(start, start + size))
        except DamagedError:
            continue
        if stored := [item for item in stored if item.name not in excused]:
            yield Band(
                [item.name + suffix for item in stored for suffix in suffixes],
                _lay_out(stored, periods, columns, unobserved),
                _lay_out([tonight.get(item.name) for item in stored], periods, columns, unobserved),
            )

"""This module works out which data the cells came from, where the cube's copy is damaged."""

from contextlib import suppress
from dataclasses import replace

import google_crc32c
import numpy as np

from storage.cubes import cache
from storage.cubes.cells import Cells
from storage.cubes.groups import DamagedError
from storage.cubes.layout import Array, Layout
from storage.cubes.location import HOUSEKEEPING, Location
from tasks.prepare.dataset import Dataset, NamedSeries
from tasks.prepare.stored import PATH, read_items, stored_calendar
from wpfmodels.series import Series
from wpfmodels.timeline import Timeline

DIGESTS = f"{HOUSEKEEPING}/digests"


def _digest(item: NamedSeries, periods: int) -> int:
    """Return a checksum of an item's first `periods` periods."""
    series = item.series
    digest = google_crc32c.value(item.labels[:periods].tobytes())
    values = series.outcomes[:periods]
    if np.isnan(values[:, -1]).all():  # a later period has more readings
        values = values[:, : np.flatnonzero(~np.isnan(values).all(axis=0)).max(initial=0) + 1]
    arrays = [values]
    if series.truth is not None:
        arrays.append(series.truth)
    arrays += [table.values for table in (series.covariates, series.supplied) if table is not None]
    for array in arrays:
        digest = google_crc32c.extend(digest, np.asarray(array)[:periods].tobytes())
    return int(digest)


def keep_digests(location: Location, dataset: Dataset) -> None:
    """Store the length and the checksum of each series of the cube's data."""
    digests = [(len(item.labels), _digest(item, len(item.labels))) for item in dataset.panel]
    cache.save(location, DIGESTS, dataset.fingerprint, {"digests": np.array(digests)})


def _as_it_was(layout: Layout, item: NamedSeries, recorded: Array | None) -> NamedSeries:
    """Rebuild an old item from the new `item`, given its `recorded` length and checksum.

    If the checksum matches, return that many periods of the item. Otherwise return one period of
    NaN, which differs from the new data from the start.
    """
    series = item.series
    if recorded is not None and _digest(item, recorded[0]) == recorded[1]:
        count, factor = int(recorded[0]), 1.0
    else:
        count, factor = 1, np.nan
    labels, values = item.labels[:count], series.values[:count] * factor
    covariates, supplied = (
        table and replace(table, values=table.values[:count])
        for table in (series.covariates, series.supplied)
    )
    timeline = Timeline(labels, stored_calendar(layout, item.name, labels))
    old = Series.on(
        timeline, values, None if series.truth is None else series.truth[:count], covariates
    )
    old = replace(old, supplied=supplied, units=series.units, observed=series.head(count).observed)
    return replace(item, labels=labels, series=old)


def old_items(
    location: Location, layout: Layout, faults: set[str], dataset: Dataset
) -> tuple[list[NamedSeries], bool]:
    """Return the cube's items, and whether its copy of any was damaged.

    A damaged item is rebuilt from the new data and the stored checksums.
    """
    size = layout.chunk("series")
    names = layout.coords["series"]
    cells = Cells(location, PATH)
    new = {item.name: item for item in dataset.panel}
    items = []
    damaged = False
    recorded = (cache.load(location, DIGESTS, layout.attrs["fingerprint"]) or {}).get("digests")
    # A chunk's key ends in "/c.I.J...", where I is its number along the series.
    spoilt_chunks = {int(key.rpartition("/c.")[2].partition(".")[0]) for key in faults}
    for start in range(0, len(names), size):
        with suppress(DamagedError):
            if start // size not in spoilt_chunks:
                items += read_items(cells, layout, slice(start, start + size))
                continue
        damaged = True
        for k, name in enumerate(names[start : start + size].tolist(), start):
            if name in new:
                digest = (
                    recorded[k] if recorded is not None and len(recorded) == len(names) else None
                )
                items.append(_as_it_was(layout, new[name], digest))
    return items, damaged

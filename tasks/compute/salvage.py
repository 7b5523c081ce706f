"""Works out which data the cells came from, where the cube's copy is damaged."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from storage.cubes import cache
from storage.cubes.groups import DamagedError
from storage.cubes.layout import Layout
from storage.cubes.location import HOUSEKEEPING, Location
from tasks.prepare.dataset import Dataset
from tasks.prepare.digests import history_digests
from tasks.prepare.named_series import NamedSeries
from tasks.prepare.stored import Band, stored_calendar
from wpfmodels.series import Series
from wpfmodels.timeline import Timeline

DIGESTS = f"{HOUSEKEEPING}/digests"


def keep_digests(location: Location, dataset: Dataset) -> None:
    """Store the length and the digest of each series of the cube's data."""
    arrays = {"lengths": dataset.outline.lengths, "digests": dataset.digests[:, 0]}
    cache.save(location, DIGESTS, dataset.fingerprint, arrays)


def _as_it_was(layout: Layout, item: NamedSeries, length: int, digest: int) -> NamedSeries:
    """Rebuild an old item from the new `item`, given the old one's length and digest.

    If the digest matches, return that many periods of the item. Otherwise return one period of NaN,
    which differs from the new data from the start.
    """
    series = item.series
    if 0 < length <= len(series) and history_digests(item, np.array([length])).item() == digest:
        count, factor = length, 1.0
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
    band: Band, faults: set[str], new: dict[str, NamedSeries]
) -> tuple[list[NamedSeries], bool]:
    """Return a band of the cube's items, and whether its copy of any was damaged.

    A damaged item is rebuilt from the `new` one of its name, and the stored digests.
    """
    layout, items, damaged = band.layout, [], False
    # A chunk's key ends in "/c.I.J...", where I is its number along the series.
    spoilt_chunks = {int(key.rpartition("/c.")[2].partition(".")[0]) for key in faults}
    for rows in band.chunks():
        start = band.in_group(rows).start
        with suppress(DamagedError):
            if start // layout.chunk("series") not in spoilt_chunks:
                items += band.read(rows)
                continue
        damaged = True
        recorded = cache.load(band.location, DIGESTS, layout.attrs["fingerprint"]) or {}
        for k, name in enumerate(band.names[rows].tolist(), start):
            if name in new:
                length, digest = 0, 0
                if "lengths" in recorded:  # an earlier release recorded another kind of digest
                    length, digest = recorded["lengths"].item(k), recorded["digests"].item(k)
                items.append(_as_it_was(layout, new[name], length, digest))
    return items, damaged

"""Which data the cells came from, where the cube's copy of it is damaged."""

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
    series, digest = item.series, google_crc32c.value(item.labels[:periods].tobytes())
    values = series.outcomes[:periods]
    if np.isnan(values[:, -1]).all():  # a later period has more readings
        values = values[:, : np.flatnonzero(~np.isnan(values).all(axis=0)).max(initial=0) + 1]
    beside = (own.values for own in (series.covariates, series.supplied) if own is not None)
    for own in (values, *[series.truth] * (series.truth is not None), *beside):
        digest = google_crc32c.extend(digest, np.asarray(own)[:periods].tobytes())
    return int(digest)


def keep_digests(location: Location, dataset: Dataset) -> None:
    """For each series of the cube's data, its periods and a checksum of them."""
    digests = [(len(m.labels), _digest(m, len(m.labels))) for m in dataset.panel]
    cache.save(location, DIGESTS, dataset.fingerprint, {"digests": np.array(digests)})


def _as_it_was(layout: Layout, item: NamedSeries, recorded: Array | None) -> NamedSeries:
    """Its first periods, if they are those on record; else one that differs from the start."""
    known = recorded is not None and _digest(item, recorded[0]) == recorded[1]
    series, count = item.series, int(recorded[0]) if known and recorded is not None else 1
    labels, values = item.labels[:count], series.values[:count] * (1 if known else np.nan)
    covariates, supplied = (
        own and replace(own, values=own.values[:count])
        for own in (series.covariates, series.supplied)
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
    """The cube's series, and whether any had to be made from the new data and the digests."""
    size, names, cells = layout.chunk("series"), layout.coords["series"], Cells(location, PATH)
    new, found, damaged = {item.name: item for item in dataset.panel}, [], False
    recorded = (cache.load(location, DIGESTS, layout.attrs["fingerprint"]) or {}).get("digests")
    spoilt = {int(key.rpartition("/c.")[2].partition(".")[0]) for key in faults}
    for start in range(0, len(names), size):
        with suppress(DamagedError):
            if start // size not in spoilt:
                found += read_items(cells, layout, slice(start, start + size))
                continue
        damaged = True
        for k, name in enumerate(names[start : start + size].tolist(), start):
            if name in new:
                own = recorded[k] if recorded is not None and len(recorded) == len(names) else None
                found.append(_as_it_was(layout, new[name], own))
    return found, damaged

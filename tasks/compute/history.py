"""Comparing the data with what the cube holds, and marking the cells that a change outdates."""

from dataclasses import replace

import numpy as np

from storage.cubes import integrity
from storage.cubes.cells import Cells
from storage.cubes.groups import DamagedError, read_attrs, read_layout
from storage.cubes.layout import Array, positions
from storage.cubes.location import Location
from storage.cubes.status import Status, is_computed
from storage.errors import SHOWN
from tasks.compute.compatibility import merge_labels
from tasks.compute.repair import Group
from tasks.prepare.dataset import Dataset, NamedSeries, check_size, label_text
from tasks.prepare.stage import Prepared
from tasks.prepare.stored import PATH, described, read_members, write_dataset
from wpfmodels.arrays import Floats


def _rows_differ(old: Floats | None, new: Floats | None, count: int) -> Array:
    if old is None or new is None:
        return np.full(count, (old is None) != (new is None))
    padded = np.full((2, count, max(old.shape[1], new.shape[1])), np.nan)
    padded[0, :, : old.shape[1]], padded[1, :, : new.shape[1]] = old[:count], new[:count]
    return np.asarray(((padded[0] != padded[1]) & ~np.isnan(padded).all(axis=0)).any(axis=1))


def first_change(old: NamedSeries, new: NamedSeries) -> int | None:
    """The first period that differs, or that only one of them has."""
    count = min(len(old.labels), len(new.labels))
    differs = old.labels[:count] != new.labels[:count]
    differs |= _rows_differ(old.series.values, new.series.values, count)
    differs |= _rows_differ(old.series.truth, new.series.truth, count)
    if differs.any():
        return int(differs.argmax())
    return None if len(old.labels) == len(new.labels) else count


def update_data(
    location: Location, prepared: Prepared, groups: dict[str, Group], notes: list[str]
) -> Dataset:
    """Store the new data, and return it together with the series that only the cube still has."""
    dataset = prepared.dataset
    attrs = read_attrs(location, PATH) or {}
    same = described(dataset).items() <= attrs.items()
    try:
        layout = read_layout(location, PATH)
        if layout is not None and integrity.inspect_whole(location, PATH, layout, thorough=False):
            layout = None
        if layout is not None and same:
            return dataset
        old = [] if layout is None else read_members(location, layout, slice(None))
    except DamagedError:
        layout, old = None, []
    if layout is None:
        if groups:
            notes.append("The cube's copy of the data was damaged, and is written again.")
        for path in [] if same else list(groups):  # nothing says which data their cells came from
            location.clear(path)
            del groups[path]
        write_dataset(location, dataset)
        return dataset
    members = {member.name: member for member in [*old, *dataset.members]}
    names = merge_labels(layout.coords["series"], dataset.names).tolist()
    columns = dataset.columns
    if columns is not None and len(layout.coords["column"]) > len(columns):
        columns = layout.coords["column"].tolist()
    stored = replace(dataset, members=[members[name] for name in names], columns=columns)
    if described(stored) != layout.attrs:
        periods = len(stored.periods)
        check_size(len(names), periods, len(names) * periods * stored.width)
        _outdate(location, prepared, groups, old, members, notes)
        write_dataset(location, stored)
    return stored


def _outdate(
    location: Location,
    prepared: Prepared,
    groups: dict[str, Group],
    old: list[NamedSeries],
    new: dict[str, NamedSeries],
    notes: list[str],
) -> None:
    """A cell is outdated if a changed or new period is in its history or among its outcomes."""
    reach = prepared.sweep.scoring.reach
    names, since, revised = [], [], []
    for member in old:
        change = first_change(member, new[member.name])
        if change is not None:
            names.append(member.name)
            since.append(member.labels[max(change - reach, 0)])
            if change < len(member.labels):
                revised.append(f"{member.name!r} from {label_text(member.labels[change])}")
    if revised:
        more = f" and {len(revised) - SHOWN} more" if len(revised) > SHOWN else ""
        notes.append(f"History was revised, and is recomputed: {', '.join(revised[:SHOWN])}{more}.")
    for path, group in groups.items() if names else ():
        layout, cells = group.layout, Cells(location, path, writable=True)
        changed = positions(layout.coords["series"], np.array(names))
        stale = (changed >= 0)[:, None] & (
            layout.coords["origin"] >= np.array(since)[changed, None]
        )
        stale = stale.reshape(len(changed), *[1] * (group.status.ndim - 2), -1)
        stale = stale & is_computed(group.status)
        group.status[stale] = Status.PENDING
        for region in (region for region in layout.regions() if stale[region].any()):
            cells.write_block(region, 0, {"status": group.status[region]})
            if revised:  # whoever reads costs without their status sees no outdated one
                cost = cells.read("cost", region)
                cost[stale[region]] = np.nan
                cells.write_block(region, 0, {"cost": cost})

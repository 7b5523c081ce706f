"""Stores tonight's data in the cube, and marks the cells that a change outdates."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from storage.cubes import integrity
from storage.cubes.cells import Cells
from storage.cubes.groups import DamagedError, read_attrs, read_layout
from storage.cubes.layout import Layout, positions
from storage.cubes.location import Location
from storage.cubes.status import Status, is_computed
from storage.errors import SHOWN
from tasks.compute.compatibility import merge_labels
from tasks.compute.differences import NEVER, Differences, Sensitivity, differences_in_band
from tasks.compute.layouts import stored_inputs
from tasks.prepare.dataset import Dataset
from tasks.prepare.named_series import NamedSeries
from tasks.prepare.shares import run_tasks, selected
from tasks.prepare.stage import Prepared
from tasks.prepare.stored import PATH, bands_beside, group_attributes, write_dataset
from wpfmodels.arrays import Ints


def update_data(
    location: Location,
    prepared: Prepared,
    groups: dict[str, Layout],
    notes: list[str],
) -> Dataset:
    """Store the new data, and return it together with the series that only the cube still has.

    The cells that the new data outdates are marked first. A group whose data can no longer be told
    is set aside, and removed from `groups`.
    """
    dataset = prepared.dataset
    attrs = group_attributes(dataset)
    is_same_data = attrs.items() <= (read_attrs(location, PATH) or {}).items()
    try:
        layout = read_layout(location, PATH)
    except DamagedError:
        layout = None
    faults = set(
        integrity.inspect_complete_group(location, PATH, layout, thorough=False) if layout else ()
    )
    if layout is not None and is_same_data and not faults:
        return dataset
    found = Differences(is_damaged=layout is None or is_same_data)
    if layout is not None and not is_same_data:
        sensitivity = Sensitivity.of(prepared.sweep, map(stored_inputs, groups.values()))
        compare = partial(differences_in_band, sensitivity, faults)
        for part in run_tasks(dataset.panel, compare, bands_beside(location, layout, dataset)):
            found.add(part)
    if found.is_damaged and groups:
        notes.append("The cube's copy of the data was damaged, and is written again.")
    if layout is None or is_same_data:
        if not is_same_data:  # nothing says which data the groups' cells came from
            for path in list(groups):
                location.set_aside(path)
                del groups[path]
        write_dataset(location, dataset)
        return dataset
    stored = _with_retired(dataset, layout, found.retired)
    if found.is_damaged or layout.attrs != (
        attrs if stored is dataset else group_attributes(stored)
    ):
        stored.check_size()
        is_new = positions(dataset.names, layout.coords["series"]) < 0
        found.labels += list(np.unique(dataset.outline.firsts[is_new]))
        _outdate_changed(location, groups, found, notes)
        write_dataset(location, stored)
    return stored


def _with_retired(dataset: Dataset, layout: Layout, retired: list[NamedSeries]) -> Dataset:
    """Return the dataset with the series that only the cube has, in the order of its `layout`."""
    held = np.append(dataset.names, np.array([item.name for item in retired], str))
    rows = positions(merge_labels(layout.coords["series"], dataset.names), held)
    rows = rows[rows >= 0]
    columns = dataset.columns
    if columns is not None and len(layout.coords["column"]) > len(columns):
        columns = layout.coords["column"].tolist()
    if columns == dataset.columns and np.array_equal(rows, np.arange(len(dataset.panel))):
        return dataset
    return replace(dataset, panel=selected(dataset.panel, rows, retired), columns=columns)


def mark_pending(location: Location, path: str, layout: Layout, firsts: Ints, wipe: bool) -> None:
    """Mark each series' computed cells as pending, from a given origin on.

    `firsts` holds the place of that origin, as (series,). With `wipe` the costs are erased too, so
    that whoever reads them without the status sees none.
    """
    cells = Cells(location, path, writable=True)
    for region in layout.regions():
        later = np.arange(region[-1].start, region[-1].stop) >= firsts[region[0], None]
        if not later.any():
            continue
        status = cells.read("status", region)
        stale = is_computed(status) & later.reshape(len(later), *[1] * (status.ndim - 2), -1)
        if stale.any():
            status[stale] = Status.PENDING
            cells.write_block(region, 0, {"status": status})
        if wipe and stale.any():
            cost = cells.read("cost", region)
            cost[stale] = np.nan
            cells.write_block(region, 0, {"cost": cost})


def _outdate_changed(
    location: Location, groups: dict[str, Layout], found: Differences, notes: list[str]
) -> None:
    """Mark as pending each cell whose history, inputs or outcomes hold a changed or new value."""
    if revised := found.revised:
        more = f" and {len(revised) - SHOWN} more" if len(revised) > SHOWN else ""
        notes.append(f"History was revised, and is recomputed: {', '.join(revised[:SHOWN])}{more}.")
    for path, layout in groups.items():
        inputs = stored_inputs(layout)
        if inputs_changed := inputs in found.changed_inputs:
            notes.append(f"Inputs of {layout.attrs['name']!r} changed; their cells are recomputed.")
        if inputs in found.outdated:
            names, since = map(np.concatenate, zip(*found.outdated[inputs], strict=True))
            index = positions(layout.coords["series"], names)
            places = np.where(
                index < 0, NEVER, np.searchsorted(layout.coords["origin"], since)[index]
            )
            mark_pending(location, path, layout, places, bool(revised) or inputs_changed)
        if inputs.panel:
            _outdate_all_series(location, path, layout, found.labels)


def _outdate_all_series(location: Location, path: str, layout: Layout, labels: list[Any]) -> None:
    """Mark all series' cells from the earliest of `labels` on, as each learns from the rest."""
    if labels:
        first = np.searchsorted(layout.coords["origin"], min(labels))
        mark_pending(location, path, layout, np.full(len(layout.coords["series"]), first), False)


def outdate_for_leavers(
    location: Location, groups: dict[str, Layout], stored: Dataset, moved: set[str]
) -> None:
    """Mark as pending the cells that learnt from a panel whose set of series has changed.

    `moved` names the series that have left the panel or come back to it.
    """
    labels = list(stored.outline.firsts[np.isin(stored.names, list(moved))]) if moved else []
    for path, layout in groups.items():
        if stored_inputs(layout).panel:
            _outdate_all_series(location, path, layout, labels)

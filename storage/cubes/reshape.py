"""Gives a method's group a new layout while keeping its cells."""

from dataclasses import replace
from typing import Any

import numpy as np

from storage.cubes import groups
from storage.cubes.cells import Cells, observations_stored
from storage.cubes.layout import Array, Layout, positions
from storage.cubes.location import Location
from storage.cubes.status import is_computed


def only_grows(old: Layout, new: Layout) -> bool:
    """Return whether every old cell and chunk can stay where it is under the new layout."""
    if [(name, variable.dims) for name, variable in old.variables.items()] != [
        (name, variable.dims) for name, variable in new.variables.items()
    ]:
        return False
    for dim, labels in old.coords.items():
        extensible = dim in old.cell_dims or dim == "observation"
        start = new.coords[dim][: len(labels)] if extensible else new.coords[dim]
        if labels.dtype.kind != start.dtype.kind or not np.array_equal(labels, start):
            return False
    return True


def _without_open_end(location: Location, path: str, old: Layout, new: Layout) -> Layout | None:
    """Cut off the origins that the new layout replaces, if the group can then grow in place.

    That is so when last night's final origin lay off the grid of backtest.step. Those origins must
    hold no computed cell. The shorter layout is sealed first, so that a crash leaves labels that
    agree with their record. Return it, or None if the cells must be copied.
    """
    origins, wanted = old.coords["origin"], new.coords["origin"]
    if origins.dtype != wanted.dtype or len(wanted) < len(origins):
        return None
    kept = int(np.argmax(origins != wanted[: len(origins)]))
    shorter = replace(old, coords=old.coords | {"origin": origins[:kept]})
    if not kept or not only_grows(shorter, new):
        return None
    cells = Cells(location, path)
    for band in old.bands():
        end = (*old.band_region(band)[:-1], slice(kept, len(origins)))
        if is_computed(cells.read("status", end)).any():
            return None
    groups.seal(location, path, shorter)
    return shorter


def reshape(location: Location, path: str, old: Layout | None, new: Layout) -> Layout:
    """Bring a group to the new layout, and return that layout with the chunks it really has.

    The arrays grow in place if they can. Otherwise the cells are copied to a new group.
    """
    if old is not None and not only_grows(old, new):
        old = _without_open_end(location, path, old, new) or old
    if old is not None and only_grows(old, new):
        grown = Layout(new.coords, new.variables, old.chunks, new.attrs)
        if (old.labels_digest(), old.attrs) != (new.labels_digest(), new.attrs):
            groups.write_labels(location, path, grown)
            cells = Cells(location, path, writable=True)
            for name in grown.variables:
                if cells[name].shape != grown.shape(name):
                    cells[name].resize(grown.shape(name))
            groups.seal(location, path, grown)
        return grown
    with groups.replacing(location, path, new) as arrays:
        if old is not None:
            _copy(Cells(location, path), old, Cells(location, groups.STAGING, True, arrays), new)
    return new


def _copy(source: Cells, old: Layout, target: Cells, new: Layout) -> None:
    """Copy the cells from the old layout to the new by their labels, block by block.

    A parameter that was fixed and is now a dimension takes its old label from the attributes.
    """
    fixed = old.attrs["parameters"]
    old_places = {
        dim: positions(labels, old.coords[dim] if dim in old.coords else np.array([fixed[dim]]))
        for dim, labels in new.coords.items()
        if dim in old.coords or dim in fixed
    }
    for region in new.regions():
        block_slices = dict(zip(new.cell_dims, region, strict=True))
        if any((old_places[dim][part] < 0).all() for dim, part in block_slices.items()):
            continue
        observations = observations_stored(new, region[-1].stop - 1)
        block_slices["observation"] = slice(0, observations)
        values: dict[str, Array] = {}
        for name in sorted(new.variables, key=lambda name: name != "status"):
            if values and not is_computed(values["status"]).any():
                break
            values[name] = target.read_block(name, region, observations, blank=True)
            if name in old.variables:
                dims = new.variables[name].dims
                index = {dim: old_places[dim][block_slices.get(dim, slice(None))] for dim in dims}
                _fill(values[name], source, name, old.variables[name].dims, index)
        target.write_block(region, observations, values)


def _fill(
    block: Array, source: Cells, name: str, old_dims: tuple[str, ...], index: dict[str, Any]
) -> None:
    """Fill a block of the new array `name` with the values that the old array has for it.

    For each dimension of the block, `index` gives each label's old position, or -1 for a new label.
    """
    kept = {dim: np.flatnonzero(places >= 0) for dim, places in index.items()}
    if all(len(places) for places in kept.values()):
        values = source.read(name, tuple(index[dim][kept[dim]] for dim in old_dims))
        values = values.transpose([old_dims.index(dim) for dim in index if dim in old_dims])
        block[np.ix_(*kept.values())] = values.reshape([len(places) for places in kept.values()])

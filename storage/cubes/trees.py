"""Opening a cube or a campaign with xarray."""

import os
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from storage.cubes.address import location_of
from storage.cubes.campaign import Point, labels_of, read_points
from storage.cubes.location import Location
from storage.cubes.root import peek, read_root
from storage.cubes.status import Status
from storage.errors import InputError


def _plain_names(group: xr.Dataset) -> xr.Dataset:
    """Return the group with its text labels as objects, as idxmin fails on StringDType."""
    names = {dim: labels for dim, labels in group.coords.items() if labels.dtype.kind == "T"}
    return group.assign_coords({dim: labels.values.astype(object) for dim, labels in names.items()})


def _tree(location: Location, chunks: dict[str, int] | None = None) -> xr.DataTree:
    tree = xr.open_datatree(location.plain_store(), engine="zarr", chunks=chunks)
    return tree.map_over_datasets(_plain_names)


def _stacked(groups: dict[int, xr.Dataset], labels: dict[str, list[object]]) -> xr.Dataset:
    """Join the same group of several points, given by their places, along the varied keys."""
    parts = [
        part.assign({k: v.astype(object) for k, v in part.items() if v.dtype.kind == "T"})
        for part in groups.values()
    ]
    dims = reduce(set.union, (set(part.dims) for part in parts))
    if any(set(part.dims) != dims for part in parts):  # as when only some points have horizons
        common = reduce(set.intersection, (set(part.dims) for part in parts))
        parts = [part.drop_dims(set(part.dims) - common) for part in parts]
    absent = {"status": np.uint8(Status.ABSENT)}
    joined = xr.concat(
        parts, "point", "all", join="outer", fill_value=absent, combine_attrs="drop_conflicts"
    )
    keys = {key: pd.Index([values[k] for k in groups]) for key, values in labels.items()}
    joined = joined.assign_coords({key: ("point", index.to_numpy()) for key, index in keys.items()})
    if len(keys) == 1:
        return joined.swap_dims(point=next(iter(keys)))
    unstacked = joined.set_index(point=list(keys)).unstack("point", fill_value=absent)
    return unstacked.reindex({key: index.unique() for key, index in keys.items()}).transpose(
        *keys, ...
    )


def _campaign_tree(store: Location, points: list[Point]) -> xr.DataTree:
    """Return the groups of a campaign's cubes, each with the varied keys as more dimensions."""
    groups: dict[str, dict[int, xr.Dataset]] = {}
    for place, point in enumerate(points):
        if "sweep" in (peek(point.cube(store)) or {}):
            for node in _tree(point.cube(store), {}).subtree:
                if node.data_vars:
                    groups.setdefault(node.path, {})[place] = node.to_dataset()
    own = _tree(store)
    datasets = {"/": own.to_dataset()}
    for path, parts in groups.items():
        try:
            datasets[path] = _stacked(parts, labels_of(points))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The points of {store} have labels that cannot share an axis ({error}); open "
                "each by itself, from the folder `points`."
            ) from None
    if "summary" in own and "/summary" in datasets:
        datasets["/summary"] = datasets["/summary"].merge(own["summary"].to_dataset(), join="left")
    return xr.DataTree.from_dict(datasets)


def open_cube(path: "str | os.PathLike[str]") -> "xr.DataTree":
    """Open a cube lazily, after checking its format. It runs no code that the cube names.

    In a campaign, each varied key is one more dimension of every group. Open a cube again after
    every run: the tree keeps the shapes that the arrays had.

    Example:
        cube = open_cube("oil.zarr")
        cube["methods/wpf"].cost.sel(penalty=100)
    """
    location = location_of(path)
    if (points := read_points(location)) is not None:
        return _campaign_tree(location, points)
    read_root(location)
    return _tree(location)

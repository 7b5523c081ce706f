"""Selecting, reducing and ranking stored cells."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from storage.cubes.groups import read_attrs, read_layout
from storage.cubes.layout import Array, Layout, method_path
from storage.cubes.status import Status, is_computed
from storage.errors import InputError, suggest
from tasks.answer.selection import Selection
from tasks.answer.view import View, view_of
from tasks.compute.repair import method_paths
from tasks.reduce.results import Results
from wpfmodels.arrays import Ints

MAX_VALUES = 100_000_000  # read for one method
MAX_ROWS = 5_000_000
STATUS_NAMES = np.array([status.name.lower() for status in Status])


def selected_layouts(results: Results, names: Sequence[str]) -> list[Layout]:
    """The sweep's methods; or the named ones, which may have left the sweep."""
    layouts = []
    for name in dict.fromkeys(names or [method.name for method in results.sweep.methods]):
        blends = [m for m in results.sweep.methods if m.name == name and not m.stored]
        if blends:
            layouts.append(results.layout(blends[0]))
            continue
        layout = read_layout(results.location, method_path(name)) if name.strip() else None
        if layout is None:
            held = [
                (read_attrs(results.location, p) or {}).get("name")
                for p in method_paths(results.location)
            ]
            raise InputError(f"There is no method {name!r}. {suggest(name, held)}")
        layouts.append(layout)
    return layouts


def query(
    results: Results,
    selection: Selection,
    variable: str = "cost",
    reduce: str | None = None,
    over: Sequence[str] = (),
) -> pd.DataFrame:
    """A row per value, with its cell's status; or per reduced value, with the count behind it."""
    if variable == "cost" and results.sweep.problem.carries_over:
        raise InputError(
            "The cost of stock belongs to a path of orders, and not to one cell. `summary` gives "
            "it, and the cube's group `summary` has it by origin; or query --variable demand."
        )
    groups = {own.attrs["name"]: own for own in selected_layouts(results, selection.methods)}
    views = {name: view_of(results, own, selection) for name, own in groups.items()}
    layouts = [view.layout for view in views.values()]
    selection.check_keys(layouts)
    holding = [layout for layout in layouts if variable in layout.variables]
    if not holding:
        known = dict.fromkeys(name for layout in layouts for name in layout.variables)
        raise InputError(
            f"No selected method has a variable {variable!r}. {suggest(variable, known)}"
        )
    dims = dict.fromkeys(dim for layout in holding for dim in layout.variables[variable].dims)
    for dim in (dim for dim in over if dim not in dims):
        raise InputError(f"--over {dim!r} is no dimension of {variable}. {suggest(dim, dims)}")
    frames: list[pd.DataFrame] = []
    for layout in holding:
        places = selection.places(results, layout, layout.variables[variable].dims)
        if places is not None:
            gone = [dim for dim in places if reduce and dim in (over or ["origin"])]
            _check_size(places, gone, sum(map(len, frames)))
            view, group = views[layout.attrs["name"]], groups[layout.attrs["name"]]
            status, values = (_read(results, view, group, n, places) for n in ("status", variable))
            status[~view.asked(results, places)] = Status.ABSENT
            frames.append(_rows(layout, variable, places, status, values, reduce, gone))
    if not any(map(len, frames)):
        raise InputError(
            "No cell meets the selection; widen it. `wpfsweep status` counts the cells."
        )
    frame = pd.concat(
        [own.astype(dict.fromkeys(own.select_dtypes("integer"), "Int64")) for own in frames],
        ignore_index=True,
    )
    last = [
        "origin",
        *(d for d in dims if all(d not in own.cell_dims for own in holding)),
        variable,
        "count",
        "status",
    ]
    last = [name for name in dict.fromkeys(last) if name in frame]
    return frame[[*(name for name in frame if name not in last), *last]]


def _check_size(places: dict[str, Ints], gone: list[str], rows: int) -> None:
    values = math.prod(map(len, places.values()))
    rows += values // math.prod(len(places[dim]) for dim in gone)
    if values > MAX_VALUES or rows > MAX_ROWS:
        raise InputError(
            f"The query would read {values:,} values of one method into {rows:,} rows, and the "
            f"limits are {MAX_VALUES:,} and {MAX_ROWS:,}; select less, or use --reduce."
        )


def _read(results: Results, view: View, group: Layout, name: str, places: dict[str, Ints]) -> Array:
    """A variable at these places of the view, with the view's dimensions."""
    stored, seen = group.variables[name].dims, view.layout.variables[name].dims
    index = tuple(view.places[dim][places.get(dim, slice(None))] for dim in stored)
    values = results.cells(view.method).read(name, index)
    order = [stored.index(dim) for dim in dict.fromkeys([*seen, *stored])]
    return np.ascontiguousarray(values.transpose(order).reshape([len(places[dim]) for dim in seen]))


def _rows(
    layout: Layout,
    variable: str,
    places: dict[str, Ints],
    status: Array,
    values: Array,
    reduce: str | None,
    gone: list[str],
) -> pd.DataFrame:
    status = np.broadcast_to(
        status.reshape(status.shape + (1,) * (values.ndim - status.ndim)), values.shape
    )
    values = status if variable == "status" else np.where(is_computed(status), values, np.nan)
    columns: dict[str, Array]
    if reduce:
        axes = tuple(k for k, dim in enumerate(places) if dim in gone)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about empty slices, whose count of 0 says as much
            reduced = getattr(np, f"nan{reduce}")(
                values, axis=axes, **({"ddof": 1} if reduce == "std" else {})
            )
        count = (~np.isnan(values)).sum(axis=axes)
        columns = {variable: np.where(count > 0, reduced, np.nan), "count": count}
        kept = (status != Status.ABSENT).any(axis=axes)
    else:
        columns, kept = {variable: values, "status": STATUS_NAMES[status]}, status != Status.ABSENT
    dims, kept = [dim for dim in places if dim not in gone], np.atleast_1d(kept)
    labels = {
        dim: layout.coords[dim][places[dim]][own]
        for dim, own in zip(dims, np.nonzero(kept), strict=False)
    }
    found = {name: np.atleast_1d(own)[kept] for name, own in columns.items()}
    return pd.DataFrame({"method": layout.attrs["name"], **labels, **found})


def ranked(frame: pd.DataFrame, variable: str, top: int | None) -> pd.DataFrame:
    """Lowest first, within each series. Values that differ only by rounding keep their order."""
    keys = ["series"] * ("series" in frame)

    def rounded(column: pd.Series) -> Any:
        if column.name != variable:
            return column
        share, power = np.frexp(column.to_numpy(float))
        return np.ldexp(share.round(9), power)

    frame = frame.sort_values([*keys, variable], kind="stable", ignore_index=True, key=rounded)
    groups = frame.groupby(keys or np.zeros(len(frame)))
    frame.insert(0, "rank", groups.cumcount() + 1)
    return frame if top is None else frame[frame["rank"] <= top]

"""This module selects, reduces and ranks stored cells."""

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

MAX_VALUES = 100_000_000  # the most that a query reads of one method
MAX_ROWS = 5_000_000
STATUS_NAMES = np.array([status.name.lower() for status in Status])


def selected_layouts(results: Results, names: Sequence[str]) -> list[Layout]:
    """Return the layouts of the named methods, or of all the sweep's methods if none is named.

    A named method may have left the sweep, as long as the cube still holds it.
    """
    layouts = []
    for name in dict.fromkeys(names or [method.name for method in results.sweep.methods]):
        blends = [
            method for method in results.sweep.methods if method.name == name and not method.stored
        ]
        if blends:
            layouts.append(results.layout(blends[0]))
            continue
        layout = read_layout(results.location, method_path(name)) if name.strip() else None
        if layout is None:
            stored_names = [
                (read_attrs(results.location, path) or {}).get("name")
                for path in method_paths(results.location)
            ]
            raise InputError(f"There is no method {name!r}. {suggest(name, stored_names)}")
        layouts.append(layout)
    return layouts


def query(
    results: Results,
    selection: Selection,
    variable: str = "cost",
    reduce: str | None = None,
    over: Sequence[str] = (),
) -> pd.DataFrame:
    """Return the selected values of a variable, as a row for each with its cell's status.

    With `reduce`, the values are reduced `over` some dimensions (by default the origins), and each
    row gives the count of values behind it.
    """
    if variable == "cost" and results.sweep.problem.carries_over:
        raise InputError(
            "The cost of stock belongs to a path of orders, and not to one cell. `summary` gives "
            "it, and the cube's group `summary` has it by origin; or query --variable demand."
        )
    groups = {group.attrs["name"]: group for group in selected_layouts(results, selection.methods)}
    views = {name: view_of(results, group, selection) for name, group in groups.items()}
    layouts = [view.layout for view in views.values()]
    selection.check_keys(layouts)
    with_variable = [layout for layout in layouts if variable in layout.variables]
    if not with_variable:
        variable_names = dict.fromkeys(name for layout in layouts for name in layout.variables)
        raise InputError(
            f"No selected method has a variable {variable!r}. {suggest(variable, variable_names)}"
        )
    dims = dict.fromkeys(dim for layout in with_variable for dim in layout.variables[variable].dims)
    for dim in over:
        if dim not in dims:
            raise InputError(f"--over {dim!r} is no dimension of {variable}. {suggest(dim, dims)}")
    frames: list[pd.DataFrame] = []
    for layout in with_variable:
        places = selection.places(results, layout, layout.variables[variable].dims)
        if places is not None:
            reduced_dims = [dim for dim in places if reduce and dim in (over or ["origin"])]
            _check_size(places, reduced_dims, sum(map(len, frames)))
            view, group = views[layout.attrs["name"]], groups[layout.attrs["name"]]
            status, values = (
                _read(results, view, group, name, places) for name in ("status", variable)
            )
            status[~view.visible_cells(results, places)] = Status.ABSENT
            frames.append(_rows(layout, variable, places, status, values, reduce, reduced_dims))
    if not any(map(len, frames)):
        raise InputError(
            "No cell meets the selection; widen it. `wpfsweep status` counts the cells."
        )
    frame = pd.concat(
        [part.astype(dict.fromkeys(part.select_dtypes("integer"), "Int64")) for part in frames],
        ignore_index=True,
    )
    last_columns = [
        "origin",
        *(dim for dim in dims if all(dim not in layout.cell_dims for layout in with_variable)),
        variable,
        "count",
        "status",
    ]
    last_columns = [name for name in dict.fromkeys(last_columns) if name in frame]
    return frame[[*(name for name in frame if name not in last_columns), *last_columns]]


def _check_size(places: dict[str, Ints], reduced_dims: list[str], rows: int) -> None:
    """Refuse a query that reads too many values, or adds too many rows to the `rows` so far."""
    values = math.prod(map(len, places.values()))
    rows += values // math.prod(len(places[dim]) for dim in reduced_dims)
    if values > MAX_VALUES or rows > MAX_ROWS:
        raise InputError(
            f"The query would read {values:,} values of one method into {rows:,} rows, and the "
            f"limits are {MAX_VALUES:,} and {MAX_ROWS:,}; select less, or use --reduce."
        )


def _read(results: Results, view: View, group: Layout, name: str, places: dict[str, Ints]) -> Array:
    """Return a variable at these places of the view, with the view's dimensions."""
    stored_dims, view_dims = group.variables[name].dims, view.layout.variables[name].dims
    index = tuple(view.places[dim][places.get(dim, slice(None))] for dim in stored_dims)
    values = results.cells(view.method).read(name, index)
    order = [stored_dims.index(dim) for dim in dict.fromkeys([*view_dims, *stored_dims])]
    return np.ascontiguousarray(
        values.transpose(order).reshape([len(places[dim]) for dim in view_dims])
    )


def _rows(
    layout: Layout,
    variable: str,
    places: dict[str, Ints],
    status: Array,
    values: Array,
    reduce: str | None,
    reduced_dims: list[str],
) -> pd.DataFrame:
    """Return one method's rows of a query, leaving out absent cells."""
    status = np.broadcast_to(
        status.reshape(status.shape + (1,) * (values.ndim - status.ndim)), values.shape
    )
    values = status if variable == "status" else np.where(is_computed(status), values, np.nan)
    columns: dict[str, Array]
    if reduce:
        axes = tuple(k for k, dim in enumerate(places) if dim in reduced_dims)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about empty slices, whose count of 0 says as much
            reduced = getattr(np, f"nan{reduce}")(
                values, axis=axes, **({"ddof": 1} if reduce == "std" else {})
            )
        count = (~np.isnan(values)).sum(axis=axes)
        columns = {variable: np.where(count > 0, reduced, np.nan), "count": count}
        kept = (status != Status.ABSENT).any(axis=axes)
    else:
        columns = {variable: values, "status": STATUS_NAMES[status]}
        kept = status != Status.ABSENT
    dims = [dim for dim in places if dim not in reduced_dims]
    kept = np.atleast_1d(kept)
    labels = {
        dim: layout.coords[dim][places[dim]][index]
        for dim, index in zip(dims, np.nonzero(kept), strict=False)
    }
    kept_columns = {name: np.atleast_1d(column)[kept] for name, column in columns.items()}
    return pd.DataFrame({"method": layout.attrs["name"], **labels, **kept_columns})


def ranked(frame: pd.DataFrame, variable: str, top: int | None) -> pd.DataFrame:
    """Rank the rows by a variable, lowest first within each series, and keep the `top` ranks.

    Values that differ only by rounding keep their order.
    """
    keys = ["series"] if "series" in frame else []

    def rounded(column: pd.Series) -> Any:
        if column.name != variable:
            return column
        mantissa, exponent = np.frexp(column.to_numpy(float))
        return np.ldexp(mantissa.round(9), exponent)

    frame = frame.sort_values([*keys, variable], kind="stable", ignore_index=True, key=rounded)
    groups = frame.groupby(keys or np.zeros(len(frame)))
    frame.insert(0, "rank", groups.cumcount() + 1)
    return frame if top is None else frame[frame["rank"] <= top]

"""Checking that a sweep may extend an existing cube, and merging their layouts."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from storage.cubes.cells import Cells
from storage.cubes.groups import read_attrs, read_layout
from storage.cubes.layout import Array, Layout, method_path, positions
from storage.cubes.location import Location
from storage.cubes.status import is_computed
from storage.errors import InputError
from storage.tables.sheet import ReadOptions, normalized_name
from tasks.compute.layouts import described_inputs, stored_inputs
from tasks.prepare.stage import Prepared
from tasks.sweep.file import Sweep
from tasks.sweep.method import Method, from_json
from tasks.sweep.sections import GeneratedData
from wpfmodels.problems.forecast import Forecast
from wpfmodels.problems.replayed import ReplayedProblem
from wpfmodels.scenarios.recipe import OPTION, recipe_defaults

CALENDAR_KEYS = ("frequency", "open_days", "open_hours")
# How a file is read may change freely: what matters is the values, which are compared.
READING_KEYS = {*ReadOptions.model_fields, "path", "series_as_columns"} - {"truth"}
READING_KEYS |= {"first_period", "last_period", "holidays", "wild", "vouch", "exclude"}
READING_KEYS |= {"history", "stock", "stock_columns", "negative_stock", "shut_ahead"}
READING_KEYS |= {"past_covariates", "totals", "attributes", "like", "succeeds"}


def _preparation(sweep: Sweep, pooled: bool) -> dict[str, Any]:
    """Return the keys of [data] that decide how the values are prepared, with their values."""
    data = sweep.data
    if not isinstance(data, GeneratedData):
        return (
            data.model_dump(exclude=READING_KEYS)
            | data.policies(pooled)
            | {"truth": bool(data.truth), "holidays": data.holiday_effects and data.holidays}
        )
    fixed = {k: v for k, v in data.settings.items() if not isinstance(v, list) and k != "periods"}
    return {"generator": data.generator, "seed": data.seed, **fixed}


def _refuse_changes(
    location: Location, table: str, old: dict[str, Any], new: dict[str, Any]
) -> None:
    """Refuse the first key of a sweep file's table whose old and new values differ."""
    for key in {**old, **new}:
        if old.get(key) != new.get(key):
            raise InputError(
                f"{location} was made with {table}.{key} = {old.get(key)!r}, and this sweep has "
                f"{new.get(key)!r}; choose another cube, or pass --start-over to discard its cells."
            )


def check_sweep(location: Location, attrs: dict[str, Any], prepared: Prepared) -> None:
    """Refuse a sweep whose problem or preparation of the data differs from the cube's.

    `attrs` holds the attributes of the cube's root. Horizons and means may be added, and keys that
    only the replay or the answers read may change.
    """
    sweep, dataset = prepared.sweep, prepared.dataset
    old, new = from_json(attrs["sweep"]["problem"]), from_json(sweep.record()["problem"])
    exempt = {k: f.default for k, f in type(sweep.problem).model_fields.items() if k not in old}
    if sweep.scoring.has_horizons and set(old.get("horizons", [0])) <= set(new.get("horizons", ())):
        old["horizons"] = new["horizons"]
    if isinstance(sweep.problem, Forecast):
        exempt |= {"sums": new["sums"], "mean": old.get("mean") or new["mean"]}
    if isinstance(sweep.problem, ReplayedProblem):
        exempt |= {key: new[key] for key in sweep.problem.replay_keys}
    _refuse_changes(location, "problem", old | exempt if old["kind"] == sweep.kind else old, new)
    old, new = (
        _preparation(version, sweep.problem.pooled)
        for version in (Sweep.from_record(attrs["sweep"]), sweep)
    )
    # Under the policy "error" the data had no such fault, so any other gives the same values.
    old |= {key: new.get(key) for key, policy in old.items() if policy == "error"}
    if None in (old.get("frequency"), new.get("frequency")):  # the calendar was or will be inferred
        old |= {key: new.get(key) for key in CALENDAR_KEYS}
    _refuse_changes(location, "data", old, new)
    columns = [
        [normalized_name(name) for name in names or []]
        for names in (attrs["columns"], dataset.columns)
    ]
    if columns[0] != columns[1] and not isinstance(sweep.data, GeneratedData):
        _refuse_changes(
            location, "data", {"columns": attrs["columns"]}, {"columns": dataset.columns}
        )
    kinds = [
        "dates" if dated else "numbers"
        for dated in (attrs["dated"], dataset.periods.dtype.kind == "M")
    ]
    _refuse_changes(location, "data", {"time": kinds[0]}, {"time": kinds[1]})


def key_defaults(method: Method, folder: str) -> dict[str, Any]:
    """Return each key's default, which is its value in a cube that has no record of the key."""
    fields = method.model_class(folder).model_fields
    return recipe_defaults() | {key: info.default for key, info in fields.items()}


def _swept_keys(attrs: dict[str, Any], keys: Iterable[str]) -> list[str]:
    """Return the stored group's dimensions that are among `keys`, or are a base's options."""
    return [key for key in attrs["layout"]["sizes"] if key in keys or key.startswith(OPTION)]


def _seasons_are_of_one_kind(location: Location, method: Method, before: Any) -> bool:
    """Return whether the stored seasons and the wanted ones are all numbers, or all text."""
    if before == "a list":
        layout = read_layout(location, method_path(method.name))
        before = before if layout is None else layout.coords["season"].tolist()[0]
    return isinstance(before, str) == isinstance(method.values("season")[0], str)


def check_method(location: Location, method: Method, folder: str) -> None:
    """Refuse a method whose model or fixed parameters differ from those stored under its name."""
    attrs = read_attrs(location, method_path(method.name))
    if attrs is None or "layout" not in attrs:
        return
    where = f"methods.{method.name}"
    old = from_json(attrs["parameters"])
    changed: tuple[str, Any, Any] | None = None  # the first changed key, its old and new values
    if attrs["model"] != method.model:
        changed = "model", attrs["model"], method.model
    defaults = key_defaults(method, folder)
    for key in dict.fromkeys([*method.fixed, *method.grid, *old, *_swept_keys(attrs, defaults)]):
        now = method.grid.get(key, method.values(key)[0])
        if key not in old and key in attrs["layout"]["sizes"]:
            before, is_compatible = "a list", now is not None
        else:
            before = old.get(key, defaults.get(key))
            is_compatible = before is not None if key in method.grid else before == now
        if (
            key == "season"
            and is_compatible
            and not _seasons_are_of_one_kind(location, method, before)
        ):
            is_compatible = False
            if before == "a list":
                before = "a list of another kind"
        if not is_compatible and not changed:
            changed = key, before, now
    if changed:
        key, before, now = changed
        raise InputError(
            f"In {location}, {where}.{key} is {before!r}, and this sweep has "
            f"{now!r}; give the method a new name, or pass --start-over to discard the cube."
        )


def merge_labels(old: Array, new: Array) -> Array:
    """Return the labels of a dimension that holds both the old labels and the new.

    If the old labels include all the new, they are returned unchanged. Otherwise the new labels
    come first and the other old ones follow; if both arrays are ascending, the result is sorted.
    """
    if (positions(new, old) >= 0).all():
        return old
    merged = np.concatenate([new, old[positions(old, new) < 0]])
    ascending = all((labels[1:] > labels[:-1]).all() for labels in (old, new))
    return np.sort(merged) if ascending else merged


def _used_origins(cells: Cells, layout: Layout, wanted: Array) -> Array:
    """Return the labels of the group's origins that are not wanted, but have a computed cell."""
    places = np.flatnonzero(positions(layout.coords["origin"], wanted) < 0)
    used = np.zeros(len(places), bool)
    for band in layout.bands() if len(places) else ():
        status = cells.read("status", (*layout.band_region(band)[:-1], places))
        used |= is_computed(status).reshape(-1, len(places)).any(axis=0)
    return layout.coords["origin"][places[used]]


def merged_layout(
    cells: Cells, old: Layout, new: Layout, defaults: dict[str, Any], notes: list[str]
) -> Layout:
    """Return the `new` layout, widened to keep every computed cell of the `old` one.

    If a fixed key becomes a dimension, its former value is written into `old.attrs`.
    """
    coords = dict(new.coords)
    before = from_json(old.attrs["parameters"])
    fixed = dict(new.attrs["parameters"])
    keys = list(dict.fromkeys([*new.cell_dims[1:-1], *old.cell_dims[1:-1]]))
    for key in keys:
        wanted = (
            coords[key]
            if key in coords
            else np.array([from_json(fixed.pop(key, defaults.get(key)))])
        )
        if key not in old.coords:  # record its old value, which copying the cells will look up
            old.attrs["parameters"][key] = before.get(key, defaults.get(key))
        old_labels = (
            old.coords[key] if key in old.coords else np.array([old.attrs["parameters"][key]])
        )
        coords[key] = merge_labels(old_labels, wanted)
    if set(keys) == set(old.cell_dims[1:-1]):
        keys = list(old.cell_dims[1:-1])
    coords["origin"] = np.union1d(coords["origin"], _used_origins(cells, old, coords["origin"]))
    weights_every, asked_every = old.attrs["weights_every"], new.attrs["weights_every"]
    other_precision = old.variables["cost"].dtype != new.variables["cost"].dtype
    if other_precision or (
        weights_every != asked_every and "weights" in {**old.variables, **new.variables}
    ):
        notes.append(
            f"Method {old.attrs['name']!r} keeps the [output] settings that it was made with; "
            "a new name or --start-over changes them."
        )
    variables = {}
    for name, variable in {**old.variables, **new.variables}.items():
        if name != "weights" or weights_every:
            cell_dims = (new if name in new.variables else old).cell_dims
            extra_dims = variable.dims[len(cell_dims) :]
            dtype = old.variables.get(name, variable).dtype
            variables[name] = replace(
                variable, dims=("series", *keys, "origin", *extra_dims), dtype=dtype
            )
            for dim in extra_dims:
                if dim != "observation" and len(old.coords.get(dim, ())) > len(coords.get(dim, ())):
                    coords[dim] = old.coords[dim]
    dims = {dim for variable in variables.values() for dim in variable.dims}
    attrs = {**new.attrs, "parameters": fixed, "weights_every": weights_every}
    attrs |= described_inputs(stored_inputs(old) | stored_inputs(new))
    return Layout(
        {dim: labels for dim, labels in coords.items() if dim in dims}, variables, {}, attrs
    )

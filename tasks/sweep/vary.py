"""The [vary] table, which turns a sweep file into the points of a campaign."""

import datetime as dt
import itertools
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from storage.errors import InputError
from tasks.sweep.file import SweepTables
from tasks.sweep.grids import expand

VARIED_TABLES = ("data", "problem", "backtest")
MAX_POINTS = 10_000
EXAMPLE = '"problem.underage" = [1, 4, 19]'


def _plain(value: Any) -> Any:
    """Return a value as JSON could hold it."""
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_plain(part) for part in value]
    if isinstance(value, dt.date):
        return value.isoformat()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value


def _values(key: str, given: Any) -> list[Any]:
    """Return the values that a key takes. One of them may itself be a list, such as horizons."""
    given = _plain(given)
    values = []
    for part in given if isinstance(given, list) else [given]:
        if isinstance(part, dict):
            steps = expand(part, f'vary."{key}"')
            values += [int(step) if step.is_integer() else step for step in steps]
        elif isinstance(part, str | int | float | list):
            values.append(part)
        else:
            raise InputError(f'vary."{key}" has {part!r}; give numbers, texts or lists of them.')
    if not values:
        raise InputError(f'vary."{key}" has no value; give at least one.')
    return values


def _grid(table: object) -> dict[str, list[Any]]:
    """Return the values of each key of one [vary] table. A key's dot may be quoted or not."""
    if not isinstance(table, Mapping) or not table:
        raise InputError(f"[vary] must be a table with at least one key, such as {EXAMPLE}.")
    given: dict[str, Any] = {}
    for name, value in table.items():
        is_nested = "." not in name and isinstance(value, Mapping)
        given |= {f"{name}.{k}": v for k, v in value.items()} if is_nested else {name: value}
    for name in given:
        owner, _, key = name.partition(".")
        if owner == "methods":
            raise InputError(f"[vary] names {name}; list its values in the method's own table.")
        if owner not in VARIED_TABLES or not key:
            raise InputError(
                f"[vary] names {name!r}; name a key of [problem], [data] or [backtest] with its "
                f"table, as in {EXAMPLE}."
            )
    return {name: _values(name, value) for name, value in given.items()}


def varied_values(vary: object) -> list[dict[str, Any]]:
    """Return each point's values: the product of [vary], or the products of each [[vary]]."""
    grids = [_grid(table) for table in (vary if isinstance(vary, list) and vary else [vary])]
    keys = list(grids[0])
    for grid in grids:
        if odd := set(grid) ^ set(keys):
            raise InputError(f"Only some of the [[vary]] tables have {min(odd)}; give it in each.")
    count = sum(math.prod(map(len, grid.values())) for grid in grids)
    if count > MAX_POINTS:
        raise InputError(
            f"[vary] makes {count:,} points, and the limit is {MAX_POINTS:,}; give fewer values."
        )
    return [
        dict(zip(keys, values, strict=True))
        for grid in grids
        for values in itertools.product(*(grid[key] for key in keys))
    ]


def tables_at(campaign: SweepTables, values: dict[str, Any]) -> SweepTables:
    """Return the sweep of one point. It draws no report, as the campaign has one for all."""
    tables = {name: table for name, table in campaign.tables.items() if name != "vary"}
    for name, value in {**values, "output.report": False}.items():
        owner, _, key = name.partition(".")
        if isinstance(table := tables.get(owner, {}), Mapping):  # if not, the sweep is refused
            tables[owner] = {**table, key: value}
    return replace(campaign, tables=tables)

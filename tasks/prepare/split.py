"""Cuts a table into the rows of each series."""

import re
from collections.abc import Iterator

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError
from storage.tables.keys import Key, series_names
from storage.tables.records import Lines, Table
from storage.tables.sheet import normalized_name
from tasks.prepare.dataset import check_size
from tasks.prepare.named_series import label_text
from tasks.prepare.rows import Rows

JOINT = "all"  # the name of a table's only series, when it has several columns
COLUMN_KEY = "column"
SERIES_NAME = re.compile(r"(unique|series|item|time ?series)[ _]?(id|name)|series")
SAMPLE = 100_000  # the first rows, which show whether a column tells series apart


def key_names(table: Table, separate: bool) -> list[str]:
    """Return the name of each part of a series' key. With `separate`, each column is a series."""
    if separate and len(table.columns) > 1:
        return [*table.key_names, COLUMN_KEY]
    return list(table.key_names)


def split(table: Table, separate: bool) -> Iterator[tuple[str, Key, Rows]]:
    """Yield each series' name, key and rows. With `separate`, each column is a series."""
    count = len(table.columns)
    truth = list(range(count, table.values.shape[1]))
    parts = [[c] for c in range(count)] if separate else [list(range(count))]
    check_size(max(len(table.keys), 1) * len(parts), 0, 0)
    # Where the columns are separate series, each column's name ends the key.
    tails = [(table.columns[part[0]],) if len(parts) > 1 else () for part in parts]
    names = iter(series_names([key + tail for key in table.keys or [()] for tail in tails]))
    columns = [[table.columns[c] for c in part] + ["truth"] * len(truth) for part in parts]
    for key, (times, clock, values, covariates, places) in zip(
        table.keys or [()], table.by_series(), strict=True
    ):
        for part, tail, column_names in zip(parts, tails, columns, strict=True):
            name = next(names) or (column_names[0] if len(part) == 1 else JOINT)
            part_values = values if len(parts) == 1 else values[:, part + truth]
            yield (
                name,
                key + tail,
                Rows(table, column_names, times, part_values, covariates, clock, places),
            )


def as_columns(table: Table) -> Table:
    """Return the table as a single series, with one column for each series that it had."""
    if not table.keys or table.values.shape[1] > 1 or table.lines.covariates.shape[1]:
        raise InputError(
            "data.series_as_columns needs data.series, a single one of data.columns, and no "
            "covariates; set those, or remove it."
        )
    times, first, places = np.unique(table.times, return_index=True, return_inverse=True)
    check_size(1, len(times), len(times) * len(table.keys))
    values = np.full((len(times), len(table.keys)), np.nan)
    values[places, table.series] = table.values[:, 0]
    kept = values[places, table.series]
    overwritten = np.flatnonzero((kept != table.values[:, 0]) & ~np.isnan(table.values[:, 0]))
    if len(overwritten):
        row = int(overwritten[0])
        raise InputError(
            f"{table.where(row)}: {table.names[table.series[row]]!r} has another value at "
            f"{label_text(table.times[row])} too; delete one of the rows."
        )
    flat = table.flat
    clock = None if flat.clock is None else flat.clock[first]
    codes = np.zeros(len(times), np.int8)
    lines = Lines(times, clock, codes, flat.covariates[first], flat.numbers[first])
    return Table(lines, table.utc, [], [], values, table.names, {}, table.files[:1])


def _evenness(steps: Array) -> float:
    """Return the share of steps that are within 30% of the median step."""
    return float((np.abs(steps / max(np.median(steps), 1) - 1) < 0.3).mean()) if len(steps) else 0.0


def interleaves(name: str, codes: Array, times: Array) -> bool:
    """Return whether a column tells apart series that run side by side, on different dates.

    `name` is the column's title. Its `codes` and the `times` are (row,).
    """
    order = np.argsort(times[:SAMPLE], kind="stable")
    codes, ticks = codes[order], times[order].view(np.int64)
    count, turns = len(np.unique(codes)), np.count_nonzero(np.diff(codes))
    if not 2 <= count <= len(codes) / 8 or turns < 3 * count:
        return False
    if SERIES_NAME.fullmatch(normalized_name(name)):
        return True
    order = np.argsort(codes, kind="stable")
    steps_within = np.diff(ticks[order])[np.diff(codes[order]) == 0]
    weekly = (
        count <= 7 and np.median(steps_within) == 7 * 86_400e6 and "day" in normalized_name(name)
    )
    return not weekly and _evenness(np.diff(np.unique(ticks))) < 0.7 < _evenness(steps_within) - 0.2

"""Joining the tables of several files into one."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from storage.errors import InputError, listing
from storage.tables.keys import Key
from storage.tables.records import Array, Floats, Lines, Table
from storage.tables.sheet import FILE, FOLDER, ReadOptions, plain
from storage.tables.year_parts import period_labels


def _read_labels_together(tables: list[Table], options: ReadOptions) -> None:
    """Read years and their numbers afresh: a file that ends at 2024-09 may hold weeks."""
    each = [table.year_parts for table in tables if table.year_parts is not None]
    if len(each) < len(tables):
        return
    labels = np.unique(np.concatenate([np.unique(parts.labels) for parts in each]))
    unit = next((parts.unit for parts in each if parts.unit), None)
    every = replace(each[0], labels=labels, unit=unit, padded=all(p.padded for p in each))
    periods, valid = period_labels(every, options.numbers_periods, tables[0].files[0][1])
    for table, parts in zip(tables, each, strict=True):
        places = np.searchsorted(labels, parts.labels)
        for row in np.flatnonzero(~valid[places])[:1].tolist():
            raise InputError(
                f"{table.where(row)}: the other files' years have no period "
                f"{parts.labels[row] % 100}; mend the cell, or set data.date_format."
            )
        table.lines.times = periods[places]


def _name_namesakes(tables: list[Table], folders: list[str | None]) -> None:
    """Put the folder before a file's key, where files of one name have most times in common.

    Files such as 2023/north.csv and 2024/north.csv stay one series.
    """
    place, namesakes = tables[0].key_names.index(FILE), defaultdict[str, list[Array]](list)
    for table in tables:
        namesakes[table.keys[0][place]].append(np.unique(table.lines.times))
    for name, stamps in namesakes.items():
        shared = sum(map(len, stamps)) - len(np.unique(np.concatenate(stamps)))
        if 5 * shared <= min(map(len, stamps)) * (len(stamps) - 1):
            continue
        for table, folder in zip(tables, folders, strict=True):
            if table.keys[0][place] == name and folder != ".":
                path = f"{folder}/{name}"
                table.keys = [(*key[:place], path, *key[place + 1 :]) for key in table.keys]


def join_tables(tables: list[Table], folders: list[str | None], options: ReadOptions) -> Table:
    """Return the files' tables as one. `folders` has each file's, where its name is a key."""
    _read_labels_together(tables, options)
    alike = len({table.lines.times.dtype for table in tables}) == 1
    keyed_by_folder = any(f"{name}=" in (folders[0] or "") for name in options.keys)
    if alike and all(folders) and FOLDER not in options.keys and not keyed_by_folder:
        _name_namesakes(tables, folders)
    return _concatenate(tables)


def _concatenate(tables: list[Table]) -> Table:
    first, keys, files, codes = tables[0], dict[Key, int](), [], []
    values: list[Floats] = []
    categories: dict[str, list[str]] = {}
    for table in tables:
        own, wanted = [plain(c) for c in table.columns], [plain(c) for c in first.columns]
        kinds = [(t.utc, t.times.dtype, len(t.key_names)) for t in (first, table)]
        if sorted(own) != sorted(wanted) or kinds[0] != kinds[1]:
            raise InputError(
                f"{table.files[0][1]} ({listing(table.columns)}) and {first.files[0][1]} "
                f"({listing(first.columns)}) differ in their columns or kind of time; "
                "set data.columns, or narrow the glob."
            )
        files.append((sum(map(len, values)), table.files[0][1]))
        order = [own.index(name) for name in wanted]
        values.append(table.values[:, [*order, *range(len(order), table.values.shape[1])]])
        renumber = [keys.setdefault(key, len(keys)) for key in table.keys] or [0]
        codes.append(np.array(renumber, np.int32)[table.series])
        for name, texts in table.categories.items():
            categories[name] = list(dict.fromkeys(categories.get(name, []) + texts))
    flat = [table.flat for table in tables]
    clocks = [own.times if own.clock is None else own.clock for own in flat]
    lines = Lines(
        np.concatenate([own.times for own in flat]),
        np.concatenate(clocks) if any(own.clock is not None for own in flat) else None,
        np.concatenate(codes),
        np.concatenate([own.covariates for own in flat]),
        np.concatenate([own.numbers for own in flat]),
    )
    joined = np.concatenate(values)
    return Table(
        lines, first.utc, [*keys], first.key_names, joined, first.columns, categories, files
    )

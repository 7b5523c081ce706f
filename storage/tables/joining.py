"""Joins the tables of several files into one."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from storage.errors import InputError, listing
from storage.tables.keys import Key
from storage.tables.records import Array, Floats, Lines, Table
from storage.tables.sheet import FILE, FOLDER, ReadOptions, normalized_name
from storage.tables.year_parts import period_labels


def _read_labels_together(tables: list[Table], options: ReadOptions) -> None:
    """Read labels of a year and a number again, for all the files together.

    One file alone can mislead: a file that ends at 2024-09 may hold weeks, and not months.
    """
    file_parts = [table.year_parts for table in tables if table.year_parts is not None]
    if len(file_parts) < len(tables):
        return
    labels = np.unique(np.concatenate([np.unique(parts.labels) for parts in file_parts]))
    unit = next((parts.unit for parts in file_parts if parts.unit), None)
    all_parts = replace(
        file_parts[0], labels=labels, unit=unit, padded=all(p.padded for p in file_parts)
    )
    periods, valid = period_labels(all_parts, options.periods_are_numbered, tables[0].files[0][1])
    for table, parts in zip(tables, file_parts, strict=True):
        places = np.searchsorted(labels, parts.labels)
        if not valid[places].all():
            row = int(np.argmin(valid[places]))
            raise InputError(
                f"{table.where(row)}: the other files' years have no period "
                f"{parts.labels[row] % 100}; mend the cell, or set data.date_format."
            )
        table.lines.times = periods[places]


def _separate_namesakes(tables: list[Table], folders: list[str | None]) -> None:
    """Put the folder before a file's key, if files of one name overlap in time.

    Files such as 2023/north.csv and 2024/north.csv do not overlap, and stay one series.
    """
    place = tables[0].key_names.index(FILE)
    namesakes = defaultdict[str, list[Array]](list)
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
    """Return the files' tables as one.

    `folders` has each file's folder if the file's name is a key of the series, and None otherwise.
    """
    _read_labels_together(tables, options)
    alike = len({table.lines.times.dtype for table in tables}) == 1
    keyed_by_folder = any(f"{name}=" in (folders[0] or "") for name in options.keys)
    if alike and all(folders) and FOLDER not in options.keys and not keyed_by_folder:
        _separate_namesakes(tables, folders)
    return stacked(tables)


def stacked(tables: list[Table]) -> Table:
    """Stack the tables' rows, with the columns in the order of the first table."""
    first = tables[0]
    keys: dict[Key, int] = {}
    files, codes = [], []
    values: list[Floats] = []
    categories: dict[str, list[str]] = {}
    for table in tables:
        names = [normalized_name(name) for name in table.columns]
        wanted = [normalized_name(name) for name in first.columns]
        kinds = [(t.utc, t.times.dtype, len(t.key_names)) for t in (first, table)]
        if sorted(names) != sorted(wanted) or kinds[0] != kinds[1]:
            zone = " Periods that are numbered within the day need data.timezone."
            raise InputError(
                f"{table.files[0][1]} ({listing(table.columns)}) and {first.files[0][1]} "
                f"({listing(first.columns)}) differ in their columns or kind of time; "
                f"set data.columns, or narrow the glob.{'' if first.utc == table.utc else zone}"
            )
        files.append((sum(map(len, values)), table.files[0][1]))
        order = [names.index(name) for name in wanted]
        values.append(table.values[:, [*order, *range(len(order), table.values.shape[1])]])
        renumber = [keys.setdefault(key, len(keys)) for key in table.keys] or [0]
        codes.append(np.array(renumber, np.int32)[table.series])
        for name, texts in table.categories.items():
            categories[name] = list(dict.fromkeys(categories.get(name, []) + texts))
    flat = [table.flat for table in tables]
    clocks = [part.times if part.clock is None else part.clock for part in flat]
    lines = Lines(
        np.concatenate([part.times for part in flat]),
        np.concatenate(clocks) if any(part.clock is not None for part in flat) else None,
        np.concatenate(codes),
        np.concatenate([part.covariates for part in flat]),
        np.concatenate([part.numbers for part in flat]),
    )
    joined = np.concatenate(values)
    return Table(
        lines, first.utc, [*keys], first.key_names, joined, first.columns, categories, files
    )

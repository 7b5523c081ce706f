"""From a user's source to times, series and numbers."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from storage.errors import InputError, listing
from storage.tables.dates import DATE_LIKE, Times
from storage.tables.formats import read_sheets
from storage.tables.numbers import read_numbers
from storage.tables.roles import (
    find_column,
    is_index,
    merge_spellings,
    starts_numeric,
    take_series,
    take_times,
)
from storage.tables.sheet import Ledger, ReadOptions, Sheet, is_text, plain


@dataclass
class Table:
    """The rows of every file, in the order read."""

    times: NDArray[Any]  # datetime64[us], or int64 where periods are merely numbered
    utc: bool
    series: NDArray[np.int32]  # an index into `names`
    names: list[str]  # empty without data.series
    values: NDArray[np.float64]  # (row, column); NaN where missing. Any truth is the last column
    columns: list[str]
    rows: NDArray[np.int64]
    files: list[tuple[int, str]]  # the first row of each, and its name
    labels: list[str]  # columns of text that were left out

    def where(self, row: int) -> str:
        name = next(name for start, name in reversed(self.files) if start <= row)
        return f"{name}, row {self.rows[row]}"


def read_table(source: object, options: ReadOptions, ledger: Ledger) -> Table:
    """Read a path, a glob, an address, a DataFrame or a DataArray."""
    tables = [_interpret(sheet, options, ledger) for sheet in read_sheets(source, options, ledger)]
    return tables[0] if len(tables) == 1 else _concatenate(tables)


def _concatenate(tables: list[Table]) -> Table:
    first, names, files, codes = tables[0], dict[str, int](), [], []
    values: list[NDArray[np.float64]] = []
    for table in tables:
        own, wanted = [plain(c) for c in table.columns], [plain(c) for c in first.columns]
        kinds = [(t.utc, t.times.dtype) for t in (first, table)]
        if sorted(own) != sorted(wanted) or kinds[0] != kinds[1]:
            raise InputError(
                f"{table.files[0][1]} ({listing(table.columns)}) and {first.files[0][1]} "
                f"({listing(first.columns)}) differ in their columns or kind of time; "
                "set data.columns, or narrow the glob."
            )
        files.append((sum(map(len, values)), table.files[0][1]))
        values.append(table.values[:, [own.index(name) for name in wanted]])
        renumber = [names.setdefault(name, len(names)) for name in table.names] or [0]
        codes.append(np.array(renumber, np.int32)[table.series])
    times, rows = (
        np.concatenate([t.times for t in tables]),
        np.concatenate([t.rows for t in tables]),
    )
    return Table(
        times,
        first.utc,
        np.concatenate(codes),
        list(names),
        np.concatenate(values),
        first.columns,
        rows,
        files,
        first.labels,
    )


def _filled(column: Any) -> NDArray[np.bool_]:
    if is_text(column):
        column = pc.fill_null(column, "")
        return np.asarray(pc.and_not(pc.not_equal(column, ""), pc.utf8_is_space(column)))
    return np.asarray(column.is_valid())


def _trim(sheet: Sheet, ledger: Ledger) -> None:
    """Drop blank rows, and notes under the table. In a lone column a blank is a missing value."""
    cells = np.zeros(len(sheet.rows), np.int32)
    for column in sheet.columns:
        cells += _filled(column)
    keep = cells > 0
    wide = sum(map(bool, sheet.header)) > 1 or cells.max(initial=0) > 1
    for row in range(len(keep) - 1, -1, -1):
        text = str(sheet.columns[0][row].as_py() or "").strip()
        remark = wide and cells[row] == 1 and len(text.split()) > 1 and not text[0].isdigit()
        if keep[row] and (not remark or re.match(DATE_LIKE, text, re.IGNORECASE)):
            keep[:row] |= not wide
            break
        ledger.count("notes under the table left out", int(keep[row]))
        keep[row] = False
    ledger.count("blank rows left out", np.count_nonzero(~keep & (cells == 0)))
    if not keep.all():
        sheet.keep(keep)
    if not keep.any():
        raise InputError(f"{sheet.name} has no rows of data; give a row per period.")


def _interpret(sheet: Sheet, options: ReadOptions, ledger: Ledger) -> Table:
    _trim(sheet, ledger)
    chosen = [find_column(sheet, name, "columns") for name in options.columns or []]
    truth = [find_column(sheet, options.truth, "truth")] if options.truth else []
    free = [c for c in range(len(sheet.header)) if c not in truth]
    codes, names = take_series(sheet, free, options.series)
    times = take_times(sheet, free, options, ledger) if options.time else None
    if options.time is None:
        rest = [c for c in free if c not in chosen]
        spare = rest + chosen[:1]  # a chosen column is data, but makes the table a wide one
        times = take_times(sheet, spare, options, ledger) if rest else None
        free = [c for c in free if c in spare or c in chosen]
    if not chosen:
        index = [c for c in free if len(free) > 1 and is_index(sheet, c)]
        ledger.count("columns of row numbers left out", len(index))
        free = [c for c in free if c not in index]
    numbers = read_numbers(sheet, (chosen or free) + truth, options.decimal, ledger)
    used = chosen or [c for c in free if numbers[c].mostly_valid() or starts_numeric(sheet, c)]
    others = (
        []
        if chosen
        else [c for c in free if c not in used and (sheet.header[c] or numbers[c].bad.any())]
    )
    labels = [sheet.header[c] for c in others]
    if not used:
        raise InputError(
            f"{sheet.name} has no column of numbers among {listing(sheet.header)}; "
            "check data.delimiter, data.decimal and data.header_row."
        )
    if labels:
        ledger.note(f"Columns without numbers were left out: {listing(labels)}.")
    for c in used + truth:
        if numbers[c].bad.any():
            row = int(np.argmax(numbers[c].bad))
            raise InputError(
                f"{sheet.where(row, c)}: {sheet.columns[c][row].as_py()!r} is not a finite number; "
                "mend the cell, or leave the column out of data.columns."
            )
    columns = options.columns or [sheet.header[c] or f"column_{c + 1}" for c in used]
    if len(set(columns)) < len(columns):
        twice = next(name for name in columns if columns.count(name) > 1)
        raise InputError(f"{sheet.name} has the column {twice!r} twice; rename or drop one.")
    codes, names = merge_spellings(codes, names, times, ledger)
    if times is None:  # each series numbers its own rows
        order = np.argsort(codes, kind="stable")
        position = np.empty(len(codes), np.int64)
        position[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order]) + 1
        times = Times(position, np.ones(0, bool))
    values = np.column_stack([numbers[c].values for c in used + truth])
    return Table(
        times.values,
        times.utc,
        codes,
        names,
        values,
        columns,
        sheet.rows,
        [(0, sheet.name)],
        labels,
    )

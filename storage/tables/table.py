"""From a user's source to times, series and numbers."""

import re
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from storage.errors import InputError, listing, suggest
from storage.tables.dates import CLOCK, DATE_LIKE, TIME_NAMES, Times, read_times
from storage.tables.formats import read_sheets
from storage.tables.numbers import looks_numeric, read_numbers
from storage.tables.sheet import MISSING, Ledger, ReadOptions, Sheet, distinct, is_text, plain

FILE = "file"  # as data.series, with no such column: each file is a series
PEEK = 50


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


def _find(sheet: Sheet, name: str, key: str) -> int:
    found = [c for c, own in enumerate(sheet.header) if own == name]
    found = found or [c for c, own in enumerate(sheet.header) if plain(own) == plain(name)]
    if len(found) > 1:
        raise InputError(f"{sheet.name} has {len(found)} columns called {name!r}; rename them.")
    if not found:
        hint = suggest(name, filter(None, sheet.header))
        raise InputError(f"{sheet.name} has no column {name!r}, which data.{key} names. {hint}")
    return found[0]


def _filled(column: Any) -> NDArray[np.bool_]:
    if is_text(column):
        column = pc.fill_null(column, "")
        return np.asarray(pc.and_not(pc.not_equal(column, ""), pc.utf8_is_space(column)))
    return np.asarray(column.is_valid())


def _peek(sheet: Sheet, c: int) -> list[str]:
    texts = sheet.columns[c][:PEEK].cast(pa.string()).to_pylist()
    return [text.strip() for text in texts if text and plain(text) not in MISSING]


def _mostly(pattern: str, texts: list[str]) -> bool:
    return 2 * sum(bool(re.match(pattern, text, re.IGNORECASE)) for text in texts) > len(texts)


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


def _counts_up(sheet: Sheet, c: int) -> bool:
    """Whether a column merely numbers the rows."""
    texts = _peek(sheet, c)
    if len(texts) < 3 or not all(text.isdecimal() and len(text) < 19 for text in texts):
        return False
    return set(np.diff([int(text) for text in texts]).tolist()) in ({1}, {-1})


def _guess_time(sheet: Sheet, free: list[int], options: ReadOptions) -> int | None:
    named = [c for c in free if plain(sheet.header[c]) in TIME_NAMES and _peek(sheet, c)]
    named.sort(key=lambda c: not sheet.header[c])
    dated = [c for c in [*named, *free] if _mostly(DATE_LIKE, _peek(sheet, c))]
    if dated or len(free) < 2:
        return next(iter(dated), None)
    if sum(plain(sheet.header[c]) in ("year", "month", "week", "day") for c in named) > 1:
        raise InputError(
            f"{sheet.name} splits its dates over several columns; join them into one, "
            "or set data.time = false and name data.columns."
        )
    if named and (sheet.header[named[0]] or named[0] == free[0]):
        return named[0]
    first = _peek(sheet, free[0])
    if _counts_up(sheet, free[0]) or re.search("date|time", plain(sheet.header[free[0]])):
        return free[0]
    if first and all(text.isdecimal() for text in first):  # such as 202001, under any name
        times = read_times(sheet, free[0], options)
        return free[0] if times.values.dtype.kind == "M" and times.valid.all() else None
    return None


def _take_times(
    sheet: Sheet, free: list[int], options: ReadOptions, ledger: Ledger
) -> Times | None:
    """Find and read the time column, and take it out of `free`."""
    if options.time is False:
        return None
    c = (
        _guess_time(sheet, free, options)
        if options.time is None
        else _find(sheet, options.time, "time")
    )
    if c is None:
        ledger.note(f"{sheet.name} has no time column, so its rows are taken oldest first.")
        return None
    if c in free:
        free.remove(c)
    clock = c + 1 in free and _mostly(rf"{CLOCK}(:\d\d)?( ?[ap]m)?$", _peek(sheet, c + 1))
    if clock and not _mostly(rf".*{CLOCK}(?<!00:00)(?<!00:00:00)", _peek(sheet, c)):
        day, hour = (sheet.columns[k].cast(pa.string()) for k in (c, c + 1))
        day = pc.replace_substring_regex(day, r"[T ]00:00:00(\.0+)?$", "")
        sheet.columns[c] = pc.binary_join_element_wise(day, hour, " ")
        free.remove(c + 1)
    times = read_times(sheet, c, options)
    if not times.valid.all():
        row = int(np.argmin(times.valid))
        raise InputError(
            f"{sheet.where(row, c)}: {sheet.columns[c][row].as_py() or ''!r} is not a time; mend "
            "the cell, delete the row, or set data.time or data.date_format."
        )
    return times


def _take_series(
    sheet: Sheet, free: list[int], name: str | None
) -> tuple[NDArray[np.int32], list[str]]:
    if name is None or (name == FILE and FILE not in map(plain, sheet.header)):
        stem = re.sub(r"\.(gz|bz2|xz|zst|zip)$", "", sheet.name)
        return np.zeros(len(sheet.rows), np.int32), [PurePath(stem).stem] if name else []
    c = _find(sheet, name, "series")
    if c in free:
        free.remove(c)
    texts, codes = distinct(sheet.columns[c])
    names, renumber = np.unique(np.array(texts.to_pylist()), return_inverse=True)
    codes = renumber.astype(np.int32)[codes]
    if names[0] == "":
        raise InputError(
            f"{sheet.where(int(np.argmin(codes)), c)} is empty; name the row's series."
        )
    return codes, names.tolist()


def _interpret(sheet: Sheet, options: ReadOptions, ledger: Ledger) -> Table:
    _trim(sheet, ledger)
    chosen = [_find(sheet, name, "columns") for name in options.columns or []]
    truth = [_find(sheet, options.truth, "truth")] if options.truth else []
    free = [c for c in range(len(sheet.header)) if c not in truth]
    codes, names = _take_series(sheet, free, options.series)
    times = _take_times(sheet, free, options, ledger) if options.time else None
    if options.time is None:
        rest = [c for c in free if c not in chosen]
        spare = rest + chosen[:1]  # a chosen column is data, but makes the table a wide one
        times = _take_times(sheet, spare, options, ledger) if rest else None
        free = [c for c in free if c in spare or c in chosen]
    if not chosen:
        index = [c for c in free if len(free) > 1 and _is_index(sheet, c)]
        ledger.count("columns of row numbers left out", len(index))
        free = [c for c in free if c not in index]
    numbers = read_numbers(sheet, (chosen or free) + truth, options.decimal, ledger)
    used = chosen or [c for c in free if numbers[c].mostly_valid() or _starts_numeric(sheet, c)]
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


def _is_index(sheet: Sheet, c: int) -> bool:
    return plain(sheet.header[c]) in ("", "unnamed: 0", "index", "#") and _counts_up(sheet, c)


def _starts_numeric(sheet: Sheet, c: int) -> bool:
    """A column that starts with numbers is meant as one, however much text comes later."""
    texts = _peek(sheet, c)[:10]
    return is_text(sheet.columns[c]) and len(texts) > 2 and all(map(looks_numeric, texts))

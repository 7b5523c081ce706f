"""Which column of a sheet is the time, which names the series, and which merely counts."""

import re
from pathlib import PurePath

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from storage.errors import InputError, listing, suggest
from storage.tables.dates import CLOCK, DATE_LIKE, TIME_NAMES, Times, read_times
from storage.tables.numbers import looks_numeric
from storage.tables.sheet import MISSING, Ledger, ReadOptions, Sheet, distinct, is_text, plain

FILE = "file"  # as data.series, with no such column: each file is a series
PEEK = 50


def find_column(sheet: Sheet, name: str, key: str) -> int:
    found = [c for c, own in enumerate(sheet.header) if own == name]
    found = found or [c for c, own in enumerate(sheet.header) if plain(own) == plain(name)]
    if len(found) > 1:
        raise InputError(f"{sheet.name} has {len(found)} columns called {name!r}; rename them.")
    if not found:
        hint = suggest(name, filter(None, sheet.header))
        raise InputError(f"{sheet.name} has no column {name!r}, which data.{key} names. {hint}")
    return found[0]


def _peek(sheet: Sheet, c: int) -> list[str]:
    texts = sheet.columns[c][:PEEK].cast(pa.string()).to_pylist()
    return [text.strip() for text in texts if text and plain(text) not in MISSING]


def _mostly(pattern: str, texts: list[str]) -> bool:
    return 2 * sum(bool(re.match(pattern, text, re.IGNORECASE)) for text in texts) > len(texts)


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


def take_times(sheet: Sheet, free: list[int], options: ReadOptions, ledger: Ledger) -> Times | None:
    """Find and read the time column, and take it out of `free`."""
    if options.time is False:
        return None
    c = (
        _guess_time(sheet, free, options)
        if options.time is None
        else find_column(sheet, options.time, "time")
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


def take_series(
    sheet: Sheet, free: list[int], name: str | None
) -> tuple[NDArray[np.int32], list[str]]:
    if name is None or (name == FILE and FILE not in map(plain, sheet.header)):
        stem = re.sub(r"\.(gz|bz2|xz|zst|zip)$", "", sheet.name)
        return np.zeros(len(sheet.rows), np.int32), [PurePath(stem).stem] if name else []
    c = find_column(sheet, name, "series")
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


def is_index(sheet: Sheet, c: int) -> bool:
    return plain(sheet.header[c]) in ("", "unnamed: 0", "index", "#") and _counts_up(sheet, c)


def starts_numeric(sheet: Sheet, c: int) -> bool:
    """A column that starts with numbers is meant as one, however much text comes later."""
    texts = _peek(sheet, c)[:10]
    return is_text(sheet.columns[c]) and len(texts) > 2 and all(map(looks_numeric, texts))


def merge_spellings(
    codes: NDArray[np.int32], names: list[str], times: Times | None, ledger: Ledger
) -> tuple[NDArray[np.int32], list[str]]:
    """Names that differ only in case or spacing are one series, unless they share a time."""
    alike: dict[str, list[int]] = {}
    for code, name in enumerate(names):
        alike.setdefault(plain(name), []).append(code)
    if len(alike) == len(names):
        return codes, names
    target = np.arange(len(names))
    for group in (group for group in alike.values() if len(group) > 1):
        own = [] if times is None else [np.unique(times.values[codes == code]) for code in group]
        if not own or len(np.unique(np.concatenate(own))) == sum(map(len, own)):
            target[group] = codes[np.isin(codes, group)][0]  # the spelling that comes first
            ledger.note(f"These were read as one series: {listing(names[code] for code in group)}.")
    kept, renumber = np.unique(target, return_inverse=True)
    return renumber.astype(np.int32)[codes], [names[code] for code in kept]

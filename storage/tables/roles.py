"""Which column of a sheet is the time, and which merely counts the rows."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from storage.errors import InputError, listing
from storage.tables.columns import is_coded, is_text
from storage.tables.date_parts import find_parts, join_parts
from storage.tables.dates import CLOCK, DATE_LIKE, TIME_NAMES, Times, read_times
from storage.tables.numbers import looks_numeric
from storage.tables.sheet import Ledger, ReadOptions, Sheet, plain

CLOCK_ALONE = rf"{CLOCK}(:\d\d)?( ?[ap]m)?( ?(-|to) ?{CLOCK}.*)?$"


def _mostly(pattern: str, texts: list[str]) -> bool:
    return 2 * sum(bool(re.match(pattern, text, re.IGNORECASE)) for text in texts) > len(texts)


def counts_up(sheet: Sheet, c: int) -> bool:
    """Whether a column merely numbers the rows."""
    texts = sheet.peek(c)
    if len(texts) < 3 or not all(text.isdecimal() and len(text) < 19 for text in texts):
        return False
    return set(np.diff([int(text) for text in texts]).tolist()) in ({1}, {-1})


def has_times(sheet: Sheet, free: list[int], options: ReadOptions) -> list[int]:
    """The columns that hold the time by their cells or their names, not by their place."""
    named = [c for c in free if plain(sheet.header[c]) in TIME_NAMES and sheet.peek(c)]
    named.sort(key=lambda c: not sheet.header[c])
    dated = next((c for c in [*named, *free] if _mostly(DATE_LIKE, sheet.peek(c))), None)
    if dated is not None:
        return [dated]
    parts = find_parts(sheet, free)
    whole = [c for c in named if sheet.header[c] and c not in parts]
    for c in whole + [c for c in free[:1] if all(map(str.isdecimal, sheet.peek(c) or [""]))]:
        times = read_times(sheet, c, options)  # such as 202001, under any name if it comes first
        if times.values.dtype.kind == "M" and (c in whole or times.valid.all()):
            return [c]
    return parts or whole[:1]


def _guess_time(sheet: Sheet, free: list[int], options: ReadOptions) -> list[int]:
    found = has_times(sheet, free, options)
    if len(free) < 2:
        return [c for c in found if _mostly(DATE_LIKE, sheet.peek(c))]
    loose = [c for c in free if plain(sheet.header[c]) in ("year", "month", "week", "day")]
    part = len(found) == 1 and found[0] in loose and len(loose) > 1
    if part and read_times(sheet, found[0], options).values.dtype.kind != "M":
        raise InputError(
            f"{sheet.name} splits its dates over {listing(sheet.header[c] for c in loose)}, "
            "which do not make a date; name the columns in data.time, or set data.time = false."
        )
    name = plain(sheet.header[free[0]])
    timely = not name or counts_up(sheet, free[0]) or re.search("date|time", name)
    return found or (free[:1] if timely and sheet.peek(free[0]) else [])


def _with_clock(sheet: Sheet, columns: list[int], free: list[int]) -> list[int]:
    """The date's column, into which a clock beside it is joined, and that clock's."""
    c = columns[0]
    after = columns[1] if len(columns) == 2 else c + 1
    if (
        len(columns) > 2
        or (len(columns) == 1 and after not in free)
        or not _mostly(CLOCK_ALONE, sheet.peek(after))
        or _mostly(rf".*{CLOCK}(?<!00:00)(?<!00:00:00)", sheet.peek(c))
    ):
        return []
    day, hour = (sheet.columns[k].cast(pa.string()) for k in (c, after))
    day = pc.replace_substring_regex(day, r"[T ]00:00:00(\.0+)?$", "")
    day = pc.replace_substring_regex(day, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
    sheet.columns[c] = pc.binary_join_element_wise(day, hour, " ")
    return [c, after]


def take_times(sheet: Sheet, free: list[int], options: ReadOptions, ledger: Ledger) -> Times | None:
    """Find and read the time, and take its columns out of `free`."""
    if options.time is False:
        return None
    if options.time is None:
        columns = _guess_time(sheet, free, options)
    else:
        names = [options.time] if isinstance(options.time, str) else options.time
        columns = [sheet.find(name, "time") for name in names]
    if not columns:
        ledger.note(f"{sheet.name} has no time column, so its rows are taken oldest first.")
        return None
    joined = _with_clock(sheet, columns, free)
    free[:] = [c for c in free if c not in columns + joined]
    if len(columns) > 1 and not joined:
        if options.time is None:
            ledger.chosen["time"] = [sheet.header[c] for c in columns]
            ledger.note(f"The time was joined from {listing(ledger.chosen['time'])}.")
        return join_parts(sheet, columns, options)
    times = read_times(sheet, columns[0], options)
    if not times.valid.all():
        row = int(np.argmin(times.valid))
        raise InputError(
            f"{sheet.where(row, columns[0])}: {sheet.text(row, columns[0])!r} is not a time; mend "
            "the cell, delete the row, or set data.time or data.date_format."
        )
    return times


def is_index(sheet: Sheet, c: int) -> bool:
    return plain(sheet.header[c]) in ("", "unnamed: 0", "index", "#") and counts_up(sheet, c)


def starts_numeric(sheet: Sheet, c: int) -> bool:
    """A column that starts with numbers is meant as one, however much text comes later."""
    texts, column = sheet.peek(c)[:10], sheet.columns[c]
    return (
        (is_text(column) or is_coded(column)) and len(texts) > 2 and all(map(looks_numeric, texts))
    )

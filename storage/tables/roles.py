"""Decides which columns of a sheet hold the time, and which merely count the rows."""

import itertools
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from storage.errors import InputError, listing
from storage.tables.columns import distinct, is_coded, is_missing, is_text
from storage.tables.date_parts import find_parts, join_parts
from storage.tables.dates import CLOCK, DATE_LIKE, NUMERIC, Times, read_times
from storage.tables.number_times import EXCEL_DAYS
from storage.tables.numbers import looks_numeric
from storage.tables.sheet import Ledger, ReadOptions, Sheet, normalized_name
from storage.tables.year_parts import are_consecutive

TIME_NAMES = {
    *("", "date", "time", "timestamp", "datetime", "ds", "month", "day", "week", "year"),
    *("period", "time_period", "t", "index", "quarter", "step"),
}
DOTTED = r"^\d\d?\.(1[7-9]|2[01])|^(1[7-9]|2[01])\d\d\."  # as 12.2023 and 2023.12
MOST_TRIED = 24  # columns of numbers that are tried as times
SAMPLE = 200_000  # the most rows whose steps in time are examined
MINUTE = 60_000_000  # in microseconds
CLOCK_ALONE = rf"{CLOCK}(:\d\d)?( ?[ap]m)?( ?(-|to) ?{CLOCK}.*)?$"


def _mostly(pattern: str, texts: list[str]) -> bool:
    """Return whether more than half of the texts start with the pattern."""
    return 2 * sum(bool(re.match(pattern, text, re.IGNORECASE)) for text in texts) > len(texts)


def counts_up(sheet: Sheet, c: int) -> bool:
    """Return whether a column merely numbers the rows, upwards or downwards."""
    texts = sheet.peek(c)
    if len(texts) < 3 or not all(text.isdecimal() and len(text) < 19 for text in texts):
        return False
    return set(np.diff([int(text) for text in texts]).tolist()) in ({1}, {-1})


def _holds_numeric_dates(sheet: Sheet, c: int, options: ReadOptions) -> bool:
    """Return whether a column of numbers, under any name, holds dates at regular steps."""
    first = sheet.peek(c)
    if not first or not all(re.fullmatch(NUMERIC, text) and len(text) > 4 for text in first):
        return False
    numbers = np.array([float(text.replace(",", ".")) for text in first])
    may_be_dates = numbers.min() > EXCEL_DAYS[0] and (numbers == numbers.round()).all()
    if not may_be_dates and not all(re.search(DOTTED, f"{number:.4f}") for number in numbers):
        return False
    times = read_times(sheet, c, options)
    if times.year_parts is not None:
        return are_consecutive(times.year_parts)
    if times.values.dtype.kind != "M" or not times.valid.all():
        return False
    ticks = times.values[:SAMPLE].view(np.int64)
    if not times.utc:
        return bool(np.ptp(ticks))
    steps, moves = np.diff(np.unique(ticks)), np.diff(ticks)
    usual, count = np.unique(steps, return_counts=True)
    if len(steps) > 2 and count.max() > 0.5 * len(steps) and not usual[count.argmax()] % MINUTE:
        return True
    runs_one_way = (moves >= 0).all() or (moves <= 0).all()  # as the stamps of trades do
    return bool(runs_one_way and numbers.min() > 1e11 and 0 < np.ptp(ticks) < 0.02 * ticks.max())


def _is_complete(sheet: Sheet, c: int) -> bool:
    """Return whether a column has no missing cell."""
    column = sheet.columns[c]
    if not (is_text(column) or is_coded(column)):
        return not column.null_count
    cells = column.dictionary if is_coded(column) else column
    return not column.null_count and not is_missing(cells).any()


def _varies(sheet: Sheet, c: int) -> bool:
    """Return whether a column has more than one distinct cell."""
    return len(set(sheet.peek(c))) > 1 or len(distinct(sheet.columns[c])[0]) > 1


def _named_as_time(sheet: Sheet, free: list[int]) -> list[int]:
    """Return the columns whose names say that they are the time, then those with no name."""
    named = [c for c in free if normalized_name(sheet.header[c]) in TIME_NAMES and sheet.peek(c)]
    return sorted(named, key=lambda c: not sheet.header[c])


def _dated_texts(sheet: Sheet, free: list[int], every: bool) -> list[int]:
    """Return the columns whose cells are written as dates, the best first.

    The best is complete and varies. Among equals, a name such as "date" and then the place decide.
    Unless `every` is true, the search stops if the first such column is complete and varies.
    """
    likely = dict.fromkeys([*_named_as_time(sheet, free), *free])
    candidates = (c for c in likely if _mostly(DATE_LIKE, sheet.peek(c)))
    dated = list(itertools.islice(candidates, 1))
    if dated and (every or not (_varies(sheet, dated[0]) and _is_complete(sheet, dated[0]))):
        dated += candidates
    if len(dated) > 1:
        dated.sort(key=lambda c: (not _varies(sheet, c), not _is_complete(sheet, c)))
    return dated


def time_columns(sheet: Sheet, free: list[int], options: ReadOptions) -> list[int]:
    """Return every column that holds times by its cells, the best first."""
    dated = _dated_texts(sheet, free, every=True)
    numbers = [
        c for c in free[:MOST_TRIED] if c not in dated and _holds_numeric_dates(sheet, c, options)
    ]
    return dated + numbers


def evident_time_columns(sheet: Sheet, free: list[int], options: ReadOptions) -> list[int]:
    """Return the columns that hold the time by their cells or their names, not by their place."""
    dated = _dated_texts(sheet, free, every=False)[:1]
    if dated and _varies(sheet, dated[0]):
        return dated
    parts = find_parts(sheet, free)
    named = [c for c in _named_as_time(sheet, free) if sheet.header[c] and c not in parts + dated]
    for c in named + [c for c in free[:1] if all(map(str.isdecimal, sheet.peek(c) or [""]))]:
        times = read_times(sheet, c, options)  # such as 202001, under any name if it comes first
        is_date = times.values.dtype.kind == "M" and times.valid.all()
        if c in named and times.on_calendar:
            return [c]
        if is_date and not times.utc and not (parts and times.year_parts) and _varies(sheet, c):
            return [c]
    if parts:
        return parts
    by_values = next(
        ([c] for c in free[:MOST_TRIED] if _holds_numeric_dates(sheet, c, options)), []
    )
    return by_values or [c for c in named if not dated or _varies(sheet, c)][:1] or dated


def guess_time(sheet: Sheet, free: list[int], options: ReadOptions) -> list[int]:
    """Return the columns that hold the time, for use if data.time is not set."""
    evident = evident_time_columns(sheet, free, options)
    if len(free) < 2:
        return [c for c in evident if _mostly(DATE_LIKE, sheet.peek(c))]
    part_columns = [
        c for c in free if normalized_name(sheet.header[c]) in ("year", "month", "week", "day")
    ]
    is_one_part = len(evident) == 1 and evident[0] in part_columns and len(part_columns) > 1
    if is_one_part and not read_times(sheet, evident[0], options).on_calendar:
        raise InputError(
            f"{sheet.name} splits its dates over {listing(sheet.header[c] for c in part_columns)}, "
            "which do not make a date; name the columns in data.time, or set data.time = false."
        )
    name = normalized_name(sheet.header[free[0]])
    first_may_be_time = not name or counts_up(sheet, free[0]) or re.search("date|time", name)
    return evident or (free[:1] if first_may_be_time and sheet.peek(free[0]) else [])


def _join_clock(sheet: Sheet, columns: list[int], free: list[int]) -> list[int]:
    """Join a column of clock times into the column of dates, in place, and return both positions.

    The clock is the second of `columns`, or else the free column after the dates. If there is no
    such clock, return an empty list.
    """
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
        columns = guess_time(sheet, free, options)
    else:
        names = [options.time] if isinstance(options.time, str) else options.time
        columns = [sheet.find(name, "time") for name in names]
    if not columns:
        ledger.note(f"{sheet.name} has no time column, so its rows are taken oldest first.")
        return None
    joined = _join_clock(sheet, columns, free)
    free[:] = [c for c in free if c not in columns + joined]
    if len(columns) > 1 and not joined:
        if options.time is None:
            ledger.chosen["time"] = [sheet.header[c] for c in columns]
            ledger.note(f"The time was joined from {listing(ledger.chosen['time'])}.")
        return join_parts(sheet, columns, options)
    times = read_times(sheet, columns[0], options)
    if not times.valid.all():
        row = int(np.argmin(times.valid))
        as_above = " If it stands for the time above it, name the column in data.fill_down."
        raise InputError(
            f"{sheet.where(row, columns[0])}: {sheet.text(row, columns[0])!r} is not a time; mend "
            "the cell, delete the row, or set data.time or data.date_format."
            f"{'' if sheet.text(row, columns[0]) else as_above}"
        )
    return times


def is_index(sheet: Sheet, c: int) -> bool:
    """Return whether a column is an index of row numbers, such as pandas writes."""
    return normalized_name(sheet.header[c]) in ("", "unnamed: 0", "index", "#") and counts_up(
        sheet, c
    )


def starts_numeric(sheet: Sheet, c: int) -> bool:
    """Return whether a column of text starts with numbers.

    Such a column is meant to hold numbers, however much text comes later.
    """
    texts, column = sheet.peek(c)[:10], sheet.columns[c]
    return (
        (is_text(column) or is_coded(column)) and len(texts) > 2 and all(map(looks_numeric, texts))
    )

"""Reads a time that is split over several columns, such as year, month and day."""

import re
from functools import partial

import numpy as np
from numpy.typing import NDArray

from storage.errors import InputError, listing
from storage.tables.columns import distinct
from storage.tables.dates import MONTH, TIME, Times, read_times
from storage.tables.day_periods import join_day_periods, periods_per_hour
from storage.tables.sheet import ReadOptions, Sheet
from storage.tables.time_words import month_number, part_of
from storage.tables.year_parts import MARKS, MOST_PER_YEAR, Ints, YearParts, full_years, iso_mondays

# The least and the greatest that each part may be. A "number" counts any periods of a year.
RANGES = {
    "year": (0, 9999),
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (0, 53),
    "period": (1, 53),
    "number": (0, 53),
    "day": (1, 31),
    "ordinal": (1, 366),
    "hour": (0, 24),
    "day period": (0, 300),
    "minute": (0, 59),
    "second": (0, 59),
}
LONGEST_PERIOD = 6  # weeks
CLOCK_SECONDS = {"hour": 3600, "minute": 60, "second": 1}


def part_numbers(sheet: Sheet, c: int, part: str) -> NDArray[np.int64]:
    """Return each row's number for one part of the date, or -1 where the cell is no such part."""
    least, greatest = RANGES[part]

    def read(text: str) -> int:
        if part in ("month", "number") and re.match(MONTH, text, re.IGNORECASE):
            return month_number(text) or -1
        match = re.fullmatch(r"(?:[^\W\d]{1,9} ?)?([0-9]{1,4})(?:\.0|:00(?::00)?|[-/]\d\d)?", text)
        return int(match[1]) if match and least <= int(match[1]) <= greatest else -1

    texts, codes = distinct(sheet.columns[c])
    return np.array([read(text) for text in texts.to_pylist()], np.int64)[codes]


def _counts_within_periods(sheet: Sheet, c: int) -> bool:
    """Return whether a column of weeks counts within each fiscal period, not within the year."""
    return bool(part_numbers(sheet, c, "week").max() <= LONGEST_PERIOD)


def _weeks_of_year(years: Ints, periods: Ints, weeks: Ints) -> Ints:
    """Return the week of the year, for weeks that are counted within each fiscal period."""
    rows = years - years.min()
    lengths = np.zeros((rows.max() + 1, periods.max() + 1), np.int64)
    np.maximum.at(lengths, (rows, periods), weeks)
    usual = [0, *(np.median(column[column > 0]) if column.any() else 4 for column in lengths.T[1:])]
    lengths = np.maximum(lengths, np.array(usual, np.int64))
    return np.asarray(lengths.cumsum(axis=1)[rows, periods - 1] + weeks)


def find_parts(sheet: Sheet, free: list[int]) -> list[int]:
    """Return the columns named as a year and its finer parts, coarsest first, if there are two."""
    places: dict[str | None, int] = {}
    for c in free:
        part = part_of(sheet.header[c])
        if part and part not in places and (part_numbers(sheet, c, part) >= 0).mean() > 0.9:
            places[part] = c
    if {"year", "period", "week"} <= places.keys() and _counts_within_periods(
        sheet, places["week"]
    ):
        return [places[part] for part in ("year", "period", "week")]
    clock = ["hour", "minute", "second"]
    for chain in (["month", "day", *clock], ["ordinal", *clock], ["week"], ["period"], ["quarter"]):
        if "year" in places and chain[0] in places:
            reach = next((k for k, part in enumerate(chain) if part not in places), len(chain))
            return [places[part] for part in ["year", *chain[:reach]]]
    return []


def _days(parts: dict[str, NDArray[np.int64]]) -> tuple[NDArray[np.datetime64], NDArray[np.bool_]]:
    """Return the date that each row's parts make, and whether that date exists."""
    years = (full_years(parts["year"]) - 1970).astype("datetime64[Y]")
    if "week" in parts:
        return iso_mondays(full_years(parts["year"]), parts["week"])
    month = parts["month"] if "month" in parts else 3 * parts.get("quarter", np.int64(1)) - 2
    months = years.astype("datetime64[M]") + (month - 1).astype("timedelta64[M]")
    day = parts.get("day", parts.get("ordinal", np.int64(1)))
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    enclosing = years if "ordinal" in parts else months
    return days, days.astype(enclosing.dtype) == enclosing


def _year_parts(sheet: Sheet, c: int, part: str, years: Ints, numbers: Ints) -> YearParts:
    """Return the labels made of the years and of column `c`, which counts periods within a year."""
    unit: str | None = part if part in MOST_PER_YEAR and part != "period" else None
    word = re.match(r"[^\W\d]*", sheet.peek(c)[0])[0].lower()  # type: ignore[index]
    if unit is None and word:
        unit = "month" if month_number(word) else MARKS.get(word)
    unit = None if unit == "period" else unit  # twelve may be months, so the numbers decide
    return YearParts.of(full_years(years), numbers, unit=unit, padded=False)


def _parts_of_columns(sheet: Sheet, columns: list[int]) -> list[str | None]:
    """Return the part of the time that each column holds, by its name or else by its position.

    None stands for a column of whole dates.
    """
    parts = [part_of(sheet.header[c]) for c in columns]
    if "year" in parts and None not in parts and len(set(parts)) == len(parts):
        return parts
    if (part_numbers(sheet, columns[0], "year") >= 0).mean() < 0.9:
        numbers = part_numbers(sheet, columns[-1], "day period")
        beyond_hours = (
            len(columns) == 2 and numbers.max() > 24 and periods_per_hour(numbers[numbers >= 0])
        )
        parts = [None, "day period"] if beyond_hours else [None, *CLOCK_SECONDS]
    elif len(columns) == 2:
        parts = ["year", parts[1] if parts[1] in MOST_PER_YEAR else "number"]
    else:
        parts = ["year", "month", "day", *CLOCK_SECONDS]
    if len(columns) > len(parts):
        raise InputError(f"data.time names {len(columns)} columns; give {len(parts)} or fewer.")
    return parts[: len(columns)]


def _refuse_impossible(sheet: Sheet, columns: list[int], valid: NDArray[np.bool_]) -> None:
    if not valid.all():
        row = int(np.argmin(valid))
        raise InputError(
            f"{sheet.where(row, columns[0])}: {listing(sheet.text(row, c) for c in columns)} is "
            "not a time; mend the row, or name the columns of the time in data.time."
        )


def join_parts(sheet: Sheet, columns: list[int], options: ReadOptions) -> Times:
    """Return the times that these columns make together.

    Hours that run from 1 to 24 name the end of an hour, and are moved to its start.
    """
    places = dict(zip(_parts_of_columns(sheet, columns), columns, strict=True))
    parts = {part: part_numbers(sheet, c, part) for part, c in places.items() if part}
    for part, numbers in parts.items():
        if (numbers < 0).any():
            row, c = int(np.argmin(numbers)), places[part]
            raise InputError(
                f"{sheet.where(row, c)}: {sheet.text(row, c)!r} is no {part}; mend the cell, or "
                "name the columns of the time in data.time."
            )
    if parts.keys() == {"year", "period", "week"}:
        weeks = parts["week"]
        if weeks.max() <= LONGEST_PERIOD:
            weeks = _weeks_of_year(parts["year"], parts["period"], weeks)
        labels = YearParts.of(full_years(parts["year"]), weeks, unit="week", fiscal=True)
        _refuse_impossible(sheet, columns, labels.labels > 0)
        return Times.of_parts(labels, options, sheet.name)
    counted = next((part for part in parts if part in (*MOST_PER_YEAR, "number")), None)
    if len(parts) == 2 and "year" in parts and counted:
        labels = _year_parts(sheet, places[counted], counted, parts["year"], parts[counted])
        if labels.labels.all():
            times = Times.of_parts(labels, options, sheet.name)
            _refuse_impossible(sheet, columns, times.valid)
            return times
    if "number" in parts or "period" in parts:
        parts["month"] = parts.get("number", parts.get("period"))  # type: ignore[assignment]
    if None in places:
        dates = read_times(sheet, places[None], options)
        days, valid = dates.values, dates.valid & (dates.values.dtype.kind == "M")
    else:
        days, valid = _days(parts)
    _refuse_impossible(sheet, columns, valid)
    if "day period" in parts:
        where = partial(sheet.where, column=columns[1])
        return join_day_periods(days, parts["day period"], options.zone, where)
    if "hour" in parts and parts["hour"].max() == 24 and parts["hour"].min() > 0:
        parts["hour"] = parts["hour"] - 1
    seconds = sum(parts.get(part, np.int64(0)) * length for part, length in CLOCK_SECONDS.items())
    return Times(days.astype(TIME) + np.asarray(seconds).astype("timedelta64[s]"), valid)

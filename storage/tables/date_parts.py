"""A time that is split over several columns."""

import re

import numpy as np
from numpy.typing import NDArray

from storage.errors import InputError, listing
from storage.tables.columns import distinct
from storage.tables.dates import MONTHS, TIME, Times, full_years, read_times
from storage.tables.sheet import ReadOptions, Sheet, plain

# Each part's names, and the least and greatest that it may be.
PARTS = {
    "year": ("year|yr|yyyy|yy|jahr|année|annee|año|ano|anno|iso ?year", 0, 9999),
    "quarter": ("quarter|qtr|quartal|trimestre", 1, 4),
    "month": ("month|mon|mo|mth|mnth|mm|monat|mois|mes|mês|mese|month ?(of ?year|num\\w*)", 1, 12),
    "week": ("week|wk|woche|kw|semaine|semana|iso ?week|week ?(of ?year|no|num\\w*)", 1, 53),
    "day": ("day|dy|dd|da|tag|jour|día|dia|giorno|day ?of ?month", 1, 31),
    "ordinal": ("doy|day ?of ?year|julian ?day", 1, 366),
    "hour": ("hour|hr|hh|stunde|heure|hora|ora|he|hour ?(ending|of ?day)", 0, 24),
    "minute": ("minute|min|mn|minuto", 0, 59),
    "second": ("second|sec|ss", 0, 59),
}
CLOCK_SECONDS = {"hour": 3600, "minute": 60, "second": 1}


def part_of(name: str) -> str | None:
    """The part of a date that a column's name stands for, as "arrival_month" does."""
    words = re.sub(r"[_#.]", " ", plain(name)).strip()
    for part, (pattern, _, _) in PARTS.items():
        if re.fullmatch(pattern, words):
            return part
    last = words.rpartition(" ")[2]
    return last if last in PARTS and not re.search(r"\b(of|per|last|next)\b", words) else None


def _numbers(sheet: Sheet, c: int, part: str) -> NDArray[np.int64]:
    """Each row's number for a part; -1 where the cell is none."""

    def read(text: str) -> int:
        if part == "month" and text[:3].lower() in MONTHS:
            return MONTHS.index(text[:3].lower()) + 1
        found = re.fullmatch(r"[A-Za-z]?([0-9]{1,4})(?:\.0|e0|:00(?::00)?)?", text)
        return int(found[1]) if found and PARTS[part][1] <= int(found[1]) <= PARTS[part][2] else -1

    texts, codes = distinct(sheet.columns[c])
    return np.array([read(text) for text in texts.to_pylist()], np.int64)[codes]


def find_parts(sheet: Sheet, free: list[int]) -> list[int]:
    """The columns of a year and its finer parts, coarsest first; none unless there are two."""
    found: dict[str | None, int] = {}
    for c in free:
        part = part_of(sheet.header[c])
        if part and part not in found and (_numbers(sheet, c, part) >= 0).mean() > 0.9:
            found[part] = c
    clock = ["hour", "minute", "second"]
    for chain in (["month", "day", *clock], ["ordinal", *clock], ["week"], ["quarter"]):
        if "year" in found and chain[0] in found:
            reach = next((k for k, part in enumerate(chain) if part not in found), len(chain))
            return [found[part] for part in ["year", *chain[:reach]]]
    return []


def _days(parts: dict[str, NDArray[np.int64]]) -> tuple[NDArray[np.datetime64], NDArray[np.bool_]]:
    """The dates, and whether each exists."""
    years = (full_years(parts["year"]) - 1970).astype("datetime64[Y]")
    if "week" in parts:
        fourth = years.astype("datetime64[D]") + np.timedelta64(3, "D")
        ahead = 7 * (parts["week"] - 1) - (fourth.astype(np.int64) + 3) % 7
        days = fourth + ahead.astype("timedelta64[D]")
        return days, (days + np.timedelta64(3, "D")).astype(years.dtype) == years
    month = parts["month"] if "month" in parts else 3 * parts.get("quarter", np.int64(1)) - 2
    months = years.astype("datetime64[M]") + (month - 1).astype("timedelta64[M]")
    day = parts.get("day", parts.get("ordinal", np.int64(1)))
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    whole = years if "ordinal" in parts else months
    return days, days.astype(whole.dtype) == whole


def _ordered(sheet: Sheet, columns: list[int]) -> list[str | None]:
    """Each column's part, by its name or else by its place. None is a whole date."""
    parts = [part_of(sheet.header[c]) for c in columns]
    if "year" in parts and None not in parts and len(set(parts)) == len(parts):
        return parts
    if (_numbers(sheet, columns[0], "year") >= 0).mean() < 0.9:
        parts = [None, *CLOCK_SECONDS]
    else:
        parts = ["year", "month", "day", *CLOCK_SECONDS]
    if len(columns) > len(parts):
        raise InputError(f"data.time names {len(columns)} columns; give {len(parts)} or fewer.")
    return parts[: len(columns)]


def join_parts(sheet: Sheet, columns: list[int], options: ReadOptions) -> Times:
    """The times. Hours that run from 1 to 24 name the end of an hour, and become its start."""
    places = dict(zip(_ordered(sheet, columns), columns, strict=True))
    parts = {part: _numbers(sheet, c, part) for part, c in places.items() if part}
    for part, numbers in parts.items():
        if (numbers < 0).any():
            row, c = int(np.argmin(numbers)), places[part]
            raise InputError(
                f"{sheet.where(row, c)}: {sheet.text(row, c)!r} is no {part}; mend the cell, or "
                "name the columns of the time in data.time."
            )
    if None in places:
        dates = read_times(sheet, places[None], options)
        days, valid = dates.values, dates.valid & (dates.values.dtype.kind == "M")
    else:
        days, valid = _days(parts)
    if not valid.all():
        row = int(np.argmin(valid))
        raise InputError(
            f"{sheet.where(row, columns[0])}: {listing(sheet.text(row, c) for c in columns)} is "
            "not a time; mend the row, or name the columns of the time in data.time."
        )
    if "hour" in parts and parts["hour"].max() == 24 and parts["hour"].min() > 0:
        parts["hour"] = parts["hour"] - 1
    seconds = sum(parts.get(part, np.int64(0)) * length for part, length in CLOCK_SECONDS.items())
    return Times(days.astype(TIME) + np.asarray(seconds).astype("timedelta64[s]"), valid)

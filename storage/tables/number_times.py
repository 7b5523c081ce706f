"""Reads dates written as plain numbers: 20240131, Excel's serials and Unix times."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from storage.tables.time_words import DATE_NAME, folded, part_of
from storage.tables.year_parts import YEARS

TIME = "datetime64[us]"
LAYOUTS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by the number of digits
EXCEL_DAYS = (10_000, 80_000)  # 1927 to 2119
UNIX_SECONDS = (3e8, 5e9)  # 1979 to 2128

Floats = NDArray[np.float64]


def _names_dates(name: str) -> bool:
    """Return whether a number under this name may be a date, and not only a count of periods."""
    words = folded(name)
    is_part = " " not in words and part_of(name) in ("year", "month", "week", "day")
    return words in ("", "ds") or is_part or DATE_NAME.search(words) is not None


def _unix_microseconds(numbers: Floats) -> Floats:
    """Return each number as a Unix time in whichever unit suits its size; NaN if none does."""
    microseconds = np.full(len(numbers), np.nan)
    for per_second in (1, 1e3, 1e6, 1e9):
        fits = (numbers > UNIX_SECONDS[0] * per_second) & (numbers < UNIX_SECONDS[1] * per_second)
        microseconds[fits] = np.round(numbers[fits] * (1e6 / per_second))
    return microseconds


def dates_of_numbers(
    numbers: Floats, name: str, numbered: bool | None
) -> tuple[NDArray[Any], NDArray[np.bool_], bool]:
    """Return the times, which of them are valid, and whether they are instants in UTC.

    Numbers that are no dates stay as they are. Where the column's name does not speak of dates,
    so do those that count by one, and those that the user has said to be `numbered` periods.
    """
    valid = np.abs(numbers) < 9e18
    if not valid.any():
        return np.zeros(len(numbers), np.int64), valid, False
    low, high = numbers[valid].min(), numbers[valid].max()
    filled = np.where(valid, numbers, low)
    whole = filled.astype(np.int64)
    if (whole == filled).all():
        for digits, layout in LAYOUTS.items():
            if YEARS[0] <= low / 10 ** (digits - 4) <= high / 10 ** (digits - 4) < YEARS[1]:
                stamps = pd.to_datetime(whole.astype(str), format=layout, errors="coerce")
                if stamps.notna().mean() > 0.9:
                    return stamps.to_numpy(TIME), valid & stamps.notna(), False
    if low > EXCEL_DAYS[0]:
        named = _names_dates(name)
        steps = np.diff(np.unique(filled)) if not (named or numbered) else np.zeros(0)
        by_weeks_or_months = len(steps) > 3 and np.isin(steps, (7, 28, 29, 30, 31)).mean() > 0.8
        if high < EXCEL_DAYS[1] and (named or by_weeks_or_months):
            seconds = np.round(filled * 86400).astype("timedelta64[s]")
            return (np.datetime64("1899-12-30") + seconds).astype(TIME), valid, False
        microseconds = _unix_microseconds(filled)
        if not np.isnan(microseconds).any() and (named or (steps != 1).any()):
            return microseconds.astype(TIME), valid, True
    return whole, valid & (whole == numbers), False

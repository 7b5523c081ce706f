"""Reads dates and times as people write them.

Times may be written in these ways, and with the months' names in about ten European languages:

- Days and times: ISO, `31.01.2020`, `1/31/2020`, `20200131`, `2020年1月31日`, Excel serials, and
  Unix times in any unit, even if it changes within the file.
- Weeks: `2020-W05`, `202005`, `2020-05`, `W5 2020`, `KW 05/2020`, `05.2020`. Each stands for the
  Monday of that ISO week.
- Months: `2020-01`, `202001`, `01.2020`, `001.2020`, `2020M01`, `Jan-20`.
- Quarters and halves: `2020Q1`, `T1 2020`, `1Q20`, `2020-S1`.
- Fiscal periods: `FY2020 P01`, `FY20-Q1`, `2020-13`.
- Several columns: a date and a clock, where 24:00 is the next midnight; a date and an hour or a
  period of the day; a year and its finer parts; or a fiscal year, its period and the week within
  that.

Where no letter says whether the number beside a year is a month, a week or another period, the
reader looks at how high the number gets before the year changes. If the data lies within one year
and the number is at most 12, it is read as a month, unless the column's name says that it is a
week. Set `date_format = "%G-%V"` to have it read as a week. Of several columns of dates, the time
column is one that has no blank and varies. An interval of time is labelled by its start. Hours that
are numbered from 1 to 24 are also read as intervals, so hour 1 starts at midnight. Times with
offsets are labelled in UTC, unless they are all local midnights, in which case they are read as
dates. Two-digit years are put in the centuries that keep them closest together. If the latest year
is then 69 to 99, it is in the 1900s.
"""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from storage.errors import InputError
from storage.tables.columns import distinct, is_missing
from storage.tables.number_times import TIME, dates_of_numbers
from storage.tables.sheet import ReadOptions, Sheet
from storage.tables.time_words import MONTH_STARTS, folded, month_number, part_of
from storage.tables.year_parts import (
    YEAR_PART_LIKE,
    YearParts,
    full_years,
    iso_mondays,
    parts_of_numbers,
    parts_of_texts,
    period_labels,
)

# A month's name as files spell it: its first letters, which may have accents, and any more.
MONTH = (
    rf"(?:{'|'.join(MONTH_STARTS)}|m[äa]r|f[ée]v|ao[ûu]|d[ée]c|pa[źz])"
    r"[a-zäéûçńź]*\.?"
)
ENGLISH_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE_LIKE = (
    r"\d{4}(?:[-/]\d\d?(?!\d)|\.\d\d?\.\d|[- ]?[QMW]\d|\d{4}T\d)|\d\d?[-/.]\d\d?[-/.]\d\d|"
    rf"\d\d?[-/]\d{{4}}$|Q\d[- ]\d{{4}}|{YEAR_PART_LIKE}|"
    rf"(?:[a-z]+,? )?(?:\d+(?:st|nd|rd|th)?[-/. ]*)?{ENGLISH_MONTH}[-/,' ]*\d|"
    # In other languages a year must follow, or "Set 12" and "Gen 10" would be months.
    rf"\d\d?(?:er)?[-/. ]*(?:de )?{MONTH}[-/, ]*(?:de )?\d\d|{MONTH}[-/, ]*(?:de )?(?:19|20)\d\d$|"
    rf"(?:19|20)\d\d[-/ ]{MONTH}$|(?:m[äa]r|mrz|mai|okt|dez|f[ée]v|avr|jui|ao[ûu]|déc|ene|abr|ago"
    r"|dic)[a-z]{0,2}\.?[- ]\d\d$"
)
OFFSET = r"(?:Z| ?UTC| ?GMT| ?[-+]\d\d(?::?\d\d)?)$"
CLOCK = r"\d\d?:\d\d"
AWARE = rf"{CLOCK}(?::\d\d(?:\.\d+)?)?{OFFSET}"
# This captures the start of an interval. The end follows a word, a spaced dash, ISO's slash, or
# the comma of "[start, end)".
INTERVAL = (
    r"^\[?(.*\d.*\d\S*(?: [AaPp][Mm])?)(?: \([A-Z/]+\))?"
    r"(?: +(?:[-\N{EN DASH}~]|to|bis) +.*\d|/(?:\d{4}-\d\d-|P).*|, \d{4}-\d\d-.*[)\]]$).*"
)
LONGEST_INTERVAL = 120  # characters; matching takes time as the cube of the length
NUMERIC = r"-?[0-9]{1,19}(?:[.,][0-9]+)?(?:e[-+]?[0-9]{1,2})?"


@dataclass
class Times:
    """A column that was read as times. Each array is (row,)."""

    values: NDArray[Any]  # datetime64[us], or int64 where periods are merely numbered
    valid: NDArray[np.bool_]
    utc: bool = False  # the file gave offsets, so the values are instants, not wall-clock times
    clock: NDArray[Any] | None = None  # the wall-clock times, where some offset is not zero
    year_parts: YearParts | None = None  # the labels, where they are a year and a number within it

    @classmethod
    def of_parts(cls, parts: YearParts, options: ReadOptions, where: str) -> "Times":
        """Return the periods that these labels stand for."""
        return cls(*period_labels(parts, options.periods_are_numbered, where), year_parts=parts)

    @property
    def on_calendar(self) -> bool:
        """Return whether the times are dates or periods of a year, and not a mere count."""
        return self.values.dtype.kind == "M" or self.year_parts is not None

    def take(self, rows: NDArray[Any]) -> "Times":
        """Return the times at these row indices."""
        valid = np.broadcast_to(True, len(rows)) if self.valid.all() else self.valid[rows]
        clock = None if self.clock is None else self.clock[rows]
        parts = self.year_parts and replace(self.year_parts, labels=self.year_parts.labels[rows])
        return Times(self.values[rows], valid, self.utc, clock, parts)


def looks_like_date(text: str) -> bool:
    """Return whether a text starts as a date does. It may still be no valid date."""
    return re.match(DATE_LIKE, text, re.IGNORECASE) is not None


def read_times(sheet: Sheet, c: int, options: ReadOptions) -> Times:
    """Read column `c` as times, parsing each distinct cell once.

    A cell that is no time is marked as not valid, and is not refused.
    """
    column = sheet.columns[c]
    if pa.types.is_timestamp(column.type):
        stamps = pd.DatetimeIndex(column.to_pandas())
        utc = stamps.tz is not None and (stamps != stamps.normalize())[stamps.notna()].any()
        clock = stamps.tz_localize(None).to_numpy(TIME)
        valid = np.asarray(stamps.notna())
        if not utc:
            return Times(clock, valid)
        return _instants(stamps.tz_convert(None).to_numpy(TIME), clock, valid)
    cells, codes = distinct(column)
    texts = cells.to_pandas().mask(is_missing(cells), "")

    def where(k: int) -> str:
        return f"{sheet.where(int(np.argmax(codes == k)), c)}: {texts[k]!r}"

    filled = texts[texts != ""]
    name = sheet.header[c]
    if options.date_format is not None:
        return _from_format(_interval_starts(texts), options.date_format).take(codes)
    if 2 * filled.str.fullmatch(NUMERIC).sum() > len(filled):
        numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(float)
        parts = parts_of_numbers(numbers)
        if parts is None:
            return Times(*dates_of_numbers(numbers, name, options.periods_are_numbered)).take(codes)
    elif (parts := _year_parts(texts, filled)) is None:
        return _from_text(_interval_starts(texts), options, where).take(codes)
    if parts.unit is None and _names_weeks(name) and parts.labels.max() - parts.labels.min() < 53:
        parts = replace(parts, unit="week")  # within one year, the numbers may not show it
    return Times.of_parts(parts, options, f"{sheet.name}, column {sheet.title(c)!r}").take(codes)


def _names_weeks(name: str) -> bool:
    """Return whether a column's name speaks of weeks."""
    words = re.split(r"\W+", folded(name))
    return any("week" in word or part_of(word) == "week" for word in words)


def _year_parts(texts: "pd.Series[str]", filled: "pd.Series[str]") -> YearParts | None:
    """Return the labels if they are a year and a number within it, and none is another date."""
    first = filled[:20].tolist()
    if not first or 2 * np.count_nonzero(parts_of_texts(first).labels) <= len(first):
        return None
    if filled.str.contains(rf"(?i)(?:^|[^a-z]){MONTH}").any():  # "Jan 5 2020" has two numbers too
        return None
    parts = parts_of_texts(texts.tolist())
    others = texts[parts.labels == 0]
    return None if others.str.match(r"\d+\D\d+\D\d").any() else parts


def _instants(utc: NDArray[Any], clock: NDArray[Any], valid: NDArray[np.bool_]) -> Times:
    """Return times in UTC, with the wall-clock times if any of those differs."""
    return Times(utc, valid, True, clock if (clock != utc)[valid].any() else None)


def _interval_starts(texts: "pd.Series[str]") -> "pd.Series[str]":
    """Return the start of each interval if the texts are intervals, and otherwise the texts."""
    interval = re.compile(rf"(?=[\s\S]{{0,{LONGEST_INTERVAL}}}\Z){INTERVAL}")
    if not any(interval.match(text) for text in texts[:5]):
        return texts
    return texts.str.replace(interval, r"\1", regex=True)


def _from_format(texts: "pd.Series[str]", layout: str) -> Times:
    """Read times by data.date_format. A week without a weekday stands for its first day."""
    dated = texts
    if "%V" in layout:
        layout = layout.replace("%Y", "%G")
    if re.search("%[VWU]", layout) and not re.search("%[aAuwd]", layout):
        dated, layout = texts + (" 0" if "%U" in layout else " 1"), f"{layout} %w"
    try:
        stamps = pd.to_datetime(dated, format=layout, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"data.date_format is not a valid format ({error}).") from None
    values, valid = stamps.dt.tz_convert(None).to_numpy(TIME), stamps.notna().to_numpy()
    if "%z" not in layout.lower():
        return Times(values, valid)
    return _instants(values, values + _offsets(texts), valid)


def _from_text(texts: "pd.Series[str]", options: ReadOptions, where: Callable[[int], str]) -> Times:
    """Read times whose format is not given. `where` describes a text by its index, for errors."""
    has_offset = texts.str.contains(AWARE)
    if (
        has_offset.any()
        and texts[has_offset].str.contains(rf"[T ]00:00(?::00(?:\.0+)?)?{OFFSET}").all()
    ):
        texts = texts.mask(has_offset, texts.str.replace(OFFSET, "", regex=True))
        has_offset &= False  # every time is a local midnight: these are dates
    stamps = _iso(texts.where(texts.str.match(r"\d{4}(?:-\d\d-|\d{4}T)"), ""))
    rest = texts[stamps.isna()]
    rest = rest[rest.str.match(rf"{DATE_LIKE}|{MONTH}[-/ ]*\d\d$", case=False)]
    if len(rest):
        stamps[rest.index] = _from_spelled_dates(rest, options.day_first, where)
    valid = stamps.notna()
    if has_offset.any() and (valid & ~has_offset).any():
        raise InputError(
            f"{where(int((valid & ~has_offset).argmax()))} has no UTC offset and other times have "
            "one; give all of them an offset, or none."
        )
    values = stamps.to_numpy(TIME)
    if not has_offset.any():
        return Times(values, valid.to_numpy())
    return _instants(values, values + _offsets(texts), valid.to_numpy())


def _offsets(texts: "pd.Series[str]") -> NDArray[np.timedelta64]:
    """Return how far each timestamp's clock is ahead of UTC."""
    codes, ends = pd.factorize(texts.str[-6:])
    matches = [re.search(r"([-+])([0-9]{2}):?([0-9]{2})?$", end) for end in ends]
    minutes = [int(f"{m[1]}1") * (60 * int(m[2]) + int(m[3] or 0)) if m else 0 for m in matches]
    return np.array(minutes, "timedelta64[m]")[codes]


def _iso(texts: "pd.Series[str]") -> "pd.Series[pd.Timestamp]":
    """Parse ISO 8601 texts as times in UTC, with NaT for any other text."""
    stamps = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    return stamps.dt.tz_convert(None).astype(TIME)


def _from_spelled_dates(
    texts: "pd.Series[str]", day_first: bool | None, where: Callable[[int], str]
) -> "pd.Series[pd.Timestamp]":
    """Parse dates that are not in ISO form.

    Each date is rewritten as year-month-day, and pandas reads the clock and the offset.
    """
    parts = texts.str.extract(rf"(?s)^(?P<date>.*?)(?:[,T\s]+(?P<clock>{CLOCK}.*))?$")
    is_24_00 = parts["clock"].str.fullmatch("24:00(?::00)?", na=False)  # the next day's midnight
    dates = pd.Series(parts["date"].unique())
    first_row = dict(zip(parts["date"][::-1], parts.index[::-1], strict=True))
    fields = pd.DataFrame(
        [_date_fields(date) for date in dates], columns=["year", "a", "b", "kind"]
    )
    order_unknown = fields["kind"].isin(["/", "."])
    if day_first is None and order_unknown.any():
        day_first = _day_first(fields[order_unknown], lambda k: where(first_row[dates[k]]))
    swap = order_unknown & bool(day_first)
    month, day = fields["a"].mask(swap, fields["b"]), fields["b"].mask(swap, fields["a"])
    year = full_years(fields["year"].to_numpy())
    iso = [f"{y:04d}-{m:02d}-{d:02d}" for y, m, d in zip(year, month, day, strict=True)]
    days = parts["date"].map(dict(zip(dates, iso, strict=True)))
    clocks = parts["clock"].mask(is_24_00).fillna("00:00")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas warns of unknown zone names, which are refused
        distinct_clocks = pd.Series(clocks.unique())
        is_clock = distinct_clocks.str.fullmatch(
            rf"{CLOCK}(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp]\.?[Mm]\.?)?"
        )
        is_clock |= distinct_clocks.str.match(AWARE)
        parsed = pd.to_datetime(
            "2000-01-01 " + distinct_clocks.where(is_clock, "?"),
            format="mixed",
            errors="coerce",
            utc=True,
        )
    since_midnight = (parsed - pd.Timestamp("2000-01-01", tz="UTC")).to_numpy("timedelta64[us]")
    since_midnight = since_midnight[pd.Index(distinct_clocks).get_indexer(clocks)]
    since_midnight = since_midnight + is_24_00.to_numpy() * np.timedelta64(1, "D")
    return (_iso(days) + since_midnight).astype(TIME)


def _date_fields(date: str) -> tuple[int, int, int, str]:
    """Split a date into (year, a, b, kind). The year is -1 if the text is no date.

    If `kind` is "fixed", `a` is the month and `b` the day. Otherwise `kind` is "." for a dotted
    date or "/" for any other, and `a` and `b` are as written, so either may be the day.
    """
    date = date.lower()
    digits = re.findall(r"\d+", date)
    numbers = [int(number) for number in digits]
    # Only the last name counts, since "mar." before it may be a Tuesday.
    month_names = re.findall(rf"(?<![a-z]){MONTH}", date)
    year_first = bool(digits) and len(digits[0]) == 4
    if max(numbers, default=10**4) >= 10**4:
        return -1, 0, 0, "fixed"
    if month_names and len(numbers) <= 2:
        numbers = numbers if year_first else numbers[::-1]
        day = numbers[1] if len(numbers) == 2 else 1
        return numbers[0], month_number(month_names[-1]) or 0, day, "fixed"
    if len(numbers) == 2:
        year, part = numbers if year_first else numbers[::-1]
        if "w" in date and 1 <= part <= 53 and 1000 < year < 9999:
            mondays, _ = iso_mondays(np.array([year]), np.array([part]))
            monday = mondays.item()
            return monday.year, monday.month, monday.day, "fixed"
        return year, 3 * part - 2 if "q" in date else part, 1, "fixed"
    if len(numbers) != 3 or not re.fullmatch(r"[-/.\d]+|[\d年月日 ]+|\d+m\d+d\d+", date):
        return -1, 0, 0, "fixed"
    if year_first:
        return numbers[0], numbers[1], numbers[2], "fixed"
    return numbers[2], numbers[0], numbers[1], "." if "." in date else "/"


def _day_first(fields: pd.DataFrame, where: Callable[[int], str]) -> bool:
    """Return whether the dates put the day before the month, and refuse them if that is unclear."""
    days_first, days_second = fields["a"] > 12, fields["b"] > 12
    if days_first.any() and days_second.any():
        raise InputError(
            f"{where(int(days_second.idxmax()))} has the month first, but "
            f"{where(int(days_first.idxmax()))} has the day first; write them one way."
        )
    if days_first.any() or days_second.any():
        return bool(days_first.any())
    is_constant = [fields[part].nunique() == 1 for part in "ab"]
    if len(fields) > 12 and is_constant[0] != is_constant[1]:
        return is_constant[0]  # one day of each month, not the first days of each January
    doubtful = (fields["a"] != fields["b"]) & (fields["kind"] != ".")  # dots mean day first
    if doubtful.any():
        raise InputError(
            f"{where(int(doubtful.idxmax()))} could have the day or the month first; "
            "set data.day_first to true or false."
        )
    return True

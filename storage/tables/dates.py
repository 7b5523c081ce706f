"""Times as people write them."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from storage.errors import InputError
from storage.tables.columns import distinct, is_missing
from storage.tables.sheet import ReadOptions, Sheet, plain

TIME = "datetime64[us]"
MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
DATE_LIKE = (
    r"\d{4}(?:[-/]\d\d?(?!\d)|\.\d\d?\.\d|[- ]?[QMW]\d|\d{4}T\d)|\d\d?[-/.]\d\d?[-/.]\d\d|"
    rf"\d\d?[-/]\d{{4}}$|Q\d[- ]\d{{4}}|"
    rf"(?:[a-z]+,? )?(?:\d+(?:st|nd|rd|th)?[-/. ]*)?{MONTH}[-/,' ]*\d"
)
OFFSET = r"(?:Z| ?UTC| ?GMT| ?[-+]\d\d(?::?\d\d)?)$"
CLOCK = r"\d\d?:\d\d"
AWARE = rf"{CLOCK}(?::\d\d(?:\.\d+)?)?{OFFSET}"
# An interval's start, then its end: after a word or a spaced dash, or ISO's slash and a year.
INTERVAL = (
    r"^\[?(.*\d.*\d\S*(?: [AaPp][Mm])?)(?: \([A-Z/]+\))?"
    r"(?: +(?:[-\N{EN DASH}~]|to|bis) +.*\d|/(?:\d{4}-\d\d-|P).*|, \d{4}-\d\d-.*[)\]]$).*"
)
LONGEST_INTERVAL = 120  # characters; matching takes time as the cube of the length
# Names under which a number may be a date; the rest of TIME_NAMES may only count periods.
DATE_NAMES = {"", "date", "time", "timestamp", "datetime", "ds", "month", "day", "week", "year"}
TIME_NAMES = DATE_NAMES | {"period", "t", "index", "quarter", "step"}
EXCEL_DAYS = (10_000, 80_000)  # 1927 to 2119


@dataclass
class Times:
    """A column read as times."""

    values: NDArray[Any]  # datetime64[us], or int64 where periods are merely numbered
    valid: NDArray[np.bool_]
    utc: bool = False  # the file gave offsets, so the values are instants, not wall-clock times
    clock: NDArray[Any] | None = None  # the wall-clock times, where some offset is not zero


def looks_like_date(text: str) -> bool:
    """By how it starts; it may still be no date."""
    return re.match(DATE_LIKE, text, re.IGNORECASE) is not None


def read_times(sheet: Sheet, c: int, options: ReadOptions) -> Times:
    """Each distinct cell is read once. A cell that is no time is marked, not refused."""
    column = sheet.columns[c]
    if pa.types.is_timestamp(column.type):
        stamps = pd.DatetimeIndex(column.to_pandas())
        utc = stamps.tz is not None and (stamps != stamps.normalize())[stamps.notna()].any()
        clock, valid = stamps.tz_localize(None).to_numpy(TIME), np.asarray(stamps.notna())
        if not utc:
            return Times(clock, valid)
        return _instants(stamps.tz_convert(None).to_numpy(TIME), clock, valid)
    cells, codes = distinct(column)
    texts = cells.to_pandas().mask(is_missing(cells), "")

    def where(k: int) -> str:
        return f"{sheet.where(int(np.argmax(codes == k)), c)}: {texts[k]!r}"

    filled = texts[texts != ""]
    numeric = filled.str.fullmatch(r"-?[0-9]{1,19}(?:[.,][0-9]+)?(?:e[-+]?[0-9]{1,2})?")
    if options.date_format is None and 2 * numeric.sum() > len(filled):
        numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(float)
        times = _from_numbers(numbers, plain(sheet.header[c]))
    else:
        times = _from_text(_starts(texts), options, where)
    valid = np.broadcast_to(True, len(codes)) if times.valid.all() else times.valid[codes]
    clock = None if times.clock is None else times.clock[codes]
    return Times(times.values[codes], valid, times.utc, clock)


def _instants(utc: NDArray[Any], clock: NDArray[Any], valid: NDArray[np.bool_]) -> Times:
    return Times(utc, valid, True, clock if (clock != utc)[valid].any() else None)


def _starts(texts: "pd.Series[str]") -> "pd.Series[str]":
    """Where the stamps are intervals, their starts."""
    interval = re.compile(rf"(?=[\s\S]{{0,{LONGEST_INTERVAL}}}\Z){INTERVAL}")
    if not any(interval.match(text) for text in texts[:5]):
        return texts
    return texts.str.replace(interval, r"\1", regex=True)


def _from_numbers(numbers: NDArray[np.float64], name: str) -> Times:
    valid = np.abs(numbers) < 9e18
    if not valid.any():
        return Times(np.zeros(len(numbers), np.int64), valid)
    low, high = numbers[valid].min(), numbers[valid].max()
    whole = np.where(valid, numbers, low).astype(np.int64)
    if (whole == numbers)[valid].all():
        for digits, layout in (
            (6, "%Y%m"),
            (8, "%Y%m%d"),
            (12, "%Y%m%d%H%M"),
            (14, "%Y%m%d%H%M%S"),
        ):
            if 1700 <= low / 10 ** (digits - 4) <= high / 10 ** (digits - 4) < 2200:
                stamps = pd.to_datetime(whole.astype(str), format=layout, errors="coerce")
                if stamps.notna().mean() > 0.9 and not _weekly(whole, digits, name):
                    return Times(stamps.to_numpy(TIME), valid & stamps.notna())
    if name in DATE_NAMES or "date" in name or "time" in name:
        filled = np.where(valid, numbers, low)
        if EXCEL_DAYS[0] < low <= high < EXCEL_DAYS[1]:
            seconds = np.round(filled * 86400).astype("timedelta64[s]")
            return Times((np.datetime64("1899-12-30") + seconds).astype(TIME), valid)
        for per_second in (1, 1e3, 1e6, 1e9):
            if 3e8 < low / per_second <= high / per_second < 5e9:
                return Times(np.round(filled * (1e6 / per_second)).astype(TIME), valid, True)
    return Times(whole, valid & (whole == numbers))


def _weekly(whole: NDArray[np.int64], digits: int, name: str) -> bool:
    return digits == 6 and ("week" in name or bool((whole % 100 > 12).sum() > 1))


def _from_text(texts: "pd.Series[str]", options: ReadOptions, where: Callable[[int], str]) -> Times:
    aware = texts.str.contains(AWARE)
    if options.date_format is not None:
        try:
            stamps = pd.to_datetime(texts, format=options.date_format, errors="coerce", utc=True)
        except (ValueError, re.error) as error:
            raise InputError(f"data.date_format is not a valid format ({error}).") from None
        values, known = stamps.dt.tz_convert(None).to_numpy(TIME), stamps.notna().to_numpy()
        if "%z" not in options.date_format.lower():
            return Times(values, known)
        return _instants(values, values + _offsets(texts), known)
    if aware.any() and texts[aware].str.contains(rf"[T ]00:00(?::00(?:\.0+)?)?{OFFSET}").all():
        texts = texts.mask(aware, texts.str.replace(OFFSET, "", regex=True))
        aware &= False  # every time is a local midnight: these are dates
    stamps = _iso(texts.where(texts.str.match(r"\d{4}(?:-\d\d-|\d{4}T)"), ""))
    rest = texts[stamps.isna() & texts.str.match(DATE_LIKE, case=False)]
    if len(rest):
        stamps[rest.index] = _spelled(rest, options.day_first, where)
    valid = stamps.notna()
    if aware.any() and (valid & ~aware).any():
        raise InputError(
            f"{where(int((valid & ~aware).argmax()))} has no UTC offset and other times have one; "
            "give all of them an offset, or none."
        )
    values = stamps.to_numpy(TIME)
    if not aware.any():
        return Times(values, valid.to_numpy())
    return _instants(values, values + _offsets(texts), valid.to_numpy())


def _offsets(texts: "pd.Series[str]") -> NDArray[np.timedelta64]:
    """How far each stamp's clock is ahead of UTC."""
    codes, ends = pd.factorize(texts.str[-6:])
    found = [re.search(r"([-+])([0-9]{2}):?([0-9]{2})?$", end) for end in ends]
    minutes = [int(f"{m[1]}1") * (60 * int(m[2]) + int(m[3] or 0)) if m else 0 for m in found]
    return np.array(minutes, "timedelta64[m]")[codes]


def _iso(texts: "pd.Series[str]") -> "pd.Series[pd.Timestamp]":
    stamps = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    return stamps.dt.tz_convert(None).astype(TIME)


def _spelled(
    texts: "pd.Series[str]", day_first: bool | None, where: Callable[[int], str]
) -> "pd.Series[pd.Timestamp]":
    """Rewrite each date as year-month-day; pandas then reads the clock and the offset."""
    parts = texts.str.extract(rf"(?s)^(?P<date>.*?)(?:[,T\s]+(?P<clock>{CLOCK}.*))?$")
    late = parts["clock"].str.fullmatch("24:00(?::00)?", na=False)  # the next day's midnight
    dates = pd.Series(parts["date"].unique())
    first_row = dict(zip(parts["date"][::-1], parts.index[::-1], strict=True))
    fields = pd.DataFrame([_fields(date) for date in dates], columns=["year", "a", "b", "kind"])
    loose = fields["kind"].isin(["/", "."])
    if day_first is None and loose.any():
        day_first = _day_first(fields[loose], lambda k: where(first_row[dates[k]]))
    swap = loose & bool(day_first)
    month, day = fields["a"].mask(swap, fields["b"]), fields["b"].mask(swap, fields["a"])
    year = full_years(fields["year"].to_numpy())
    iso = [f"{y:04d}-{m:02d}-{d:02d}" for y, m, d in zip(year, month, day, strict=True)]
    days = parts["date"].map(dict(zip(dates, iso, strict=True)))
    clocks = parts["clock"].mask(late).fillna("00:00")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about zone names that it does not know: those are refused
        known = pd.Series(clocks.unique())
        proper = known.str.fullmatch(rf"{CLOCK}(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp]\.?[Mm]\.?)?")
        proper |= known.str.match(AWARE)
        read = pd.to_datetime(
            "2000-01-01 " + known.where(proper, "?"), format="mixed", errors="coerce", utc=True
        )
    since = (read - pd.Timestamp("2000-01-01", tz="UTC")).to_numpy("timedelta64[us]")
    since = since[pd.Index(known).get_indexer(clocks)] + late.to_numpy() * np.timedelta64(1, "D")
    return (_iso(days) + since).astype(TIME)


def _fields(date: str) -> tuple[int, int, int, str]:
    """Year, month, day and "fixed"; or year, two numbers in unknown order, and their separator."""
    date = date.lower()
    numbers = re.findall(r"\d+", date)
    n = [int(number) for number in numbers]
    named = re.search(rf"(?<![a-z]){MONTH}", date)
    year_first = bool(numbers) and len(numbers[0]) == 4
    if max(n, default=10**4) >= 10**4:
        return -1, 0, 0, "fixed"
    if named and len(n) <= 2:
        n = n if year_first else n[::-1]
        return n[0], MONTHS.index(named[0][:3]) + 1, n[1] if len(n) == 2 else 1, "fixed"
    if len(n) == 2:
        year, part = n if year_first else n[::-1]
        if "w" in date and 1 <= part <= 53 and 1000 < year < 9999:
            fourth = pd.Timestamp(year, 1, 4)
            monday = fourth + pd.Timedelta(days=7 * (part - 1) - fourth.weekday())
            return monday.year, monday.month, monday.day, "fixed"
        return year, 3 * part - 2 if "q" in date else part, 1, "fixed"
    if len(n) != 3 or not re.fullmatch(r"[-/.\d]+", date):
        return -1, 0, 0, "fixed"
    if year_first:
        return n[0], n[1], n[2], "fixed"
    return n[2], n[0], n[1], "." if "." in date else "/"


def _day_first(fields: pd.DataFrame, where: Callable[[int], str]) -> bool:
    days_first, days_second = fields["a"] > 12, fields["b"] > 12
    if days_first.any() and days_second.any():
        raise InputError(
            f"{where(int(days_second.idxmax()))} has the month first, but "
            f"{where(int(days_first.idxmax()))} has the day first; write them one way."
        )
    if days_first.any() or days_second.any():
        return bool(days_first.any())
    steady = [fields[part].nunique() == 1 for part in "ab"]
    if len(fields) > 12 and steady[0] != steady[1]:
        return steady[0]  # one day of each month, not the first days of each January
    doubtful = (fields["a"] != fields["b"]) & (fields["kind"] != ".")  # dots mean day first
    if doubtful.any():
        raise InputError(
            f"{where(int(doubtful.idxmax()))} could have the day or the month first; "
            "set data.day_first to true or false."
        )
    return True


def full_years(years: NDArray[np.int64]) -> NDArray[np.int64]:
    """Two-digit years get the centuries that keep them closest together; 69 on is the 1900s."""
    short = np.unique(years[(years >= 0) & (years < 100)])
    if not len(short):
        return years
    start = short[np.argmax(np.diff(short, prepend=short[-1] - 100))]
    century = 1900 if start > short[0] or short[-1] >= 69 else 2000
    return np.where((years >= 0) & (years < 100), century + years + 100 * (years < start), years)

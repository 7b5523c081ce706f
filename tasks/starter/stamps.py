"""Works out a table's periods from its time stamps. No value plays a part."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from storage.cubes.layout import Array
from storage.tables.records import Table
from tasks.prepare.cadence import calendar_of_series, infer_calendar, with_openings
from tasks.prepare.fiscal import numbered_years, retail_fit, table_calendar
from tasks.prepare.named_series import same_labels
from tasks.starter.keys import are_records
from tasks.starter.reading import Reading, repeated_time_share
from wpfmodels.calendars import DAY, Calendar
from wpfmodels.fiscal import calendar_of

MIN_READINGS = 8  # that a pooled period needs, on average
MIN_PERIODS = 30  # with fewer days than this, readings are pooled by the hour if they can be
ON_CALENDAR = 0.9  # the share of steps that are whole periods, where stamps are regular


def longest_stamps(table: Table) -> Array:
    """Return the sorted stamps of the series with most rows; in a tie, of the earliest series."""
    rows = np.bincount(table.series)
    sums = np.bincount(table.series, table.times.view(np.int64) / DAY)
    return np.sort(table.times[table.series == np.lexsort((sums, -rows))[0]])


def _stamps_by_series(table: Table) -> Iterator[Array]:
    """Yield the distinct stamps of each series. Series with the same stamps get the same array."""
    last = stamps = table.lines.times[:0]
    for times, *_ in table.by_series():
        if not same_labels(times, last):
            last, stamps = times, np.unique(times)
        yield stamps


def _patterns(table: Table) -> list[tuple[Array, int]]:
    """Return each pattern of stamps, with the number of series that have it."""
    patterns: dict[int, tuple[Array, int]] = {}
    for stamps in _stamps_by_series(table):
        patterns[id(stamps)] = stamps, patterns.get(id(stamps), (stamps, 0))[1] + 1
    return list(patterns.values())


def holds_samples(table: Table, reading: Reading) -> bool:
    """Return whether the rows are readings, of which a period has many."""
    times = np.unique(longest_stamps(table))
    keys = reading.data_keys
    if reading.records or keys.get("duplicates") == "sum":
        return False
    days = len(np.unique(times.astype("datetime64[D]"))) if times.dtype.kind == "M" else len(times)
    intraday = len(times) >= MIN_READINGS * max(days, MIN_PERIODS) and "frequency" not in keys
    return (
        "period" in keys
        or (repeated_time_share(table) > 0.8 and "duplicates" not in keys)
        or intraday
    )


def _pooling_period(table: Table) -> str | int | None:
    """Return the shortest period that holds a fair sample, or None if each time already does."""
    times = longest_stamps(table)
    if len(times) >= MIN_READINGS * len(np.unique(times)):
        return None
    if times.dtype.kind != "M":
        return MIN_READINGS * 2
    days = len(np.unique(times.astype("datetime64[D]")))
    for period, unit in (("1h", "h"), ("1D", "D"), ("1M", "M")):
        count = len(np.unique(times.astype(f"datetime64[{unit}]")))
        if len(times) >= MIN_READINGS * count and (unit != "h" or days < MIN_PERIODS):
            return period
    return "1Y"


def _calendar_keys(table: Table, reading: Reading) -> dict[str, Any]:
    """Return the keys that state the calendar, or none if the series have different calendars."""
    local = table.times if table.flat.clock is None else table.flat.clock
    if fit := retail_fit(table):  # a guess is not written, so that later stamps can correct it
        return fit.calendar.keys() if fit.sure else {}
    if numbered := numbered_years(table.lines.times):
        return numbered.keys()
    if reading.records:
        days = local.astype("datetime64[D]").astype(local.dtype)
        calendar = infer_calendar(days, None, everything=True)
        if are_records(local) and calendar.length < DAY:
            calendar = with_openings(Calendar(DAY, "us"), np.unique(days))
        return calendar.keys()
    calendar = infer_calendar(table.times, table.series, everything=True)
    for times, _ in _patterns(table):
        close = np.diff(times).view(np.int64) < calendar.length / 2
        if close.any() or (
            reading.data_keys.get("gaps") != "zero"
            and calendar_of_series(times, calendar) != calendar
        ):
            return {}
    return calendar.keys()


def period_keys(table: Table, reading: Reading, pooled: bool) -> dict[str, Any]:
    """Return the keys of [data] that say what a period is, unless the user has given them."""
    if "frequency" in reading.data_keys:
        return {}
    if not pooled:
        return _calendar_keys(table, reading)
    period = _pooling_period(table)
    return {} if period is None else {"period": period}


def are_finer(table: Table, reading: Reading) -> bool:
    """Return whether the frequency that the user gave puts several stamps in a period."""
    if "frequency" not in reading.user_keys:
        return False
    stated = calendar_of(reading.user_keys["frequency"])
    return stated.length > 2 * table_calendar(table).length


def are_regular(table: Table, calendar: Calendar, merged: bool) -> bool:
    """Return whether the stamps lie on the calendar, and fill at least half of its periods."""
    steps = skipped = off = 0
    for times, count in _patterns(table):
        times = np.unique(calendar.label(times)) if merged else times
        series_calendar = calendar_of_series(times, calendar)
        lengths = np.diff(times.view(np.int64)) / series_calendar.length
        steps += count * len(lengths)
        skipped += count * int(series_calendar.skipped(times, True).sum())
        off += count * int((np.abs(lengths - np.rint(lengths)) > 0.25).sum())
    return skipped <= steps and off <= (1 - ON_CALENDAR) * steps

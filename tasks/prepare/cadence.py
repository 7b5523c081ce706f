"""Inferring the calendar from the first stamps, so that later rows cannot change it."""

from dataclasses import replace

import numpy as np

from storage.cubes.layout import Array
from wpfmodels.arrays import Ints
from wpfmodels.calendars import DAY, EVERY_DAY, LENGTHS, MINUTE, Calendar, weekdays
from wpfmodels.fiscal import NumberedYears, RetailCalendar

STAMPS = 32  # distinct ones; as many also show that a weekday without any is shut
SPAN = 28 * DAY
MOST_ROWS = 2_000_000


def _earliest(times: Array, everything: bool) -> Ints:
    """The rows of the first four weeks, or of the first STAMPS distinct times if that is more."""
    ticks = times.view(np.int64)
    first, last = int(ticks.min()), int(ticks.max())
    least = last - first + 1 if everything else SPAN if times.dtype.kind == "M" else STAMPS
    span = least
    while True:
        rows = np.flatnonzero(ticks < first + span)
        stamps = np.unique(ticks[rows[:MOST_ROWS]])
        if len(stamps) >= STAMPS or first + span > last:
            return rows[ticks[rows] <= max(stamps[:STAMPS][-1], first + least - 1)]
        span *= 2


def _usual(steps: Ints) -> int:
    """The typical step; or, where most periods are empty, the one that all steps are made of."""
    median, common = int(np.sort(steps)[(len(steps) - 1) // 2]), int(np.gcd.reduce(steps))
    near = np.abs(steps - median) < 0.45 * median
    regular = near.mean() > 0.6 and (steps <= 0.55 * median).mean() < 0.1
    if steps.min() >= DAY and median % (7 * DAY):  # every third day is no period, unless strictly
        regular &= not (steps % median).any()
    if near.all() or (regular and (steps == median).mean() > 0.5) or 100 * common < median:
        return median
    return common


def _monthly(times: Array, later: Array) -> Calendar | None:
    """Whole months apart, whatever their days; four-weekly stamps are not."""
    days = (later - times).view(np.int64) / DAY
    months = (later.astype("datetime64[M]") - times.astype("datetime64[M]")).astype(np.int64)
    weekly = len(days) > 3 and (days == days[0]).all() and days[0] % 7 == 0
    if (
        weekly
        or months.min() < 1
        or np.median(days) < 28
        or np.abs(days - 30.44 * months).max() > 8
    ):
        return None
    next_day = (later + np.timedelta64(1, "D")).astype("datetime64[M]")
    at_ends = (next_day > later.astype("datetime64[M]")).all()
    return Calendar(_usual(months), "M", 0 if at_ends else None)


def _tidy(step: int) -> int:
    """A step that is nearly a whole number of some unit, as where clocks change, is that."""
    for length in LENGTHS.values():
        if step >= 0.95 * length and abs(step - length * round(step / length)) <= 0.045 * length:
            return length * round(step / length)
    return step


def open_days(stamps: Array) -> str:
    """A weekday is shut if it has next to no stamps, and chance would not explain that."""
    days = np.unique(stamps.astype("datetime64[D]"))
    used = np.bincount(weekdays(days.astype(stamps.dtype)), minlength=7) > 0.02 * len(days)
    mask = "".join(str(int(flag)) for flag in used)
    possible = np.busday_count(days[0], days[-1], mask) + 1
    evident = len(days) >= STAMPS or len(days) >= 0.8 * possible
    return mask if evident and days[-1] - days[0] >= np.timedelta64(7, "D") else EVERY_DAY


def _open_hours(stamps: Array, step: int) -> tuple[int, int]:
    """The whole day, unless most nights are skipped."""
    days, clock = np.divmod(stamps.view(np.int64), DAY)
    nights = np.diff(stamps.view(np.int64))[np.diff(days) > 0]
    if 2 * step >= DAY or not len(nights) or (2 * nights >= 3 * step).mean() <= 0.5:
        return 0, DAY
    return int(clock.min()) // MINUTE * MINUTE, min(
        -(-int(clock.max() + step) // MINUTE) * MINUTE, DAY
    )


def with_openings(calendar: Calendar, stamps: Array) -> Calendar:
    """The calendar, open on the days and hours of these sorted, distinct stamps."""
    if calendar.unit != "us" or calendar.step > DAY:
        return calendar
    hours = _open_hours(stamps, calendar.step)
    return replace(calendar, open_days=open_days(stamps), open_hours=hours)


def first_stamps(times: Array) -> Array:
    """The distinct stamps from which a calendar is inferred."""
    return np.unique(times[_earliest(times, False)])


def infer_calendar(times: Array, series: Array | None = None, everything: bool = False) -> Calendar:
    """From the steps within each series, over the first stamps or over `everything`."""
    rows = _earliest(times, everything)[:MOST_ROWS]
    codes = np.zeros(len(rows), int) if series is None else series[rows]
    order = np.lexsort((times[rows], codes))
    times, stamps = times[rows][order], np.unique(times[rows])
    moved = (np.diff(codes[order]) == 0) & (times[1:] > times[:-1])
    before, after = (
        (times[:-1][moved], times[1:][moved]) if moved.any() else (stamps[:-1], stamps[1:])
    )
    steps = (after - before).view(np.int64)
    if times.dtype.kind != "M":
        return Calendar(_usual(steps) if len(steps) else 1)
    if not len(steps):
        return Calendar(DAY, "us")
    if monthly := _monthly(before, after):
        return monthly
    if np.median(steps) > 0.9 * DAY and steps.min() > DAY / 2:  # the clock may drift, or change
        steps = np.rint(steps / DAY).astype(np.int64) * DAY
    step = _tidy(_usual(steps))
    day = int(np.bincount(weekdays(stamps)).argmax())
    ends_on = day if step % (7 * DAY) == 0 and day else None
    return with_openings(Calendar(step, "us", ends_on), stamps)


def own_calendar(times: Array, panel: Calendar) -> Calendar:
    """The panel's, unless the series plainly has another step, as yearly ones among monthly do."""
    steps = np.diff(times[:13]).view(np.int64)
    if isinstance(panel, NumberedYears | RetailCalendar):
        return panel
    if len(steps) < 2 or (np.abs(steps / panel.length - 1) < 0.5).mean() > 0.3:
        return panel
    own = infer_calendar(times)
    return panel if own.skipped(times[:13], True).mean() > 0.1 else own

"""Infers the calendar from the first stamps, so that later rows cannot change it.

A stamp is the time of a row. Steps between dates are in microseconds.

Without `frequency` the calendar is inferred and printed. The inferred calendar comes from the first
four weeks or the first 32 stamps, whichever is more, so rows after those cannot change it. A series
that plainly has another time step keeps its own step. `init` looks at all the rows, and writes what
it finds.

Rows keep their own stamps, unless `frequency` is stated and `duplicates` merges them: then each
takes its period's label. Days follow `timezone`, or else each stamp's own offset; a note says so
when that means UTC days. A row on a day that is shut is kept, and counted.
"""

from dataclasses import replace

import numpy as np

from storage.cubes.layout import Array
from wpfmodels.arrays import Ints
from wpfmodels.calendars import DAY, EVERY_DAY, LENGTHS, MINUTE, Calendar, weekdays
from wpfmodels.fiscal import NumberedYears, RetailCalendar

# This many distinct stamps show the step. As many days show that a weekday without any is shut.
STAMPS = 32
SPAN = 28 * DAY
MOST_ROWS = 2_000_000


def _earliest_rows(times: Array, everything: bool) -> Ints:
    """Return the rows of the first four weeks, or of the first STAMPS distinct times if more.

    With `everything`, return all the rows.
    """
    ticks = times.view(np.int64)
    first, last = int(ticks.min()), int(ticks.max())
    usual_span = SPAN if times.dtype.kind == "M" else STAMPS
    least = last - first + 1 if everything else usual_span
    span = least
    while True:
        rows = np.flatnonzero(ticks < first + span)
        stamps = np.unique(ticks[rows[:MOST_ROWS]])
        if len(stamps) >= STAMPS or first + span > last:
            return rows[ticks[rows] <= max(stamps[:STAMPS][-1], first + least - 1)]
        span *= 2


def _usual_step(steps: Ints) -> int:
    """Return the median step or, where most periods are empty, their greatest common divisor."""
    median, common = int(np.sort(steps)[(len(steps) - 1) // 2]), int(np.gcd.reduce(steps))
    near = np.abs(steps - median) < 0.45 * median
    regular = near.mean() > 0.6 and (steps <= 0.55 * median).mean() < 0.1
    # A step such as three days is a period only if every step is a multiple of it.
    if steps.min() >= DAY and median % (7 * DAY):
        regular &= not (steps % median).any()
    if near.all() or (regular and (steps == median).mean() > 0.5) or 100 * common < median:
        return median
    return common


def _monthly_calendar(times: Array, later: Array) -> Calendar | None:
    """Return a calendar of months if each `later` stamp is whole months after its `times` stamp.

    The day of the month may vary. Four-weekly stamps are not monthly, and give None.
    """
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
    return Calendar(_usual_step(months), "M", 0 if at_ends else None)


def _rounded_step(step: int) -> int:
    """Round a step that is nearly a whole number of some unit, as where the clocks change."""
    for length in LENGTHS.values():
        if step >= 0.95 * length and abs(step - length * round(step / length)) <= 0.045 * length:
            return length * round(step / length)
    return step


def open_days(stamps: Array) -> str:
    """Return the open weekdays as a mask that starts on Monday, such as "1111100".

    A weekday is shut if it has next to no stamps, and chance would not explain that.
    """
    days = np.unique(stamps.astype("datetime64[D]"))
    used = np.bincount(weekdays(days.astype(stamps.dtype)), minlength=7) > 0.02 * len(days)
    mask = "".join(str(int(flag)) for flag in used)
    possible = np.busday_count(days[0], days[-1], mask) + 1
    evident = len(days) >= STAMPS or len(days) >= 0.8 * possible
    return mask if evident and days[-1] - days[0] >= np.timedelta64(7, "D") else EVERY_DAY


def _open_hours(stamps: Array, step: int) -> tuple[int, int]:
    """Return the times of day of opening and closing, in microseconds.

    They span the whole day, unless most nights are skipped.
    """
    days, clock = np.divmod(stamps.view(np.int64), DAY)
    nights = np.diff(stamps.view(np.int64))[np.diff(days) > 0]
    if 2 * step >= DAY or not len(nights) or (2 * nights >= 3 * step).mean() <= 0.5:
        return 0, DAY
    opens = int(clock.min()) // MINUTE * MINUTE
    closes = -(-int(clock.max() + step) // MINUTE) * MINUTE  # rounded up
    return opens, min(closes, DAY)


def with_openings(calendar: Calendar, stamps: Array) -> Calendar:
    """Return the calendar, open on the days and hours of these sorted, distinct stamps."""
    if calendar.unit != "us" or calendar.step > DAY:
        return calendar
    hours = _open_hours(stamps, calendar.step)
    return replace(calendar, open_days=open_days(stamps), open_hours=hours)


def first_stamps(times: Array) -> Array:
    """Return the distinct stamps from which a calendar is inferred."""
    return np.unique(times[_earliest_rows(times, False)])


def infer_calendar(times: Array, series: Array | None = None, everything: bool = False) -> Calendar:
    """Infer the calendar from the steps between the stamps of each series.

    `times` and the `series` codes are (row,). Only the first stamps count, unless `everything`.
    """
    rows = _earliest_rows(times, everything)[:MOST_ROWS]
    codes = np.zeros(len(rows), int) if series is None else series[rows]
    order = np.lexsort((times[rows], codes))
    times, stamps = times[rows][order], np.unique(times[rows])
    moved = (np.diff(codes[order]) == 0) & (times[1:] > times[:-1])
    before, after = (
        (times[:-1][moved], times[1:][moved]) if moved.any() else (stamps[:-1], stamps[1:])
    )
    steps = (after - before).view(np.int64)
    if times.dtype.kind != "M":
        return Calendar(_usual_step(steps) if len(steps) else 1)
    if not len(steps):
        return Calendar(DAY, "us")
    if monthly := _monthly_calendar(before, after):
        return monthly
    if np.median(steps) > 0.9 * DAY and steps.min() > DAY / 2:  # the clock may drift, or change
        steps = np.rint(steps / DAY).astype(np.int64) * DAY
    step = _rounded_step(_usual_step(steps))
    day = int(np.bincount(weekdays(stamps)).argmax())
    ends_on = day if step % (7 * DAY) == 0 and day else None
    return with_openings(Calendar(step, "us", ends_on), stamps)


def calendar_of_series(times: Array, panel: Calendar) -> Calendar:
    """Return one series' calendar, which is the panel's unless its step plainly differs.

    A yearly series among monthly ones is an example.
    """
    steps = np.diff(times[:13]).view(np.int64)
    if isinstance(panel, NumberedYears | RetailCalendar):
        return panel
    if len(steps) < 2 or (np.abs(steps / panel.length - 1) < 0.5).mean() > 0.3:
        return panel
    inferred = infer_calendar(times)
    return panel if inferred.skipped(times[:13], True).mean() > 0.1 else inferred

"""Recognises a fiscal calendar from a table's stamps.

All the stamps are used, since a 53rd week comes only every five or six years. A calendar is fixed
in advance, so that is no look-ahead. Days are counted from 1970-01-01, a Thursday.

If each row is a fiscal period, the dates show the calendar. To sum days or weeks into such periods,
state it as `frequency`:

- `"4-5-4 nearest Sat Jan"`: each quarter's periods have 4, 5 and 4 weeks, and the year ends on the
  Saturday nearest to the end of January. The other patterns are `4-4-5`, `5-4-4` and `13x4`.
- `"4-4-5 last Sun Dec"`: the year ends on December's last Sunday.
- `"4-4-5 last Sun Dec long 11"`: the 53rd week goes into period 11, and not into the last.
- `"4-4-5 from 2020-06-01 long 2023-11-27"`: the pattern starts on that day, and follows no rule.
  Each period that starts on a date after `long` has a week more; `long` may be left out.
- Any of these, and then ` starts`: a period is labelled by its first day, and not by its last.

Until a 53rd week has been seen, several rules may fit the dates. We then take the rule whose next
53rd week is furthest away, and say so with every forecast; `init` writes no `frequency`, so later
dates can correct the guess. A date may label a period's first day or its last. To tell which, we
look at the first thirteen periods, since a five-week period should sell more than a four-week
period. If the values do not settle it, we go by where a 53rd week falls, or by the weekday.

Every base allows for the periods' lengths: it forecasts the value per week, and multiplies that by
the coming period's weeks. A base makes no such adjustment under a `transform`, or where the values
so far have been clearly steadier without it, as prices are.

A fiscal year with a period's number has no known dates, so such periods stay numbered. `frequency`
is then `"13/year"`, or 2, 4, 12, 52 or 53 a year. `forecast` writes a period as `2024-P01`,
`2024-Q1` or `2024-W01`; the cube, its queries and `backtest.train` write it as 202401. Labels are
read as numbered fiscal periods if a year has 13 periods, if the labels contain `P` or `FY`, or if
there is a week 53 in a year that has no ISO week 53. `init` also reads them in this way where two
columns are named like a fiscal year and its period. Such a calendar cannot foresee a 53rd week, and
knows no holidays.
"""

from dataclasses import dataclass

import numpy as np

from storage.cubes.layout import Array
from storage.tables.records import Table
from storage.tables.year_parts import YEARS, periods_per_year
from tasks.prepare.cadence import infer_calendar
from wpfmodels.arrays import Ints
from wpfmodels.calendars import DAY, Calendar
from wpfmodels.fiscal import PATTERNS, NumberedYears, RetailCalendar, day_text, retail_rules

FEWEST_STAMPS = 7
SAMPLE_ROWS = 2000  # this many rows show whether the rest are worth a look
FIRST_PERIODS = 13  # their values show whether a stamp is a period's first day or its last
LONGER_SELLS = 1.1  # if long periods sell this multiple of what short ones do, it is no chance
YEARS_APART = 4 * 364  # the fewest days from one 53rd week to the next


@dataclass(frozen=True)
class RetailFit:
    """A retail calendar on which all of a table's stamps lie.

    `sure` says whether the stamps show how its years end, and so when the next 53rd week comes.
    """

    calendar: RetailCalendar
    sure: bool

    def note(self) -> str:
        """Return the sentence that tells the user which calendar was assumed."""
        day = "first" if self.calendar.ends_on is None else "last"
        guess = "" if self.sure else " When the next 53rd week comes is a guess."
        return (
            f"The dates fit the fiscal calendar {self.calendar.rule!r}, each as its period's {day} "
            f"day.{guess} To state another, set data.frequency."
        )


def numbered_years(times: Array) -> NumberedYears | None:
    """Return the calendar of labels such as 202413, or None if the times are not of that form."""
    if times.dtype.kind == "M" or not len(times) or not 100 * YEARS[0] < times[0] < 100 * YEARS[1]:
        return None
    labels = np.unique(times)
    calendar = NumberedYears(periods=periods_per_year(labels))
    return None if calendar.invalid_labels(labels).any() else calendar


def _retail_days(times: Array) -> Ints | None:
    """Return the distinct days if they are whole weeks apart, mostly four or five; else None."""
    if times.dtype.kind != "M":
        return None
    # In a file that is sorted by date, the first rows may all have one date; so spread some out.
    for sample in (times[:SAMPLE_ROWS], times[:: len(times) // SAMPLE_ROWS + 1], times):
        days = np.unique(sample.view(np.int64)) // DAY
        steps = np.diff(days)
        if (steps % 7).any() or (steps < 28).any():
            return None
    if len(days) < FEWEST_STAMPS or (steps <= 42).mean() < 0.6 or not (steps % 28).any():
        return None
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    weeks_in = (dates - months).astype(int) // 7
    weeks_left = (months + np.timedelta64(1, "M") - dates).astype(int) - 1
    by_month = not np.ptp(weeks_in) or (weeks_left < 7).all()  # as each month's third Friday
    return None if by_month and len(days) > 24 else days


def _start_by_values(table: Table, days: Ints) -> bool | None:
    """Return whether the stamps are their periods' first days, or None if the values do not tell.

    A five-week period sells more than a four-week one. So the stamps are first days if more is sold
    at the stamp before a long step than at the stamp after it.
    """
    first, steps = days[: FIRST_PERIODS + 1], np.diff(days[: FIRST_PERIODS + 1])
    places = np.searchsorted(first, table.times.view(np.int64) // DAY)
    sizes = np.nan_to_num(np.abs(table.values[:, 0]))
    means = (np.bincount(places, sizes) / np.bincount(places).clip(1))[: len(first)]
    long = steps == 35
    if long.any() and (steps == 28).any():
        before, after = (
            values[long].mean() / (values[steps == 28].mean() or np.inf)
            for values in (means[:-1], means[1:])
        )
        if max(before, after) > LONGER_SELLS:
            return bool(before > after)
    return None


def _start_by_weekday(days: Ints) -> bool:
    """Return whether the days are Mondays, or Sundays early in the month, as first days are."""
    weekday = (days[0] + 3) % 7  # Monday is 0
    day_of_month = np.median((days.astype("datetime64[D]") - _months(days)).astype(int))
    return bool(weekday == 0 or (weekday == 6 and day_of_month < 15))


def _months(days: Ints) -> Array:
    return days.astype("datetime64[D]").astype("datetime64[M]")


def _long_periods(bounds: Ints, weeks: tuple[int, ...]) -> list[int] | None:
    """Return the first days of the periods that have an extra week, or None if `weeks` misfits.

    `bounds` are days on which periods start, and `weeks` is a pattern of lengths, such as (4, 4,
    5).
    """
    day = int(bounds[0])
    count = 0
    long: list[int] = []
    for bound in bounds[1:].tolist():
        while day + 7 < bound:
            start = day
            day += 7 * weeks[count % len(weeks)]
            count += 1
        if day + 7 == bound:
            day = bound
            long.append(start)
        if day != bound:
            return None
    return None if (np.diff(long) < YEARS_APART).any() else long


def _next_long_period(calendar: RetailCalendar, after: int) -> int:
    """Return the day that follows the next period with a 53rd week, later than the day `after`."""
    days, year = calendar.first_days, calendar.per_year
    ends = days[year:][days[year:] - days[:-year] > 364]
    starts_stretch = np.diff(ends, prepend=ends[0]) > 364
    return int(ends[starts_stretch & (ends > after)].min(initial=days[-1]))


def retail_fit(table: Table) -> RetailFit | None:
    """Return the 4-4-5 or similar calendar on which the table's stamps lie, or None."""
    days = _retail_days(table.lines.times)
    if days is None:
        return None
    if (first_days := _start_by_values(table, days)) is not None:
        return _fit_days(days, first_days)
    likelier = _start_by_weekday(days)
    fits = [fit for first_days in (likelier, not likelier) if (fit := _fit_days(days, first_days))]
    # A 53rd week nearly always ends its year, which may settle what the values do not.
    return min(fits, key=lambda fit: not fit.sure or fit.calendar.names_long_periods, default=None)


def _fit_days(days: Ints, first_days: bool) -> RetailFit | None:
    """Return the calendar whose periods start on these days, or end on them unless `first_days`.

    Of the usual rules that fit, we take the rule whose next 53rd week is furthest away. If none
    fits, the rule lists the long periods that the stamps show. None means that no pattern fits.
    """
    bounds, suffix = (days, " starts") if first_days else (days + 1, "")
    long_by_pattern = {name: _long_periods(bounds, weeks) for name, weeks in PATTERNS.items()}
    fitting = {name: long for name, long in long_by_pattern.items() if long is not None}
    if not fitting:
        return None
    pattern, long = min(fitting.items(), key=lambda pair: len(pair[1]))
    usual = retail_rules(int(bounds[0] + 2) % 7)
    usual = [rule for rule in usual if rule.startswith("13") == pattern.startswith("13")]
    # By default the last period of the year takes the 53rd week, but any other may.
    placements = [""]
    if long:
        placements += [f" long {number}" for number in range(1, 12)]
    for placement in placements:
        calendars = [RetailCalendar.from_rule(rule + placement + suffix) for rule in usual]
        calendars = [
            calendar for calendar in calendars if np.isin(bounds, calendar.first_days).all()
        ]
        if calendars:
            best = max(calendars, key=lambda calendar: _next_long_period(calendar, int(bounds[-1])))
            return RetailFit(best, bool(long))
    listed = " ".join([" long", *map(day_text, long)]) if long else ""
    rule = f"{pattern} from {day_text(bounds[0])}{listed}{suffix}"
    return RetailFit(RetailCalendar.from_rule(rule), False)


def table_calendar(table: Table, everything: bool = False) -> Calendar:
    """Return the calendar that a table's stamps show.

    An ordinary calendar comes from the first stamps alone, unless `everything` is set.
    """
    if fit := retail_fit(table):
        return fit.calendar
    lines = table.flat if everything else table.lines.flat(1)
    return numbered_years(table.lines.times) or infer_calendar(
        lines.times, lines.series, everything
    )

"""Reads the key `season`, which names the cycles that a series has.

A `season` is a number of periods, `"year"`, or several between commas, as `"24, 168"` or `"7,
year"`. A list, as `[7, "7, year"]`, is a grid; if it has any text, the cube labels all its values
as text. The places of `"year"` follow the dates, so December stays in place after a year of 53
weeks: week 53 shares the place of week 52, and 29 February shares the place of the day before. No
series is refused as too short for `"year"`. `last` and `naive` use the longest season, and the year
only if it is alone. MASE uses the shortest.
"""

import re
from functools import cache
from typing import Annotated, Final, Literal

from pydantic import AfterValidator

from wpfmodels.calendars import DAY, Calendar

LONGEST = 100_000  # the most periods in a cycle
YEAR: Final = "year"

Cycle = int | Literal["year"]  # a number of periods, or the year, whose places follow the dates


@cache
def cycles(season: int | str) -> tuple[Cycle, ...]:
    """Return the cycles that a key `season` names, shortest first and the year last; none for 1."""
    parts = {part.strip() for part in str(season).split(",")}
    numbers = sorted({int(part) for part in parts - {YEAR}} - {1})
    return (*numbers, YEAR) if YEAR in parts else tuple(numbers)


def periods_in(cycle: Cycle, calendar: Calendar) -> int:
    """Return the whole periods in a cycle. A year has 12 months, 52 weeks or 365 days."""
    if cycle != YEAR:
        return cycle
    if calendar.unit == "M":
        return max(12 // calendar.step, 1)
    if calendar.step > DAY:
        return max(365 * DAY // calendar.step, 1)
    return 365 * calendar.open_days.count("1") // 7 * calendar.per_day


def lengths(season: int | str, calendar: Calendar | None = None) -> tuple[int, ...]:
    """Return the periods in each cycle, shortest first; none for 1.

    The year has a length only on a calendar of dates, and is left out without one.
    """
    if calendar is None or calendar.unit == "n":
        return tuple(cycle for cycle in cycles(season) if cycle != YEAR)
    return tuple(sorted({periods_in(cycle, calendar) for cycle in cycles(season)} - {1}))


def first_cycle(season: int | str) -> Cycle:
    """Return the shortest cycle, or 1 if there is none."""
    return cycles(season)[0] if cycles(season) else 1


def matched_cycles(season: int | str) -> tuple[Cycle, ...]:
    """Return the cycles in which like periods share a place, shortest first.

    The year counts only if it is alone, since a date seldom falls on the same weekday again.
    """
    return lengths(season) or cycles(season) or (1,)


def check_dated(season: int | str, calendar: Calendar) -> None:
    """Raise a ValueError if the season names the year, and the periods have no dates."""
    if YEAR in cycles(season) and calendar.unit == "n":
        raise ValueError(
            'the season "year" needs dates, and these periods are numbered; '
            "give its number of periods, as season = 52."
        )


def _checked(season: int | str) -> int | str:
    """Check a season and return its standard spelling, so that a cube recognises it again."""
    if not re.fullmatch(r" *([0-9]+|year)( *, *([0-9]+|year))* *", str(season)):
        raise ValueError(
            'give a number of periods or "year", or several between commas, as "24, 168"'
        )
    if not all(1 <= length <= LONGEST for length in lengths(season)):
        raise ValueError(f"a season has 1 to {LONGEST:,} periods")
    return ", ".join(map(str, cycles(season))) if len(cycles(season)) > 1 else first_cycle(season)


# A number of periods or "year", or several between commas. A list would be a grid to sweep.
Season = Annotated[int | str, AfterValidator(_checked)]

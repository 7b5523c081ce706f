"""When a region's holidays fall, and how far each period lies from them."""

import re
import warnings
from functools import cache
from typing import Any

import numpy as np

from wpfmodels.arrays import Bools, Ints
from wpfmodels.calendars import DAY, Calendar, Labels

DATE = "datetime64[D]"
NEAREST = 4  # a period is related to at most this many holidays
DAYS_AROUND, WEEKS_AROUND = 10, 2
# These are days off in place of a holiday, which come in some years only.
STAND_INS = re.compile(r"observed|substitut|day off|in lieu", re.IGNORECASE)


@cache
def named_holidays(region: str, year: int) -> tuple[dict[Any, str], tuple[str, ...]]:
    """Return a year's holidays with their names, and what the package warns of in that year."""
    from holidays import country_holidays

    country, _, subdivision = region.partition("-")
    with warnings.catch_warnings(record=True, action="always") as caught:
        names = dict(country_holidays(country, subdivision or None, years=year, language="en_US"))
    return names, tuple(str(each.message) for each in caught if each.category is UserWarning)


def holidays_around(region: str, days: Labels) -> dict[Any, str]:
    """Return the names by date, in the years that `days` spans and in a year on either side."""
    first, last = 1970 + days[[0, -1]].astype("datetime64[Y]").astype(np.int64)
    years = range(max(first - 1, 1), min(last + 1, 9998) + 1)
    return dict(sorted(pair for year in years for pair in named_holidays(region, year)[0].items()))


def _first_days(holidays: dict[Any, str]) -> tuple[Labels, Ints]:
    """Return the first day of each holiday, and a number that stands for its name."""
    days, codes, numbers = [], [], dict[str, int]()
    latest: dict[str, Any] = {}
    for day, names in holidays.items():
        for name in (name for name in names.split("; ") if not STAND_INS.search(name)):
            if name not in latest or (day - latest[name]).days > DAYS_AROUND:
                days.append(day)
                codes.append(numbers.setdefault(name, len(numbers)))
            latest[name] = day
    return np.array(days, DATE), np.array(codes, np.int64)


def events_at(region: str, labels: Labels, calendar: Calendar) -> tuple[Ints, Bools]:
    """Return each period's events as (period, NEAREST), and whether the period is a holiday.

    An event is a number that stands for a holiday and a distance from it, such as two days before
    Easter, or -1 for none. Periods must be days or longer.
    """
    is_daily = calendar.length <= DAY
    starts, ends = (labels, labels) if is_daily else calendar.spans(labels)
    starts = starts.astype(DATE)
    holidays = holidays_around(region, np.append(starts, ends.astype(DATE)))
    days, codes = _first_days(holidays)
    if not len(days):
        return np.full((len(labels), NEAREST), -1), np.zeros(len(labels), bool)
    near = np.searchsorted(days, starts)[:, None] + np.arange(-NEAREST, NEAREST + 2)
    exists, near = (near >= 0) & (near < len(days)), near.clip(0, len(days) - 1)
    lengths = 1 if is_daily else (ends.astype(DATE) - starts).astype(np.int64)[:, None]
    ahead = (days[near] - starts[:, None]).astype(np.int64) // lengths
    most = DAYS_AROUND if is_daily else WEEKS_AROUND * (calendar.length <= 7 * DAY)
    events = np.where(
        exists & (abs(ahead) <= most), codes[near] * (2 * most + 1) + ahead + most, -1
    )
    order = np.argsort(np.where(events < 0, np.inf, abs(ahead)), axis=1, kind="stable")
    is_holiday = np.isin(starts, np.array(list(holidays), DATE)) & is_daily
    return np.take_along_axis(events, order[:, :NEAREST], axis=1), is_holiday

"""Times that are a date and a period's number within that day, as power markets write them.

Periods count the time since local midnight, so a day on which the clocks change has an hour's
worth more or fewer of them: 50 or 46 half-hours.

`time = ["date", "period"]` reads such a pair. The highest number gives the length: 60, 30, 15, 10
or 5 minutes. Numbers may start at 0. With `timezone`, every period gets its true time. Without it
the days' lengths show the changes, and winter time is labelled as UTC. The order and the local
hours are then right, but the offsets are right only in a zone such as Britain's, and the first
change in a growing file can move the earlier labels.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from storage.errors import InputError
from storage.tables.dates import TIME, Times

Dates = NDArray[np.datetime64]
Numbers = NDArray[np.int64]
PER_HOUR = (1, 2, 4, 6, 12)  # periods of an hour down to five minutes
HOUR, DAY = np.timedelta64(3600_000_000, "us"), np.timedelta64(1, "D")
CHANGE_MONTHS = (3, 4, 9, 10)  # in which clocks go forward, on a Sunday, in either hemisphere


def periods_per_hour(numbers: Numbers) -> int | None:
    """Return how many periods an hour has, if these numbers, from 0 or 1, count through a day."""
    count = numbers.max() + (numbers.min() == 0)
    return next((n for n in PER_HOUR if count in (24 * n, 25 * n) and numbers.min() >= 0), None)


def _zone_offsets(midnights: Dates, zone: str) -> NDArray[np.timedelta64]:
    """Return how far the zone's clock is ahead of UTC at the start of each of these days."""
    first = np.ones(len(midnights), bool)
    local = pd.DatetimeIndex(midnights).tz_localize(zone, first, "shift_forward")
    return np.asarray(midnights - local.tz_convert(None).to_numpy(TIME))


def _clock_changes(days: Dates, lengths: NDArray[np.timedelta64]) -> Numbers:
    """Return (day,): 1 where the day's length shows that the clocks go forward, and -1 for back."""
    dates = pd.DatetimeIndex(days)
    may_be_short = (dates.day_of_week == 6) & dates.month.isin(CHANGE_MONTHS) & (days < days[-1])
    return np.asarray((may_be_short & (lengths == 23 * HOUR)).astype(int) - (lengths > DAY))


def join_day_periods(
    dates: Dates, numbers: Numbers, zone: str | None, where: Callable[[int], str]
) -> Times:
    """Return the start of each row's period. `where` describes a row, for errors.

    Without a `zone`, the days' lengths show where the clocks change, and winter time stands for
    UTC. Where they never change, the times have no zone.
    """
    step = HOUR // (periods_per_hour(numbers) or 1)
    elapsed = (numbers - min(numbers.min(), 1)) * step
    days, day_of_row = np.unique(dates.astype(TIME), return_inverse=True)
    valid = np.ones(len(dates), bool)
    if zone is not None:
        offsets, next_offsets = _zone_offsets(days, zone), _zone_offsets(days + DAY, zone)
        beyond = elapsed >= (DAY + offsets - next_offsets)[day_of_row]
        if beyond.any():
            row = int(beyond.argmax())
            raise InputError(
                f"{where(row)}: that day has no period {numbers[row]} in {zone}; mend the cell, or "
                "correct data.timezone."
            )
    else:
        lengths = np.zeros(len(days), elapsed.dtype)
        np.maximum.at(lengths, day_of_row, elapsed + step)
        changes = _clock_changes(days, lengths)
        if not changes.any():
            return Times(days[day_of_row] + elapsed, valid)
        summer = changes.cumsum() + (changes[changes != 0][0] < 0)
        if (astray := (summer < 0) | (summer > 1)).any():
            raise InputError(
                f"{where(int(astray[day_of_row].argmax()))}: the days' numbers of periods do not "
                'show when the clocks change; set data.timezone, as to "Europe/London".'
            )
        offsets, next_offsets = (summer - changes) * HOUR, summer * HOUR
    instants = (days - offsets)[day_of_row] + elapsed
    ahead = np.where(elapsed < 2 * HOUR, offsets[day_of_row], next_offsets[day_of_row])
    return Times(instants, valid, utc=True, clock=instants + ahead)

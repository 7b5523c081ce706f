"""A calendar says how long periods are, and on which days and hours there are any."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from wpfmodels.arrays import Floats, Ints

Labels = NDArray[Any]  # datetime64[us], or int64 where periods are merely numbered

TIME = "datetime64[us]"
MINUTE, DAY = 60_000_000, 86_400_000_000  # in microseconds, as are the lengths below
LENGTHS = {"W": 7 * DAY, "D": DAY, "h": 60 * MINUTE, "min": MINUTE, "s": 10**6, "ms": 1000, "us": 1}
MONTHS = {"Y": 12, "Q": 3, "M": 1}
SPELLINGS = {"d": "D", "B": "D", "H": "h", "T": "min", "w": "W", "A": "Y"}
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
FREQUENCY = re.compile(
    r"([1-9][0-9]{0,11})? ?(?:(us|ms|s|min|T|h|H|D|d|B)|([Ww])(?:-([A-Za-z]{3}))?|([MQYA])([SE])?)"
)
HOURS = re.compile(r"([0-9]{1,2}):([0-5][0-9]) ?- ?([0-9]{1,2}):([0-5][0-9])")
EVERY_DAY, WORKING_DAYS = "1111111", "1111100"
LONGEST_HOLIDAY = 6  # the most open days in a row for which a market may be shut
MONDAY = 4 * DAY  # the first Monday after the epoch, 1 January 1970


def weekdays(times: Labels) -> Ints:
    """Return the weekday of each time, from 0 for Monday to 6 for Sunday."""
    return (times.view(np.int64) // DAY + 3) % 7


def weekday_number(name: str) -> int:
    """Return 0 for "Mon", up to 6 for "Sun"."""
    if name[:3].title() not in WEEKDAYS:
        raise ValueError(f"{name!r} is no day of the week; write Mon, Tue and so on")
    return WEEKDAYS.index(name[:3].title())


@dataclass(frozen=True)
class Calendar:
    """Places periods of `step` units in time.

    To write another kind, subclass it and override `keys`, `label`, `ticks`, `skipped` and `after`,
    as the calendars in `fiscal.py` do.

    Attributes:
        unit: "us" for microseconds, "M" for months, or "n" where periods are numbered.
        ends_on: None if a period is labelled by its start. If it is labelled by its last day, this
            is that weekday, or 0 for months.
        open_days: A 1 for each weekday, from Monday, that has periods.
        open_hours: When in the day, in microseconds, the first period starts and the last ends.
    """

    step: int = 1
    unit: Literal["n", "us", "M"] = "n"
    ends_on: int | None = None
    open_days: str = EVERY_DAY
    open_hours: tuple[int, int] = (0, DAY)

    @classmethod
    def of(
        cls, frequency: str | int, open_days: list[str] | None = None, open_hours: str | None = None
    ) -> "Calendar":
        """Return the calendar that the keys of [data] state. A ValueError says what is wrong."""
        match = FREQUENCY.fullmatch(str(frequency))
        if isinstance(frequency, int):
            plain = cls(frequency)
        elif match is None:
            raise ValueError('give a length such as "15min", "1h", "1D", "1B", "1W", "1M" or "1Y"')
        else:
            count = int(match[1] or 1)
            name = match[2] or match[3] or match[5]
            last_weekday, start_or_end = match[4], match[6]
            unit = SPELLINGS.get(name, name)
            if unit in MONTHS:
                plain = cls(count * MONTHS[unit], "M", 0 if start_or_end == "E" else None)
            else:
                ends_on = weekday_number(last_weekday) if last_weekday else None
                plain = cls(count * LENGTHS[unit], "us", ends_on)
            if plain.step > (12_000 if unit in MONTHS else 365_000 * DAY):
                raise ValueError("that is over 1,000 years; give a shorter length")
            open_days = open_days or (list(WEEKDAYS[:5]) if name == "B" else None)
        if open_days is None and open_hours is None:
            return plain
        if plain.unit != "us" or plain.step > DAY or (open_hours and plain.step == DAY):
            raise ValueError("open days need periods of a day or less, and open hours shorter ones")
        days = {weekday_number(name) for name in open_days or WEEKDAYS}
        mask = "".join("1" if day in days else "0" for day in range(7))
        return cls(plain.step, "us", None, mask, _hours(open_hours) if open_hours else (0, DAY))

    def keys(self) -> dict[str, Any]:
        """Return the keys of [data] that state this calendar."""
        if self.unit == "n":
            return {"frequency": self.step}
        if (self.step, self.open_days) == (DAY, WORKING_DAYS):
            return {"frequency": "1B"}
        units = MONTHS if self.unit == "M" else LENGTHS
        name = next(name for name, length in units.items() if self.step % length == 0)
        keys: dict[str, Any] = {"frequency": f"{self.step // units[name]}{name}"}
        if self.ends_on is not None:
            keys["frequency"] += "E" if self.unit == "M" else f"-{WEEKDAYS[self.ends_on].upper()}"
        if self.open_days != EVERY_DAY:
            keys["open_days"] = [WEEKDAYS[k] for k in range(7) if self.open_days[k] == "1"]
        if self.open_hours != (0, DAY):
            clocks = (divmod(end // MINUTE, 60) for end in self.open_hours)
            keys["open_hours"] = "-".join(f"{hour:02}:{minute:02}" for hour, minute in clocks)
        return keys

    def __str__(self) -> str:
        keys = self.keys()
        days = ["weekdays"] if keys["frequency"] == "1B" else keys.get("open_days", [])
        when = " ".join([*days, *filter(None, [keys.get("open_hours")])])
        return f"{keys['frequency']} ({when})" if when else str(keys["frequency"])

    @property
    def always_open(self) -> bool:
        """Return whether there are periods on every day and at every hour."""
        return self.open_days == EVERY_DAY and self.open_hours == (0, DAY)

    @property
    def length(self) -> float:
        """Return a period's length in the labels' own unit. A month counts as an average month."""
        return self.step * (30.436875 * DAY if self.unit == "M" else 1)

    @property
    def per_year(self) -> int | None:
        """Return the periods in a year if they are months, weeks or the like; otherwise None."""
        if self.unit == "M":
            return None if 12 % self.step else 12 // self.step
        return {7 * DAY: 52, 28 * DAY: 13}.get(self.step) if self.unit == "us" else None

    def relative_lengths(self, labels: Labels) -> Floats | None:
        """Return each period's length over the average one; None where all count as equal."""
        return None

    def invalid_labels(self, times: Labels) -> NDArray[np.bool_]:
        """Return which of these times cannot be a period's label."""
        return np.zeros(len(times), bool)

    def as_numbers(self, labels: Labels) -> Floats:
        """Return the labels as numbers that rise evenly with time; dates as days."""
        return labels.view(np.int64) / (DAY if labels.dtype.kind == "M" else 1)

    def spans(self, labels: Labels) -> tuple[Labels, Labels]:
        """Return when each period starts and when the next does, for periods longer than a day."""
        length: np.timedelta64[Any]
        if self.unit == "M":
            starts = labels.astype("datetime64[M]")
            length = np.timedelta64(self.step, "M")
            if self.ends_on is not None:
                starts = starts + np.timedelta64(1, "M") - length
        else:
            starts, length = labels, np.timedelta64(self.step, "us")
            if self.ends_on is not None:
                starts = starts + np.timedelta64(1, "D") - length
        return starts.astype(TIME), (starts + length).astype(TIME)

    @property
    def per_day(self) -> int:
        """Return the number of periods in an open day, for periods of a day or less."""
        return -((self.open_hours[0] - self.open_hours[1]) // self.step)

    @cached_property
    def _days(self) -> np.busdaycalendar:
        return np.busdaycalendar(self.open_days)

    def is_open(self, times: Labels) -> NDArray[np.bool_]:
        """Return whether each time falls on an open day and within the open hours."""
        clock = times.view(np.int64) % DAY
        hours = (clock >= self.open_hours[0]) & (clock < self.open_hours[1])
        return hours & np.is_busday(times.astype("datetime64[D]"), busdaycal=self._days)

    def label(self, times: Labels) -> Labels:
        """Return the label of the period in which each time falls."""
        if self.unit == "n":
            return times - (times - 1) % self.step
        if self.unit == "M":
            months = times.astype("datetime64[M]").astype(np.int64)
            months -= months % self.step
            if self.ends_on is None:
                return months.astype("datetime64[M]").astype(TIME)
            next_starts = (months + self.step).astype("datetime64[M]").astype(TIME)
            return next_starts - np.timedelta64(1, "D")
        microseconds = times.view(np.int64)
        if self.ends_on is None:
            starts = microseconds - (microseconds - MONDAY - self.open_hours[0]) % self.step
            return starts.view(TIME)
        starts = microseconds - (microseconds - MONDAY - (self.ends_on + 1) * DAY) % self.step
        return (starts + self.step - DAY).view(TIME)

    def _begun(self, times: Labels) -> Ints:
        """Return how many open periods have begun by each time, to the nearest period."""
        days = times.astype("datetime64[D]")
        before = np.busday_count(np.datetime64("0001-01-01"), days, busdaycal=self._days)
        clock = times.view(np.int64) % DAY - self.open_hours[0]
        fewest = 1 if self.step == DAY else 0
        today = np.clip((clock + self.step // 2) // self.step + 1, fewest, self.per_day)
        return np.asarray(before * self.per_day + today * np.is_busday(days, busdaycal=self._days))

    def ticks(self, times: Labels, closed_too: bool = False) -> Ints:
        """Return the number of open periods from the first of these times to each of them.

        With `closed_too`, the periods in which the calendar is shut count as well.
        """
        if self.unit == "M":
            units = times.astype("datetime64[M]").astype(np.int64)
        elif self.always_open or closed_too:
            units = times.view(np.int64)
        else:
            begun = self._begun(times)
            return np.asarray(begun - begun[:1])
        return np.asarray((units - units[:1] + self.step // 2) // self.step)

    def skipped(self, times: Labels, holidays: bool) -> Ints:
        """Return how many periods are missing after each time but the last.

        With `holidays`, a calendar that is sometimes shut may also open late, close early, or stay
        shut for a few days, and no period is then missing.
        """
        units = times.astype("datetime64[M]") if self.unit == "M" else times
        missing = np.rint(np.diff(units.view(np.int64)) / self.step).astype(np.int64) - 1
        if not self.always_open:
            days = times.astype("datetime64[D]")
            days_apart = np.diff(days).astype(np.int64)
            across = np.diff(self._begun(times)) - self.is_open(times[1:])
            missing = np.where(days_apart > 0, across, missing) if holidays else across
            if holidays:
                shut = np.busday_count(days[:-1] + np.timedelta64(1, "D"), days[1:], self.open_days)
                longest = LONGEST_HOLIDAY if self.open_days != EVERY_DAY else np.inf
                # A calendar that is open round the clock does not shut between consecutive days.
                fewest_days = 2 if self.open_hours == (0, DAY) else 1
                missing[(days_apart >= fewest_days) & (shut <= longest)] = 0
        return np.maximum(missing, 0)

    def after(self, times: Labels, ahead: Ints) -> Labels:
        """Return the label `ahead` open periods after each time, or before it if negative."""
        if self.unit == "n":
            return times + ahead * self.step
        if self.unit == "M":
            one_month, one_day = np.timedelta64(1, "M"), np.timedelta64(1, "D")
            month = times.astype("datetime64[M]")
            new_month = month + ahead * self.step * one_month
            last_day = (month + one_month).astype(TIME) - one_day
            new_last_day = (new_month + one_month).astype(TIME) - one_day
            same_day = np.minimum(new_month + (times - month), new_last_day)
            moved = np.where(times >= last_day, new_last_day, same_day)
        elif self.always_open:
            moved = times + (ahead * self.step).astype("timedelta64[us]")
        else:
            count, slot = np.divmod(self._begun(times) + ahead - 1, self.per_day)
            days = np.busday_offset("0001-01-01", count, "forward", busdaycal=self._days)
            time_of_day = times.view(np.int64) % DAY
            clock = time_of_day if self.step == DAY else self.open_hours[0] + slot * self.step
            moved = days.astype(TIME) + clock.astype("timedelta64[us]")
        return np.where(ahead != 0, moved, times)


def _hours(text: str) -> tuple[int, int]:
    """Return the start and end of hours such as "09:00-17:30", in microseconds from midnight."""
    match = HOURS.fullmatch(text)
    start, end = ((60 * int(match[k]) + int(match[k + 1])) * MINUTE if match else 0 for k in (1, 3))
    if not start < end <= DAY:
        raise ValueError('give open hours within a day, such as "09:00-17:30"')
    return start, end

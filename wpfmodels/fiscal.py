"""Planners' calendars: years of whole weeks, and numbered fiscal periods."""

import re
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.calendars import DAY, TIME, WEEKDAYS, Calendar, Labels, weekday_number

PATTERNS = {  # the weeks of each period of a year
    "4-4-5": (4, 4, 5) * 4,
    "4-5-4": (4, 5, 4) * 4,
    "5-4-4": (5, 4, 4) * 4,
    "13x4": (4,) * 13,
}
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
FIRST_YEAR, LAST_YEAR = 1900, 2200  # the years that a retail calendar covers
_DATE = r"\d{4}-\d\d-\d\d"
RETAIL = re.compile(
    rf"(?P<pattern>{'|'.join(PATTERNS)}) (?:(?P<variation>last|nearest) (?P<weekday>\w+) "
    rf"(?P<month>{'|'.join(MONTHS)})(?: long (?P<period>[1-9]|1[0-3]))?"
    rf"|from (?P<start>{_DATE})(?: long(?P<dates>(?: {_DATE})+))?)(?P<starts> starts)?"
)
PER_YEAR = re.compile(r"(2|4|12|13|52|53)/year")
PERIOD_LETTERS = {2: "H", 4: "Q", 52: "W", 53: "W"}


def day_text(day: int) -> str:
    """Write a number of days since 1970 as a date."""
    return str(np.datetime64(int(day), "D"))


def _day_number(text: str) -> int:
    return int(np.datetime64(text, "D").astype(np.int64))


@cache
def _year_starts(weekday: int, month: int, variation: str) -> Ints:
    """Return the first day of each year of 52 or 53 weeks, in days since 1970."""
    import pandas as pd

    offset = pd.offsets.FY5253(weekday=weekday, startingMonth=month, variation=variation)
    years = range(FIRST_YEAR - 1, LAST_YEAR + 1)
    ends = [offset.get_year_end(pd.Timestamp(year, 1, 1)) for year in years]
    return np.array(ends, "datetime64[D]").astype(np.int64) + 1


@dataclass(frozen=True)
class RetailCalendar(Calendar):
    """Periods of four and five weeks, in years of 52 or 53 weeks.

    `rule` is the value of data.frequency, such as "4-5-4 nearest Sat Jan"; `tasks.prepare.fiscal`
    lists its forms. `step` is the length of an average period.
    """

    rule: str = ""

    @classmethod
    def from_rule(cls, rule: str) -> "RetailCalendar":
        """Return the calendar that a rule states. A ValueError says what is wrong with it."""
        fields = RETAIL.fullmatch(rule)
        if fields is None or int(fields["period"] or 1) > len(PATTERNS[fields["pattern"]]):
            raise ValueError(
                'say when the year ends, as in "4-4-5 last Sat Dec" or "4-5-4 nearest Sat Jan"; '
                "if the file has a row for each period, leave it out, and the dates will show it"
            )
        if fields["start"]:
            last_day = (_day_number(fields["start"]) + 2) % 7
        else:
            last_day = weekday_number(fields["weekday"])
        step = 364 * DAY // len(PATTERNS[fields["pattern"]])
        return cls(step, "us", None if fields["starts"] else last_day, rule=rule)

    @property
    def _fields(self) -> re.Match[str]:
        """Return the parts of the rule, by the names of the groups of `RETAIL`."""
        fields = RETAIL.fullmatch(self.rule)
        assert fields is not None
        return fields

    @property
    def names_long_periods(self) -> bool:
        """Return whether the rule says which periods take a 53rd week, as unusual rules must."""
        return bool(self._fields["period"] or self._fields["dates"])

    @cached_property
    def first_days(self) -> Ints:
        """Return the first day of every period, in days since 1970. The first starts a year."""
        fields = self._fields
        weeks = np.array(PATTERNS[fields["pattern"]])
        if fields["start"] is None:
            month = MONTHS.index(fields["month"]) + 1
            starts = _year_starts(weekday_number(fields["weekday"]), month, fields["variation"])
            lengths = np.tile(7 * weeks, (len(starts) - 1, 1))
            lengths[:, int(fields["period"] or len(weeks)) - 1] += np.diff(starts) - 364
            return np.asarray(starts[0] + np.append(0, lengths.cumsum()))
        days = np.append(0, np.tile(7 * weeks, 2 * (LAST_YEAR - FIRST_YEAR)).cumsum())
        days += _day_number(fields["start"]) - 364 * (LAST_YEAR - FIRST_YEAR)
        for long_start in sorted((fields["dates"] or "").split()):
            days[days > _day_number(long_start)] += 7
        return days

    def _index(self, times: Labels) -> Ints:
        """Return the index in `first_days` of the period in which each time falls."""
        return np.searchsorted(self.first_days, times.view(np.int64) // DAY, "right") - 1

    def _bounds(self, index: Ints) -> tuple[Ints, Ints]:
        """Return the first day of each indexed period, and the first day of the period after."""
        index = index.clip(0, len(self.first_days) - 2)
        return self.first_days[index], self.first_days[index + 1]

    def _labels(self, index: Ints) -> Labels:
        starts, ends = self._bounds(index)
        return np.asarray((starts if self.ends_on is None else ends - 1) * DAY).view(TIME)

    def keys(self) -> dict[str, Any]:
        return {"frequency": self.rule}

    @property
    def per_year(self) -> int:
        return round(364 * DAY / self.step)

    def places_in_year(self, labels: Labels) -> Ints:
        """Return each period's place in its fiscal year, from 0."""
        return self._index(labels) % self.per_year

    def relative_lengths(self, labels: Labels) -> Floats:
        starts, ends = self._bounds(self._index(labels))
        return (ends - starts) * DAY / self.step

    def invalid_labels(self, times: Labels) -> Bools:
        return np.asarray(self.label(times).view(np.int64) // DAY != times.view(np.int64) // DAY)

    def spans(self, labels: Labels) -> tuple[Labels, Labels]:
        starts, ends = self._bounds(self._index(labels))
        return (starts * DAY).view(TIME), (ends * DAY).view(TIME)

    def label(self, times: Labels) -> Labels:
        return self._labels(self._index(times))

    def ticks(self, times: Labels, closed_too: bool = False) -> Ints:
        return self._index(times) - self._index(times[:1])

    def skipped(self, times: Labels, holidays: bool) -> Ints:
        return np.maximum(np.diff(self._index(times)) - 1, 0)

    def after(self, times: Labels, ahead: Ints) -> Labels:
        return np.where(ahead != 0, self._labels(self._index(times) + ahead), times)


@dataclass(frozen=True)
class NumberedYears(Calendar):
    """Fiscal periods without dates.

    A label is the year times 100 plus the period's number, as 202413. A year of 52 weeks may have a
    53rd, which counts wherever the labels show one.
    """

    periods: int = 12

    def keys(self) -> dict[str, Any]:
        return {"frequency": f"{self.periods}/year"}

    @property
    def per_year(self) -> int:
        return self.periods

    def text(self, label: int) -> str:
        """Write a label as people do, such as 2024-P01."""
        year, number = divmod(int(label), 100)
        digits = 2 if self.periods > 4 else 1
        return f"{year}-{PERIOD_LETTERS.get(self.periods, 'P')}{number:0{digits}}"

    def _index(self, labels: Labels) -> Ints:
        """Return the periods since the year 0, in which a 53rd week shares the 52nd's place."""
        years, numbers = np.divmod(labels, 100)
        return np.asarray(years * self.periods + np.minimum(numbers, self.periods) - 1)

    def invalid_labels(self, times: Labels) -> Bools:
        most = 53 if self.periods == 52 else self.periods
        return np.asarray((times % 100 > most) | (times % 100 < 1) | (times < 100_000))

    def as_numbers(self, labels: Labels) -> Floats:
        return (self._index(labels[:1]) + self.ticks(labels)).astype(float)

    def label(self, times: Labels) -> Labels:
        return times

    def ticks(self, times: Labels, closed_too: bool = False) -> Ints:
        extra_weeks = np.unique(times[times % 100 > self.periods])
        index = self._index(times) + np.searchsorted(extra_weeks, times, "right")
        return np.asarray(index - index[:1])

    def skipped(self, times: Labels, holidays: bool) -> Ints:
        return np.maximum(np.diff(self.ticks(times)) - 1, 0)

    def after(self, times: Labels, ahead: Ints) -> Labels:
        back_from_extra = (ahead < 0) & (times % 100 > self.periods)
        years, places = np.divmod(self._index(times) + ahead + back_from_extra, self.periods)
        return np.where(ahead != 0, 100 * years + places + 1, times)


def calendar_of(
    frequency: str | int, open_days: list[str] | None = None, open_hours: str | None = None
) -> Calendar:
    """Return the calendar that the keys of [data] state. A ValueError says what is wrong."""
    text = str(frequency)
    if not (text.startswith(tuple(PATTERNS)) or text.endswith("/year")):
        return Calendar.of(frequency, open_days, open_hours)
    if open_days or open_hours:
        raise ValueError("open days need periods of a day or less, and open hours shorter ones")
    if not text.endswith("/year"):
        return RetailCalendar.from_rule(text)
    if not PER_YEAR.fullmatch(text):
        raise ValueError('a fiscal year has 2, 4, 12, 13, 52 or 53 periods, as in "13/year"')
    return NumberedYears(periods=int(text.partition("/")[0]))


def retail_rules(last_day: int) -> list[str]:
    """Return every usual rule for years that end on a weekday, with the 53rd week at their end."""
    return [
        f"{pattern} {variation} {WEEKDAYS[last_day]} {month}"
        for month in (*MONTHS[-1:], *MONTHS[:-1])
        for variation in ("last", "nearest")
        for pattern in PATTERNS
    ]

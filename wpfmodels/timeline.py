"""A timeline puts the periods of a series on their calendar."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.calendars import DAY, Calendar, Labels
from wpfmodels.fiscal import RetailCalendar
from wpfmodels.seasons import YEAR, Cycle, periods_in

LEAP_DAY = 59  # days after 1 January


def _places_in_year(labels: Labels, calendar: Calendar) -> Ints:
    """Return each period's place in its year. A period longer than a day goes by its middle.

    So weeks from Monday have their ISO number. Week 53 shares the place of week 52, and 29 February
    shares the place of the day before.
    """
    if isinstance(calendar, RetailCalendar):
        return calendar.places_in_year(labels)
    if calendar.length > DAY:
        starts, ends = calendar.spans(labels)
        middles = starts + (ends - starts) // 2
        unit = "M" if calendar.unit == "M" else "us"
        elapsed = middles.astype(f"datetime64[{unit}]") - middles.astype("datetime64[Y]")
        return np.minimum(elapsed.astype(np.int64) // calendar.step, periods_in(YEAR, calendar) - 1)
    years = labels.astype("datetime64[Y]")
    days, clock = np.divmod((labels - years).astype(np.int64), DAY)
    year_lengths = years + np.timedelta64(1, "Y") - years.astype("datetime64[D]")
    leap = year_lengths > np.timedelta64(365, "D")
    days = np.where(leap & (days >= LEAP_DAY), days - 1, days)
    return np.asarray(days * -(-DAY // calendar.step) + clock // calendar.step)


@dataclass(frozen=True)
class Timeline:
    """The label of each period, then of the coming ones that the data names."""

    labels: Labels
    calendar: Calendar = field(default_factory=Calendar)

    def first(self, count: int) -> Labels:
        """Return the first `count` labels. The calendar gives any beyond the last label."""
        if count <= len(self.labels):
            return self.labels[:count]
        more = np.arange(1, count - len(self.labels) + 1)
        later = self.calendar.after(self.labels[-1:].repeat(len(more)), more)
        return np.concatenate([self.labels[:count], later])

    def places(self, season: Cycle, count: int) -> Ints:
        """Return the place in a season of each of the first `count` periods, as (period,).

        Places go by the calendar. A season counts open periods, as 5 does for weekdays; or it spans
        whole weeks or a whole day, shut periods included, as 7 or 24 does. The year goes by the
        date.
        """
        if season == 1:
            return np.zeros(count, np.int64)
        if (season, count) in self._places:
            return self._places[season, count]
        if season == YEAR:
            self._places[season, count] = _places_in_year(self.first(count), self.calendar)
        else:
            calendar, closed_too = self.calendar, False
            if not calendar.always_open:
                periods_per_week = calendar.per_day * calendar.open_days.count("1")
                spans_weeks_or_day = (
                    season * calendar.step % (7 * DAY) == 0 or season * calendar.step == DAY
                )
                closed_too = (
                    spans_weeks_or_day
                    and season % periods_per_week > 0
                    and season != calendar.per_day
                )
            self._places[season, count] = calendar.ticks(self.first(count), closed_too) % season
        return self._places[season, count]

    @cached_property
    def _places(self) -> dict[tuple[Cycle, int], Ints]:
        """Return the cache of `places`, by season and count."""
        return {}

    @cached_property
    def times(self) -> Floats:
        """Return the labels as numbers; dates are counted in days."""
        return self.calendar.as_numbers(self.labels)

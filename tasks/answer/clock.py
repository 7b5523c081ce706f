"""A cube's labels are shown as times in the data's own time zone.

In `forecast` and `query`, a column of times has one format: dates, or ISO 8601 with the clock
throughout. Times with an offset are shown in `data.timezone`, or else at the last stamp's offset,
as in `2024-11-04T00:00:00+01:00`; from Python and in Parquet the column has that zone. Days that
run from one local midnight to the next are plain dates. A file that spans a change of the clocks
has two offsets, so give pandas `utc=True`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from storage.cubes.layout import Array
from tasks.answer.frames import SHOWS_CLOCK
from tasks.prepare.rows import MERGING
from tasks.prepare.stored import stored_calendar
from tasks.reduce.results import Results
from tasks.sweep.sections import FileData
from wpfmodels.calendars import DAY, TIME, Calendar
from wpfmodels.fiscal import NumberedYears

CLOCK_CHANGE = pd.Timedelta(hours=1)


def _times_of_day(times: Array) -> Array:
    return times.view(np.int64) % DAY


@dataclass(frozen=True)
class Clock:
    """Says what a cube's labels mean, and puts them in the data's time zone.

    Attributes:
        zone: An IANA name or a fixed offset; None where labels are shown as they are stored.
        instants: Whether the labels are UTC. Otherwise they are wall-clock times already.
        whole_days: Whether every period starts at midnight and lasts a day or more.
        assumed: Whether the labels are only assumed to be UTC, as an old cube does not record it.
        fiscal: The calendar, where labels such as 202401 stand for a fiscal year's periods.
    """

    zone: str | None = None
    instants: bool = False
    whole_days: bool = False
    assumed: bool = False
    fiscal: NumberedYears | None = None

    @classmethod
    def of(cls, results: Results) -> "Clock":
        """Return a cube's clock, from its record of its zone or, in an old cube, its sweep."""
        labels, attrs = results.periods, results.data.attrs
        if labels.dtype.kind != "M":
            calendar = stored_calendar(results.data, results.names[0], labels)
            return cls(fiscal=calendar if isinstance(calendar, NumberedYears) else None)
        whole_days = not _times_of_day(labels).any()
        if "zone" in attrs:
            zone = attrs["zone"] or {}
            instants = zone.get("labels") == "utc"
            return cls(
                zone.get("name") if instants or not whole_days else None, instants, whole_days
            )
        data = results.sweep.data
        if not isinstance(data, FileData) or data.timezone is None or whole_days:
            return cls(whole_days=whole_days)
        calendar = stored_calendar(results.data, results.names[0], labels)
        merged = data.frequency is not None and data.duplicates in MERGING
        local = results.sweep.problem.pooled or (merged and not calendar.always_open)
        return cls(data.timezone, instants=not local, assumed=not local)

    def _zoned(self, labels: Any) -> pd.DatetimeIndex:
        """Return the labels as times in the data's zone.

        A wall-clock hour that comes twice is taken as the first of the two. An hour that the clocks
        skip is moved to the next.
        """
        times = pd.DatetimeIndex(labels)
        if self.zone is None:
            return times
        if self.instants:
            return times.tz_localize("UTC").tz_convert(self.zone)
        first = np.ones(len(times), bool)
        return times.tz_localize(self.zone, ambiguous=first, nonexistent=CLOCK_CHANGE)

    def wall_times(self, labels: Any) -> Array:
        """Return the labels as local wall-clock times, without a zone."""
        return np.asarray(self._zoned(labels).tz_localize(None), TIME)

    def text(self, label: Any) -> str:
        """Return one label as text for a note."""
        if isinstance(label, int | np.integer):
            return str(label)
        moment = self._zoned([label])[0]
        return str(moment.date() if self.whole_days and not self.zone else moment.isoformat())

    def on_wall_clock(self, labels: Array, calendar: Calendar, coming: Array) -> Array:
        """Move coming UTC labels to the local time of day that a series' `labels` keep.

        The calendar counts a day as 24 hours, which is wrong across a change of the clocks.
        """
        if not self.instants or calendar.length < DAY:
            return coming
        wall = self.wall_times(labels)
        if np.ptp(_times_of_day(wall)) or not _times_of_day(labels).any():
            return coming  # the rows do not follow the local clock
        day = wall[-1:].astype("datetime64[D]").astype(TIME)
        if calendar.unit == "M":
            ahead = calendar.ticks(np.append(labels[-1], coming))[1:]
            moved = calendar.after(day.repeat(len(ahead)), ahead) + (wall[-1] - day)
        else:
            days = np.rint((coming - labels[-1]) / np.timedelta64(1, "D"))
            moved = wall[-1] + days.astype("timedelta64[D]")
        instants = np.asarray(Clock(self.zone)._zoned(moved).tz_convert(None), TIME)
        return np.where(coming > labels[-1], instants, coming)

    def without_skipped_hours(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Drop a forecast for a time that the clocks skip, if the next hour has its own."""
        if self.zone is None or self.instants:
            return frame
        rows = frame[["series", "method", "period"]]
        shown = rows.assign(period=self.wall_times(rows["period"]))
        doubled = pd.MultiIndex.from_frame(shown).isin(pd.MultiIndex.from_frame(rows))
        return frame[(shown["period"] == rows["period"]) | ~doubled].reset_index(drop=True)

    def shown(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the frame with each column of labels in the data's zone."""
        names = list(frame.select_dtypes("datetime"))
        frame = frame.assign(**{name: self._zoned(frame[name]) for name in names})
        if names and not self.whole_days:
            frame.attrs[SHOWS_CLOCK] = True
        return frame

    def with_fiscal_names(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the frame with any fiscal periods written as people do, such as 2024-P01."""
        if self.fiscal is None:
            return frame
        names = [name for name in ("origin", "period", "period_end") if name in frame]
        texts = {name: frame[name].map(self.fiscal.text, na_action="ignore") for name in names}
        return frame.assign(**texts)

    def notes(self) -> list[str]:
        """Return a warning if the meaning of the labels had to be assumed."""
        if not self.assumed:
            return []
        return [
            "This cube does not record its time zone, so the data's times are taken to have "
            f"offsets, and are shown in {self.zone}; run the sweep again to be sure."
        ]

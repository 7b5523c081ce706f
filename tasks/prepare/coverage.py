"""Judges whether rows cover the first and last periods that they are merged into.

An export of days that stops on a Wednesday, for example, leaves its last week unfinished. A stamp
is the time of a row.

Such a period is left out and named. Only the stamps are judged, never the values. The last period
is unfinished in these cases, by the kind of rows:

- Regular, as one a day: the next row that the rows' own calendar expects would fall in that period.
- Regular, several a day: the same is true, or the last day stops earlier and has fewer rows than
  recent days.
- Order lines: an open day of the period is still to come, or the last day's lines stop earlier than
  on any day of the last year. A period shorter than a day always counts as unfinished.

Order lines do not show where the export stops, so a note says what was assumed. A week that ends
with a holiday counts as unfinished until the next row arrives.
"""

from collections.abc import Callable

import numpy as np

from storage.cubes.layout import Array
from storage.errors import listing
from storage.tables.sheet import Ledger
from tasks.prepare.cadence import first_stamps, infer_calendar, with_openings
from tasks.prepare.named_series import label_text
from tasks.sweep.sections import FileData
from wpfmodels.calendars import DAY, Calendar

RECENT_DAYS = 5  # this many days show when a day's regular readings start and stop
FEWEST_DAYS = 20  # it takes this many days to show how late in a day order lines come
STEPS_SEEN = 2000  # this many stamps show whether the steps are regular
Labeller = Callable[[Array], Array]


def _are_regular(stamps: Array, calendar: Calendar) -> bool:
    """Return whether most of these distinct stamps follow each other by the calendar's step."""
    steps = np.diff(stamps[:STEPS_SEEN]).view(np.int64)
    return not len(steps) or bool((np.abs(steps / calendar.length - 1) < 0.2).mean() > 0.5)


def _day_is_short(ticks: Array, regular: bool) -> bool:
    """Return whether the last day of these rising times stops earlier than other days do.

    `ticks` is (row,), in microseconds. Regular readings must stop earlier, and be fewer, than is
    usual lately and on that weekday. Order lines must stop earlier than on any day of the last
    year.
    """
    ticks = ticks[np.searchsorted(ticks, ticks[-1] - (15 if regular else 366) * DAY) :]
    days, clock = np.divmod(ticks, DAY)
    ends = np.flatnonzero(np.append(days[1:] > days[:-1], True))
    if not regular:
        return len(ends) > FEWEST_DAYS and bool(clock[ends[-1]] < clock[ends[:-1]].min())
    if len(ends) < 2:
        return False
    week_before = days[ends] == days[-1] - 7
    return all(
        sizes[-1] < sizes[week_before].min(initial=int(np.median(sizes[-RECENT_DAYS - 1 : -1])))
        for sizes in (clock[ends], np.diff(ends, prepend=-1))
    )


class Coverage:
    """Decides which end periods of a table's series are left out, and reports them.

    It judges by the local stamps alone. In its methods, `label` maps stamps to their periods'
    labels.

    Attributes:
        regular: Whether the rows are readings at even steps, and not order lines at any time.
    """

    def __init__(
        self, stamps: Array, series: Array | None, period: Calendar, data: FileData
    ) -> None:
        """Learn the rows' calendar from their `stamps` and `series` codes, both (row,).

        `period` is the calendar of the periods that the rows are merged into.
        """
        self._period, self._data = period, data
        self._row_calendar = self._day_calendar = infer_calendar(stamps, series)
        earliest = first_stamps(stamps)
        if len(earliest) < 2:  # a lone stamp shows no step of its own
            self._row_calendar = self._day_calendar = period
        self.regular = _are_regular(earliest, self._row_calendar)
        self._within_days = self._row_calendar.unit == "us" and self._row_calendar.step < DAY
        if self._within_days:
            days = np.unique(earliest.astype("datetime64[D]")).astype(earliest.dtype)
            self._day_calendar = with_openings(Calendar(DAY, "us"), days)
        if period.open_days != Calendar().open_days and period.length >= DAY:
            self._day_calendar = period
        self._left_out: dict[str, dict[str, None]] = {"first": {}, "last": {}}

    @property
    def has_nothing_to_judge(self) -> bool:
        """Return whether each row is a whole period, and no key calls an end unfinished."""
        said_unfinished = "unfinished" in (self._data.first_period, self._data.last_period)
        return self._row_calendar.length > 0.9 * self._period.length and not said_unfinished

    def _lacks_rows_beyond(self, stamps: Array, label: Labeller, direction: int) -> bool:
        """Return whether the period at one end of the stamps should have rows beyond them.

        `direction` is 1 for the last period, and -1 for the first.
        """
        end, ahead = stamps[-1:] if direction > 0 else stamps[:1], np.array([direction])
        if self._within_days and self._period.length < DAY:
            return not self.regular or bool(
                label(self._row_calendar.after(end, ahead)) == label(end)
            )
        if self._within_days:
            ticks = stamps.view(np.int64)
            if direction < 0:  # the same question, with time running backwards
                ticks = -ticks[: np.searchsorted(ticks, ticks[0] + 16 * DAY)][::-1] - 1
            if (self.regular or direction > 0) and _day_is_short(ticks, self.regular):
                return True
            end = end.astype("datetime64[D]").astype(end.dtype)
        beyond = self._day_calendar.after(end, ahead)
        if (
            not self._day_calendar.always_open and str(beyond[0])[5:10] == "01-01"
        ):  # markets are shut
            beyond = self._day_calendar.after(beyond, ahead)
        return bool(label(beyond) == label(end))

    def stops_early(self, stamps: Array, label: Labeller) -> bool:
        """Return whether these rising stamps stop before the end of their last period."""
        return not self.has_nothing_to_judge and self._lacks_rows_beyond(stamps, label, 1)

    def leaves_out(self, end: str, stamps: Array, label: Labeller) -> bool:
        """Return whether the "first" or "last" period of these rising stamps is left out.

        Such a period is remembered for `report`.
        """
        policy = self._data.first_period if end == "first" else self._data.last_period
        if policy == "auto" and end == "first" and self._data.duplicates == "last":
            return False  # only the period's last row counts, and that row is there
        direction = -1 if end == "first" else 1
        is_left_out = (
            self._lacks_rows_beyond(stamps, label, direction)
            if policy == "auto"
            else policy == "unfinished"
        )
        if is_left_out:
            end_stamp = stamps[[0 if end == "first" else -1]]
            self._left_out[end][label_text(label(end_stamp)[0])] = None
        return is_left_out

    def has_left_out_last(self, label: Array) -> bool:
        """Return whether the period with this label was left out as an unfinished last one."""
        return label_text(label) in self._left_out["last"]

    def end_of_row(self, stamp: Array) -> Array:
        """Return the moment up to which the row with this stamp tells what happened."""
        if self._within_days:
            return stamp
        return np.asarray(self._row_calendar.after(np.array([stamp]), np.array([1])))[0]

    def report(self, ledger: Ledger, last_line: Array | None) -> None:
        """Note in the ledger which periods were left out.

        `last_line` is the last stamp if the rows are order lines, and otherwise None.
        """
        if first := self._left_out["first"]:
            ledger.note(
                f"The rows do not cover the start of the first period, {listing(first)}, so it is "
                'left out; to keep it, set data.first_period = "complete".'
            )
        if last := self._left_out["last"]:
            ledger.assumptions.append(
                f"The last period, {listing(last)}, is taken to be unfinished, as the rows stop "
                "before its end. It is left out, and the forecast is for it; if it is over, set "
                'data.last_period = "complete".'
            )
        elif last_line is not None and self._data.last_period == "auto":
            ledger.assumptions.append(
                "Order lines do not show where the export stops. The period of the last line, "
                f"{label_text(last_line)}, is assumed to be complete; if it is not, set "
                'data.last_period = "unfinished".'
            )

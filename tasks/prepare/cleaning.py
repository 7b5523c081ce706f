"""Puts each series' rows on the calendar, under the policies of [data]."""

import math
from dataclasses import dataclass, replace

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError
from storage.tables.records import Table
from storage.tables.sheet import Ledger
from tasks.prepare import rows, spans
from tasks.prepare.cadence import calendar_of_series
from tasks.prepare.fiscal import numbered_years, retail_fit, table_calendar
from tasks.prepare.gaps import Gaps
from tasks.prepare.merging import Merger
from tasks.prepare.named_series import label_text, same_labels
from tasks.prepare.rows import MERGING, Rows
from tasks.prepare.transforms import DIFFERENCING
from tasks.sweep.sections import FileData
from wpfmodels.arrays import Bools
from wpfmodels.base import DataNeeds
from wpfmodels.calendars import Calendar
from wpfmodels.fiscal import calendar_of


@dataclass
class Cleaned:
    """A series' rows, one for each period, and its calendar.

    `coming` has the rows after the last value, if they carry covariates.
    """

    rows: Rows
    coming: Rows | None
    calendar: Calendar


class Cleaner:
    """Settles repeats, gaps and blanks in series whose periods are not pooled."""

    def __init__(
        self, table: Table, data: FileData, data_needs: DataNeeds, supplied: Bools, ledger: Ledger
    ) -> None:
        """Settle the calendar and the policies for a table.

        `supplied` is (covariate,). It marks the covariates that are decisions in the target's
        units.
        """
        self._data, self._data_needs, self._ledger = data, data_needs, ledger
        self._policies = data.policies(pooled=False)
        if not data_needs.keeps_unobserved:
            instead = {"missing": "drop", "gaps": "ignore"}
            self._policies |= {
                k: v for k, v in instead.items() if self._policies[k] == "unobserved"
            }
        self.calendar: Calendar
        if data.frequency is None and (fit := retail_fit(table)):
            self.calendar = fit.calendar
            ledger.assumptions.append(fit.note())
        else:
            self.calendar = stated_calendar(data, table) or table_calendar(table)
        self._merger = None
        if data.frequency is not None and data.duplicates in MERGING:
            self._merger = Merger(table, data, self.calendar, supplied, ledger)
        self.on_wall_clock = self._merger is not None and self._merger.on_wall_clock
        holds_returns = data_needs.returns and data.transform not in DIFFERENCING
        # A missing change is filled with 0, whereas a level is carried forward.
        self._are_changes = holds_returns or data.values_are != "levels"
        filler = 0.0 if data.gaps == "zero" or self._are_changes else None
        self._gaps = Gaps(self._policies["gaps"], np.nan if data_needs.assets else filler, ledger)
        # These are the table's last time with a value, and its last period with one.
        self._last_time = table.last_time()
        self._end = self._merger.end if self._merger else self._last_time
        # These are the times and calendar of the latest series whose times needed no repair.
        self._last_regular: tuple[Array, Calendar] = table.lines.times[:0], self.calendar
        self.ended: list[str] = []  # a phrase for each series that ends before the data does

    def clean(self, name: str, series_rows: Rows) -> Cleaned:
        """Return one series' rows in time order, with repeats, gaps and blanks settled."""
        ledger = self._ledger
        times = series_rows.times
        after = None  # the rows after the last value
        if series_rows.unobserved is not None:  # nothing was on sale, so a blank there is no fault
            excused = (series_rows.unobserved & (times <= self._end))[:, None] & np.isnan(
                series_rows.values
            )
            ledger.count(
                "rows left unobserved, as nothing could be bought", series_rows.unobserved.sum()
            )
            series_rows = replace(series_rows, values=np.where(excused, 0.0, series_rows.values))
        elif same_labels(times, self._last_regular[0]) and not math.isnan(series_rows.values.sum()):
            return Cleaned(series_rows, None, self._last_regular[1])  # most series of a large panel
        series_rows = rows.in_time_order(series_rows, ledger)
        leading, trailing = self._data.leading_blanks == "zero", self._data.missing == "zero"
        if (leading or trailing) and not self._data_needs.assets:
            series_rows = spans.zero_ends(series_rows, leading, trailing, self._last_time, ledger)
        if self._merger is not None:
            series_rows = self._merger.merge(series_rows)
        else:
            series_rows = rows.settle_duplicates(series_rows, self._policies["duplicates"], ledger)
        if np.isnan(series_rows.values).any():
            series_rows, after = spans.trim_ends(series_rows, not self._data_needs.assets, ledger)
        if not len(series_rows.times):
            return Cleaned(series_rows, None, self.calendar)
        calendar = self._calendar_of(series_rows)
        ends_in_blanks = after is not None and len(after.times) and after.times[0] <= self._end
        missing = self._gaps.skipped(series_rows, calendar, None if ends_in_blanks else self._end)
        if not self._data_needs.assets and self._policies["missing"] in ("error", "unobserved"):
            spans.refuse_ended(series_rows)
        if missing.any():
            series_rows = self._gaps.settle(series_rows, calendar, missing)
        ended = calendar.ticks(np.append(series_rows.times[-1], self._end))[1] > 0
        if ended:
            self.ended.append(f"{name} at {label_text(series_rows.times[-1])}")
        shut = 0 if calendar.always_open else np.count_nonzero(~calendar.is_open(series_rows.times))
        ledger.count("periods kept though the calendar is shut then", shut)
        if not (ended or shut or missing.any()) and same_labels(series_rows.times, times):
            self._last_regular = times, calendar
        coming = (
            self._coming_rows(series_rows, after, calendar)
            if after and after.covariates.size
            else None
        )
        if self._data_needs.assets:
            series_rows = spans.settle_assets(series_rows, self._policies["missing"], ledger)
        else:
            series_rows = rows.settle_missing(
                series_rows, self._policies["missing"], ledger, self._are_changes
            )
        if series_rows.unobserved is not None:  # a series starts with a period that was observed
            begun = np.logical_or.accumulate(~series_rows.unobserved)
            series_rows = series_rows.take(
                begun if self._data_needs.keeps_unobserved else ~series_rows.unobserved
            )
        if self._data.availability and series_rows.unobserved is not None:
            blanked = np.where(series_rows.unobserved[:, None], np.nan, series_rows.values)
            series_rows = replace(series_rows, values=rows.carried_forward(blanked))
        return Cleaned(series_rows, coming, calendar)

    def _calendar_of(self, series_rows: Rows) -> Calendar:
        """Return a series' calendar, and refuse rows that do not fit a stated one."""
        if self._data.frequency is None:
            sparse = self._data.gaps == "zero"
            return self.calendar if sparse else calendar_of_series(series_rows.times, self.calendar)
        invalid_labels = self.calendar.invalid_labels(series_rows.times)
        if invalid_labels.any():
            row = int(invalid_labels.argmax())
            raise InputError(
                f"{series_rows.where(row)} is no period of the calendar {str(self.calendar)!r}; "
                "correct data.frequency, or set data.duplicates to merge the rows into its periods."
            )
        close = np.diff(series_rows.times.view(np.int64)) < int(self.calendar.length / 2)
        if close.any():
            rows.refuse_repeat(series_rows, int(close.argmax()), f"period ({self.calendar})")
        return self.calendar

    def _coming_rows(self, series_rows: Rows, after: Rows, calendar: Calendar) -> Rows:
        """Return the rows `after` the last value, which carry the coming covariates.

        Periods that they skip are put in, with NaN covariates, unless gaps are ignored.
        """
        self._ledger.count("rows after the last value, kept for their covariates", len(after.times))
        if self._policies["gaps"] == "ignore":
            return after
        joined = after.take(np.append(0, np.arange(len(after.times))))
        joined.times[0] = series_rows.times[-1]
        missing = self._gaps.skipped(joined, calendar)
        return self._gaps.fill(joined, calendar, missing, np.nan).take(slice(1, None))

    def finish(self) -> None:
        """Note in the ledger how rows were merged, once each series has been cleaned."""
        if self._merger is not None:
            self._merger.finish()


def stated_calendar(data: FileData, table: Table) -> Calendar | None:
    """Return the calendar that data.frequency states, or None if that key is not set."""
    if data.frequency is None:
        return None
    calendar = calendar_of(data.frequency, data.open_days, data.open_hours)
    if (calendar.unit == "n") == (table.lines.times.dtype.kind == "M"):
        raise InputError(
            f'data.frequency is {data.frequency!r}; give a length such as "1D" where times are '
            "dates, and a count where they are numbers."
        )
    return (numbered_years(table.lines.times) if data.frequency == 1 else None) or calendar

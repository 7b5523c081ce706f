"""Putting each series' rows on the calendar, under the policies of [data]."""

import math
from dataclasses import dataclass, replace

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError, listing
from storage.tables.records import Table
from storage.tables.sheet import Ledger
from tasks.prepare import rows, spans
from tasks.prepare.cadence import own_calendar
from tasks.prepare.dataset import label_text, same_labels
from tasks.prepare.fiscal import numbered_years, retail_fit, table_calendar
from tasks.prepare.gaps import Gaps
from tasks.prepare.merging import Merger
from tasks.prepare.rows import MERGING, Rows
from tasks.prepare.transforms import DIFFERENCING
from tasks.sweep.sections import FileData
from wpfmodels.arrays import Bools
from wpfmodels.base import DataNeeds
from wpfmodels.calendars import Calendar
from wpfmodels.fiscal import calendar_of


@dataclass
class Cleaned:
    """`coming` is the rows after the last value, where they carry covariates."""

    rows: Rows
    coming: Rows | None
    calendar: Calendar


class Cleaner:
    """For the series of one table, each of whose periods is one row."""

    def __init__(
        self, table: Table, data: FileData, data_needs: DataNeeds, supplied: Bools, ledger: Ledger
    ) -> None:
        """`supplied` marks the covariates that are decisions in the target's units."""
        self._data, self._data_needs, self._ledger = data, data_needs, ledger
        self._policies = data.policies(pooled=False)
        if not data_needs.keeps_unobserved:
            instead = {"missing": "drop", "gaps": "ignore"}
            self._policies |= {
                k: v for k, v in instead.items() if self._policies[k] == "unobserved"
            }
        self.calendar = stated_calendar(data, table) or table_calendar(table)
        if data.frequency is None and (fit := retail_fit(table)):
            ledger.assumptions.append(fit.note())
        self._merger = None
        if data.frequency is not None and data.duplicates in MERGING:
            self._merger = Merger(table, data, self.calendar, supplied, ledger)
        self.on_wall_clock = self._merger is not None and self._merger.on_wall_clock
        given_returns = data_needs.returns and data.transform not in DIFFERENCING
        self._changes = given_returns or data.values_are != "levels"  # none is carried forward
        filler = 0.0 if data.gaps == "zero" or self._changes else None
        self._gaps = Gaps(self._policies["gaps"], np.nan if data_needs.assets else filler, ledger)
        # The last period with a value.
        self._end = self._merger.end if self._merger else table.lines.times[table.latest()]
        self._regular: tuple[Array, Calendar] = table.lines.times[:0], self.calendar
        self._ended: list[str] = []

    def clean(self, name: str, own: Rows) -> Cleaned:
        ledger, times, after = self._ledger, own.times, None
        if own.unobserved is not None:  # nothing was on sale, so a blank there is no fault
            excused = (own.unobserved & (times <= self._end))[:, None] & np.isnan(own.values)
            ledger.count("rows left unobserved, as nothing could be bought", own.unobserved.sum())
            own = replace(own, values=np.where(excused, 0.0, own.values))
        elif same_labels(times, self._regular[0]) and not math.isnan(own.values.sum()):
            return Cleaned(own, None, self._regular[1])  # as most of a large panel's are
        own = rows.in_time_order(own, ledger)
        if self._merger is not None:
            own = self._merger.merge(own)
        else:
            own = rows.settle_duplicates(own, self._policies["duplicates"], ledger)
        if np.isnan(own.values).any():
            own, after = spans.trim_ends(own, not self._data_needs.assets, ledger)
        if not len(own.times):
            return Cleaned(own, None, self.calendar)
        calendar = self._calendar_of(own)
        blank = after is not None and len(after.times) and after.times[0] <= self._end
        missing = self._gaps.skipped(own, calendar, None if blank else self._end)
        if not self._data_needs.assets and self._policies["missing"] in ("error", "unobserved"):
            spans.refuse_ended(own)
        if missing.any():
            own = self._gaps.settle(own, calendar, missing)
        ended = calendar.ticks(np.append(own.times[-1], self._end))[1] > 0
        if ended:
            self._ended.append(f"{name} at {label_text(own.times[-1])}")
        shut = 0 if calendar.always_open else np.count_nonzero(~calendar.is_open(own.times))
        ledger.count("periods kept though the calendar is shut then", shut)
        if not (ended or shut or missing.any()) and same_labels(own.times, times):
            self._regular = times, calendar
        coming = self._coming(own, after, calendar) if after and after.covariates.size else None
        if self._data_needs.assets:
            own = spans.settle_assets(own, self._policies["missing"], ledger)
        else:
            own = rows.settle_missing(own, self._policies["missing"], ledger, self._changes)
        if own.unobserved is not None:  # a series starts with a period that was observed
            begun = np.logical_or.accumulate(~own.unobserved)
            own = own.take(begun if self._data_needs.keeps_unobserved else ~own.unobserved)
        if self._data.availability and own.unobserved is not None:
            blanked = np.where(own.unobserved[:, None], np.nan, own.values)
            own = replace(own, values=rows.carried_forward(blanked))
        return Cleaned(own, coming, calendar)

    def _calendar_of(self, own: Rows) -> Calendar:
        if self._data.frequency is None:
            sparse = self._data.gaps == "zero"
            return self.calendar if sparse else own_calendar(own.times, self.calendar)
        for row in np.flatnonzero(self.calendar.strays(own.times))[:1].tolist():
            raise InputError(
                f"{own.where(row)} is no period of the calendar {str(self.calendar)!r}; correct "
                "data.frequency, or set data.duplicates to merge the rows into its periods."
            )
        close = np.diff(own.times.view(np.int64)) < int(self.calendar.length / 2)
        if close.any():
            rows.refuse_repeat(own, int(close.argmax()), f"period ({self.calendar})")
        return self.calendar

    def _coming(self, own: Rows, after: Rows, calendar: Calendar) -> Rows:
        """Periods that they skip are put in, with unknown covariates, unless gaps are ignored."""
        self._ledger.count("rows after the last value, kept for their covariates", len(after.times))
        if self._policies["gaps"] == "ignore":
            return after
        joined = after.take(np.append(0, np.arange(len(after.times))))
        joined.times[0] = own.times[-1]
        missing = self._gaps.skipped(joined, calendar)
        return self._gaps.fill(joined, calendar, missing, np.nan).take(slice(1, None))

    def finish(self) -> None:
        if self._merger is not None:
            self._merger.finish()
        if self._ended:
            self._ledger.count("series that have ended before the data does", len(self._ended))
            self._ledger.note(
                f"These end before the data does, and are not filled: {listing(self._ended)}."
            )


def stated_calendar(data: FileData, table: Table) -> Calendar | None:
    """The calendar that [data] states, if it does."""
    if data.frequency is None:
        return None
    calendar = calendar_of(data.frequency, data.open_days, data.open_hours)
    if (calendar.unit == "n") == (table.lines.times.dtype.kind == "M"):
        raise InputError(
            f'data.frequency is {data.frequency!r}; give a length such as "1D" where times are '
            "dates, and a count where they are numbers."
        )
    return (numbered_years(table.lines.times) if data.frequency == 1 else None) or calendar

"""Deals with the periods that a series skips.

A gap is an open period with no row. "zero" fills every gap, from a series' first row to the last
date of the whole table. The other policies allow for holidays: if the calendar has closed days or
hours, then a late start, an early close and a closure of up to six days in a row do not count as
gaps. Filled periods count towards the limit of 200 million numbers, over all series together, and a
table that would pass it is refused before it is filled.
"""

from dataclasses import replace

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError
from storage.tables.records import Table
from storage.tables.sheet import Ledger
from tasks.prepare.cadence import calendar_of_series
from tasks.prepare.dataset import check_size
from tasks.prepare.named_series import label_text
from tasks.prepare.rows import Rows
from wpfmodels.arrays import Ints
from wpfmodels.calendars import Calendar

UNSURVEYED_ROWS = 2_000_000  # rows that may be added before the whole table's gaps are counted


class Gaps:
    """This class refuses, ignores or fills the skipped periods of one series after another.

    Under the policy "zero" every open period counts, up to the table's end. Under the others,
    holidays are no gaps.
    """

    def __init__(self, policy: str, filler: float | None, ledger: Ledger) -> None:
        """Keep the policy. A new row holds `filler`, or if that is None the values before it."""
        self._policy, self._filler, self._ledger = policy, filler, ledger
        self._added_rows = 0
        self._surveyed = False

    def skipped(self, rows: Rows, calendar: Calendar, end: Array | None = None) -> Ints:
        """Return (row,): how many periods are missing after each row.

        Under "zero", the last row's count runs up to the label `end`, if that is given.
        """
        missing = np.append(calendar.skipped(rows.times, self._policy != "zero"), 0)
        if self._policy == "zero" and end is not None and end > rows.times[-1]:
            missing[-1] = calendar.ticks(np.append(rows.times[-1], end))[1]
        return missing

    def settle(self, rows: Rows, calendar: Calendar, missing: Ints) -> Rows:
        """Apply the policy of data.gaps. `missing` counts the periods skipped after each row."""
        if self._policy == "error":
            row = int(np.argmax(missing > 0))
            raise InputError(
                f"{rows.where(row + 1)} follows {label_text(rows.times[row])}, a gap of "
                f"{missing[row]:,} missing periods of {calendar} ({missing.sum():,} in all); add "
                'the rows, correct data.frequency, or set data.gaps to "ignore", '
                '"unobserved" or "zero".',
                "gaps",
            )
        if self._policy == "ignore":
            self._ledger.count("skipped periods ignored", missing.sum())
            return rows
        what = "set to zero" if self._policy == "zero" else "left unobserved"
        self._ledger.count(f"skipped periods {what}", missing[:-1].sum())
        self._ledger.count("periods after a series' last row set to zero", missing[-1])
        filled = self.fill(rows, calendar, missing, self._filler)
        return (
            filled if self._policy == "zero" else filled.marked(~np.isin(filled.times, rows.times))
        )

    def fill(self, rows: Rows, calendar: Calendar, missing: Ints, filler: float | None) -> Rows:
        """Return the rows with the missing ones put in, unless the table would pass the limits.

        A running total alone would fill gigabytes before it reached the limit. So once it is
        large, the gaps of all the series are counted without filling them.
        """
        added = int(missing.sum(dtype=float))
        self._added_rows += added
        check_size(1, len(rows.times) + added, self._added_rows)
        if self._added_rows > UNSURVEYED_ROWS and not self._surveyed:
            self._surveyed = True
            check_size(1, 0, self._numbers_in_gaps(rows.table, calendar))
        return _with_new_rows(rows, calendar, missing, filler)

    def _numbers_in_gaps(self, table: Table, calendar: Calendar) -> int:
        """Return how many numbers filling the table's gaps would add, erring on the low side."""
        end = table.last_time()
        periods = 0.0
        for times, _, values, covariates, _ in table.by_series():
            times_with_values = times[~np.isnan(values).all(axis=1)]
            if not len(times_with_values):
                continue
            labels = np.unique(
                times[times >= times_with_values.min()] if covariates.size else times_with_values
            )
            if self._policy == "zero" and times.max() == times_with_values.max():
                labels = np.union1d(labels, [end])
            calendars = [calendar]
            if self._policy != "zero":  # the series may be on a coarser calendar
                calendars.append(calendar_of_series(labels, calendar))
            skipped = (candidate.skipped(labels, self._policy != "zero") for candidate in calendars)
            periods += min(counts.sum(dtype=float) for counts in skipped)
        return int(periods) * len(table.columns)


def _with_new_rows(rows: Rows, calendar: Calendar, missing: Ints, filler: float | None) -> Rows:
    """Return the rows with `missing` new ones after each, whose covariates are unknown."""
    source_rows = np.repeat(np.arange(len(rows.times)), missing + 1)
    ahead = np.arange(len(source_rows)) - np.searchsorted(source_rows, source_rows)
    filled = rows.take(source_rows)
    filled.covariates[ahead > 0] = np.nan
    if filled.unobserved is not None:
        filled.unobserved[ahead > 0] = False
    if filler is not None:
        filled.values[ahead > 0] = filler
    return replace(filled, times=calendar.after(filled.times, ahead), clock=None)

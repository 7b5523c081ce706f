"""Merging rows into the longer periods that data.frequency states."""

from dataclasses import replace

import numpy as np

from storage.cubes.layout import Array
from storage.tables.records import Table
from storage.tables.sheet import Ledger
from tasks.prepare import pooling, rows
from tasks.prepare.coverage import Coverage
from tasks.prepare.rows import Rows
from tasks.sweep.sections import FileData
from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.calendars import DAY, Calendar

DENSE_ROWS = 14  # a series that starts with so many of the table's stamps has a row for each


class Merger:
    """It merges one series after another, and leaves out end periods that the rows do not cover.

    `supplied` marks the covariates that are decisions in the target's units, which are merged as
    the target is.
    """

    def __init__(
        self, table: Table, data: FileData, calendar: Calendar, supplied: Bools, ledger: Ledger
    ) -> None:
        self._data, self._calendar, self._supplied, self._ledger = data, calendar, supplied, ledger
        self._policy, self._utc = str(data.duplicates), table.utc
        self.on_wall_clock = calendar.length >= DAY or not calendar.always_open
        lines, some = table.lines, table.lines.flat(1)
        self._coverage = Coverage(self._local(some.times, some.clock), some.series, calendar, data)
        local = self._local(lines.times, lines.clock)
        self._last = local[table.latest()]
        self._are_lines = not self._coverage.regular
        self._last_cut = None
        # Where no row means no sale, a series' own first and last rows say nothing of the export.
        self._sparse = data.gaps == "zero" or not self._coverage.regular
        if self._sparse and not self._coverage.is_idle:
            self._stamps = np.unique(local[local <= self._last])
            self._last_cut = self._cut("last", self._stamps)

    @property
    def end(self) -> Array:
        """The label of the table's last period that has a value and is not left out."""
        last = self._calendar.label(np.array([self._last]))
        return self._calendar.after(last, np.array([0 if self._last_cut is None else -1]))[0]

    def _local(self, times: Array, clock: Array | None) -> Array:
        if not self.on_wall_clock:
            return times
        return pooling.wall_clock(times, clock, self._utc, self._data.timezone)

    def _cut(self, end: str, stamps: Array) -> Array | None:
        """Return the label of the period at that end, if it is left out."""
        if not self._coverage.leaves_out(end, stamps, self._calendar.label):
            return None
        return self._calendar.label(stamps[:1] if end == "first" else stamps[-1:])[0]

    def _uncovered(self, stamps: Array, labels: Array) -> Bools:
        """Return which of a series' periods are left out, given the stamps that have a value."""
        if self._coverage.is_idle or not len(stamps):
            return np.zeros(len(labels), bool)
        first_from, last = stamps, self._last_cut
        if not self._sparse:
            last = self._cut("last", stamps)
        else:
            start = np.searchsorted(self._stamps, stamps[0])
            if not np.isin(self._stamps[start : start + DENSE_ROWS], stamps[:DENSE_ROWS]).all():
                first_from = self._stamps
        cuts = [cut for cut in (self._cut("first", first_from), last) if cut is not None]
        return np.isin(labels, np.array(cuts, labels.dtype))

    def merge(self, own: Rows) -> Rows:
        """Return a row per period, from sorted rows. One left out keeps only its covariates."""
        local = self._local(own.times, own.clock)
        blank = np.isnan(own.values)
        self._are_lines |= bool((own.times[1:] == own.times[:-1]).any()) and self._policy == "sum"
        own = replace(own, times=self._calendar.label(local), clock=None)
        if (own.times[1:] < own.times[:-1]).any():  # when clocks go back
            order = np.argsort(own.times, kind="stable")
            own, local, blank = own.take(order), local[order], blank[order]
        merged = rows.settle_duplicates(own, self._policy, self._ledger)
        starts = np.searchsorted(own.times, merged.times)
        out = self._uncovered(np.sort(local[~blank.all(axis=1)]), merged.times)
        merged = replace(merged, values=np.where(out[:, None], np.nan, merged.values))
        if self._supplied.any():
            known = merged.covariates.copy()
            known[:, self._supplied] = self._decisions(
                own.covariates[:, self._supplied], starts, local
            )
            merged = replace(merged, covariates=known)
        if self._policy == "sum" and self._data.missing != "zero" and blank.any():
            merged = self._without_partial_sums(merged, blank, starts)
        return merged.take(~out) if out.any() and not merged.covariates.shape[1] else merged

    def _without_partial_sums(self, merged: Rows, blank: Bools, starts: Ints) -> Rows:
        partial = (np.logical_or.reduceat(blank, starts) & ~np.isnan(merged.values)).any(axis=1)
        self._ledger.count("sums left unobserved, as a value in them is missing", partial.sum())
        return merged.marked(partial)

    def _decisions(self, given: Floats, starts: Ints, local: Array) -> Floats:
        """Merge supplied decisions. A sum needs one in each row, or else one for the whole."""
        merged = rows.merged_runs(given, starts, self._policy)
        if self._policy == "sum":
            counts = np.add.reduceat(~np.isnan(given), starts)
            sizes = np.diff(starts, append=len(given))[:, None]
            merged[(counts > 1) & (counts < sizes)] = np.nan
            if self._coverage.stops_early(np.sort(local), self._calendar.label):
                by_row = (counts[:-1] > 1).any(axis=0)
                merged[-1, by_row] = np.nan
        return merged

    def finish(self) -> None:
        self._coverage.report(self._ledger, self._last if self._are_lines else None)

"""Merges rows into the longer periods that data.frequency states.

When rows are summed or averaged into longer periods, a covariate is the mean over the period's
times, so a daily flag becomes the share of the week's days. Order lines count once a day. A
category keeps its first value, as every covariate does under "first" and "last". A pooled period
has the share of each flag, and the first value of any other covariate. The covariates of a period
without a row are unknown.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from storage.cubes.layout import Array
from storage.tables.records import Table
from storage.tables.sheet import Ledger
from tasks.prepare import pooling, rows
from tasks.prepare.coverage import Coverage
from tasks.prepare.marks import period_spans
from tasks.prepare.named_series import label_text
from tasks.prepare.period_covariates import PeriodCovariates
from tasks.prepare.rows import Rows
from tasks.sweep.sections import FileData
from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.calendars import DAY, Calendar

DENSE_ROWS = 14  # a series with this many of the table's stamps in a row is taken to skip none


class Merger:
    """Merges each series' rows into periods, and leaves out unfinished end periods.

    `supplied` is (covariate,). It marks the covariates that are decisions in the target's units,
    which are merged as the target is.

    Attributes:
        on_wall_clock: Whether the periods follow local time.
    """

    def __init__(
        self, table: Table, data: FileData, calendar: Calendar, supplied: Bools, ledger: Ledger
    ) -> None:
        self._data, self._calendar, self._supplied, self._ledger = data, calendar, supplied, ledger
        self._policy, self._utc = str(data.duplicates), table.utc
        self.on_wall_clock = calendar.length >= DAY or not calendar.always_open
        names = list(compress(data.covariates, ~supplied))
        are_numbers = np.array([name not in table.categories for name in names], bool)
        self._covariates = PeriodCovariates(names, are_numbers)
        lines = table.lines
        sample = lines.flat(1)
        self._coverage = Coverage(
            self._local(sample.times, sample.clock), sample.series, calendar, data
        )
        local = self._local(lines.times, lines.clock)
        self._last_stamp = local[table.latest()]
        self._are_order_lines = not self._coverage.regular
        self._last_left_out = None
        # Where no row means no sale, a series' own first and last rows say nothing of the export.
        self._sparse = data.gaps == "zero" or not self._coverage.regular
        if self._sparse and not self._coverage.has_nothing_to_judge:
            self._stamps = np.unique(local[local <= self._last_stamp])
            self._last_left_out = self._left_out_label("last", self._stamps)

    @property
    def end(self) -> Array:
        """Return the label of the table's last period that has a value and is not left out."""
        last = self._calendar.label(np.array([self._last_stamp]))
        return self._calendar.after(last, np.array([0 if self._last_left_out is None else -1]))[0]

    def _local(self, times: Array, clock: Array | None) -> Array:
        """Return the times on the clock that the periods follow."""
        if not self.on_wall_clock:
            return times
        return pooling.wall_clock(times, clock, self._utc, self._data.timezone)

    def _left_out_label(self, end: str, stamps: Array) -> Array | None:
        """Return the label of the "first" or "last" period if it is left out, or else None."""
        if not self._coverage.leaves_out(end, stamps, self._calendar.label):
            return None
        return self._calendar.label(stamps[:1] if end == "first" else stamps[-1:])[0]

    def _uncovered(self, stamps: Array, labels: Array) -> Bools:
        """Return (period,): which periods are left out, given the stamps that have a value."""
        if self._coverage.has_nothing_to_judge or not len(stamps):
            return np.zeros(len(labels), bool)
        stamps_for_start, last = stamps, self._last_left_out
        if not self._sparse:
            last = self._left_out_label("last", stamps)
        else:
            start = np.searchsorted(self._stamps, stamps[0])
            if not np.isin(self._stamps[start : start + DENSE_ROWS], stamps[:DENSE_ROWS]).all():
                stamps_for_start = self._stamps
        cuts = [
            cut
            for cut in (self._left_out_label("first", stamps_for_start), last)
            if cut is not None
        ]
        return np.isin(labels, np.array(cuts, labels.dtype))

    def merge(self, series_rows: Rows) -> Rows:
        """Return one row per period, from a series' sorted rows.

        A period that is left out keeps only its covariates.
        """
        local = self._local(series_rows.times, series_rows.clock)
        blank = np.isnan(series_rows.values)
        self._are_order_lines |= (
            bool((series_rows.times[1:] == series_rows.times[:-1]).any()) and self._policy == "sum"
        )
        series_rows = replace(series_rows, times=self._calendar.label(local), clock=None)
        if (series_rows.times[1:] < series_rows.times[:-1]).any():  # when clocks go back
            order = np.argsort(series_rows.times, kind="stable")
            series_rows, local, blank = series_rows.take(order), local[order], blank[order]
        merged = rows.settle_duplicates(series_rows, self._policy, self._ledger)
        starts = np.searchsorted(series_rows.times, merged.times)
        left_out = self._uncovered(np.sort(local[~blank.all(axis=1)]), merged.times)
        merged = replace(merged, values=np.where(left_out[:, None], np.nan, merged.values))
        if merged.covariates.size:
            covariates = self._merged_covariates(series_rows.covariates, starts, local)
            merged = replace(merged, covariates=covariates)
        if self._policy == "sum" and self._data.missing != "zero" and blank.any():
            merged = self._without_partial_sums(merged, blank, starts)
        return (
            merged.take(~left_out) if left_out.any() and not merged.covariates.shape[1] else merged
        )

    def _without_partial_sums(self, merged: Rows, blank: Bools, starts: Ints) -> Rows:
        """Mark as unobserved each period whose sum lacks a value.

        `blank` is (row, column) before merging, and `starts` has each period's first row.
        """
        partial = (np.logical_or.reduceat(blank, starts) & ~np.isnan(merged.values)).any(axis=1)
        self._ledger.count("sums left unobserved, as a value in them is missing", partial.sum())
        return merged.marked(partial)

    def _merged_covariates(self, covariates: Floats, starts: Ints, local: Array) -> Floats:
        """Merge covariates from (row, covariate) into (period, covariate).

        Order lines count by the day, since the number of lines on a day is an outcome.
        """
        merged, supplied = rows.merged_runs(covariates, starts, "first"), self._supplied
        if self._policy in ("sum", "mean"):
            by_day = not self._coverage.regular and local.dtype.kind == "M"
            moments = local.astype("datetime64[D]") if by_day else local
            merged[:, ~supplied] = self._covariates.of(covariates[:, ~supplied], moments, starts)
        if supplied.any():
            merged[:, supplied] = self._merged_decisions(covariates[:, supplied], starts, local)
        return merged

    def _merged_decisions(self, decisions: Floats, starts: Ints, local: Array) -> Floats:
        """Merge supplied decisions from (row, column) into (period, column).

        A sum needs a decision in each row of the period, or else a single one for the whole period.
        """
        merged = rows.merged_runs(decisions, starts, self._policy)
        if self._policy == "sum":
            counts = np.add.reduceat(~np.isnan(decisions), starts)
            sizes = np.diff(starts, append=len(decisions))[:, None]
            merged[(counts > 1) & (counts < sizes)] = np.nan
            if self._coverage.stops_early(np.sort(local), self._calendar.label):
                by_row = (counts[:-1] > 1).any(axis=0)
                merged[-1, by_row] = np.nan
        return merged

    def finish(self) -> None:
        """Note in the ledger how covariates were merged, and which periods were left out."""
        self._covariates.report(self._ledger)
        last = self._calendar.label(np.array([self._last_stamp]))
        if self._coverage.has_left_out_last(last[0]):
            (start,), (end,) = period_spans(last, self._calendar)
            covered = self._coverage.end_of_row(self._last_stamp)
            self._ledger.unfinished[label_text(last[0])] = float((covered - start) / (end - start))
        self._coverage.report(self._ledger, self._last_stamp if self._are_order_lines else None)

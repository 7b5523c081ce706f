"""Turns a user's table into prepared series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from storage.cubes.layout import Array, positions
from storage.errors import InputError
from storage.tables.records import Table
from storage.tables.sheet import Ledger
from tasks.prepare import pooling, rows, split, transforms
from tasks.prepare.cadence import first_stamps, infer_calendar, with_openings
from tasks.prepare.cleaning import Cleaner, stated_calendar
from tasks.prepare.coverage import Coverage
from tasks.prepare.dataset import Dataset
from tasks.prepare.fiscal import numbered_years
from tasks.prepare.named_series import NamedSeries, label_text, same_labels
from tasks.prepare.period_covariates import PeriodCovariates
from tasks.prepare.remarks import Remarks
from tasks.prepare.rows import MERGING, Rows
from tasks.prepare.screen import Screen
from tasks.prepare.side_columns import shut_steps, take_side_columns
from tasks.prepare.units import shared_units
from tasks.sweep.sections import FileData
from wpfmodels.arrays import Bools, Floats
from wpfmodels.base import Problem
from wpfmodels.calendars import DAY, Calendar
from wpfmodels.series import Covariates, Series
from wpfmodels.timeline import Timeline
from wpfmodels.units import Baseline, Units, week_slots


def separates_columns(data: FileData, pooled: bool) -> bool:
    """Return whether each column is a series. By default it is so only where periods are pooled."""
    return pooled if data.each_column is None else data.each_column


def dataset_from_table(
    table: Table, data: FileData, problem: Problem, ledger: Ledger, supplied: Sequence[str] = ()
) -> Dataset:
    """Return the prepared series of a source that is one table. See `prepare_share`."""
    dataset, remarks = prepare_share(table, data, problem, ledger, supplied)
    if not problem.pooled:
        remarks.report(data, table.lines.times.dtype.kind == "M", ledger)
    return dataset


def prepare_share(
    table: Table, data: FileData, problem: Problem, ledger: Ledger, supplied: Sequence[str] = ()
) -> tuple[Dataset, Remarks]:
    """Split the table into series and prepare each. A series without values has no periods.

    `supplied` names the covariates that hold decisions made elsewhere.
    """
    if table.lines.times.dtype.kind != "M" and (data.baseline_days or data.timezone):
        raise InputError("data.baseline_days and data.timezone need dates; set data.time.")
    if data.series_as_columns:
        table = split.as_columns(table)
    separate = separates_columns(data, problem.pooled)
    preparer = (
        _PooledPreparer(table, data, problem, ledger)
        if problem.pooled
        else _RowPreparer(table, data, problem, ledger, supplied)
    )
    items = []
    for name, key, series_rows in split.split(table, separate):
        items.append(preparer.prepare(name, series_rows))
        items[-1].key = key
    preparer.finish()
    columns = None
    if not problem.pooled:
        columns = ["value"] if separate else table.columns
    zone = pooling.zone_record(table, data.timezone, preparer.on_wall_clock)
    keys = split.key_names(table, separate)
    return Dataset(items, columns, ledger, keys, table.categories, zone), preparer.remarks


class _Preparer:
    """The steps that series take whether or not their periods are pooled.

    A subclass sets `on_wall_clock`, which says whether its labels are local times. It defines
    `prepare(name, series_rows)`, which builds its result with `item`, and may override `finish`.
    """

    def __init__(self, table: Table, data: FileData, problem: Problem, ledger: Ledger) -> None:
        self.table, self.data, self.problem, self.ledger = table, data, problem, ledger
        self.remarks = Remarks()
        self._timeline = Timeline(table.lines.times[:0])
        self.units = shared_units(data, problem.pooled)
        self._is_categorical = tuple(name in table.categories for name in data.covariates)

    def finish(self) -> None:
        """Note in the ledger what concerns all the series, once each has been prepared."""

    def kept_and_scaled(self, series_rows: Rows) -> Rows:
        """Return the rows that pass data.keep_above, multiplied by data.scale.

        Neither key applies to the column of truth.
        """
        data = self.data
        targets = slice(-1 if data.truth else None)  # any truth is the last column
        if data.keep_above is not None:
            low = (series_rows.values[:, targets] <= data.keep_above).any(axis=1)
            self.ledger.count(f"rows dropped for a value of {data.keep_above:g} or less", low.sum())
            series_rows = series_rows.take(~low)
        if data.scale != 1:
            series_rows = replace(series_rows, values=series_rows.values.copy())
            series_rows.values[:, targets] *= data.scale
        return series_rows

    def clock(self, series_rows: Rows) -> Array:
        """Return (row,): the local time of each row."""
        return pooling.wall_clock(
            series_rows.times, series_rows.clock, self.table.utc, self.data.timezone
        )

    def weekly_means(self, series_rows: Rows) -> transforms.WeeklyMeans | None:
        """Return the baseline that data.baseline_days asks for, or None if that key is not set."""
        days = self.data.baseline_days
        return transforms.weekly_means(series_rows, self.clock(series_rows), days) if days else None

    def without_baseline(
        self, series_rows: Rows, labels: Array, means: transforms.WeeklyMeans | None
    ) -> tuple[Rows, list[tuple[Array, str]]]:
        """Return the rows less their baseline, and its entry for the `learnt` list of `item`."""
        if means is None:
            return series_rows, []
        clock = self.clock(series_rows)
        learnt = labels[clock <= means.until].max(), "baseline_days"
        return replace(series_rows, values=series_rows.values - means.at(clock)), [learnt]

    def item(
        self,
        name: str,
        timeline: Timeline,
        values: Floats,
        covariate_values: Floats,
        truth: Floats | None = None,
        learnt: list[tuple[Array, str]] | None = None,
        units: Units | None = None,
        observed: Bools | None = None,
    ) -> NamedSeries:
        """Build a prepared item. Consecutive series with the same periods share one timeline.

        `values` is (period, column). `covariate_values` is (period, covariate) over the whole
        timeline, coming periods included. For each step that learnt from the data, `learnt` has the
        label of the last period that it used, and its key in [data].
        """
        shared = self._timeline
        names = tuple(self.data.covariates)
        alike = shared.calendar is timeline.calendar or shared.calendar == timeline.calendar
        if not (alike and same_labels(shared.labels, timeline.labels)):
            self._timeline = shared = timeline
            if timeline.labels.base is not None and not self.table.lines.across:
                self._timeline = shared = replace(timeline, labels=timeline.labels.copy())
        covariates = Covariates(names, self._is_categorical, covariate_values) if names else None
        times = shared.times[: len(values)]
        units = units or self.units
        series = Series(values, times, truth, shared, covariates, units=units, observed=observed)
        labels = (
            shared.labels if len(shared.labels) == len(values) else shared.labels[: len(values)]
        )
        learnt_counts = [
            (int(np.searchsorted(labels, end, "right")), key) for end, key in learnt or ()
        ]
        return NamedSeries(name, name, labels, series, max(learnt_counts, default=(0, "")))


class _RowPreparer(_Preparer):
    """Prepares series in which each period is one row."""

    def __init__(
        self,
        table: Table,
        data: FileData,
        problem: Problem,
        ledger: Ledger,
        supplied: Sequence[str],
    ) -> None:
        super().__init__(table, data, problem, ledger)
        merges_rows = data.duplicates in MERGING
        for name, codes in table.labels.items():
            if not merges_rows and split.interleaves(name, codes, table.times):
                raise InputError(
                    f"The column {name!r} of {table.files[0][1]} tells apart series that run side "
                    f'by side; set data.series = "{name}", or to merge them data.duplicates.'
                )
        self._decisions = np.array([name in supplied for name in data.covariates], bool)
        amounts = self._decisions & problem.scoring().in_data_units
        self._cleaner = Cleaner(table, data, problem.data_needs, amounts, ledger)
        self._screen = Screen(table, data, problem.data_needs, ledger, self.remarks)
        self.on_wall_clock = self._cleaner.on_wall_clock
        if data.frequency is not None and merges_rows:
            pooling.note_clock(table, data.timezone, ledger)

    def clock(self, series_rows: Rows) -> Array:
        return series_rows.times if self.on_wall_clock else super().clock(series_rows)

    def finish(self) -> None:
        self._cleaner.finish()
        self.remarks.ended = self._cleaner.ended

    def prepare(self, name: str, series_rows: Rows) -> NamedSeries:
        """Clean, scale, screen and transform one series' rows, and subtract their baseline."""
        series_rows, terms = take_side_columns(
            name, series_rows, self.data, self.problem, self.ledger
        )
        cleaned = self._cleaner.clean(name, series_rows)
        if shut := shut_steps(series_rows, cleaned, self.data):
            self.ledger.shut[name] = shut
        series_rows = self.kept_and_scaled(cleaned.rows)
        series_rows, given = self._screen.apply(name, series_rows, cleaned.calendar)
        truth = None
        learnt: list[tuple[Array, str]] = []
        if self.data.truth:
            series_rows, truth = (
                replace(series_rows, values=series_rows.values[:, :-1]),
                series_rows.values[:, -1:],
            )
        units = self.units
        if len(series_rows.times) and units.takes_changes and not self.problem.data_needs.assets:
            units = replace(units, levels=series_rows.values)
        if len(series_rows.times) and self.data.transform != "none":
            series_rows, kept = transforms.transform(
                series_rows, self.data.transform, None, self.ledger
            )
            truth = None if truth is None else truth[kept]
        labels, covariate_values = series_rows.times, series_rows.covariates
        if cleaned.coming is not None:
            labels = np.concatenate([labels, cleaned.coming.times])
            covariate_values = np.concatenate([covariate_values, cleaned.coming.covariates])
        timeline = Timeline(labels, cleaned.calendar)
        covariate_values = self._screen.covariates(
            name, timeline, covariate_values, self._decisions
        )
        if len(series_rows.times) and (means := self.weekly_means(series_rows)):
            units = replace(units, baseline=self._baseline(series_rows, timeline, means))
            series_rows, learnt = self.without_baseline(series_rows, series_rows.times, means)
        values = np.ascontiguousarray(series_rows.values)
        item = self.item(
            name,
            timeline,
            values,
            covariate_values,
            truth,
            learnt,
            units,
            self._observed(series_rows),
        )
        if given is not None:
            places, as_given = positions(given.times, item.labels), np.full(values.shape, np.nan)
            as_given[places[places >= 0]] = given.values[places >= 0, : values.shape[1]]
            item.series = replace(item.series, given=as_given / self.data.scale)
        return replace(item, series=replace(item.series, terms=terms)) if terms else item

    def _observed(self, series_rows: Rows) -> Bools | None:
        """Return (period,): whether each period was observed, or None if all were.

        Among assets, a period is observed if any has a return, or if blanks stand for 0.
        """
        unobserved = series_rows.unobserved
        if self.problem.data_needs.assets and "zero" not in (self.data.missing, self.data.gaps):
            unobserved = np.asarray(np.isnan(series_rows.values).all(axis=1))
        return None if unobserved is None or not unobserved.any() else ~unobserved

    def _baseline(
        self, series_rows: Rows, timeline: Timeline, means: transforms.WeeklyMeans
    ) -> Baseline:
        """Return the baseline of the past periods, and of each slot of the coming week.

        Coming periods follow the named time zone, or else the last stamp's offset.
        """
        clock = self.clock(series_rows)
        week = max(int(7 * DAY / timeline.calendar.length), 1)
        # These run backwards, so that the nearest period wins where two share a slot.
        coming = timeline.first(len(clock) + week)[len(clock) :][::-1]
        local = coming + (clock[-1] - series_rows.times[-1])
        if self.data.timezone and not self.on_wall_clock:
            local = pooling.wall_clock(coming, None, self.table.utc, self.data.timezone)
        pairs = zip(week_slots(coming).tolist(), means.at(local).tolist(), strict=True)
        by_slot = {str(slot): row for slot, row in pairs if not np.isnan(row).any()}
        return Baseline(means.at(clock), by_slot, timeline)


class _PooledPreparer(_Preparer):
    """Prepares series in which each period is a sample of readings."""

    def __init__(self, table: Table, data: FileData, problem: Problem, ledger: Ledger) -> None:
        super().__init__(table, data, problem, ledger)
        self._stated_calendar = stated_calendar(data, table)
        self._numbered_years = numbered_years(table.lines.times)
        self._policies = data.policies(pooled=True)
        self.on_wall_clock = bool(data.period or data.frequency or data.timezone)
        given = table.lines.covariates
        are_flags = np.asarray((np.isin(given, (0, 1)) | np.isnan(given)).all(axis=0))
        self._covariates = PeriodCovariates(data.covariates, are_flags[: len(data.covariates)])
        self._coverage = None
        sample = table.lines.flat(1)
        if period := pooling.period_calendar(data.period) if data.period else self._stated_calendar:
            local = pooling.wall_clock(sample.times, sample.clock, table.utc, data.timezone)
            self._coverage = Coverage(local, sample.series, period, data)

    def _covered(self, series_rows: Rows, labels: Array) -> Bools:
        """Return (period,): False for a first or last period that the readings do not cover.

        A series of only two periods keeps both.
        """
        kept = np.ones(len(labels), bool)
        clock = np.sort(self.clock(series_rows))
        if self._coverage is None or self._coverage.has_nothing_to_judge or len(labels) < 3:
            return kept

        def label(times: Array) -> Array:  # counted periods start at the first reading
            if self.data.period is None and self._stated_calendar is not None:
                return self._stated_calendar.label(times)
            return pooling.period_starts(np.append(clock[:1], times), self.data.period)[1:]

        for end, stamp in (("first", clock[:1]), ("last", clock[-1:])):
            if self._coverage.leaves_out(end, clock, label):
                kept &= labels != label(stamp)
        return kept

    def finish(self) -> None:
        self._covariates.report(self.ledger)
        if self._coverage is not None:
            self._coverage.report(self.ledger, None)
        if self.data.period or self.data.frequency:
            pooling.note_clock(self.table, self.data.timezone, self.ledger)

    def _labels(self, series_rows: Rows) -> Array:
        """Return (row,): the label of the period in which each reading lies."""
        if self.data.period is None and self._stated_calendar is not None:
            return self._stated_calendar.label(self.clock(series_rows))
        if self.data.period is None and self.data.timezone is None:
            return series_rows.times
        return pooling.period_starts(self.clock(series_rows), self.data.period)

    def _calendar(self, labels: Array) -> Calendar:
        if self.data.period is None:
            return self._stated_calendar or self._numbered_years or infer_calendar(labels)
        return with_openings(pooling.period_calendar(self.data.period), first_stamps(labels))

    def prepare(self, name: str, series_rows: Rows) -> NamedSeries:
        """Clean and transform one series' readings, and pool them into a sample per period."""
        data, ledger = self.data, self.ledger
        series_rows = rows.in_time_order(series_rows, ledger)
        series_rows = all_rows = rows.settle_duplicates(
            series_rows, self._policies["duplicates"], ledger
        )
        readings = rows.settle_missing(series_rows, self._policies["missing"], ledger)
        series_rows = self.kept_and_scaled(readings)
        if not len(series_rows.times):
            return self.item(
                name, Timeline(series_rows.times), series_rows.values, series_rows.covariates
            )
        untransformed_labels = self._labels(series_rows)
        if data.covariates:  # counted periods start at the first row that is kept
            all_rows = all_rows.take(all_rows.times >= series_rows.times[0])
        series_rows, kept = transforms.transform(
            series_rows, data.transform, untransformed_labels, ledger
        )
        labels = untransformed_labels[kept]
        if not len(labels) or (
            series_rows.values.shape[1] == 1 and (labels[1:] != labels[:-1]).all()
        ):
            raise InputError(
                f"No period of series {name!r} holds more than one reading; "
                'set data.period to a longer one, such as "1D" or "1M".'
            )
        series_rows, learnt = self.without_baseline(
            series_rows, labels, self.weekly_means(series_rows)
        )
        labels, values = pooling.pool(labels, series_rows.values)
        periods_before = len(np.unique(untransformed_labels)) if not kept.all() else len(labels)
        ledger.count("periods dropped for having no return", periods_before - len(labels))
        if data.min_share:
            learnt.append((labels[: pooling.SETTLING][-1], "min_share"))
            labels, values = self._full_enough(name, labels, values)
        if not (covered := self._covered(readings, labels)).all():
            labels, values = labels[covered], values[covered]
            values = values[:, : (~np.isnan(values)).sum(axis=1).max()]
        calendar = self._calendar(labels)
        covariate_values = series_rows.covariates[:0]
        if data.covariates:
            row_labels = self._labels(all_rows)
            order = np.argsort(row_labels, kind="stable")
            periods, starts = np.unique(row_labels[order], return_index=True)
            by_period = self._covariates.of(
                all_rows.covariates[order], all_rows.times[order], starts
            )
            labels = np.concatenate([labels, periods[periods > labels[-1]]])
            covariate_values = by_period[np.searchsorted(periods, labels)]
        return self.item(name, Timeline(labels, calendar), values, covariate_values, None, learnt)

    def _full_enough(self, name: str, labels: Array, values: Floats) -> tuple[Array, Floats]:
        """Return the labels and (period, reading) values of the periods that meet min_share."""
        counts = (~np.isnan(values)).sum(axis=1)
        full = pooling.full_enough(counts, self.data.min_share)
        if not full.all():
            self.ledger.count("periods dropped for having too few readings", (~full).sum())
            self.ledger.count("readings in those periods", counts[~full].sum())
            short = [label_text(label) for label in labels[~full]]
            self.ledger.note(f"Periods of {name!r} with too few readings: {', '.join(short)}.")
        return labels[full], values[full, : counts[full].max()]

"""A user's table as prepared series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError
from storage.tables.records import Table
from storage.tables.sheet import Ledger
from tasks.prepare import pooling, rows, split, transforms
from tasks.prepare.cadence import first_stamps, infer_calendar, with_openings
from tasks.prepare.cleaning import Cleaner, stated_calendar
from tasks.prepare.coverage import Coverage
from tasks.prepare.dataset import Dataset, NamedSeries, label_text, same_labels
from tasks.prepare.fiscal import numbered_years
from tasks.prepare.rows import MERGING, Rows
from tasks.prepare.side_columns import take_side_columns
from tasks.prepare.units import shared_units
from tasks.sweep.sections import FileData
from wpfmodels.arrays import Bools, Floats
from wpfmodels.base import Problem
from wpfmodels.calendars import DAY, Calendar
from wpfmodels.series import Covariates, Series
from wpfmodels.timeline import Timeline
from wpfmodels.units import Baseline, Units, week_slots


def separates_columns(data: FileData, pooled: bool) -> bool:
    return pooled if data.each_column is None else data.each_column


def dataset_from_table(
    table: Table, data: FileData, problem: Problem, ledger: Ledger, supplied: Sequence[str] = ()
) -> Dataset:
    """Split the table into series and prepare each. A series without values has no periods.

    `supplied` names the covariates that hold decisions in the target's units.
    """
    if table.lines.times.dtype.kind != "M" and (data.baseline_days or data.timezone):
        raise InputError("data.baseline_days and data.timezone need dates; set data.time.")
    if data.series_as_columns:
        table = split.as_columns(table)
    separate = separates_columns(data, problem.pooled)
    preparer = (
        _Samples(table, data, problem, ledger)
        if problem.pooled
        else _Vectors(table, data, problem, ledger, supplied)
    )
    items = []
    for name, key, own in split.split(table, separate):
        items.append(preparer.prepare(name, own))
        items[-1].key = key
    preparer.finish()
    columns = None if problem.pooled else ["value"] if separate else table.columns
    zone = pooling.zone_record(table, data.timezone, preparer.on_wall_clock)
    keys = split.key_names(table, separate)
    return Dataset(items, columns, ledger, keys, table.categories, zone)


class _Preparer:
    """The steps that both kinds of period take."""

    def __init__(self, table: Table, data: FileData, problem: Problem, ledger: Ledger) -> None:
        self.table, self.data, self.problem, self.ledger = table, data, problem, ledger
        self._timeline = Timeline(table.lines.times[:0])
        self.units = shared_units(data, problem.pooled)
        self._kinds = tuple(name in table.categories for name in data.covariates)

    def finish(self) -> None:
        """Note what concerns all series."""

    def kept_and_scaled(self, own: Rows) -> Rows:
        data, targets = self.data, slice(-1 if self.data.truth else None)
        if data.keep_above is not None:
            low = (own.values[:, targets] <= data.keep_above).any(axis=1)
            self.ledger.count(f"rows dropped for a value of {data.keep_above:g} or less", low.sum())
            own = own.take(~low)
        if data.scale != 1:
            own = replace(own, values=own.values.copy())
            own.values[:, targets] *= data.scale
        return own

    def clock(self, own: Rows) -> Array:
        return pooling.wall_clock(own.times, own.clock, self.table.utc, self.data.timezone)

    def weekly_means(self, own: Rows) -> transforms.WeeklyMeans | None:
        days = self.data.baseline_days
        return transforms.weekly_means(own, self.clock(own), days) if days else None

    def without_baseline(
        self, own: Rows, labels: Array, means: transforms.WeeklyMeans | None
    ) -> tuple[Rows, list[tuple[Array, str]]]:
        """Return the rows less their baseline, and the last period that it was learnt from."""
        if means is None:
            return own, []
        clock = self.clock(own)
        learnt = labels[clock <= means.until].max(), "baseline_days"
        return replace(own, values=own.values - means.at(clock)), [learnt]

    def item(
        self,
        name: str,
        timeline: Timeline,
        values: Floats,
        known: Floats,
        truth: Floats | None = None,
        learnt: list[tuple[Array, str]] | None = None,
        units: Units | None = None,
        observed: Bools | None = None,
    ) -> NamedSeries:
        """Series with the same periods share one timeline."""
        last, names = self._timeline, tuple(self.data.covariates)
        alike = last.calendar is timeline.calendar or last.calendar == timeline.calendar
        if not (alike and same_labels(last.labels, timeline.labels)):
            self._timeline = last = timeline
            if timeline.labels.base is not None and not self.table.lines.across:
                self._timeline = last = replace(timeline, labels=timeline.labels.copy())
        covariates = Covariates(names, self._kinds, known) if names else None
        times, units = last.times[: len(values)], units or self.units
        series = Series(values, times, truth, last, covariates, units=units, observed=observed)
        labels = last.labels if len(last.labels) == len(values) else last.labels[: len(values)]
        reach = [(int(np.searchsorted(labels, end, "right")), key) for end, key in learnt or ()]
        return NamedSeries(name, name, labels, series, max(reach, default=(0, "")))


class _Vectors(_Preparer):
    """A period is one row."""

    def __init__(
        self,
        table: Table,
        data: FileData,
        problem: Problem,
        ledger: Ledger,
        supplied: Sequence[str],
    ) -> None:
        super().__init__(table, data, problem, ledger)
        for name, codes in () if data.duplicates in MERGING else table.labels.items():
            if split.interleaves(name, codes, table.times):
                raise InputError(
                    f"The column {name!r} of {table.files[0][1]} tells apart series that run side "
                    f'by side; set data.series = "{name}", or to merge them data.duplicates.'
                )
        decisions = np.array([name in supplied for name in data.covariates], bool)
        self._cleaner = Cleaner(table, data, problem.data_needs, decisions, ledger)
        self.on_wall_clock = self._cleaner.on_wall_clock
        if data.frequency is not None and data.duplicates in MERGING:
            pooling.note_clock(table, data.timezone, ledger)

    def clock(self, own: Rows) -> Array:
        return own.times if self.on_wall_clock else super().clock(own)

    def finish(self) -> None:
        self._cleaner.finish()

    def prepare(self, name: str, own: Rows) -> NamedSeries:
        own, terms = take_side_columns(name, own, self.data, self.problem)
        cleaned, truth = self._cleaner.clean(name, own), None
        own, learnt = self.kept_and_scaled(cleaned.rows), list[tuple[Array, str]]()
        if self.data.truth:
            own, truth = replace(own, values=own.values[:, :-1]), own.values[:, -1:]
        units = self.units
        if len(own.times) and units.takes_changes and not self.problem.data_needs.assets:
            units = replace(units, levels=own.values)
        if len(own.times) and self.data.transform != "none":
            own, kept = transforms.transform(own, self.data.transform, None, self.ledger)
            truth = None if truth is None else truth[kept]
        labels, known = own.times, own.covariates
        if cleaned.coming is not None:
            labels = np.concatenate([labels, cleaned.coming.times])
            known = np.concatenate([known, cleaned.coming.covariates])
        timeline = Timeline(labels, cleaned.calendar)
        if len(own.times) and (means := self.weekly_means(own)):
            units = replace(units, baseline=self._baseline(own, timeline, means))
            own, learnt = self.without_baseline(own, own.times, means)
        values = np.ascontiguousarray(own.values)
        item = self.item(name, timeline, values, known, truth, learnt, units, self._observed(own))
        return replace(item, series=replace(item.series, terms=terms)) if terms else item

    def _observed(self, own: Rows) -> Bools | None:
        """Among assets, a period is observed if any has a return, or if blanks stand for 0."""
        unobserved = own.unobserved
        if self.problem.data_needs.assets and "zero" not in (self.data.missing, self.data.gaps):
            unobserved = np.asarray(np.isnan(own.values).all(axis=1))
        return None if unobserved is None or not unobserved.any() else ~unobserved

    def _baseline(self, own: Rows, timeline: Timeline, means: transforms.WeeklyMeans) -> Baseline:
        """Coming periods follow the named time zone, or else the last stamp's own offset."""
        clock, week = self.clock(own), max(int(7 * DAY / timeline.calendar.length), 1)
        coming = timeline.first(len(clock) + week)[len(clock) :][::-1]  # the nearest is kept
        local = coming + (clock[-1] - own.times[-1])
        if self.data.timezone and not self.on_wall_clock:
            local = pooling.wall_clock(coming, None, self.table.utc, self.data.timezone)
        pairs = zip(week_slots(coming).tolist(), means.at(local).tolist(), strict=True)
        by_slot = {str(slot): row for slot, row in pairs if not np.isnan(row).any()}
        return Baseline(means.at(clock), by_slot, timeline)


class _Samples(_Preparer):
    """A period is a sample of readings."""

    def __init__(self, table: Table, data: FileData, problem: Problem, ledger: Ledger) -> None:
        super().__init__(table, data, problem, ledger)
        self._stated = stated_calendar(data, table)
        self._numbered_years = numbered_years(table.lines.times)
        self._policies = data.policies(pooled=True)
        self.on_wall_clock = bool(data.period or data.frequency or data.timezone)
        self._coverage, some = None, table.lines.flat(1)
        if period := pooling.period_calendar(data.period) if data.period else self._stated:
            local = pooling.wall_clock(some.times, some.clock, table.utc, data.timezone)
            self._coverage = Coverage(local, some.series, period, data)

    def _covered(self, own: Rows, labels: Array) -> Bools:
        """Return which periods stay, given the readings. Of only two, both do."""
        kept, clock = np.ones(len(labels), bool), np.sort(self.clock(own))
        if self._coverage is None or self._coverage.is_idle or len(labels) < 3:
            return kept

        def label(times: Array) -> Array:  # counted periods start at the first reading
            if self.data.period is None and self._stated is not None:
                return self._stated.label(times)
            return pooling.period_starts(np.append(clock[:1], times), self.data.period)[1:]

        for end, stamp in (("first", clock[:1]), ("last", clock[-1:])):
            if self._coverage.leaves_out(end, clock, label):
                kept &= labels != label(stamp)
        return kept

    def finish(self) -> None:
        if self._coverage is not None:
            self._coverage.report(self.ledger, None)
        if self.data.period or self.data.frequency:
            pooling.note_clock(self.table, self.data.timezone, self.ledger)

    def _labels(self, own: Rows) -> Array:
        if self.data.period is None and self._stated is not None:
            return self._stated.label(self.clock(own))
        if self.data.period is None and self.data.timezone is None:
            return own.times
        return pooling.period_starts(self.clock(own), self.data.period)

    def _calendar(self, labels: Array) -> Calendar:
        if self.data.period is None:
            return self._stated or self._numbered_years or infer_calendar(labels)
        return with_openings(pooling.period_calendar(self.data.period), first_stamps(labels))

    def prepare(self, name: str, own: Rows) -> NamedSeries:
        data, ledger = self.data, self.ledger
        own = rows.in_time_order(own, ledger)
        own = whole = rows.settle_duplicates(own, self._policies["duplicates"], ledger)
        readings = rows.settle_missing(own, self._policies["missing"], ledger)
        own = self.kept_and_scaled(readings)
        if not len(own.times):
            return self.item(name, Timeline(own.times), own.values, own.covariates)
        everything = self._labels(own)
        if data.covariates:  # counted periods start at the first row that is kept
            whole = whole.take(whole.times >= own.times[0])
        own, kept = transforms.transform(own, data.transform, everything, ledger)
        labels = everything[kept]
        if not len(labels) or (own.values.shape[1] == 1 and (labels[1:] != labels[:-1]).all()):
            raise InputError(
                f"No period of series {name!r} holds more than one reading; "
                'set data.period to a longer one, such as "1D" or "1M".'
            )
        own, learnt = self.without_baseline(own, labels, self.weekly_means(own))
        labels, values = pooling.pool(labels, own.values)
        begun = len(np.unique(everything)) if not kept.all() else len(labels)
        ledger.count("periods dropped for having no return", begun - len(labels))
        if data.min_share:
            learnt.append((labels[: pooling.SETTLING][-1], "min_share"))
            labels, values = self._full_enough(name, labels, values)
        if not (covered := self._covered(readings, labels)).all():
            labels, values = labels[covered], values[covered]
            values = values[:, : (~np.isnan(values)).sum(axis=1).max()]
        calendar, known = self._calendar(labels), own.covariates[:0]
        if data.covariates:  # a period has those of its first row
            periods, first = np.unique(self._labels(whole), return_index=True)
            labels = np.concatenate([labels, periods[periods > labels[-1]]])
            known = whole.covariates[first[np.searchsorted(periods, labels)]]
        return self.item(name, Timeline(labels, calendar), values, known, None, learnt)

    def _full_enough(self, name: str, labels: Array, values: Floats) -> tuple[Array, Floats]:
        counts = (~np.isnan(values)).sum(axis=1)
        full = pooling.full_enough(counts, self.data.min_share)
        if not full.all():
            self.ledger.count("periods dropped for having too few readings", (~full).sum())
            self.ledger.count("readings in those periods", counts[~full].sum())
            short = [label_text(label) for label in labels[~full]]
            self.ledger.note(f"Periods of {name!r} with too few readings: {', '.join(short)}.")
        return labels[full], values[full, : counts[full].max()]

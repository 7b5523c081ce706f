"""A user's table as prepared series."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from storage.errors import InputError
from storage.tables.sheet import Ledger
from storage.tables.table import Table
from tasks.prepare import pooling, rows, transforms
from tasks.prepare.dataset import Dataset, NamedSeries, as_times, label_text
from tasks.prepare.gaps import settle_gaps
from tasks.prepare.rows import Rows
from tasks.sweep.sections import FileData
from wpfmodels.series import Series

JOINT = "all"  # the name of a table's only series, when it has several columns


def separates_columns(data: FileData, pooled: bool) -> bool:
    return pooled if data.each_column is None else data.each_column


def dataset_from_table(table: Table, data: FileData, pooled: bool, ledger: Ledger) -> Dataset:
    """Split the table into series and prepare each. A series without values has no periods."""
    if table.times.dtype.kind != "M" and (data.baseline_days or data.timezone):
        raise InputError("data.baseline_days and data.timezone need dates; set data.time.")
    separate = separates_columns(data, pooled)
    members = [_prepare(name, own, data, pooled, ledger) for name, own in _split(table, separate)]
    columns = None if pooled else ["value"] if separate else table.columns
    return Dataset(members, columns, ledger)


def _split(table: Table, separate: bool) -> Iterator[tuple[str, Rows]]:
    order = np.argsort(table.series.astype(np.min_scalar_type(len(table.names))), kind="stable")
    ends = np.cumsum(np.bincount(table.series))
    count = len(table.columns)
    truth = list(range(count, table.values.shape[1]))
    parts = [[c] for c in range(count)] if separate else [list(range(count))]
    for name, source in zip(table.names or [""], np.split(order, ends[:-1]), strict=True):
        for part in parts:
            columns = [table.columns[c] for c in part]
            lone = columns[0] if len(part) == 1 else JOINT
            label = f"{name}/{lone}" if name and len(parts) > 1 else name or lone
            values = table.values[source[:, None], part + truth]
            named = columns + ["truth"] * len(truth)
            yield label, Rows(table, named, table.times[source], values, source)


def _clean(own: Rows, data: FileData, pooled: bool, ledger: Ledger) -> Rows:
    own, policies = rows.in_time_order(own, ledger), data.policies(pooled)
    own = rows.settle_duplicates(own, policies["duplicates"], ledger)
    if not pooled:
        own = settle_gaps(rows.trim_ends(own, ledger), data.gaps, ledger)
    own = rows.settle_missing(own, policies["missing"], ledger)
    if data.keep_above is not None:
        above = (own.values[:, : -1 if data.truth else None] > data.keep_above).all(axis=1)
        ledger.count(f"rows dropped for a value of {data.keep_above:g} or less", (~above).sum())
        own = own.take(above)
    return own


def _prepare(name: str, own: Rows, data: FileData, pooled: bool, ledger: Ledger) -> NamedSeries:
    own, truth = _clean(own, data, pooled, ledger), None
    if data.truth:
        own, truth = replace(own, values=own.values[:, :-1]), own.values[:, -1:]
    nothing = NamedSeries(name, name, own.times[:0], Series(own.values[:0], np.zeros(0)))
    if not len(own.times):
        return nothing
    clock = pooling.wall_clock(own.times, own.table.utc, data.timezone)
    labels = pooling.period_starts(clock, data.period) if pooled else own.times
    everything = labels
    own = replace(own, values=own.values * data.scale)
    own, kept = transforms.transform(own, data.transform, labels if pooled else None, ledger)
    clock, labels = clock[kept], labels[kept]
    if pooled and (
        not len(labels) or (own.values.shape[1] == 1 and (labels[1:] != labels[:-1]).all())
    ):
        raise InputError(
            f"No period of series {name!r} holds more than one reading; "
            'set data.period to a longer one, such as "1D" or "1M".'
        )
    if not len(labels):
        return nothing
    learnt = []  # for each key, the last period that it learnt from
    if data.baseline_days:
        own, until = transforms.remove_baseline(own, clock, data.baseline_days)
        learnt.append((labels[clock <= until].max(), "baseline_days"))
    values = own.values
    if pooled:
        labels, values = pooling.pool(labels, values)
        begun = len(np.unique(everything)) if not kept.all() else len(labels)
        ledger.count("periods dropped for having no return", begun - len(labels))
    if data.min_share:
        learnt.append((labels[: pooling.SETTLING][-1], "min_share"))
        counts = (~np.isnan(values)).sum(axis=1)
        full = pooling.full_enough(counts, data.min_share)
        if not full.all():
            ledger.count("periods dropped for having too few readings", (~full).sum())
            ledger.count("readings in those periods", counts[~full].sum())
            short = [label_text(label) for label in labels[~full]]
            ledger.note(f"Periods of {name!r} with too few readings: {', '.join(short)}.")
        labels, values = labels[full], values[full, : counts[full].max()]
    series = Series(values, as_times(labels), None if truth is None else truth[kept])
    reach = [(int(np.searchsorted(labels, last, "right")), key) for last, key in learnt]
    return NamedSeries(name, name, labels, series, max(reach, default=(0, "")))

"""One series' rows, and the policies for missing values and repeated times."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from storage.cubes.layout import Array
from storage.errors import InputError
from storage.tables.records import Table
from storage.tables.sheet import Ledger
from tasks.prepare.named_series import label_text
from wpfmodels.arrays import Bools, Floats, Ints

MERGING = ("first", "last", "mean", "sum")


@dataclass(frozen=True)
class Rows:
    """The rows of one series while it is being prepared.

    Attributes:
        table: The table that the rows came from.
        columns: The name of each column of `values`.
        times: (row,).
        values: (row, column).
        covariates: (row, covariate).
        clock: (row,): the local times, where they differ from `times`.
        source: (row,): each row's place in the table, for messages.
        unobserved: (row,): marks the rows whose values only hold a place, if there are any.
    """

    table: Table
    columns: list[str]
    times: Array
    values: Floats
    covariates: Floats
    clock: Array | None
    source: Ints | range
    unobserved: Bools | None = None

    def marked(self, unobserved: Any) -> "Rows":
        """Return the rows, with those in this (row,) mask marked as unobserved too."""
        if not unobserved.any():
            return self
        before = False if self.unobserved is None else self.unobserved
        return replace(self, unobserved=unobserved | before)

    def take(self, which: Any) -> "Rows":
        """Return the rows that a slice, a mask or an array of indices selects."""
        source = self.source
        return Rows(
            self.table,
            self.columns,
            self.times[which],
            self.values[which],
            self.covariates[which],
            None if self.clock is None else self.clock[which],
            (np.arange(source.start, source.stop) if isinstance(source, range) else source)[which],
            None if self.unobserved is None else self.unobserved[which],
        )

    def where(self, row: int, column: int | None = None) -> str:
        """Return the place of a row in the user's file, with its time and column, for a message."""
        place = self.table.where(int(self.source[row]))
        named = "" if column is None else f", column {self.columns[column]!r}"
        return f"{place} ({label_text(self.times[row])}){named}"

    def first(self, mask: Array) -> tuple[str, float]:
        """Return the place and the value of the first cell that a (row, column) mask marks."""
        row, column = np.argwhere(mask)[0]
        return self.where(row, column), float(self.values[row, column])


def in_time_order(rows: Rows, ledger: Ledger) -> Rows:
    """Return the rows sorted by time. Rows that mostly run backwards are reversed first."""
    later, earlier = rows.times[1:] > rows.times[:-1], rows.times[1:] < rows.times[:-1]
    if not earlier.any():
        return rows
    ledger.note("The rows were sorted by time.")
    if earlier.sum() > later.sum():
        rows = rows.take(slice(None, None, -1))
    return rows.take(np.argsort(rows.times, kind="stable"))


def refuse_missing(rows: Rows, missing: Bools) -> None:
    """Refuse the rows if the (row, column) mask `missing` marks any value."""
    if missing.any():
        raise InputError(
            f"{rows.first(missing)[0]} has no value (a gap of {missing.sum():,} cells in all); "
            'fill it in, or set data.missing to "unobserved", "zero" or "drop".',
            "missing",
        )


def carried_forward(values: Floats) -> Floats:
    """Return (row, column), with each NaN replaced by the column's latest value before it."""
    return pd.DataFrame(values).ffill().to_numpy(copy=True)


def settle_missing(rows: Rows, policy: str, ledger: Ledger, changes: bool = False) -> Rows:
    """Apply the `policy` of data.missing to the rows.

    An unobserved level repeats the level before it. If the values are `changes`, an unobserved
    value is 0.
    """
    missing = np.isnan(rows.values)
    if not missing.any():
        return rows
    if policy == "error":
        refuse_missing(rows, missing)
    if policy == "drop":
        ledger.count("rows dropped for a missing value", missing.any(axis=1).sum())
        return rows.take(~missing.any(axis=1))
    if policy == "zero":
        ledger.count("missing values set to zero", missing.sum())
        return replace(rows, values=np.where(missing, 0.0, rows.values))
    filled = np.where(missing, 0.0, rows.values) if changes else carried_forward(rows.values)
    ledger.count("periods left unobserved for a missing value", missing.any(axis=1).sum())
    return settle_missing(replace(rows.marked(missing.any(axis=1)), values=filled), "drop", ledger)


def merged_runs(values: Floats, starts: Ints, policy: str) -> Floats:
    """Merge each run of rows by the `policy`, passing over NaN. Return (run, column).

    `values` is (row, column), and `starts` has the first row of each run.
    """
    has_value = ~np.isnan(values)
    counts = np.add.reduceat(has_value, starts)
    if policy in ("sum", "mean"):
        merged = np.add.reduceat(np.where(has_value, values, 0.0), starts)
        merged /= np.maximum(counts, 1) if policy == "mean" else 1
    else:
        rows = np.arange(len(values))[:, None]
        pick = np.minimum if policy == "first" else np.maximum
        last_resort = len(values) - 1 if policy == "first" else 0  # never beats a row with a value
        places = pick.reduceat(np.where(has_value, rows, last_resort), starts)
        merged = np.take_along_axis(values, places, axis=0)
    return np.where(counts > 0, merged, np.nan)


def refuse_repeat(rows: Rows, row: int, what: str) -> None:
    """Refuse the data, because `row` and the next row have the same time or period (`what`)."""
    raise InputError(
        f"{rows.where(row + 1)} repeats the {what} of row {rows.table.number(rows.source[row])} "
        "with other values; name the columns that tell them apart in data.series, or set "
        'data.duplicates to "sum", "mean", "first" or "last".',
        "duplicates",
    )


def settle_duplicates(rows: Rows, policy: str, ledger: Ledger) -> Rows:
    """Apply the `policy` of data.duplicates to sorted rows that repeat a time.

    Merged rows keep the first value that they give for each covariate.
    """
    repeated = np.append(False, rows.times[1:] == rows.times[:-1])
    if not repeated.any():
        return rows
    if policy == "keep":
        ledger.count("readings kept that repeat a time", repeated.sum())
        return rows
    if policy == "error":
        both = np.hstack([rows.values, rows.covariates])
        now, before = both[1:], both[:-1]
        same = ((now == before) | (np.isnan(now) & np.isnan(before))).all(axis=1)
        if (repeated[1:] & ~same).any():
            refuse_repeat(rows, int(np.argmax(repeated[1:] & ~same)), "time")
        ledger.count("exact copies of a row dropped", repeated.sum())
        return rows.take(~repeated)
    ledger.count(f"rows that repeat a time, merged by {policy}", repeated.sum())
    starts = np.flatnonzero(~repeated)
    values = merged_runs(rows.values, starts, policy)
    covariates = merged_runs(rows.covariates, starts, "first")
    merged = replace(rows.take(starts), values=values, covariates=covariates)
    if rows.unobserved is None:
        return merged
    return merged.marked(np.logical_or.reduceat(rows.unobserved, starts))

"""The rows of one series, and the policies for missing values and repeated times."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from storage.cubes.layout import Array
from storage.errors import InputError
from storage.tables.sheet import Ledger
from storage.tables.table import Table
from tasks.prepare.dataset import label_text
from wpfmodels.arrays import Floats, Ints


@dataclass(frozen=True)
class Rows:
    """Rows in time order. `source` is each one's place in the table, for messages."""

    table: Table
    columns: list[str]
    times: Array
    values: Floats
    source: Ints

    def take(self, which: Any) -> "Rows":
        return replace(
            self, times=self.times[which], values=self.values[which], source=self.source[which]
        )

    def where(self, row: int, column: int | None = None) -> str:
        place = self.table.where(int(self.source[row]))
        named = "" if column is None else f", column {self.columns[column]!r}"
        return f"{place} ({label_text(self.times[row])}){named}"

    def first(self, mask: Array) -> tuple[str, float]:
        """The place and the value of the first marked cell."""
        row, column = np.argwhere(mask)[0]
        return self.where(row, column), float(self.values[row, column])


def in_time_order(rows: Rows, ledger: Ledger) -> Rows:
    later, earlier = rows.times[1:] > rows.times[:-1], rows.times[1:] < rows.times[:-1]
    if not earlier.any():
        return rows
    ledger.note("The rows were sorted by time.")
    if earlier.sum() > later.sum():
        rows = rows.take(slice(None, None, -1))
    return rows.take(np.argsort(rows.times, kind="stable"))


def trim_ends(rows: Rows, ledger: Ledger) -> Rows:
    """A series starts once every column has, and ends with its last value."""
    known = ~np.isnan(rows.values)
    if known.all():
        return rows
    start = known.argmax(axis=0).max() if known.any(axis=0).all() else len(known)
    stop = max(len(known) - np.argmax(known[::-1].any(axis=1)), start)
    ledger.count("rows left out before a series has started", start)
    ledger.count("empty rows left out after a series has ended", len(known) - stop)
    return rows.take(slice(start, stop))


def settle_missing(rows: Rows, policy: str, ledger: Ledger) -> Rows:
    missing = np.isnan(rows.values)
    if not missing.any():
        return rows
    if policy == "error":
        raise InputError(
            f"{rows.first(missing)[0]} has no value (a gap of {missing.sum():,} cells in all); "
            'fill it in, or set data.missing to "fill", "zero" or "drop".',
            "missing",
        )
    if policy == "drop":
        ledger.count("rows dropped for a missing value", missing.any(axis=1).sum())
        return rows.take(~missing.any(axis=1))
    if policy == "zero":
        ledger.count("missing values set to zero", missing.sum())
        return replace(rows, values=np.where(missing, 0.0, rows.values))
    filled = pd.DataFrame(rows.values).ffill().to_numpy()
    ledger.count("missing values filled with the one before", (missing & ~np.isnan(filled)).sum())
    return settle_missing(replace(rows, values=filled), "drop", ledger)


def settle_duplicates(rows: Rows, policy: str, ledger: Ledger) -> Rows:
    repeated = np.append(False, rows.times[1:] == rows.times[:-1])
    if not repeated.any():
        return rows
    if policy == "keep":
        ledger.count("readings kept that repeat a time", repeated.sum())
        return rows
    if policy == "error":
        now, before = rows.values[1:], rows.values[:-1]
        same = ((now == before) | (np.isnan(now) & np.isnan(before))).all(axis=1)
        if (repeated[1:] & ~same).any():
            row = int(np.argmax(repeated[1:] & ~same))
            raise InputError(
                f"{rows.where(row + 1)} repeats the time of row "
                f"{rows.table.rows[rows.source[row]]} "
                "with other values; name the column that tells them apart in data.series, or set "
                'data.duplicates to "first", "last", "mean" or "sum".',
                "duplicates",
            )
        ledger.count("exact copies of a row dropped", repeated.sum())
        return rows.take(~repeated)
    ledger.count(f"rows that repeat a time, merged by {policy}", repeated.sum())
    groups = pd.DataFrame(rows.values).groupby(np.cumsum(~repeated))
    merged = groups.sum(min_count=1) if policy == "sum" else groups.agg(policy)
    return replace(rows.take(~repeated), values=merged.to_numpy(float))

"""A sheet's columns, before any has a role."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError
from storage.tables.columns import Codes, distinct
from storage.tables.covariates import MOST_CODES, is_flag
from storage.tables.keys import sorted_cells
from storage.tables.numbers import Numbers, read_numbers
from storage.tables.roles import is_index, starts_numeric, take_times, time_columns
from storage.tables.sheet import Ledger, ReadOptions, Sheet, plain
from wpfmodels.arrays import Bools, Floats

MOST_ROWS = 1_000_000


@dataclass(eq=False)
class Column:
    """`numbers` is None for a column of text. `training` marks the rows that it is judged by."""

    name: str
    sheet: Sheet
    place: int
    numbers: Floats | None
    training: Bools | None = None
    reads_as_numbers: bool = False  # a run takes it for a target, unless data.columns names others

    @cached_property
    def cells(self) -> tuple[list[str], Codes]:
        return sorted_cells(self.sheet, self.place)

    @cached_property
    def training_values(self) -> Floats:
        """The numbers in training; or all, if those never change and so show nothing."""
        if self.numbers is None:
            return np.zeros(0)
        known = ~np.isnan(self.numbers)
        early = self.numbers[known if self.training is None else known & self.training]
        return early if len(early) and np.ptp(early) else self.numbers[known]

    @cached_property
    def whole(self) -> bool:
        return self.numbers is not None and bool(
            (self.training_values == self.training_values.round()).all()
        )

    @property
    def constant(self) -> bool:
        return len(self.cells[0]) == 1 if self.numbers is None else not np.ptp(self.training_values)

    @property
    def binary(self) -> bool:
        if self.numbers is None:
            return is_flag(self.cells[0])
        return bool(np.isin(self.training_values, (0, 1)).all())


@dataclass
class Survey:
    """The columns of a sheet, but for its times and any that numbers the rows.

    Attributes:
        times: (row,): None where there is no time column.
        time_names: The columns that the times were read from.
        other_times: The other columns that hold times.
        whole: The sheet and its times before a long one was cut to its earliest rows.
    """

    times: Array | None
    columns: list[Column]
    time_names: list[str]
    other_times: list[Column]
    whole: tuple[Sheet, Array | None]

    def without(self, names: Collection[str]) -> "Survey":
        """Return the survey less these columns."""
        return replace(self, columns=[c for c in self.columns if c.name not in names])

    def until(self, last: Any) -> "Survey":
        """Return the survey whose columns are judged by their rows up to that time."""
        if last is None or self.times is None or self.times.dtype.kind != last.dtype.kind:
            return self
        training = self.times <= last
        columns = [replace(column, training=training) for column in self.columns]
        return replace(self, columns=columns)


def _is_category(sheet: Sheet, c: int, numbers: Numbers) -> bool:
    """Return whether a column mixes a few numbers with a few words, as 0, a, b, c does."""
    if not numbers.faults.any():
        return False
    cells, codes = distinct(sheet.columns[c])
    words = len(np.unique(codes[numbers.bad]))
    return (
        len(cells) <= MOST_CODES and len(np.unique(codes[~np.isnan(numbers.values)])) <= words + 1
    )


def survey(sheet: Sheet, options: ReadOptions) -> Survey:
    """Survey a sheet; of a long one, the rows of its earliest times, or else its first rows."""
    sheet, ledger = replace(sheet, columns=list(sheet.columns)), Ledger()
    taken = [sheet.find(name, "columns") for name in options.columns or []]
    named = set(map(plain, [*options.keys, *options.covariates]))
    taken += [c for c, name in enumerate(sheet.header) if plain(name) in named]
    free = list(range(len(sheet.header)))
    spare = [c for c in free if c not in taken] + (taken[:1] if options.columns else [])
    before = set(spare)
    read = take_times(sheet, spare, options, ledger) if len(taken) < len(free) else None
    time_names = [sheet.title(c) for c in free if c in before and c not in spare]
    free = [c for c in free if c in spare or c not in before]
    times = None if read is None else read.values
    whole = replace(sheet), times
    if len(sheet.rows) > MOST_ROWS:
        order = np.arange(len(sheet.rows)) if times is None else times
        some = np.sort(order[:: len(order) // 10_000])
        last = max(some[len(some) * MOST_ROWS // len(order)], np.unique(some)[:30][-1])
        sheet.keep(order <= last)
        times = None if times is None else times[order <= last]
    free = [c for c in free if len(free) == 1 or not is_index(sheet, c)]
    try:
        numbers = read_numbers(sheet, free, options.decimal, ledger)
    except InputError:  # a doubtful mark or mixed units, which matter only if the column is used
        numbers = read_numbers(sheet, free, options.decimal or ".", None)
    categories = {c for c, column in numbers.items() if _is_category(sheet, c, column)}
    if not any(column.mostly_valid() for c, column in numbers.items() if c not in categories):
        categories = set()  # then it is the target, and its words are faults
    others = time_columns(sheet, [c for c in free if c not in taken], options)
    columns, other_times = [], [Column(sheet.title(c), sheet, c, None) for c in others]
    for c, column in sorted(numbers.items()):
        numeric = column.mostly_valid() or (
            starts_numeric(sheet, c) and not np.isnan(column.values).all()
        )
        if c not in others and (numeric or sheet.header[c] or column.bad.any()):
            values = column.values if numeric and (c in taken or c not in categories) else None
            columns.append(Column(sheet.title(c), sheet, c, values, reads_as_numbers=numeric))
    return Survey(times, columns, time_names, other_times, whole)

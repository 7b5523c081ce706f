"""A sheet's columns, before any of them has a role."""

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
from storage.tables.sheet import Ledger, ReadOptions, Sheet, normalized_name
from wpfmodels.arrays import Bools, Floats

MOST_ROWS = 1_000_000  # a longer sheet is judged by about this many of its earliest rows


@dataclass(eq=False)
class Column:
    """One column of a sheet, with what is needed to guess its role.

    Attributes:
        place: The column's index in the sheet.
        numbers: (row,): the values, or None for a column of text.
        training: (row,): a mask of the rows that the column is judged by, or None for all.
        reads_as_numbers: Whether a run takes it for a target, unless data.columns names others.
    """

    name: str
    sheet: Sheet
    place: int
    numbers: Floats | None
    training: Bools | None = None
    reads_as_numbers: bool = False

    @cached_property
    def _cells(self) -> tuple[list[str], Codes]:
        return sorted_cells(self.sheet, self.place)

    @property
    def texts(self) -> list[str]:
        """Return the distinct texts of the cells, sorted."""
        return self._cells[0]

    @property
    def codes(self) -> Codes:
        """Return the index in `texts` of each row's cell, as (row,)."""
        return self._cells[1]

    @cached_property
    def training_values(self) -> Floats:
        """Return the training numbers, or all numbers if those in training never change."""
        if self.numbers is None:
            return np.zeros(0)
        has_value = ~np.isnan(self.numbers)
        early = self.numbers[has_value if self.training is None else has_value & self.training]
        return early if len(early) and np.ptp(early) else self.numbers[has_value]

    @cached_property
    def is_integer(self) -> bool:
        """Return whether the column is numeric, and its training values are whole numbers."""
        return self.numbers is not None and bool(
            (self.training_values == self.training_values.round()).all()
        )

    @property
    def is_constant(self) -> bool:
        """Return whether the column has only one value."""
        return len(self.texts) == 1 if self.numbers is None else not np.ptp(self.training_values)

    @property
    def is_binary(self) -> bool:
        """Return whether the column holds only 0 and 1, or words such as yes and no."""
        if self.numbers is None:
            return is_flag(self.texts)
        return bool(np.isin(self.training_values, (0, 1)).all())


@dataclass
class Survey:
    """A sheet's times, and its other columns except any that numbers the rows.

    Attributes:
        times: (row,): None where there is no time column.
        time_names: The columns that the times were read from.
        other_times: The other columns that hold times.
        full_sheet: The sheet before it was cut to its earliest rows, as a long sheet is.
        full_times: (row of the full sheet,): the times before that cut.
    """

    times: Array | None
    columns: list[Column]
    time_names: list[str]
    other_times: list[Column]
    full_sheet: Sheet
    full_times: Array | None

    def without(self, names: Collection[str]) -> "Survey":
        """Return the survey without the columns that have these names."""
        return replace(self, columns=[c for c in self.columns if c.name not in names])

    def until(self, last: Any) -> "Survey":
        """Return a survey whose columns are judged only by their rows up to the time `last`."""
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


def _keep_earliest(sheet: Sheet, times: Array | None) -> Array | None:
    """Cut the sheet, in place, to about MOST_ROWS of its earliest rows, and return their times."""
    order = np.arange(len(sheet.rows)) if times is None else times
    sample = np.sort(order[:: len(order) // 10_000])
    last = max(sample[len(sample) * MOST_ROWS // len(order)], np.unique(sample)[:30][-1])
    sheet.keep(order <= last)
    return None if times is None else times[order <= last]


def survey_sheet(sheet: Sheet, options: ReadOptions) -> Survey:
    """Return the survey of a sheet. A long sheet is cut to its earliest times or first rows."""
    sheet = replace(sheet, columns=list(sheet.columns))
    ledger = Ledger()
    taken = [sheet.find(name, "columns") for name in options.columns or []]
    named = set(map(normalized_name, [*options.keys, *options.covariates]))
    taken += [c for c, name in enumerate(sheet.header) if normalized_name(name) in named]
    free = list(range(len(sheet.header)))
    spare = [c for c in free if c not in taken] + (taken[:1] if options.columns else [])
    before = set(spare)  # take_times removes the time columns from `spare`
    read = take_times(sheet, spare, options, ledger) if len(taken) < len(free) else None
    time_names = [sheet.title(c) for c in free if c in before and c not in spare]
    free = [c for c in free if c in spare or c not in before]
    times = None if read is None else read.values
    full_sheet, full_times = replace(sheet), times
    if len(sheet.rows) > MOST_ROWS:
        times = _keep_earliest(sheet, times)
    free = [c for c in free if len(free) == 1 or not is_index(sheet, c)]
    try:
        numbers = read_numbers(sheet, free, options.decimal, ledger)
    except InputError:  # a doubtful mark or mixed units, which matter only if the column is used
        numbers = read_numbers(sheet, free, options.decimal or ".", None)
    categories = {c for c, column in numbers.items() if _is_category(sheet, c, column)}
    if not any(column.mostly_valid() for c, column in numbers.items() if c not in categories):
        categories = set()  # then it is the target, and its words are faults
    others = time_columns(sheet, [c for c in free if c not in taken], options)
    other_times = [Column(sheet.title(c), sheet, c, None) for c in others]
    columns = []
    for c, column in sorted(numbers.items()):
        numeric = column.mostly_valid() or (
            starts_numeric(sheet, c) and not np.isnan(column.values).all()
        )
        if c not in others and (numeric or sheet.header[c] or column.bad.any()):
            values = column.values if numeric and (c in taken or c not in categories) else None
            columns.append(Column(sheet.title(c), sheet, c, values, reads_as_numbers=numeric))
    return Survey(times, columns, time_names, other_times, full_sheet, full_times)

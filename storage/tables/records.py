"""A table once it is understood: values, each with its series and its time."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage.tables.columns import Codes
from storage.tables.keys import Key, series_names
from storage.tables.year_parts import YearParts

Array = NDArray[Any]
Floats = NDArray[np.float64]


@dataclass
class Lines:
    """The lines of the files, apart from their values.

    A line holds one period of a series, or all its periods if time runs `across`.

    Attributes:
        times: datetime64[us], or int64 where periods are merely numbered. They are (line,), or if
            `across`, (period,) and shared by all lines.
        clock: The local times, if `times` are instants and the file gives their offsets.
        series: (line,): an index into the table's keys.
        covariates: (line, covariate).
        numbers: (line,): each line's number in its file.
    """

    times: Array
    clock: Array | None
    series: Codes
    covariates: Floats
    numbers: NDArray[np.int32]
    across: bool = False

    @property
    def width(self) -> int:
        """Return the number of periods in one line."""
        return len(self.times) if self.across else 1

    def flat(self, most: int | None = None) -> "Lines":
        """Return these lines with one line per period.

        If time runs across, `most` limits how many of the original lines are expanded.
        """
        if not self.across:
            return self
        series, covariates, numbers = (
            np.repeat(array[:most], self.width, 0)
            for array in list[Array]([self.series, self.covariates, self.numbers])
        )
        count = len(self.series[:most])
        clock = None if self.clock is None else np.tile(self.clock, count)
        return Lines(np.tile(self.times, count), clock, series, covariates, numbers)


@dataclass
class Table:
    """A row of values per series and time, in the order in which they were read.

    Attributes:
        utc: Whether the times are instants.
        keys: Each series' text in the columns `key_names`; empty if no column names the series.
        values: (row, column), NaN where missing. Any truth is the last column.
        categories: The texts of the covariates that are not numbers.
        files: Each file's first row in the table, and the file's name.
        labels: The codes of the columns of text that were left out, by name.
        year_parts: One file's times as it wrote them, where they are a year and a number.
        source_end: If the table is a share of a source, that source's latest time with a value.
    """

    lines: Lines
    utc: bool
    keys: list[Key]
    key_names: list[str]
    values: Floats
    columns: list[str]
    categories: dict[str, list[str]]
    files: list[tuple[int, str]]
    labels: dict[str, Codes] = field(default_factory=dict)
    year_parts: YearParts | None = None
    source_end: Any = None

    @cached_property
    def flat(self) -> Lines:
        """Return the lines with one line for each row of `values`."""
        return self.lines.flat()

    @property
    def times(self) -> Array:
        """Return each row's time, as (row,)."""
        return self.flat.times

    @property
    def series(self) -> Codes:
        """Return each row's series as an index into `keys`, as (row,)."""
        return self.flat.series

    @cached_property
    def names(self) -> list[str]:
        """Return the name of each series."""
        return series_names(self.keys)

    def number(self, row: int) -> int:
        """Return the number of the line on which a row stands in its file."""
        return int(self.lines.numbers[row // self.lines.width])

    def where(self, row: int) -> str:
        """Return the file and the line of a row, for a message."""
        name = next(name for start, name in reversed(self.files) if start <= row)
        return f"{name}, row {self.number(row)}"

    def latest(self) -> int:
        """Return the index in `lines.times` of the latest time that has a value."""
        times = self.lines.times.view(np.int64)
        if self.lines.across:
            grid = self.values.reshape(-1, len(times))
            return next(
                (k for k in np.argsort(-times).tolist() if np.isfinite(grid[:, k]).any()), 0
            )
        has_value = ~np.isnan(self.values).all(axis=1)
        return int(np.argmax(times if has_value.all() else np.where(has_value, times, times.min())))

    def last_time(self) -> Any:
        """Return the latest time that has a value, in the whole source."""
        return self.lines.times[self.latest()] if self.source_end is None else self.source_end

    def by_series(self) -> Iterator[tuple[Array, Array | None, Floats, Floats, Array | range]]:
        """Yield each series' times, local times, values, covariates, and rows of the table.

        The values are (row, column), and the covariates (row, covariate).
        """
        lines = self.lines
        if lines.across and len(lines.series) == len(self.keys):
            shape = len(lines.series), lines.width, lines.covariates.shape[1]
            covariates = np.broadcast_to(lines.covariates[:, None], shape)
            for k in np.argsort(lines.series).tolist():
                start, stop = k * shape[1], (k + 1) * shape[1]
                values = self.values[start:stop]
                yield lines.times, lines.clock, values, covariates[k], range(start, stop)
            return
        lines = self.flat
        for index in _rows_by_series(lines.series, len(self.keys)):
            clock = None if lines.clock is None else lines.clock[index]
            rows = range(index.start, index.stop) if isinstance(index, slice) else index
            yield lines.times[index], clock, self.values[index], lines.covariates[index], rows


def _rows_by_series(codes: Codes, count: int) -> list[Any]:
    """Return each series' rows: as slices if no series is scattered, or else as index arrays."""
    changes = codes[1:] != codes[:-1]
    if np.count_nonzero(changes) < max(count, 1):
        edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(codes)]
        return [slice(edges[k], edges[k + 1]) for k in np.argsort(codes[edges[:-1]])]
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.searchsorted(codes[order], np.arange(1, count, dtype=codes.dtype)))

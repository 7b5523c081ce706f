"""What a table comes to once it is understood: values, each with its series and its time."""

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
    """The rows of the files. Each holds one period, or where time runs across, all of them.

    Attributes:
        times: datetime64[us], or int64 where periods are merely numbered. One for each line, or
            if `across`, for each period of every line.
        clock: The local times, where those are instants and the file gives their offsets.
        series: An index into the table's keys.
        covariates: (line, covariate).
        numbers: Each line's number in its file.
    """

    times: Array
    clock: Array | None
    series: Codes
    covariates: Floats
    numbers: NDArray[np.int32]
    across: bool = False

    @property
    def width(self) -> int:
        return len(self.times) if self.across else 1

    def flat(self, most: int | None = None) -> "Lines":
        """With a line per period; of lines that hold many, the first `most`."""
        if not self.across:
            return self
        series, known, numbers = (
            np.repeat(own[:most], self.width, 0)
            for own in list[Array]([self.series, self.covariates, self.numbers])
        )
        count = len(self.series[:most])
        clock = None if self.clock is None else np.tile(self.clock, count)
        return Lines(np.tile(self.times, count), clock, series, known, numbers)


@dataclass
class Table:
    """A row of values per series and time, in the order read.

    Attributes:
        utc: Whether the times are instants.
        keys: Each series' text in the columns `key_names`; empty if no column names the series.
        values: (row, column), NaN where missing. Any truth is the last column.
        categories: The texts of the covariates that are not numbers.
        files: The first row of each, and its name.
        labels: The codes of the columns of text that were left out, by name.
        year_parts: One file's times as it wrote them, where they are a year and a number.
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

    @cached_property
    def flat(self) -> Lines:
        return self.lines.flat()

    @property
    def times(self) -> Array:
        return self.flat.times

    @property
    def series(self) -> Codes:
        return self.flat.series

    @cached_property
    def names(self) -> list[str]:
        return series_names(self.keys)

    def number(self, row: int) -> int:
        """The line of its file on which a row stands."""
        return int(self.lines.numbers[row // self.lines.width])

    def where(self, row: int) -> str:
        name = next(name for start, name in reversed(self.files) if start <= row)
        return f"{name}, row {self.number(row)}"

    def latest(self) -> int:
        """The place among the lines' times of the last that has a value."""
        times = self.lines.times.view(np.int64)
        if self.lines.across:
            grid = self.values.reshape(-1, len(times))
            return next(
                (k for k in np.argsort(-times).tolist() if np.isfinite(grid[:, k]).any()), 0
            )
        valued = ~np.isnan(self.values).all(axis=1)
        return int(np.argmax(times if valued.all() else np.where(valued, times, times.min())))

    def by_series(self) -> Iterator[tuple[Array, Array | None, Floats, Floats, Array | range]]:
        """Each series' times, local times, values, covariates, and rows of the table."""
        lines = self.lines
        if lines.across and len(lines.series) == len(self.keys):
            shape = len(lines.series), lines.width, lines.covariates.shape[1]
            known, values = np.broadcast_to(lines.covariates[:, None], shape), self.values
            for k in np.argsort(lines.series).tolist():
                start, stop = k * shape[1], (k + 1) * shape[1]
                yield lines.times, lines.clock, values[start:stop], known[k], range(start, stop)
            return
        lines = self.flat
        for own in _places(lines.series, len(self.keys)):
            clock = None if lines.clock is None else lines.clock[own]
            rows = range(own.start, own.stop) if isinstance(own, slice) else own
            yield lines.times[own], clock, self.values[own], lines.covariates[own], rows


def _places(codes: Codes, count: int) -> list[Any]:
    """Each series' rows: a slice, if every series has its rows together."""
    changes = codes[1:] != codes[:-1]
    if np.count_nonzero(changes) < max(count, 1):
        edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(codes)]
        return [slice(edges[k], edges[k + 1]) for k in np.argsort(codes[edges[:-1]])]
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.searchsorted(codes[order], np.arange(1, count, dtype=codes.dtype)))

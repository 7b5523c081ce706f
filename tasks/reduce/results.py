"""A cube as its reductions see it: the cells that the latest sweep asks for."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from storage.cubes.cells import Cells
from storage.cubes.groups import DamagedError, read_layout
from storage.cubes.layout import Array, Layout, method_path, positions
from storage.cubes.location import Location
from storage.cubes.root import read_root
from storage.errors import InputError, suggest
from tasks.prepare import stored
from tasks.prepare.dataset import NamedSeries
from tasks.prepare.schedule import Schedule, date_span, make_schedule
from tasks.sweep.file import Sweep, check_backtest
from tasks.sweep.method import Method
from tasks.sweep.sections import Backtest
from tasks.sweep.validation import validated
from wpfmodels.arrays import Bools, Ints

BATCH_NUMBERS = 4_000_000


class Results:
    """`backtest` overrides keys of the stored [backtest]. A series is known by its row."""

    def __init__(self, path: "str | os.PathLike[str]", **backtest: Any) -> None:
        self.location = Location.of(path)
        self.attrs = read_root(self.location)
        self.sweep = Sweep.from_record(self.attrs["sweep"])
        changes = {key: value for key, value in backtest.items() if value is not None}
        if changes:
            merged = {**self.sweep.backtest.model_dump(exclude_none=True), **changes}
            self.sweep.backtest = validated(Backtest, merged, "backtest")
            check_backtest(self.sweep)
        self._layouts: dict[str, Layout] = {}
        self._cells: dict[str, Any] = {}
        self._members: dict[int, NamedSeries] = {}
        self._whole = replace(self.sweep)  # `restrict` leaves it as it is
        self.data = self._layout(stored.PATH)
        self.names: list[str] = self.data.coords["series"].tolist()
        self.periods = self.data.coords["period"]
        retired = set(self.attrs["retired_series"])
        self.rows = np.array([k for k, name in enumerate(self.names) if name not in retired])
        self.live_rows = self.rows

    def _layout(self, path: str) -> Layout:
        if path not in self._layouts:
            layout = read_layout(self.location, path)
            if layout is None:
                raise DamagedError(f"{path} is missing from {self.location}")
            self._layouts[path] = layout
        return self._layouts[path]

    def layout(self, method: Method) -> Layout:
        """Of its group; a blend's is that of the group that it would have."""
        if not method.stored and method_path(method.name) not in self._layouts:
            from tasks.reduce.blend import blend_layout

            self._layouts[method_path(method.name)] = blend_layout(self, method)
        return self._layout(method_path(method.name))

    def cells(self, method: Method) -> Cells:
        if method.name not in self._cells and method.stored:
            self._cells[method.name] = Cells(self.location, method_path(method.name))
        elif method.name not in self._cells:
            from tasks.reduce.blend import BlendCells

            self._cells[method.name] = BlendCells(self, method)
        return self._cells[method.name]

    def members(self, blend: Method) -> list[Method]:
        return self._whole.members(blend)

    @cached_property
    def _present(self) -> Array:
        return Cells(self.location, stored.PATH).read("present")

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        """The rows that are compared together: replications under ex-post tuning, else one."""
        pooled = self.sweep.tuning == "ex_post"
        names = Cells(self.location, stored.PATH).read("group").tolist() if pooled else self.names
        groups: dict[str, list[int]] = {}
        for row in self.rows.tolist():
            groups.setdefault(names[row], []).append(row)
        return groups

    def restrict(self, series: Sequence[str] = (), methods: Sequence[str] = ()) -> None:
        """Keep only these methods, and these series with the replications tuned beside them."""
        if methods:
            self.sweep.methods = [self.sweep.method(name) for name in dict.fromkeys(methods)]
        if series:
            wanted = {self.row(name) for name in series if name not in self.groups}
            kept = {n: rows for n, rows in self.groups.items() if n in series or wanted & set(rows)}
            if not kept:
                raise InputError(
                    f"The latest sweep has no series {series[0]!r}; `query` still reads it."
                )
            self.groups, self.rows = kept, np.sort(np.concatenate(list(kept.values())))

    def label_span(self, text: str) -> tuple[Any, Any]:
        """The first and last label that a date or a period's number stands for."""
        if self.periods.dtype.kind == "M":
            return date_span(text)
        if not text.removeprefix("-").isdecimal():
            raise InputError(
                f"This cube's periods are numbered, so {text!r} must be a whole number."
            )
        return int(text), int(text)

    def between(self, labels: Array, first: str | None, last: str | None) -> Bools:
        """Which labels lie in a range, ends included; None leaves an end open."""
        within = np.ones(len(labels), bool)
        if first is not None:
            within &= labels >= self.label_span(first)[0]
        if last is not None:
            within &= labels <= self.label_span(last)[1]
        return within

    def row(self, name: str) -> int:
        if name not in self.names:
            raise InputError(f"There is no series {name!r}. {suggest(name, self.names)}")
        return self.names.index(name)

    def labels(self, row: int) -> Array:
        return self.periods[self._present[row]]

    def schedule(self, row: int) -> Schedule:
        return make_schedule(self.sweep, self.labels(row), self.sweep.least_known)

    def origins(self, row: int) -> Ints:
        """The periods known at each origin that the sweep asks for."""
        origins = self.schedule(row).origins
        return origins[(origins > 0) & (origins <= len(self.labels(row)))]

    def member(self, row: int) -> NamedSeries:
        """A chunk of series is read whole anyway, so the last is kept."""
        if row not in self._members:
            start = row - row % self.data.chunk("series")
            chunk = slice(start, start + self.data.chunk("series"))
            found = stored.read_members(self.location, self.data, chunk)
            self._members = dict(enumerate(found, start))
        return self._members[row]

    def grid_places(self, method: Method) -> list[Ints]:
        """For each swept dimension of the group, where the method's values stand."""
        layout, places = self.layout(method), []
        for key in layout.cell_dims[1:-1]:
            places.append(positions(np.array(method.values(key)), layout.coords[key]))
            if (places[-1] < 0).any():
                raise DamagedError(
                    f"method {method.name!r} lacks values of {key} in {self.location}"
                )
        return places

    def read(self, method: Method, name: str, rows: Ints) -> Array:
        """A variable as (series, setting, origin, ...), with settings in the grid's order."""
        layout = self.layout(method)
        keys = layout.cell_dims[1:-1]
        own = positions(self.data.coords["series"][rows], layout.coords["series"])
        if (own < 0).any():
            raise DamagedError(f"method {method.name!r} lacks some series in {self.location}")
        values = self.cells(method).read(name, (own, *self.grid_places(method)))
        order = [1 + keys.index(key) for key in dict.fromkeys([*method.grid, *keys])]
        values = values.transpose(0, *order, *range(len(keys) + 1, values.ndim))
        return values.reshape(len(rows), -1, *values.shape[len(keys) + 1 :])

    def read_setting(
        self, method: Method, name: str, row: int, setting: int, origins: Any = slice(None)
    ) -> Array:
        """A variable as (origin, ...) for one series and setting. It reads only those chunks."""
        layout = self.layout(method)
        wanted = {key: method.values(key)[0] for key in layout.cell_dims[1:-1]}
        wanted |= {"series": self.names[row], **method.setting(setting)}
        index = [positions(np.array([wanted[d]]), layout.coords[d]) for d in layout.cell_dims[:-1]]
        return self.cells(method).read(name, (*index, origins))[(0,) * len(index)]

    def batch_size(self, method: Method) -> int:
        """So many series' costs fit in memory, and share no chunk with others."""
        layout = self.layout(method)
        chunk = layout.chunk("series")
        return max(BATCH_NUMBERS // (math.prod(layout.shape("cost")[1:]) * chunk), 1) * chunk

    def batches(self, method: Method) -> Iterator[Ints]:
        """The rows, in runs of that size."""
        size = self.batch_size(method)
        for start in range(0, len(self.names), size):
            rows = self.rows[(self.rows >= start) & (self.rows < start + size)]
            if len(rows):
                yield rows

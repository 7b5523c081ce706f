"""Presents a cube's stored methods and blends to tuning, the tests and the answers."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from storage.cubes.cells import Cells
from storage.cubes.groups import read_attrs
from storage.cubes.layout import Array, Layout, method_path, power_of_two
from storage.errors import InputError
from tasks.cube.stored_results import BATCH_NUMBERS, StoredResults
from tasks.prepare.schedule import date_span
from tasks.prepare.stock import Stock, stored_stock
from tasks.prepare.wild import LEARNT, Wild
from tasks.reduce.blend import BlendCells, blend_layout
from tasks.sweep.method import Method
from wpfmodels.arrays import Bools, Ints

PORTION_NUMBERS = 500_000  # about how many tuned costs a portion holds, over all methods
LATEST_ORIGINS = 200  # whose errors size the intervals of totals and sums


@dataclass(frozen=True)
class Portion:
    """The whole comparisons that one task reduces.

    Attributes:
        span: A range of rows in which no other portion has a row.
        groups: The rows of each comparison.
    """

    span: slice
    groups: dict[str, list[int]]

    @property
    def rows(self) -> Ints:
        """Return the rows of all the portion's comparisons, in rising order."""
        return np.sort(np.concatenate(list(self.groups.values())))


class Results(StoredResults):
    """Reads all methods of a cube alike. It works out blends from the stored cells."""

    def layout(self, method: Method) -> Layout:
        """Return the layout of a method's group; for a blend, of the group that it would have."""
        if not method.stored and method_path(method.name) not in self._layouts:
            self._layouts[method_path(method.name)] = blend_layout(self, method)
        return super().layout(method)

    def cells(self, method: Method) -> Cells:
        if not method.stored and method.name not in self._cells:
            self._cells[method.name] = BlendCells(self, method, self.layout(method))
        return super().cells(method)

    @cached_property
    def _acted_on(self) -> str | None:
        """Return the name of the method that the last finished run recommended."""
        return (read_attrs(self.location, "summary") or {}).get("recommended")

    @property
    def acted_on(self) -> Method | None:
        """Return the last finished run's recommendation, if it is among the methods asked for."""
        return next(
            (method for method in self.sweep.methods if method.name == self._acted_on), None
        )

    def recommended(self, ranking: list[str]) -> str:
        """Return the last finished run's choice if `ranking` has it; else a blend, or the first."""
        return min(ranking, key=lambda n: (n != self._acted_on, self.sweep.method(n).stored))

    @cached_property
    def stock(self) -> Stock | None:
        """Return today's stock, if the sweep names a file of it."""
        return stored_stock(self.location) if getattr(self.sweep.data, "stock", None) else None

    @cached_property
    def latest_origins(self) -> Array:
        """Return the labels of the latest origins that the sweep asks of any series."""
        asked = [cohort.labels[cohort.known - 1] for cohort in self.cohorts(self.live_rows)]
        return np.unique(np.concatenate(asked))[-LATEST_ORIGINS:]

    def shut_steps(self, row: int) -> list[int]:
        """Return the steps ahead at which a series has no demand, under data.shut_ahead."""
        if not getattr(self.sweep.data, "shut_ahead", False):
            return []
        return list(self.attrs["input"].get("shut", {}).get(self.names[row], ()))

    @cached_property
    def learnt_wild(self) -> dict[str, list[Wild]]:
        """Return the wild values that the cells have learnt from, by series."""
        by_series: dict[str, list[Wild]] = {}
        for wild in (Wild(**entry) for entry in self.attrs["input"].get("wild", ())):
            if wild.fate == LEARNT:
                by_series.setdefault(wild.series, []).append(wild)
        return by_series

    def restrict(self, series: Sequence[str] = (), methods: Sequence[str] = ()) -> None:
        """Keep only these methods, and these series with the replications tuned beside them."""
        if methods:
            self.sweep.methods = [self.sweep.method(name) for name in dict.fromkeys(methods)]
        if series:
            self.keep_series(series)

    def label_span(self, text: str) -> tuple[Any, Any]:
        """Return the first and last label that a date or a period's number stands for."""
        if self.periods.dtype.kind == "M":
            return self._as_stored(text, date_span(text))
        if not text.removeprefix("-").isdecimal():
            raise InputError(
                f"This cube's periods are numbered, so {text!r} must be a whole number."
            )
        return int(text), int(text)

    def _as_stored(self, text: str, times: tuple[Any, Any]) -> tuple[Any, Any]:
        """Convert times to UTC if the labels are UTC.

        A time without an offset is meant in the data's time zone.
        """
        zone = self.data.attrs.get("zone") or {}
        if zone.get("labels") != "utc" or re.search(r"[T ].*(Z|[+-][0-9:]+)$", text):
            return times
        local = pd.DatetimeIndex(times).tz_localize(
            zone["name"], ambiguous=np.array([True, False]), nonexistent="shift_forward"
        )
        first, last = local.tz_convert(None).to_numpy()
        return first, last

    def between(self, labels: Array, first: str | None, last: str | None) -> Bools:
        """Return a mask of the labels in a range, ends included. None leaves an end open."""
        within = np.ones(len(labels), bool)
        if first is not None:
            within &= labels >= self.label_span(first)[0]
        if last is not None:
            within &= labels <= self.label_span(last)[1]
        return within

    @cached_property
    def portion_size(self) -> int:
        """Return the number of rows in a portion.

        It is a power of two, as the number of series in a chunk is, so that portions share no
        chunk.
        """
        cells = len(self.ran.methods) * len(self.span.origins) * len(self.sweep.scoring.targets)
        costs = sum(math.prod(self.layout(m).shape("cost")[1:]) for m in self.ran.stored_methods)
        most = min(PORTION_NUMBERS // max(cells, 1), 8 * BATCH_NUMBERS // costs)
        chunk = max(self.layout(method).chunk("series") for method in self.ran.stored_methods)
        return power_of_two(max(most, min(chunk, 8 * most)))

    def portions(self) -> list[Portion]:
        """Split the comparisons into portions, whose spans are multiples of `portion_size`."""
        size = self.portion_size
        portions: list[Portion] = []
        for name, rows in self.groups.items():
            start = rows[0] // size * size
            stop = min((rows[-1] // size + 1) * size, len(self.names))
            if not portions or portions[-1].span.stop <= start:
                portions.append(Portion(slice(start, stop), {}))
            elif portions[-1].span.stop < stop:
                portions[-1] = Portion(slice(portions[-1].span.start, stop), portions[-1].groups)
            portions[-1].groups[name] = rows
        return portions

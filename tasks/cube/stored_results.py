"""Reads the stored cells that the latest sweep asks for."""

import hashlib
import json
import math
import os
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from storage.cubes import cache
from storage.cubes.address import location_of
from storage.cubes.cells import Cells
from storage.cubes.groups import DamagedError, read_layout
from storage.cubes.layout import Array, Layout, method_path, positions, split_at_multiples
from storage.cubes.location import Location
from storage.cubes.root import read_root
from tasks.cube.series_index import SeriesIndex
from tasks.prepare import stored
from tasks.prepare.units import shared_attributes, shared_units
from tasks.sweep.file import Sweep, check_backtest
from tasks.sweep.method import Method
from tasks.sweep.sections import CLASSICAL_KEYS, Backtest
from tasks.sweep.validation import validated
from wpfmodels.arrays import Bools, Ints
from wpfmodels.problems.replayed import ReplayedProblem

BATCH_NUMBERS = 2_000_000  # about how many of one method's costs are read at once
RECENT_BYTES = 150_000_000  # of cells that were just read, kept for the blends that mix them
TUNED = f"{cache.FOLDER}/tuned"  # what the last run's tuning gave


def forget_tuning(location: Location) -> None:
    """Delete what the last run's tuning gave. This must come before any change to the cells."""
    location.clear(TUNED)


def policy_grid(sweep: Sweep, method: Method) -> dict[str, list[float]]:
    """Return the keys that a method sweeps only in the replay. No stored group has them."""
    problem = sweep.problem
    return problem.policy_grid(method.model) if isinstance(problem, ReplayedProblem) else {}


class StoredResults(SeriesIndex):
    """Reads the cells of the methods that a cube stores, which are all but the blends.

    `backtest` overrides keys of the stored [backtest]. The attribute `dates` has the first and
    last origin that ex-post tuning looks at, where None leaves an end open.

    The grids of `sweep` end with the problem's policy keys, and those of `ran` do not. A cell is
    the same under every policy.

    A subclass serves other methods by overriding `layout` and `cells`, as is done for blends.
    """

    dates: tuple[str | None, str | None] = None, None

    def __init__(self, path: "str | os.PathLike[str] | Location", **backtest: Any) -> None:
        self.location = location_of(path)
        self.attrs = read_root(self.location)
        ran, sweep = (Sweep.from_record(self.attrs["sweep"]) for _ in range(2))
        changes = {key: value for key, value in backtest.items() if value is not None}
        if changes:
            dropped = set(CLASSICAL_KEYS) if changes.get("tests") == "calibrated" else None
            merged = {**sweep.backtest.model_dump(exclude_none=True, exclude=dropped), **changes}
            sweep.backtest = validated(Backtest, merged, "backtest")
            check_backtest(sweep)
        for method in sweep.methods:
            method.grid |= policy_grid(sweep, method)
        self._layouts: dict[str, Layout] = {}
        self._cells: dict[str, Any] = {}
        self._places: dict[str, Ints] = {}
        self._recent: dict[object, Array] = {}
        data = self._layout(stored.PATH)
        units = shared_attributes(shared_units(ran.data, ran.problem.pooled))
        data.attrs.setdefault("units", units)  # cubes before format 3 have them only in the sweep
        super().__init__(self.location, data, self.attrs["retired_series"], ran, sweep)

    @cached_property
    def _run_digest(self) -> str:
        return hashlib.sha256(json.dumps(self.attrs).encode()).hexdigest()

    def _tuning_key(self) -> str:
        """Return what tuning depends on: the run that made the cells, and any overrides."""
        return repr((self._run_digest, self.sweep.backtest.model_dump(), self.dates))

    def store_tuned(self, name: str, arrays: dict[str, Array]) -> None:
        """Store a result of tuning, for the later stages and for whoever reads the cube."""
        cache.save(self.location, f"{TUNED}/{name}", self._tuning_key(), arrays)

    def stored_tuned(self, name: str) -> dict[str, Array] | None:
        """Return a stored result of tuning, or None if it must be worked out.

        That is so for a cube of an earlier release, during a run, and under overrides.
        """
        return cache.load(self.location, f"{TUNED}/{name}", self._tuning_key())

    def _layout(self, path: str) -> Layout:
        if path not in self._layouts:
            layout = read_layout(self.location, path)
            if layout is None:
                raise DamagedError(f"{path} is missing from {self.location}")
            self._layouts[path] = layout
        return self._layouts[path]

    def layout(self, method: Method) -> Layout:
        """Return the layout of a method's group."""
        return self._layout(method_path(method.name))

    def cells(self, method: Method) -> Cells:
        """Return the reader of a method's arrays."""
        if method.name not in self._cells:
            self._cells[method.name] = Cells(self.location, method_path(method.name))
        return self._cells[method.name]

    def policy_count(self, method: Method) -> int:
        """Return how many points of this method's grid share each stored cell."""
        keys = policy_grid(self.sweep, method).keys() & method.grid.keys()
        return math.prod(len(method.grid[key]) for key in keys)

    def members(self, blend: Method) -> list[Method]:
        """Return the methods that a blend mixes, as they were run."""
        return self.ran.members(blend)

    def used(self, method: Method, rows: Ints) -> Bools:
        """Return a mask of the settings that each series uses, as (series, setting)."""
        if not method.bounds:
            return np.ones((len(rows), math.prod(method.shape)), bool)
        return np.array([method.used_by(self.names[row]).ravel() for row in rows.tolist()])

    def grid_places(self, method: Method) -> list[Ints]:
        """Return the places of the method's values along each swept dimension of its group."""
        layout, places = self.layout(method), []
        for key in layout.cell_dims[1:-1]:
            places.append(positions(np.array(method.values(key)), layout.coords[key]))
            if (places[-1] < 0).any():
                raise DamagedError(
                    f"method {method.name!r} lacks values of {key} in {self.location}"
                )
        return places

    def places(self, method: Method, rows: Ints) -> Ints:
        """Return the places of these series in the method's group."""
        if method.name not in self._places:
            held = self.layout(method).coords["series"]
            self._places[method.name] = positions(self.data.coords["series"], held)
        places = self._places[method.name][rows]
        if (places < 0).any():
            raise DamagedError(f"method {method.name!r} lacks some series in {self.location}")
        return places

    def read(self, method: Method, name: str, rows: Ints, origins: Any = slice(None)) -> Array:
        """Return a variable as (series, setting, origin, ...), with settings in grid order."""
        values = self.view(method, name, rows, origins)
        if values.dtype == np.float32:
            return values.astype(float)
        return values if values.flags.writeable else values.copy()

    def view(self, method: Method, name: str, rows: Ints, origins: Any = slice(None)) -> Array:
        """Return the same as `read`, but in the stored precision, and not to be changed."""
        layout = self.layout(method)
        keys = layout.cell_dims[1:-1]
        values = self._read_once(method, name, rows, origins)
        order = [1 + keys.index(key) for key in dict.fromkeys([*method.grid, *keys]) if key in keys]
        values = values.transpose(0, *order, *range(len(keys) + 1, values.ndim))
        values = values.reshape(len(rows), -1, *values.shape[len(keys) + 1 :])
        if (copies := self.policy_count(method)) > 1:
            values = values.repeat(copies, axis=1)
        return values

    def _read_once(self, method: Method, name: str, rows: Ints, origins: Any) -> Array:
        """Return a variable on the group's own axes. A blend finds its members' cells in memory."""
        selection = self.places(method, rows), *self.grid_places(method), origins
        is_mixed = method.stored and self.ran.has_blend
        if not (is_mixed and isinstance(origins, slice)):
            return self.cells(method).read(name, selection)
        span = origins.indices(len(self.layout(method).coords["origin"]))
        key = method.name, name, rows.tobytes(), span
        if key not in self._recent:
            self._recent[key] = self.cells(method).read(name, selection)
            self._recent[key].flags.writeable = False
        values = self._recent[key]
        while sum(array.nbytes for array in self._recent.values()) > RECENT_BYTES:
            del self._recent[next(iter(self._recent))]
        return values

    def read_setting(
        self, method: Method, name: str, row: int, setting: int, origins: Any = slice(None)
    ) -> Array:
        """Return a variable as (origin, ...) for one series and setting.

        Only the chunks that hold them are read.
        """
        layout = self.layout(method)
        wanted = {key: method.values(key)[0] for key in layout.cell_dims[1:-1]}
        wanted |= {"series": self.names[row], **method.setting(setting)}
        index = [positions(np.array([wanted[d]]), layout.coords[d]) for d in layout.cell_dims[:-1]]
        return self.cells(method).read(name, (*index, origins))[(0,) * len(index)]

    def batch_size(self, method: Method) -> int:
        """Return how many series' costs to read at once: the whole chunks that fit in memory."""
        layout = self.layout(method)
        chunk = layout.chunk("series")
        numbers = math.prod(layout.shape("cost")[1:]) * self.policy_count(method)
        return max(BATCH_NUMBERS // (numbers * chunk), 1) * chunk

    def batches(self, method: Method, rows: Ints) -> Iterator[Ints]:
        """Split rising rows into batches, at the multiples of `batch_size`."""
        yield from split_at_multiples(rows, self.batch_size(method))

"""The tables that a cube shows to SQL. Each holds what the latest sweep asks for."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from storage.cubes.cells import Cells
from storage.cubes.groups import read_layout
from storage.cubes.layout import Array, Layout, positions
from storage.cubes.status import Status, is_computed
from tasks.answer.frames import SERIES
from tasks.prepare import stored
from tasks.publish.records import all_publications, rows_of
from tasks.reduce.results import Results
from tasks.reduce.store import METHOD
from tasks.sql.grid import Axes, Grid, Streamed, may_match
from tasks.sweep.method import Method
from wpfmodels.arrays import Bools, Ints
from wpfmodels.calendars import DAY
from wpfmodels.scenarios.recipe import recipe_defaults

Name = tuple[str, str]  # a table's schema, which is "main" for most, and its own name
STATUS_NAMES = np.array([status.name.lower() for status in Status], object)
TITLES = {METHOD: "method", "comparison": "series"}


def _aligned(values: Array, own: tuple[str, ...], dims: tuple[str, ...]) -> Array:
    """Give an array an axis of length 1 for each of `dims` that it lacks, and drop its others."""
    sizes = dict(zip(own, values.shape, strict=True))
    return values.reshape([sizes.get(dim, 1) for dim in dims])


class Published(Streamed):
    """The rows of every publication, with the columns that the latest has."""

    def __init__(self, results: Results, numbers: list[int], constants: dict[str, Any]) -> None:
        self._location, self._numbers, self._constants = results.location, numbers, constants
        super().__init__(self._rows(numbers[-1]).schema)

    def _rows(self, number: int) -> Any:
        frame = rows_of(self._location, number)[1]
        names = frame.pop(SERIES)
        first = self._constants | {"publication": number, "series": names}
        for place, name in enumerate(name for name in first if name not in frame):
            frame.insert(place, name, first[name])
        frame = frame.astype(
            dict.fromkeys(frame.columns.intersection(["order", "order_up_to"]), float)
        )
        return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()

    def parts(self, names: list[str], expression: Any) -> Iterator[Any]:
        wanted = may_match(self.schema, "publication", pa.array(self._numbers), expression)
        for rows in map(self._rows, np.array(self._numbers)[wanted].tolist()):
            types = {name: self.schema.field(name).type for name in names}
            has = rows.column_names
            yield pa.table(
                {
                    n: rows[n].cast(t) if n in has else pa.nulls(len(rows), t)
                    for n, t in types.items()
                }
            )


class CubeTables:
    """One cube's tables. `constants` are the columns that a campaign's point adds to each."""

    def __init__(self, results: Results, constants: dict[str, Any]) -> None:
        self._results, self._constants = results, constants

    @cached_property
    def _key_columns(self) -> dict[str, Any]:
        data = self._results.data
        names = data.attrs.get("keys", [])
        keys = [stored.series_key(data, name) for name in self._results.names] if names else []
        return {name: pa.array([key[k] for key in keys]) for k, name in enumerate(names)}

    def _labels(self, labels: Array) -> Any:
        if labels.dtype.kind != "M":
            return pa.array(labels.tolist())
        has_clock = (self._results.periods.view(np.int64) % DAY).any()
        return pa.array(labels.astype("datetime64[us]" if has_clock else "datetime64[D]"))

    def _grid(
        self,
        layout: Layout,
        cells: Any,
        columns: dict[str, str],
        exists: Callable[[dict[str, Ints], Callable[[str], Array]], Bools],
        constants: dict[str, Any] | None = None,
    ) -> Grid:
        """Return a table of some of a group's variables, given by their columns' names.

        It has the dimensions of the first. `exists` says which rows at some places there are, and
        is given a function that reads a variable there.
        """
        dims = layout.variables[next(iter(columns.values()))].dims
        axes: Axes = {d: {TITLES.get(d, d): self._labels(layout.coords[d])} for d in dims}
        constants = self._constants | {k: v for k, v in (constants or {}).items() if k not in dims}
        taken = {
            name.casefold() for name in (*constants, *columns, *(TITLES.get(d, d) for d in dims))
        }
        rows = positions(layout.coords[dims[0]], self._results.data.coords["series"])
        for key, texts in self._key_columns.items() if (rows >= 0).all() else ():
            if key != "series" or len(self._key_columns) > 1:
                axes[dims[0]][f"key_{key}" if key.casefold() in taken else key] = texts.take(rows)
        is_live = np.isin(rows, self._results.live_rows) | (rows < 0)

        def read(places: dict[str, Ints], names: list[str]) -> tuple[Bools, dict[str, Array]]:
            def variable(name: str) -> Array:
                own = layout.variables[name].dims
                index = tuple(places.get(dim, slice(None)) for dim in own)
                values = _aligned(cells.read(name, index), own, dims)
                return values.astype(object) if values.dtype.kind == "T" else values

            arrays = {name: variable(columns[name]) for name in names}
            if "status" in layout.variables:
                status = variable("status")
                arrays = {n: np.where(is_computed(status), a, np.nan) for n, a in arrays.items()}
                arrays |= {"status": STATUS_NAMES[status]} if "status" in names else {}
            live = _aligned(is_live[places[dims[0]]], dims[:1], dims)
            return live & exists(places, variable), arrays

        kinds = {"str": pa.string(), "bool": pa.bool_()}
        types = {n: kinds.get(layout.variables[v].dtype, pa.float64()) for n, v in columns.items()}
        types |= {"status": pa.string()} if "status" in types else {}
        return Grid(axes, types, read, {dim: layout.chunk(dim) for dim in dims}, constants)

    def _asked(
        self, method: Method, places: dict[str, Ints], read: Callable[[str], Array]
    ) -> Bools:
        """Return which cells the latest sweep asks for, leaving out what earlier ones left."""
        results, layout, dims = self._results, self._results.layout(method), tuple(places)
        asked = read("status") != Status.ABSENT
        for dim, own in zip(layout.cell_dims[1:-1], results.grid_places(method), strict=True):
            asked = asked & _aligned(np.isin(places[dim], own), (dim,), dims)
        origins = layout.coords["origin"][places["origin"]]
        rows = positions(layout.coords["series"], results.data.coords["series"])[places["series"]]
        is_origin = np.zeros((len(results.names), len(origins)), bool)
        for cohort in results.cohorts(np.intersect1d(rows, results.live_rows)):
            is_origin[cohort.rows] = np.isin(origins, cohort.labels[cohort.known - 1])
        asked = asked & _aligned(is_origin[rows], ("series", "origin"), dims)
        if method.bounds:
            grid = {d: layout.coords[d][places[d]].tolist() for d in layout.cell_dims[1:-1]}
            chosen = Method(method.name, method.model, {}, grid, method.bounds)
            used = np.array([chosen.used_by(results.names[row]) for row in rows.tolist()])
            asked = asked & _aligned(used, layout.cell_dims[:-1], dims)
        return np.asarray(asked & (read("weights") > 0) if "observation" in dims else asked)

    def _of_method(self, method: Method) -> dict[Name, Callable[[], Any]]:
        """Return a method's cells, and a table for each variable that has more axes than a cost."""
        results, layout = self._results, self._results.layout(method)
        unused = recipe_defaults()
        fixed = {
            key: value
            for key, value in method.fixed.items()
            if isinstance(value, str | int | float) and (key not in unused or value != unused[key])
        }
        own_dims = set(layout.variables["cost"].dims)
        own_dims |= {"column"} if len(layout.coords.get("column", ())) == 1 else set()
        flat = [n for n, v in layout.variables.items() if set(v.dims) <= own_dims and n != "cost"]
        cost = "forecast_loss" if results.sweep.problem.carries_over else "cost"
        by_schema = {"methods": {cost: "cost", **{name: name for name in flat}}}
        for name in (name for name in layout.variables if name not in (*flat, "cost")):
            by_schema[name] = {"weight" if name == "weights" else name: name}
        arguments = partial(self._asked, method), fixed
        return {
            (schema, method.name): partial(
                self._grid, layout, results.cells(method), columns, *arguments
            )
            for schema, columns in by_schema.items()
        }

    def _of_data(self) -> dict[Name, Callable[[], Any]]:
        layout, cells = self._results.data, Cells(self._results.location, stored.PATH)
        flags = {"unobserved": "unobserved"} if "unobserved" in layout.variables else {}
        columns = {"data": {"value": "values", **flags}}
        columns |= (
            {"covariates": {"value": "covariates"}} if "covariates" in layout.variables else {}
        )
        return {
            ("main", name): partial(self._grid, layout, cells, own, lambda _, read: read("present"))
            for name, own in columns.items()
        }

    def _of_summary(self) -> dict[Name, Callable[[], Any]]:
        if (layout := read_layout(self._results.location, "summary")) is None:
            return {}
        grid = partial(self._grid, layout, Cells(self._results.location, "summary"))
        figures = {n: n for n, v in layout.variables.items() if v.dims[0] == "comparison"}
        tuned = {"cost": "cost"} | {n: n for n in layout.variables if n.startswith("tuned_")}

        def is_tuned(_: object, read: Callable[[str], Array]) -> Bools:
            chosen = [read(name) for name in tuned]
            masks = [c != "" if c.dtype == object else ~np.isnan(c) for c in chosen]
            return np.asarray(np.any(masks, axis=0))

        return {
            ("main", "summary"): partial(grid, figures, lambda *_: np.ones((), bool)),
            ("main", "tuned"): partial(grid, tuned, is_tuned),
        }

    def _of_publications(self) -> dict[Name, Callable[[], Any]]:
        if not (records := all_publications(self._results.location)):
            return {}
        shown = ["number", "published", "last_period", "method", "rows", "data", "sweep"]
        listed = pd.DataFrame(map(asdict, records))[shown].assign(**self._constants)
        numbers = [record.number for record in records]
        return {
            ("main", "publications"): lambda: pa.Table.from_pandas(listed, preserve_index=False),
            ("main", "published"): partial(Published, self._results, numbers, self._constants),
        }

    def makers(self) -> dict[Name, Callable[[], Any]]:
        """Return a function that makes each table, as most queries need few."""
        makers = self._of_data() | self._of_summary() | self._of_publications()
        for method in self._results.ran.methods:
            makers |= self._of_method(method)
        return makers

"""Writes and reads the cube's `data` group, which holds the prepared series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from storage.cubes.cells import Cells
from storage.cubes.groups import replacing
from storage.cubes.layout import Array, Layout, Variable, as_slice, positions, power_of_two
from storage.cubes.location import Location
from storage.errors import InputError, suggest
from storage.tables.covariates import category_code
from tasks.prepare.cadence import infer_calendar
from tasks.prepare.dataset import Dataset
from tasks.prepare.named_series import NamedSeries
from tasks.prepare.outline import key_from_name
from tasks.prepare.shares import run_tasks, selected
from tasks.prepare.units import shared_attributes, stored_units, undo_arrays
from wpfmodels.arrays import Floats
from wpfmodels.calendars import Calendar
from wpfmodels.fiscal import calendar_of
from wpfmodels.series import Covariates, Series
from wpfmodels.timeline import Timeline

PATH = "data"
CHUNK_NUMBERS = 1 << 18  # in the whole histories of one chunk's series
# A history has two to four chunks, unless they would be shorter than this. A night adds to one.
SHORTEST_SPAN = 256
CHUNKS_IN_BAND = 8
NO_LABEL = np.iinfo(np.int64).min


def group_attributes(dataset: Dataset) -> dict[str, Any]:
    """Return the attributes of the `data` group.

    A series' calendar or key is listed only if it is unusual.
    """
    outline, usual = dataset.outline, dataset.usual_calendar
    return {
        "fingerprint": dataset.fingerprint,
        "calendar": usual.keys(),
        "other_calendars": {
            str(outline.names[k]): calendar.keys()
            for k, calendar in enumerate(outline.calendars)
            if calendar is not usual and calendar != usual
        },
        "grouped": outline.is_grouped,
        "units": shared_attributes(dataset.panel[0].series.units),
        "exponents": outline.exponents,
        "undo": outline.undo,
        "zone": dataset.zone,
        "keys": dataset.key_names,
        "other_keys": outline.other_keys,
        "categories": {
            name: {text: category_code(text) for text in sorted(texts)}
            for name, texts in dataset.categories.items()
        },
    }


def series_key(layout: Layout, name: str) -> tuple[str, ...]:
    """Return a series' text in each of the columns that the attribute "keys" lists."""
    other = layout.attrs.get("other_keys", {}).get(name)
    return key_from_name(name, len(layout.attrs.get("keys", []))) if other is None else tuple(other)


def key_places(keys: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Return the index of each `wanted` column among the `keys` that name a series."""
    if unknown := [name for name in wanted if name not in keys]:
        name = unknown[0]
        hint = suggest(name, keys) if keys else "Name such columns in data.series."
        raise InputError(f"No column {name!r} names the series. {hint}")
    return [keys.index(name) for name in wanted]


def _layout(dataset: Dataset) -> Layout:
    """Return the coordinates, variables, chunks and attributes of the `data` group."""
    outline, periods = dataset.outline, dataset.periods
    entry = "reading" if dataset.columns is None else "column"
    entries = np.arange(dataset.width) if dataset.columns is None else np.array(dataset.columns)
    coords = {"series": dataset.names, "period": periods, entry: entries}
    variables = {
        "values": Variable(("series", "period", entry), "float64", np.nan),
        "present": Variable(("series", "period"), "bool", False),
        "group": Variable(("series",), "str", ""),
    }
    for name in outline.extras:
        variables[name] = variables["present" if name == "unobserved" else "values"]
    if outline.facts:
        coords["fact"] = np.arange(outline.facts)
        variables["truth"] = Variable(("series", "period", "fact"), "float64", np.nan)
    if dataset.covariates:
        ahead = np.arange(1, outline.coming + 2)
        coords |= {"covariate": np.array(dataset.covariates), "ahead": ahead}
        variables |= {
            "covariates": Variable(("series", "period", "covariate"), "float64", np.nan),
            "coming_period": Variable(("series", "ahead"), "int64", NO_LABEL),
            "coming_covariates": Variable(("series", "ahead", "covariate"), "float64", np.nan),
        }
    if outline.slots:
        coords["slot"] = np.array(outline.slots)
        variables["supplied"] = Variable(("series", "period", "slot"), "float64", np.nan)
    if outline.terms:
        coords["term"] = np.array(outline.terms)
        variables["terms"] = Variable(("series", "term"), "float64", np.nan)
    width = len(entries) + len(dataset.covariates) + len(outline.slots)
    span = min(1 << len(periods).bit_length(), max(CHUNK_NUMBERS // width, 1))
    batch = min(power_of_two(CHUNK_NUMBERS // (span * width)), len(dataset.panel))
    span = min(span, max(power_of_two(len(periods) // 2), SHORTEST_SPAN))
    return Layout(coords, variables, {"series": batch, "period": span}, group_attributes(dataset))


def _place(blocks: dict[str, Array], k: int, item: NamedSeries, layout: Layout) -> None:
    """Copy an item into row `k` of `blocks`, each variable's array for a chunk of series."""
    periods = layout.coords["period"]
    series, count = item.series, len(item.labels)
    start = int(np.searchsorted(periods, item.labels[0]))
    unbroken = periods[start + count - 1] == item.labels[-1]
    rows = slice(start, start + count) if unbroken else np.searchsorted(periods, item.labels)
    blocks["present"][k, rows] = True
    blocks["values"][k, rows, : series.values.shape[1]] = series.values
    if series.observed is not None:
        blocks["unobserved"][k, rows] = ~series.observed
    for name, values in undo_arrays(series).items():
        blocks[name][k, rows, : values.shape[1]] = values
    if series.truth is not None:
        blocks["truth"][k, rows, : series.truth.shape[1]] = series.truth
    if "terms" in blocks:
        blocks["terms"][k] = [
            series.terms.get(key, np.nan) for key in layout.coords["term"].tolist()
        ]
    if "supplied" in blocks and series.supplied is not None:
        for c, name in enumerate(layout.coords["slot"].tolist()):
            blocks["supplied"][k, rows, c] = series.supplied.column(name)
    if "covariates" in blocks and series.covariates is not None:
        coming = series.periods.labels[count:].view(np.int64)
        blocks["coming_period"][k, : len(coming)] = coming
        for c, name in enumerate(layout.coords["covariate"].tolist()):
            covariate = series.covariates.column(name)
            blocks["covariates"][k, rows, c] = covariate[:count]
            blocks["coming_covariates"][k, : len(coming), c] = covariate[count:]


@dataclass(frozen=True)
class Band:
    """A run of whole chunks of a `data` group's series. It is one task's work.

    Attributes:
        layout: The group's layout, with the labels of the band's series alone.
        start: The row of the band's first series.
    """

    location: Location
    layout: Layout
    start: int

    @property
    def names(self) -> Array:
        """Return the names of the band's series."""
        return self.layout.coords["series"]

    def chunks(self) -> list[slice]:
        """Return the rows of each chunk, counted from the band's start."""
        size = self.layout.chunk("series")
        return [slice(k, min(k + size, len(self.names))) for k in range(0, len(self.names), size)]

    def in_group(self, rows: slice) -> slice:
        """Return some of the band's rows, counted from the group's start."""
        return slice(self.start + rows.start, self.start + rows.stop)

    def read(self, rows: slice) -> list[NamedSeries]:
        """Return the items in some of the band's rows."""
        cells = Cells(self.location, PATH)
        return read_items(cells, self.layout, self.in_group(rows), self.names[rows])


BandTask = tuple[Band, Sequence[NamedSeries]]


def bands_beside(location: Location, layout: Layout, dataset: Dataset) -> list[BandTask]:
    """Cut a `data` group into bands, each with the series of the same names in the dataset."""
    names, size = layout.coords["series"], CHUNKS_IN_BAND * layout.chunk("series")
    rows = positions(names, dataset.names)
    tasks = []
    for start in range(0, len(names), size):
        part = replace(layout, coords=layout.coords | {"series": names[start : start + size]})
        found = rows[start : start + size]
        tasks.append((Band(location, part, start), selected(dataset.panel, found[found >= 0])))
    return tasks


def _write_band(task: BandTask) -> None:
    """Write a band's series to the staged `data` group."""
    band, items = task[0], list(task[1])
    layout = band.layout
    cells = Cells.staged(band.location, PATH, layout.variables)
    for rows in band.chunks():
        blocks = {
            name: np.full((len(items[rows]), *layout.shape(name)[1:]), v.fill, v.dtype)
            for name, v in layout.variables.items()
            if name != "group"
        }
        for k, item in enumerate(items[rows]):
            _place(blocks, k, item, layout)
        blocks["group"] = np.array([item.group for item in items[rows]])
        for name, block in blocks.items():
            cells.write(name, (band.in_group(rows),), block)


def write_dataset(location: Location, dataset: Dataset) -> None:
    """Replace the cube's `data` group by this dataset. Only chunks that differ are written."""
    layout = _layout(dataset)
    with replacing(location, PATH, layout):
        list(run_tasks(dataset.panel, _write_band, bands_beside(location, layout, dataset)))


def stored_calendar(layout: Layout, name: str | None, labels: Array) -> Calendar:
    """Return a series' calendar, or the usual one. In a cube of format 1 it must be inferred."""
    keys = layout.attrs.get("other_calendars", {}).get(name) or layout.attrs.get("calendar")
    return calendar_of(**keys) if keys else infer_calendar(labels)


def read_items(
    cells: Cells, layout: Layout, which: slice | Array, series_names: Array | None = None
) -> list[NamedSeries]:
    """Return the items that `which` selects from the `data` group, as they were prepared.

    Their `series_names` are needed if the layout lacks some labels.
    """
    series_names = layout.coords["series"][which] if series_names is None else series_names
    variables = [
        name for name in layout.variables if name != "group" or layout.attrs.get("grouped", True)
    ]
    arrays = {"group": series_names} | {n: cells.read(n, (which,)) for n in variables}
    names = tuple(layout.coords["covariate"].tolist()) if "covariates" in arrays else ()
    is_categorical = tuple(name in layout.attrs["categories"] for name in names)

    shared: dict[tuple[bytes, str], tuple[Any, Timeline]] = {}

    def rows(name: str, k: int, padded: bool) -> Floats:
        """Return item `k`'s part of a variable at the current `places`, as (period, column).

        If it is `padded`, the trailing columns that hold only NaN are cut off.
        """
        stored = arrays[name][k][places]
        width = (~np.isnan(stored)).sum(axis=1).max(initial=0) if padded else None
        return np.ascontiguousarray(stored[:, :width])

    items = []
    for k, name in enumerate(series_names.tolist()):
        # Series with the same periods and the usual calendar share one timeline.
        has_other_calendar = name in layout.attrs.get("other_calendars", ())
        key = (arrays["present"][k].tobytes(), name if has_other_calendar else "")
        if key not in shared:
            places = as_slice(np.flatnonzero(arrays["present"][k]))
            labels = layout.coords["period"][places]
            shared[key] = places, Timeline(labels, stored_calendar(layout, name, labels))
        places, timeline = shared[key]
        group = str(arrays["group"][k])
        covariates = None
        labels = timeline.labels
        if names:
            has_label = arrays["coming_period"][k] != NO_LABEL
            coming = arrays["coming_period"][k][has_label].view(labels.dtype)
            timeline = Timeline(np.concatenate([labels, coming]), timeline.calendar)
            past_and_coming = [
                rows("covariates", k, False),
                arrays["coming_covariates"][k][has_label],
            ]
            covariates = Covariates(names, is_categorical, np.concatenate(past_and_coming))
        values = rows("values", k, "reading" in layout.coords or group != name)
        truth = rows("truth", k, True) if "truth" in arrays else None
        undoing: dict[str, Floats] = {
            n: rows(n, k, False) for n in ("level_before", "baseline") if n in arrays
        }
        units = stored_units(layout.attrs, name, timeline, {"values": values, **undoing})
        series = Series(
            values, timeline.times[: len(values)], truth, timeline, covariates, None, units
        )
        if "unobserved" in arrays and arrays["unobserved"][k].any():
            series = replace(series, observed=~arrays["unobserved"][k][places])
        if "given" in arrays and not np.isnan(arrays["given"][k]).all():
            series = replace(series, given=rows("given", k, False))
        if "supplied" in arrays:
            slots = tuple(layout.coords["slot"].tolist())
            supplied = Covariates(slots, (False,) * len(slots), rows("supplied", k, False))
            series = replace(series, supplied=supplied)
        if "terms" in arrays:
            terms = zip(layout.coords["term"].tolist(), arrays["terms"][k].tolist(), strict=True)
            series = replace(series, terms={key: n for key, n in terms if not np.isnan(n)})
        items.append(NamedSeries(name, group, labels, series, key=series_key(layout, name)))
    return items

"""This module writes and reads the cube's `data` group, which holds the prepared series."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from storage.cubes.cells import Cells
from storage.cubes.groups import replacing
from storage.cubes.layout import Array, Layout, Variable, as_slice, power_of_two
from storage.cubes.location import Location
from storage.errors import InputError, suggest
from storage.tables.covariates import category_code
from tasks.prepare.cadence import infer_calendar
from tasks.prepare.dataset import Dataset, NamedSeries
from tasks.prepare.units import shared_attributes, stored_units, undo_attribute
from wpfmodels.arrays import Floats
from wpfmodels.calendars import Calendar
from wpfmodels.fiscal import calendar_of
from wpfmodels.series import Covariates, Series
from wpfmodels.timeline import Timeline

PATH = "data"
CHUNK_NUMBERS = 1 << 18
NO_LABEL = np.iinfo(np.int64).min


def _key_from_name(name: str, count: int) -> tuple[str, ...]:
    """Return the key of `count` parts that a series' name spells, with "/" between them."""
    return tuple(name.split("/", count - 1)) if count else ()


def group_attributes(dataset: Dataset) -> dict[str, Any]:
    """Return the attributes of the `data` group.

    A series' calendar or key is listed only if it is unusual.
    """
    usual = Counter(item.series.periods.calendar for item in dataset.panel).most_common(1)[0][0]
    count = len(dataset.key_names)
    items = dataset.panel
    units = {item.name: item.series.units for item in items}
    return {
        "fingerprint": dataset.fingerprint,
        "calendar": usual.keys(),
        "other_calendars": {
            item.name: item.series.periods.calendar.keys()
            for item in items
            if item.series.periods.calendar != usual
        },
        "grouped": any(item.group != item.name for item in items),
        "units": shared_attributes(items[0].series.units),
        "exponents": {
            name: list(series_units.exponents)
            for name, series_units in units.items()
            if series_units.exponents
        },
        "undo": {
            name: undo
            for name, series_units in units.items()
            if (undo := undo_attribute(series_units))
        },
        "zone": dataset.zone,
        "keys": dataset.key_names,
        "other_keys": {
            item.name: list(item.key)
            for item in items
            if item.key != _key_from_name(item.name, count)
        },
        "categories": {
            name: {text: category_code(text) for text in sorted(texts)}
            for name, texts in dataset.categories.items()
        },
    }


def series_key(layout: Layout, name: str) -> tuple[str, ...]:
    """Return a series' text in each of the columns that the attribute "keys" lists."""
    other = layout.attrs.get("other_keys", {}).get(name)
    return (
        _key_from_name(name, len(layout.attrs.get("keys", []))) if other is None else tuple(other)
    )


def key_places(keys: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Return the index of each `wanted` column among the `keys` that name a series."""
    if unknown := [name for name in wanted if name not in keys]:
        name = unknown[0]
        hint = suggest(name, keys) if keys else "Name such columns in data.series."
        raise InputError(f"No column {name!r} names the series. {hint}")
    return [keys.index(name) for name in wanted]


def _undo_arrays(series: Series) -> dict[str, Floats]:
    """Return the (period, column) arrays that lead back to the data as it was given."""
    levels, baseline = series.units.levels, series.units.baseline
    arrays = {} if series.given is None else {"given": series.given}
    if levels is not None:
        arrays["level_before"] = levels[:-1]
    if baseline is not None:
        arrays["baseline"] = baseline.first(len(series))
    return arrays


def _layout(dataset: Dataset) -> Layout:
    """Return the coordinates, variables, chunks and attributes of the `data` group."""
    items, periods = dataset.panel, dataset.periods
    entry = "reading" if dataset.columns is None else "column"
    entries = np.arange(dataset.width) if dataset.columns is None else np.array(dataset.columns)
    coords = {"series": dataset.names, "period": periods, entry: entries}
    variables = {
        "values": Variable(("series", "period", entry), "float64", np.nan),
        "present": Variable(("series", "period"), "bool", False),
        "group": Variable(("series",), "str", ""),
    }
    for name in dict.fromkeys(name for item in items for name in _undo_arrays(item.series)):
        variables[name] = variables["values"]
    if any(item.series.observed is not None for item in items):
        variables["unobserved"] = Variable(("series", "period"), "bool", False)
    facts = max(0 if item.series.truth is None else item.series.truth.shape[1] for item in items)
    if facts:
        coords["fact"] = np.arange(facts)
        variables["truth"] = Variable(("series", "period", "fact"), "float64", np.nan)
    if dataset.covariates:
        coming = max(len(item.series.periods.labels) - len(item.labels) for item in items)
        coords |= {"covariate": np.array(dataset.covariates), "ahead": np.arange(1, coming + 2)}
        variables |= {
            "covariates": Variable(("series", "period", "covariate"), "float64", np.nan),
            "coming_period": Variable(("series", "ahead"), "int64", NO_LABEL),
            "coming_covariates": Variable(("series", "ahead", "covariate"), "float64", np.nan),
        }
    slots = {
        name: None for item in items if item.series.supplied for name in item.series.supplied.names
    }
    if slots:
        coords["slot"] = np.array(list(slots))
        variables["supplied"] = Variable(("series", "period", "slot"), "float64", np.nan)
    if terms := list({key: None for item in items for key in item.series.terms}):
        coords["term"] = np.array(terms)
        variables["terms"] = Variable(("series", "term"), "float64", np.nan)
    width = len(entries) + len(dataset.covariates) + len(slots)
    span = min(1 << len(periods).bit_length(), max(CHUNK_NUMBERS // width, 1))
    batch = min(power_of_two(CHUNK_NUMBERS // (span * width)), len(items))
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
    for name, values in _undo_arrays(series).items():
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


def write_dataset(location: Location, dataset: Dataset) -> None:
    """Replace the cube's `data` group by this dataset."""
    items, layout = dataset.panel, _layout(dataset)
    batch = layout.chunk("series")
    with replacing(location, PATH, layout) as arrays:
        arrays["group"][:] = np.array([item.group for item in items])
        for start in range(0, len(items), batch):
            chunk_items = items[start : start + batch]
            blocks = {
                name: np.full(
                    (len(chunk_items), *layout.shape(name)[1:]), variable.fill, variable.dtype
                )
                for name, variable in layout.variables.items()
                if name != "group"
            }
            for k, item in enumerate(chunk_items):
                _place(blocks, k, item, layout)
            for name, block in blocks.items():
                arrays[name][start : start + batch] = block


def stored_calendar(layout: Layout, name: str, labels: Array) -> Calendar:
    """Return a series' calendar. A cube of format 1 has none on record, so it is inferred."""
    keys = layout.attrs.get("other_calendars", {}).get(name) or layout.attrs.get("calendar")
    return calendar_of(**keys) if keys else infer_calendar(labels)


def read_items(cells: Cells, layout: Layout, which: slice | Array) -> list[NamedSeries]:
    """Return the items that `which` selects from the `data` group, as they were prepared."""
    variables = [
        name for name in layout.variables if name != "group" or layout.attrs.get("grouped", True)
    ]
    arrays = {"group": layout.coords["series"][which]} | {
        n: cells.read(n, (which,)) for n in variables
    }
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
    for k, name in enumerate(layout.coords["series"][which].tolist()):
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
        undo_arrays: dict[str, Floats] = {
            n: rows(n, k, False) for n in ("level_before", "baseline") if n in arrays
        }
        units = stored_units(layout.attrs, name, timeline, {"values": values, **undo_arrays})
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

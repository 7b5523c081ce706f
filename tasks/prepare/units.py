"""Each series' `Units`, as [data] makes them and as the cube keeps them."""

from dataclasses import replace
from typing import Any

import numpy as np

from tasks.sweep.sections import FileData, GeneratedData
from wpfmodels.arrays import Floats
from wpfmodels.series import Series
from wpfmodels.timeline import Timeline
from wpfmodels.units import CHANGES_OF, Baseline, Units

SHARED = ("scale", "transform", "values_are", "baseline_by_reading")
STATED = ("floor", "ceiling", "restart_at_launch", "holidays")  # keys that are stored only if set


def shared_units(data: FileData | GeneratedData, pooled: bool) -> Units:
    """Return what the units of all of a sweep's series have in common."""
    if not isinstance(data, FileData):
        return Units()
    units = Units(data.scale, data.transform, data.values_are, pooled and bool(data.baseline_days))
    units = replace(units, **{name: getattr(data, name) for name in STATED})
    units = units if data.holiday_effects else replace(units, holidays=None)
    if pooled and units.takes_changes:  # a period's readings stay changes
        scale = data.scale if data.transform == "diff" else 1.0
        return replace(units, scale=scale, transform="none", values_are=CHANGES_OF[data.transform])
    return units


def data_values(series: Series) -> Floats:
    """Return a series' outcomes in the data's units, as (period, column).

    Changes whose levels are not on record, as an asset's are not, stay as they are.
    """
    units, values = series.units, series.outcomes
    if units.levels is not None and len(units.levels) == len(values) + 1:
        return np.where(np.isnan(values), np.nan, units.levels[1:] / units.scale)
    if units.is_identity or units.takes_changes or units.why_not_convertible():
        return values
    return units.to_data(values, np.arange(len(values)))


def shared_attributes(units: Units) -> dict[str, Any]:
    """Return the `data` group's attribute "units"."""
    stated = [name for name in STATED if getattr(units, name) is not getattr(Units, name)]
    return {name: getattr(units, name) for name in (*SHARED, *stated)}


def undo_attribute(units: Units) -> dict[str, Any]:
    """Return a series' entry in the attribute "undo", which leads back to the data's units.

    It has the last level, the Box-Cox divisors and the baseline by slot, where the series has them.
    """
    undo: dict[str, Any] = {}
    if units.levels is not None:
        undo["level"] = units.levels[-1].tolist()
    if units.divisors:
        undo["divisors"] = list(units.divisors)
    if units.baseline is not None:
        undo["baseline"] = units.baseline.by_slot
    return undo


def _levels_worked_back(units: Units, values: Floats, last: Floats) -> Floats:
    """Return the levels as (periods known, column), worked back from the `last` level.

    A cube of format 2 kept no other level. `values` are the changes, as (period, column).
    """
    steps = np.log1p(values) if units.transform == "return" else values
    path = np.vstack([np.zeros_like(last), steps.cumsum(axis=0)])
    return last + path - path[-1] if units.transform == "diff" else last * np.exp(path - path[-1])


def stored_units(
    attrs: dict[str, Any], name: str, timeline: Timeline, arrays: dict[str, Floats]
) -> Units:
    """Return one series' units, from the group's attributes and its (period, column) arrays."""
    undo = attrs.get("undo", {}).get(name, {})
    exponents = attrs.get("exponents", {}).get(name, ())
    units = Units(**attrs.get("units", {}), exponents=tuple(exponents))
    units = replace(units, divisors=tuple(undo.get("divisors", ())))
    if "baseline" in undo:
        subtracted = arrays.get("baseline", arrays["values"][:0])
        units = replace(units, baseline=Baseline(subtracted, undo["baseline"], timeline))
    if "level" in undo and "level_before" in arrays:
        return replace(units, levels=np.vstack([arrays["level_before"], undo["level"]]))
    if "level" in undo:
        last = np.array(undo["level"], float)
        return replace(units, levels=_levels_worked_back(units, arrays["values"], last))
    return units


def undo_arrays(series: Series) -> dict[str, Floats]:
    """Return the (period, column) arrays that lead back to the data as it was given."""
    levels, baseline = series.units.levels, series.units.baseline
    arrays = {} if series.given is None else {"given": series.given}
    if levels is not None:
        arrays["level_before"] = levels[:-1]
    if baseline is not None:
        arrays["baseline"] = baseline.first(len(series))
    return arrays

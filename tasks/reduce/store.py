"""The cube's `summary` group."""

import numpy as np

from storage.cubes.groups import publish, write_group
from storage.cubes.layout import Array, Layout, Variable
from tasks.reduce.compare import Summary
from tasks.reduce.results import Results
from tasks.reduce.tune import Tuning

METHOD = "method_name"  # xarray's sel() has an argument called "method"
NOT_NUMBERS = ("series", "method", "horizon", "parameters", "spa_pvalue")


def _tuned_values(results: Results, tuning: Tuning, key: str) -> Array:
    """(series, method, origin, horizon): the value chosen for a key."""
    methods = results.sweep.methods
    text = any(isinstance(m.grid[key][0], str) for m in methods if key in m.grid)
    chosen = []
    for method in methods:
        values = [setting.get(key, "" if text else np.nan) for setting in method.settings()]
        lookup = np.array([*values, "" if text else np.nan], str if text else float)
        chosen.append(lookup[tuning.methods[method.name].choice])
    return np.stack(chosen, axis=1)


def write_summary(results: Results, tuning: Tuning, summary: Summary) -> None:
    """Store the tuned series, and the table with a row per `comparison`."""
    methods, horizons = results.sweep.methods, results.sweep.scoring.labels
    coords = {
        "series": results.data.coords["series"],
        METHOD: np.array([method.name for method in methods]),
        "origin": tuning.origins,
        "comparison": np.array(list(results.groups)),
    }
    values = {"cost": np.stack([tuned.cost for tuned in tuning.methods.values()], axis=1)}
    for key in dict.fromkeys(key for method in methods for key in method.grid):
        values[f"tuned_{key}"] = _tuned_values(results, tuning, key)
    dims = dict.fromkeys(values, ("series", METHOD, "origin"))
    for name in (name for name in summary.records[0] if name not in NOT_NUMBERS):
        table = np.array([record.get(name) for record in summary.records], float)
        values[name] = table.reshape(len(results.groups), -1, len(methods)).transpose(0, 2, 1)
        dims[name] = ("comparison", METHOD)  # type: ignore[assignment]
    if horizons is None:
        values = {name: array[..., 0] for name, array in values.items()}
    else:
        coords["horizon"] = horizons
    variables = {
        name: Variable(
            (*dims[name], *["horizon"] * (horizons is not None)),
            *(("str", "") if array.dtype.kind == "U" else ("float64", np.nan)),
        )
        for name, array in values.items()
    }
    attrs = {"score": summary.score_name, "baseline": summary.baseline, "notes": summary.notes}
    chunks = {"series": max(500_000 // values["cost"][0].size, 1)}
    chunks["series"] = min(chunks["series"], len(coords["series"]))
    write_group(results.location, "summary", Layout(coords, variables, chunks, attrs), values)
    publish(results.location)

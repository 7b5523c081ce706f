"""The next period's decision, from the settings that are tuned now."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from storage.cubes.layout import Array
from storage.cubes.status import is_computed
from storage.errors import InputError, listing
from tasks.reduce.compare import compare
from tasks.reduce.digest import describe_setting
from tasks.reduce.results import Results
from tasks.reduce.tune import Tuning, tune
from tasks.sweep.method import Method
from tasks.sweep.sections import FileData
from wpfmodels.arrays import Floats


def read_cell(
    results: Results, method: Method, row: int, setting: int, label: Any
) -> dict[str, Array] | None:
    """A cell's variables, apart from those by observation; None unless it is computed."""
    layout = results.layout(method)
    column = np.flatnonzero(layout.coords["origin"] == label)
    if (
        not len(column)
        or not is_computed(results.read_setting(method, "status", row, setting, column))[0]
    ):
        return None
    names = [name for name, own in layout.variables.items() if "observation" not in own.dims]
    return {name: results.read_setting(method, name, row, setting, column)[0] for name in names}


def _decisions(
    results: Results, tuning: Tuning, method: Method, row: int, levels: Floats
) -> list[dict[str, Any]]:
    """At the series' last origin. Each horizon has a setting of its own."""
    choices, horizons = (
        tuning.methods[method.name].choice[row],
        results.sweep.scoring.labels,
    )
    records = []
    for latest in np.flatnonzero(choices[:, 0] >= 0)[-1:]:
        for setting in dict.fromkeys(choices[latest].tolist()):
            cell = read_cell(results, method, row, setting, tuning.origins[latest])
            if cell is None:
                return []
            own = [None] if horizons is None else horizons[choices[latest] == setting].tolist()
            records += [
                {
                    "origin": tuning.origins[latest],
                    "setting": describe_setting(method.setting(setting)),
                    **record,
                }
                for record in results.sweep.problem.read_decision(
                    cell, results.attrs["columns"] or [], levels
                )
                if record.get("horizon") in own
            ]
    return sorted(records, key=lambda record: record.get("horizon", 0))


def forecast(
    results: Results, series: Sequence[str], methods: Sequence[str], levels: Sequence[float]
) -> tuple[pd.DataFrame, list[str]]:
    """Every method's decision, and notes. `best` marks the method with the lowest test score."""
    if not all(0 < level < 1 for level in levels):
        raise InputError("--quantile takes probabilities between 0 and 1, such as 0.95.")
    results.restrict(series, methods)
    tuning, scores = tune(results), dict[tuple[str, str], float]()
    for record in compare(results, tuning, tests=False).records:
        key = record["series"], record["method"]
        if record["score"] is not None:
            scores[key] = scores.get(key, 0.0) + record["score"]
    records, missing, stale = [], [], False
    for group, rows in results.groups.items():
        order = sorted(results.sweep.methods, key=lambda m: scores.get((group, m.name), np.inf))
        for row in (r for r in rows if not series or group in series or results.names[r] in series):
            for method in order:
                found = _decisions(results, tuning, method, row, np.array(levels))
                cell = {
                    "series": results.names[row],
                    "method": method.name,
                    "best": method is order[0] and (group, method.name) in scores,
                }
                records += [{**cell, **record} for record in found]
                missing += [] if found else [f"{method.name} on {results.names[row]}"]
                stale |= bool(found) and found[0]["origin"] != results.labels(row)[-1]
    if not records:
        raise InputError("The last origin has no computed cell; run the sweep to its end first.")
    frame, notes = pd.DataFrame(records), ["Each is for the period after its origin."]
    if missing:
        notes.append(f"No forecast, as the cell failed or is pending: {listing(missing)}.")
    if stale:
        notes.append(
            "backtest.origins ends before the data does, so these are not the next period's."
        )
    data = results.sweep.data
    if isinstance(data, FileData) and results.sweep.scoring.in_data_units:
        steps = [
            f"{k} = {getattr(data, k)}"
            for k in ("scale", "transform", "baseline_days")
            if getattr(data, k) != FileData.model_fields[k].default
        ]
        if steps == ["transform = log"]:
            frame["exp_value"] = np.exp(frame["value"])
        if steps:
            notes.append(f"Values are in prepared units: {', '.join(steps)}.")
    return frame, notes

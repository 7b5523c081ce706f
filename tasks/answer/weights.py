"""Lists the weights that a decision gave to past periods."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from storage.cubes.status import Status, is_computed
from storage.errors import InputError, listing
from tasks.answer.query import query
from tasks.answer.selection import Selection
from tasks.output import tell
from tasks.reduce.results import Results
from tasks.reduce.tune import Tuning, tune
from tasks.sweep import catalog
from tasks.sweep.method import Method
from wpfmodels import registry
from wpfmodels.arrays import Floats
from wpfmodels.base import Model
from wpfmodels.scenarios.recipe import is_stored
from wpfmodels.weighting.base import WeightingModel

MAX_DECISIONS = 1000


def _solvable(results: Results, method: Method, with_panel: bool = False) -> bool:
    """Return whether built-in code alone can work out the method's weights.

    If the caller has the forecasts of the panel base, it says so by `with_panel`.
    """
    bases = [base for base in method.values("base") if not (with_panel and base == "panel")]
    regressors = method.values("regressor")
    built_in = method.model in registry.MODELS and results.sweep.kind in registry.PROBLEMS
    return (
        built_in
        and issubclass(catalog.model_class(method.model, "", None), WeightingModel)
        and not any(map(is_stored, bases))
        and all(name.startswith("sklearn.") for name in regressors)
    )


def built_in_model(
    results: Results, method: Method, setting: int, with_panel: bool = False
) -> Model | None:
    """Return the weighting model of one setting, or None unless built-in code can run it."""
    if not _solvable(results, method, with_panel):
        return None
    stored_keys = results.ran.method(method.name).grid
    swept = {key: value for key, value in method.setting(setting).items() if key in stored_keys}
    return method.model_class(None)(**method.fixed, **swept)


def weighs(results: Results, method: Method) -> bool:
    """Return whether the method's weights are stored, or can be worked out."""
    return "weights" in results.layout(method).variables or _solvable(results, method)


def cell_weights(
    results: Results, method: Method, row: int, setting: int, known: int
) -> Floats | None:
    """Return one cell's weight for each period known, as (period,); None if there are none.

    A built-in model's weights are solved again if they are not stored, or are outdated.
    """
    layout = results.layout(method)
    labels = results.labels(row)[:known]
    column = np.searchsorted(layout.coords["origin"], labels[-1:])
    status = results.read_setting(method, "status", row, setting, column)[0]
    if status == Status.FAILED:
        return None
    if "weights" in layout.variables and is_computed(status):
        stored = results.read_setting(method, "weights", row, setting, column)[0]
        if stored.any():
            return stored[np.searchsorted(layout.coords["observation"], labels)]
    if (model := built_in_model(results, method, setting)) is None:
        return None
    series = results.item(row).series.head(known)
    problem = results.sweep.problem.for_series(series)
    return problem.evaluate(model, series, np.array([known]), {})["weights"][0]


def _blend_shares(results: Results, selection: Selection, blends: list[Method]) -> pd.DataFrame:
    """Return the weights that blends give their members, at every selected origin."""
    frame = query(results, replace(selection, methods=[blend.name for blend in blends]), "share")
    return frame.drop(columns="status").rename(columns={"share": "weight"})


def _selected_settings(
    results: Results, tuning: Tuning, selection: Selection, method: Method, row: int, known: int
) -> list[int]:
    """Return the indices of the settings that --where allows.

    A key that --where leaves open takes its tuned value at the origin `known`.
    """
    allowed = [
        selection.matches(results, key, np.array(values)) for key, values in method.grid.items()
    ]
    open_keys = [
        k
        for k, key in enumerate(method.grid)
        if key not in selection.conditions and len(allowed[k]) > 1
    ]
    if open_keys:
        choice = tuning.choice(method.name, row)[
            tuning.origins == results.labels(row)[known - 1], 0
        ]
        if not len(choice) or choice[0] < 0:
            key = list(method.grid)[open_keys[0]]
            raise InputError(
                f"No setting is tuned before the test; choose one with --where {key}=..."
            )
        for k in open_keys:
            allowed[k] = np.arange(len(allowed[k])) == np.unravel_index(choice[0], method.shape)[k]
    return (
        np.arange(np.prod(method.shape, dtype=int))
        .reshape(method.shape)[np.ix_(*allowed)]
        .ravel()
        .tolist()
    )


def selected_cells(
    results: Results, selection: Selection
) -> Iterator[tuple[Method, int, int, int]]:
    """Yield the method, row, setting and periods known of each cell at the last selected origin."""
    rows = [results.row(name) for name in selection.series] or results.rows.tolist()
    if len(rows) * len(results.sweep.methods) > MAX_DECISIONS:
        raise InputError(f"That is over {MAX_DECISIONS:,} decisions; choose --series or --method.")
    tuning = tune(results, rows)
    for method in results.sweep.methods:
        layout = results.layout(method)
        if selection.places(results, layout, layout.cell_dims) is None:
            continue
        for row in rows:
            labels, origins = results.labels(row), results.cohort(row).known
            origins = origins[np.isin(labels[origins - 1], layout.coords["origin"])]
            within = results.between(labels[origins - 1], selection.first, selection.last)
            selected = origins[within & selection.matches(results, "origin", labels[origins - 1])]
            for known in selected[-1:].tolist():
                for setting in _selected_settings(results, tuning, selection, method, row, known):
                    yield method, row, setting, known


def decision_weights(results: Results, selection: Selection) -> pd.DataFrame:
    """Return the positive weights, with their dates, at the selection's last origin.

    If only blends are selected, return their members' weights at every selected origin.
    """
    results.restrict(selection.series, selection.methods)
    selection.check_keys([results.layout(method) for method in results.sweep.methods])
    if not results.sweep.stored_methods:
        return _blend_shares(results, selection, results.sweep.methods)
    results.sweep.methods = [method for method in results.sweep.methods if weighs(results, method)]
    frames, missing = [], []
    for method, row, setting, known in selected_cells(results, selection):
        weights, labels = cell_weights(results, method, row, setting, known), results.labels(row)
        if weights is None:
            missing.append(f"{method.name} on {results.names[row]}")
            continue
        cell = {"method": method.name, "series": results.names[row], **method.setting(setting)}
        dated = {"origin": labels[known - 1], "observation": labels[:known], "weight": weights}
        frames.append(pd.DataFrame({**cell, **dated})[weights > 0])
    if missing:
        tell(f"No weights, as the cell failed, is pending or has none stored: {listing(missing)}.")
    if not frames:
        raise InputError(
            "No selected cell has weights; choose a weighting method and an origin that it has."
        )
    frame = pd.concat(frames, ignore_index=True)
    return frame[[*frame.columns.drop(list(dated)), *dated]]

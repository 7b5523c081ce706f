"""Checks a sweep's methods against its series, and fills in the "auto" grids."""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np

from storage.errors import InputError, listing
from tasks.prepare.dataset import Dataset
from tasks.prepare.named_series import NamedSeries
from tasks.prepare.schedule import Schedule
from tasks.prepare.shares import gather
from tasks.sweep import catalog
from tasks.sweep.file import Sweep
from tasks.sweep.method import Method
from wpfmodels.base import Model
from wpfmodels.problems.apart import ColumnsApart
from wpfmodels.scenarios.recipe import is_stored, split_model, stored_base


def resolve_auto(sweep: Sweep, method: Method, dataset: Dataset, schedules: list[Schedule]) -> None:
    """Fill in the values of a method's "auto" keys, and the bounds of each series among them.

    Each series gets the grid that its warm-up suggests. The replications of a setting share a grid.
    """
    cls = catalog.model_class(method.model, "", sweep.folder)
    for key in [key for key, values in method.grid.items() if not values]:
        grids: dict[str, list[float]] = {}
        firsts = {name: values[:1] or [1] for name, values in method.grid.items()}
        (model,) = replace(method, grid=firsts).models(sweep.folder)
        if any(map(is_stored, method.values("base"))) or sweep.backtest.short_series == "forecast":
            raise InputError(
                f'methods.{method.name}.{key} = "auto" needs a warm-up of each series, which '
                'stored bases and short_series = "forecast" do without; give values.'
            )
        for item, schedule in zip(dataset.panel, schedules, strict=True):
            if item.group not in grids:
                points = sweep.problem.points_weighed(
                    model, item.series.head(int(schedule.origins[0]))
                )
                grids[item.group] = getattr(cls, f"auto_{key}")(points, method.fixed)
        method.grid[key] = sorted(set().union(*grids.values()))
        for item in dataset.panel:
            finite = [value for value in grids[item.group] if math.isfinite(value)] or [0.0]
            if grids[item.group] != method.grid[key]:
                method.bounds.setdefault(key, {})[item.name] = [finite[0], finite[-1]]


def _unknown_covariates(
    names: list[str] | None, reach: int, items: list[NamedSeries]
) -> tuple[set[str], int]:
    """Return the covariates among `names` that a coming period lacks, and in how many series."""
    lacking: set[str] = set()
    series = 0
    for item in items:
        assert item.series.covariates is not None
        covariates = item.series.covariates.only(names)
        periods = len(item.labels)
        unknown = np.isnan(covariates.first(periods + reach)[periods:]).any(axis=0)
        lacking.update(itertools.compress(covariates.names, np.ravel(unknown)))
        series += bool(unknown.any())
    return lacking, series


def note_unknown_covariates(sweep: Sweep, dataset: Dataset, models: dict[str, list[Model]]) -> None:
    """Note in the ledger if the next decision must assume the value of a covariate that it uses."""
    # Each model names the covariates that it uses, or gives None if it uses them all.
    used = {model.inputs_used().covariates for grid in models.values() for model in grid}
    if used == {()} or not dataset.covariates:
        return
    names = None if None in used else [name for selection in used for name in selection or ()]
    parts = gather(dataset.panel, partial(_unknown_covariates, names, sweep.scoring.reach))
    lacking = {name for unknown, _ in parts for name in unknown}
    series = sum(count for _, count in parts)
    if lacking:
        dataset.ledger.assumptions.append(
            f"In {series:,} series the coming period lacks {listing(sorted(lacking))}, which is "
            "unknown, so its usual value is assumed; add rows with the coming covariates. "
            "The backtest did know them; if they are known only afterwards, it flatters the "
            "methods until data.past_covariates names them."
        )


def _check_radius(sweep: Sweep, dataset: Dataset, name: str) -> None:
    """Refuse the method `name`, which has a radius, if a series does not allow one."""
    for item in dataset.panel:
        try:
            sweep.problem.check_radius(item.series)
        except ValueError as error:
            raise InputError(f"methods.{name} on series {item.name!r}: {error}") from None


def check_models(sweep: Sweep, dataset: Dataset, models: dict[str, list[Model]]) -> None:
    """Refuse models that do not suit the problem, or the longest, largest or widest series."""
    pairs = zip(dataset.outline.lengths.tolist(), dataset.outline.widths.tolist(), strict=True)
    shapes = {shape: row for row, shape in enumerate(pairs)}
    extremes = {max(shapes), max(shapes, key=math.prod), max(shapes, key=lambda shape: shape[1])}
    examples = [dataset.panel[shapes[shape]] for shape in extremes]
    for name, method_models in models.items():
        if any(split_model(model)[1].radius for model in method_models):
            _check_radius(sweep, dataset, name)
        base_is_precomputed = any(stored_base(model) is not None for model in method_models)
        if base_is_precomputed and not isinstance(sweep.problem, ColumnsApart):
            raise InputError(
                f"methods.{name}.base: forecasters and the bases panel and file serve forecasts "
                f"and orders, and not the {sweep.kind} problem; choose another base."
            )
        if base_is_precomputed and sweep.problem.sums_differ_by_item():
            raise InputError(
                f"methods.{name}: forecasters and the bases panel and file forecast one sum of "
                "periods for all series, and their lead times differ; choose another base."
            )
        for item in examples:
            try:
                for model in method_models:
                    model.check(item.series, sweep.problem.pooled)
            except ValueError as error:
                raise InputError(f"methods.{name} on series {item.name!r}: {error}") from None

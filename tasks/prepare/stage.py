"""This module is the prepare stage: it makes the series, their schedules and the "auto" grids."""

import hashlib
import itertools
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from storage.cubes.layout import Array
from storage.cubes.location import Location
from storage.errors import InputError, listing
from storage.tables.records import Table
from storage.tables.sheet import Ledger, normalized_name
from storage.tables.table import table_of, trimmed_sheets
from tasks.prepare.dataset import Dataset, NamedSeries, check_size
from tasks.prepare.demand import check_demand
from tasks.prepare.exports import Export, with_earlier_rows
from tasks.prepare.from_table import dataset_from_table
from tasks.prepare.generate import generated_dataset
from tasks.prepare.holidays import with_holidays
from tasks.prepare.schedule import Schedule, has_ended_before_the_test, make_schedule, shortfall
from tasks.prepare.side_columns import settle_terms
from tasks.prepare.stock import StockFile, read_stock
from tasks.prepare.stored import key_places
from tasks.prepare.supplied import (
    attach_supplied,
    boxcox_decisions,
    supplied_columns,
    supplied_models,
)
from tasks.prepare.transforms import boxcox_divisors, boxcox_exponents
from tasks.sweep import catalog
from tasks.sweep.file import Sweep
from tasks.sweep.method import Method
from tasks.sweep.sections import FileData, GeneratedData
from wpfmodels.arrays import Ints
from wpfmodels.base import Model
from wpfmodels.problems.apart import ColumnsApart
from wpfmodels.problems.replayed import ReplayedProblem
from wpfmodels.scenarios.recipe import split_model

LARGEST = 1e100
ENDED = "it has ended before the test; lower backtest.train"
# Such a function returns each series' Box-Cox exponents in the cube.
ExponentReader = Callable[[], dict[str, list[float]]]


@dataclass
class Prepared:
    """`Prepared` holds all that planning needs. Every check on the sweep and its data has passed.

    Attributes:
        schedules: Each item's schedule. Items with the same periods and needs share one object.
        models: By method name, a model for each point of its grid.
        stock: Today's stock, if data.stock names a file.
        export: Tonight's rows, if the cube is to keep them.
    """

    sweep: Sweep
    dataset: Dataset
    schedules: list[Schedule]
    models: dict[str, list[Model]]
    stock: StockFile | None = None
    export: Export | None = None

    @cached_property
    def first_with_same_schedule(self) -> Ints:
        """Return (item,): the index of the first item that has the same periods and schedule."""
        firsts: dict[int, int] = {}
        return np.array(
            [firsts.setdefault(id(schedule), k) for k, schedule in enumerate(self.schedules)]
        )

    def origin_labels(self, k: int) -> Array:
        """Return (origin,): the labels of the origins of item `k`."""
        return self.dataset.panel[k].labels[self.schedules[k].origins - 1]

    @cached_property
    def origins(self) -> Array:
        """Return the sorted labels of the origins that any item has."""
        return np.unique(
            np.concatenate(
                [self.origin_labels(k) for k in np.unique(self.first_with_same_schedule)]
            )
        )


def load_dataset(
    sweep: Sweep, source: object = None, with_history: Callable[[Table], Table] | None = None
) -> Dataset:
    """Read or generate the sweep's data, and return its prepared series.

    `source` stands in for data.path. It is a path from the working folder, or a Python object.
    `with_history` is given the source's table, and returns it with any earlier rows.
    """
    data = sweep.data
    if isinstance(data, GeneratedData):
        if source is not None:
            raise InputError("This sweep generates its data, so it takes no --data.")
        dataset = generated_dataset(sweep, data)
        if supplied_models(sweep):
            attach_supplied(sweep, dataset, dataset.columns or [], [])
        return dataset
    if source is None:
        if data.path is None:
            raise InputError("The sweep names no data; set data.path, or give --data.")
        source = sweep.beside(data.path)
    else:
        path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
        sweep.data = data.model_copy(update={"path": path})
    ledger = Ledger()
    supplied = supplied_models(sweep)
    covariates = data.covariates
    sheets = trimmed_sheets(source, data, ledger)
    decision_columns = []
    if supplied:
        sheets = list(sheets)
        covariate_names = {normalized_name(name) for name in covariates}
        decision_columns = [
            name
            for name in supplied_columns(supplied, sheets[0].header)
            if normalized_name(name) not in covariate_names
        ]
        data = data.model_copy(update={"covariates": [*covariates, *decision_columns]})
    table = table_of(sheets, data, ledger)
    if with_history is not None:
        table = with_history(table)
    dataset = dataset_from_table(table, data, sweep.problem, ledger, decision_columns)
    if supplied:
        settle_terms(sweep, dataset)
        targets = table.names if data.series_as_columns else table.columns
        attach_supplied(sweep, dataset, targets, covariates)
    return dataset


def prepare(
    sweep: Sweep,
    source: object = None,
    read_exponents: ExponentReader = dict,
    cube: Location | None = None,
) -> Prepared:
    """Read the data, and check the sweep against it. Nothing is written.

    `source` stands in for data.path. `read_exponents` gives the Box-Cox exponents in the cube.
    Under data.history = "cube", the rows that the `cube` keeps go before the source's.
    """
    data, export = sweep.data, None

    def with_history(table: Table) -> Table:
        nonlocal export
        if isinstance(data, FileData) and data.history == "cube" and cube is not None:
            table, export = with_earlier_rows(table, data, cube)
        return table

    try:
        dataset = load_dataset(sweep, source, with_history)
    except InputError as error:
        if export is not None and export.gap:
            raise InputError(f"{export.gap} As it is, {error}") from error
        raise
    prepared = prepare_dataset(sweep, dataset, read_exponents)
    prepared.export = export
    return prepared


def prepare_dataset(
    sweep: Sweep, dataset: Dataset, read_exponents: ExponentReader = dict
) -> Prepared:
    """Check the sweep against its data, and give each series a schedule or leave it out.

    The dataset's values and ledger stay as they are. The sweep gets its "auto" grids and its
    `least_known`.
    """
    settle_terms(sweep, dataset)
    dataset = replace(dataset, ledger=dataset.ledger.copy())
    problem = sweep.problem
    if isinstance(sweep.data, FileData) and sweep.data.holidays:
        dataset = with_holidays(dataset, sweep.data.holidays, sweep.scoring.reach)
    key_places(dataset.key_names, sweep.backtest.tuning_keys or ())  # refuses an unknown key
    earlier_exponents = read_exponents() if getattr(sweep.data, "transform", "") == "boxcox" else {}
    needs = []  # for each method, the periods that it needs and its name in messages
    for method in sweep.stored_methods:
        trial = replace(method, grid={key: values or [1] for key, values in method.grid.items()})
        needed = max(problem.min_history(model) for model in trial.models(sweep.folder))
        needs.append((needed, f"method {method.name!r}"))
    items, schedules = [], []
    skipped: list[str] = []
    checked: dict[object, tuple[Schedule, str | None]] = {}
    for item in dataset.panel:
        if isinstance(sweep.data, FileData) and sweep.data.transform == "boxcox":
            item.learnt = max(item.learnt, (sweep.data.boxcox_periods or 0, "boxcox_periods"))
        needed, needed_by = max(*needs, (item.learnt[0], f"data.{item.learnt[1]}"))
        key = hashlib.sha1(item.labels.tobytes()).digest(), needed, needed_by
        if key not in checked:
            schedule = make_schedule(sweep, item.labels, needed)
            checked[key] = schedule, _fault(sweep, item, schedule, needed, needed_by)
        schedule, fault = checked[key]
        if fault is None:
            items.append(
                _finish_item(sweep, dataset, item, schedule, earlier_exponents.get(item.name))
            )
            schedules.append(schedule)
        elif sweep.backtest.short_series != "error" and len(skipped) + 1 < len(dataset.panel):
            skipped.append(item.name)
            short = "ended before the test" if fault == ENDED else "too short"
            dataset.ledger.left_out[item.name] = short if len(item.labels) else "no usable row"
        else:
            skip = ', or set backtest.short_series = "skip"' if len(dataset.panel) > 1 else ""
            cause = (
                f"is too short a history for this backtest: it has {len(item.labels)} periods, "
                f"and {fault}"
                if len(item.labels)
                else "has no usable row: a column is empty, or the preparation drops every row; "
                "check its values and [data]"
            )
            raise InputError(
                f"Series {item.name!r} {cause}{skip}.", "short_series" if skip else None
            )
    _note_skipped(sweep, dataset.ledger, skipped)
    dataset = replace(dataset, panel=items)
    periods = len(dataset.periods)
    check_size(len(items), periods, len(items) * periods * dataset.width)
    for method in sweep.methods:
        _resolve_auto(sweep, method, dataset, schedules)
    models = {method.name: method.models(sweep.folder) for method in sweep.stored_methods}
    _check_models(sweep, dataset, models)
    _note_unknown_covariates(sweep, dataset, models)
    check_demand(sweep, dataset)
    sweep.least_known = max(needs)[0]
    if isinstance(problem, ReplayedProblem):
        dataset.ledger.assumptions += problem.advice(len(items[0].labels), schedules[0].train)
    return Prepared(sweep, dataset, schedules, models, read_stock(sweep, dataset))


def _note_skipped(sweep: Sweep, ledger: Ledger, skipped: list[str]) -> None:
    """Name the series that are left out, by the reason."""
    too_short = skipped
    if sweep.backtest.short_series == "forecast":
        too_short = [name for name in skipped if ledger.left_out[name] == "too short"]
        if ended := [name for name in skipped if ledger.left_out[name] != "too short"]:
            ledger.note(f"Series left out, as they have no value in the test: {listing(ended)}.")
    if too_short:
        ledger.count("series skipped as too short", len(too_short))
        ledger.note(f"Series skipped as too short: {listing(too_short)}.")


def _fault(
    sweep: Sweep, item: NamedSeries, schedule: Schedule, needed: int, needed_by: str
) -> str | None:
    """Return why a series cannot take part, or None.

    `needed_by` names the method or key that needs `needed` periods before the first decision.
    """
    if sweep.backtest.short_series != "forecast" or not len(item.labels):
        return shortfall(sweep, schedule, len(item.labels), needed, needed_by)
    if not len(schedule.origins) or schedule.origins[0] < item.learnt[0]:
        return f"data.{item.learnt[1] or 'path'} needs more; give a longer history"
    return ENDED if has_ended_before_the_test(sweep, item.labels) else None


def _finish_item(
    sweep: Sweep,
    dataset: Dataset,
    item: NamedSeries,
    schedule: Schedule,
    earlier: list[float] | None,
) -> NamedSeries:
    """Apply any Box-Cox transform, which needs the schedule, and check the item's final values.

    `earlier` has the item's exponents in the cube, if there are any.
    """
    data, series = sweep.data, item.series
    if isinstance(data, FileData) and data.transform == "boxcox":
        periods = data.boxcox_periods or int(schedule.origins[0])
        sample = series.outcomes[:periods]
        exponents = boxcox_exponents(sample, sweep.problem.pooled, item.name, earlier)
        shown = ", ".join(f"{exponent:.6g}" for exponent in exponents)
        dataset.ledger.note(f"Box-Cox exponent of {item.name!r}: {shown}.")
        divisors = boxcox_divisors(sample, exponents)
        units = replace(series.units, exponents=tuple(exponents), divisors=divisors)
        values, supplied = units.boxcox(series.values), series.supplied
        if supplied is not None and sweep.scoring.in_data_units:
            supplied = boxcox_decisions(supplied, units)
        item = replace(item, series=replace(series, values=values, units=units, supplied=supplied))
    if max(np.nanmax(item.series.values), -np.nanmin(item.series.values)) > LARGEST:
        raise InputError(
            f"Series {item.name!r} has a value beyond ±{LARGEST:g}, whose costs would overflow; "
            "mend it, or set data.scale or data.sentinels."
        )
    try:
        sweep.problem.check(item.series)
    except ValueError as error:
        raise InputError(f"Series {item.name!r}: {error}") from None
    for warning in sweep.problem.warnings(item.series):
        if warning not in dataset.ledger.warnings:
            dataset.ledger.warnings.append(warning)
    return item


def _resolve_auto(
    sweep: Sweep, method: Method, dataset: Dataset, schedules: list[Schedule]
) -> None:
    """Fill in the values of a method's "auto" keys, and the bounds of each series among them.

    Each series gets the grid that its warm-up suggests. The replications of a setting share a grid.
    """
    cls = catalog.model_class(method.model, "", sweep.folder)
    for key in [key for key, values in method.grid.items() if not values]:
        grids: dict[str, list[float]] = {}
        firsts = {name: values[:1] or [1] for name, values in method.grid.items()}
        (model,) = replace(method, grid=firsts).models(sweep.folder)
        if model.inputs_used().panel or sweep.backtest.short_series == "forecast":
            raise InputError(
                f'methods.{method.name}.{key} = "auto" needs a warm-up of each series, which the '
                'panel base and short_series = "forecast" do without; give values.'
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


def _note_unknown_covariates(
    sweep: Sweep, dataset: Dataset, models: dict[str, list[Model]]
) -> None:
    """Note in the ledger if the next decision must assume the value of a covariate that it uses."""
    # Each model names the covariates that it uses, or gives None if it uses them all.
    used = {model.inputs_used().covariates for grid in models.values() for model in grid}
    if used == {()} or not dataset.covariates:
        return
    names = None if None in used else [name for selection in used for name in selection or ()]
    lacking: set[str] = set()
    series = 0
    for item in dataset.panel:
        assert item.series.covariates is not None
        covariates = item.series.covariates.only(names)
        periods = len(item.labels)
        unknown = np.isnan(covariates.first(periods + sweep.scoring.reach)[periods:]).any(axis=0)
        lacking.update(itertools.compress(covariates.names, np.ravel(unknown)))
        if unknown.any():
            series += 1
    if lacking:
        dataset.ledger.assumptions.append(
            f"In {series:,} series the coming period lacks {listing(sorted(lacking))}, which is "
            "unknown, so its usual value is assumed; add rows with the coming covariates."
        )


def _check_radius(sweep: Sweep, dataset: Dataset, name: str) -> None:
    """Refuse the method `name`, which has a radius, if a series does not allow one."""
    for item in dataset.panel:
        try:
            sweep.problem.check_radius(item.series)
        except ValueError as error:
            raise InputError(f"methods.{name} on series {item.name!r}: {error}") from None


def _check_models(sweep: Sweep, dataset: Dataset, models: dict[str, list[Model]]) -> None:
    """Refuse models that do not suit the problem, or the longest, largest or widest series."""
    shapes = {item.series.values.shape: item for item in dataset.panel}
    extremes = {max(shapes), max(shapes, key=math.prod), max(shapes, key=lambda shape: shape[1])}
    for name, method_models in models.items():
        if any(split_model(model)[1].radius for model in method_models):
            _check_radius(sweep, dataset, name)
        base_is_precomputed = any(
            split_model(model)[1].base in ("panel", "file") for model in method_models
        )
        if base_is_precomputed and not isinstance(sweep.problem, ColumnsApart):
            raise InputError(
                f"methods.{name}.base: the bases panel and file serve forecasts and orders, and "
                f"not the {sweep.kind} problem; choose another base."
            )
        if base_is_precomputed and sweep.problem.sums_differ_by_item():
            raise InputError(
                f"methods.{name}.base: the bases panel and file forecast one sum of periods for "
                "all series, and their lead times differ; choose another base."
            )
        for item in (shapes[shape] for shape in extremes):
            try:
                for model in method_models:
                    model.check(item.series, sweep.problem.pooled)
            except ValueError as error:
                raise InputError(f"methods.{name} on series {item.name!r}: {error}") from None

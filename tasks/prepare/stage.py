"""The prepare stage, which makes the series, their schedules and the "auto" grids."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from storage.cubes.layout import Array
from storage.cubes.location import Location
from storage.errors import InputError
from storage.tables.records import Table
from tasks.prepare.dataset import Dataset
from tasks.prepare.demand import check_demand
from tasks.prepare.exports import Export, with_earlier_rows
from tasks.prepare.holidays import with_holidays
from tasks.prepare.levels import Attributes, read_attributes
from tasks.prepare.loading import load_dataset
from tasks.prepare.model_checks import check_models, note_unknown_covariates, resolve_auto
from tasks.prepare.past_covariates import with_past_covariates
from tasks.prepare.schedule import Schedule
from tasks.prepare.scheduling import with_schedules
from tasks.prepare.shares import Runner, Scratch
from tasks.prepare.side_columns import settle_terms
from tasks.prepare.stock import StockFile, read_stock
from tasks.prepare.stored import key_places
from tasks.sweep.file import Sweep
from tasks.sweep.sections import FileData
from wpfmodels.arrays import Ints
from wpfmodels.base import Model
from wpfmodels.problems.replayed import ReplayedProblem

# Such a function returns each series' Box-Cox exponents in the cube.
ExponentReader = Callable[[], dict[str, list[float]]]


@dataclass
class Prepared:
    """All that planning needs. Every check on the sweep and its data has passed.

    Attributes:
        schedules: Each item's schedule. Items with the same periods and needs share one object.
        origin_labels: The labels of each item's origins, shared likewise.
        models: By method name, a model for each point of its grid.
        stock: Today's stock, if data.stock names a file.
        export: Tonight's rows, if the cube is to keep them.
        attributes: The columns that data.totals needs beside the series' keys.
    """

    sweep: Sweep
    dataset: Dataset
    schedules: list[Schedule]
    origin_labels: list[Array]
    models: dict[str, list[Model]]
    stock: StockFile | None = None
    export: Export | None = None
    attributes: Attributes = field(default_factory=dict)

    @cached_property
    def first_with_same_schedule(self) -> Ints:
        """Return (item,): the index of the first item that has the same periods and schedule."""
        firsts: dict[int, int] = {}
        return np.array(
            [firsts.setdefault(id(schedule), k) for k, schedule in enumerate(self.schedules)]
        )

    @cached_property
    def origins(self) -> Array:
        """Return the sorted labels of the origins that any item has."""
        return np.unique(
            np.concatenate(
                [self.origin_labels[k] for k in np.unique(self.first_with_same_schedule)]
            )
        )


def prepare(
    sweep: Sweep,
    source: object = None,
    read_exponents: ExponentReader = dict,
    cube: Location | None = None,
    run: Runner = map,
) -> Prepared:
    """Read the data, and check the sweep against it. The cube is not written.

    `source` stands in for data.path. `read_exponents` gives the Box-Cox exponents in the cube.
    Under data.history = "cube", the rows that the `cube` keeps go before the source's. A large
    panel is worked on in shares, through `run`.
    """
    data, export = sweep.data, None

    def with_history(table: Table) -> Table:
        nonlocal export
        if isinstance(data, FileData) and data.history == "cube" and cube is not None:
            table, export = with_earlier_rows(table, data, cube)
        return table

    try:
        dataset = load_dataset(sweep, source, with_history, Scratch(run))
    except InputError as error:
        if export is not None and export.gap:
            raise InputError(f"{export.gap} As it is, {error}") from error
        raise
    prepared = prepare_dataset(sweep, dataset, read_exponents)
    prepared.export = export
    prepared.attributes = read_attributes(sweep, prepared.dataset, source)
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
    if isinstance(sweep.data, FileData) and sweep.data.past_covariates:
        dataset = with_past_covariates(dataset, sweep.data.past_covariates, sweep.scoring.reach)
    key_places(dataset.key_names, sweep.backtest.tuning_keys or ())  # refuses an unknown key
    earlier_exponents = read_exponents() if getattr(sweep.data, "transform", "") == "boxcox" else {}
    needs = []  # for each method, the periods that it needs and its name in messages
    for method in sweep.stored_methods:
        trial = replace(method, grid={key: values or [1] for key, values in method.grid.items()})
        needed = max(problem.min_history(model) for model in trial.models(sweep.folder))
        needs.append((needed, f"method {method.name!r}"))
    dataset, schedules, origin_labels = with_schedules(
        sweep, dataset, max(needs), earlier_exponents
    )
    dataset.check_size()
    for method in sweep.methods:
        resolve_auto(sweep, method, dataset, schedules)
    models = {method.name: method.models(sweep.folder) for method in sweep.stored_methods}
    check_models(sweep, dataset, models)
    note_unknown_covariates(sweep, dataset, models)
    check_demand(sweep, dataset)
    sweep.least_known = max(needs)[0]
    if isinstance(problem, ReplayedProblem):
        dataset.ledger.assumptions += problem.advice(
            int(dataset.outline.lengths[0]), schedules[0].train
        )
    return Prepared(sweep, dataset, schedules, origin_labels, models, read_stock(sweep, dataset))

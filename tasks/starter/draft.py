"""A sweep's tables, built on the guesses about the data and tried on it."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from storage.errors import InputError, listing
from tasks.prepare.dataset import Dataset
from tasks.prepare.from_table import dataset_from_table
from tasks.prepare.named_series import label_text
from tasks.prepare.side_columns import settle_terms
from tasks.prepare.stage import Prepared, prepare_dataset
from tasks.prepare.wild import LEARNT, Wild
from tasks.starter.data_guess import DataGuess
from tasks.starter.horizons import (
    JobSize,
    many_horizon_backtest,
    many_horizon_methods,
    many_horizon_output,
)
from tasks.starter.inventory import inventory_tables
from tasks.starter.methods import SHORT, Tables, starter_methods
from tasks.starter.panel import can_start_at_once, panel_methods
from tasks.starter.patterns import SeriesPatterns, training_counts, training_readings
from tasks.starter.text import COMMENTS
from tasks.sweep import catalog
from tasks.sweep.file import Sweep, load_sweep
from wpfmodels import registry
from wpfmodels.base import Problem
from wpfmodels.problems.apart import ColumnsApart
from wpfmodels.problems.forecast import Forecast
from wpfmodels.problems.inventory import Inventory

T = TypeVar("T")
LEAD_IN = 300  # the most origins before the test that a blend learns from
SPLIT_KEYS = ("train", "short_series")  # the keys of [backtest] that state the split


def _counts_are_even(sweep: Sweep, dataset: Dataset) -> bool:
    """Return whether there are enough training periods, and most have equally many readings."""
    counts = training_counts(sweep, dataset)
    readings = training_readings(dataset, counts)
    return bool(np.median(counts) >= 10 and (readings == np.median(readings)).mean() > 0.6)


def _known_only_afterwards(dataset: Dataset) -> list[str]:
    """Return the covariates that are measurements, and that no series has for a coming period.

    Flags and categories are mostly plans, whose coming rows are yet to be added.
    """
    measured, planned = set[str](), set[str]()
    for item in dataset.panel if dataset.covariates else ():
        if (covariates := item.series.covariates) is not None:
            names, values = np.array(covariates.names), covariates.values
            is_flag = (np.isin(values, (0, 1)) | np.isnan(values)).all(axis=0)
            measured.update(names[~is_flag & ~np.array(covariates.categorical)].tolist())
            planned.update(names[~np.isnan(values[len(item.series) :]).all(axis=0)].tolist())
    return [name for name in dataset.covariates if name in measured - planned]


def _problem_table(kind: str, problem: Problem, asked: dict[str, Any]) -> dict[str, Any]:
    """Return [problem], with the defaults that are worth a comment."""
    settings = {
        key: value
        for key, value in problem.model_dump().items()
        if key in COMMENTS and key not in ("season", "mean") and value is not None
    }
    return {"kind": kind, **settings, **asked}


def _any_model(problem: Problem) -> str:
    """Return the name of the first model that the problem accepts."""
    return next(
        name
        for name in registry.MODELS
        if issubclass(catalog.model_class(name, "", None), problem.accepts)
    )


def _has_many_horizons(problem: Problem) -> bool:
    return isinstance(problem, Forecast) and len(problem.horizons) > 1


def _choose_methods(
    problem: Problem, dataset: Dataset, patterns: SeriesPatterns, trend: bool, from_start: bool
) -> tuple[Tables, dict[str, Any], dict[str, Any]]:
    """Return the methods, and the keys of [backtest] and of [output] that go with them."""
    methods = starter_methods(problem, patterns, trend)
    backtest: dict[str, Any] = {}
    output: dict[str, Any] = {}
    if from_start and patterns.train < SHORT:
        methods.pop("wpf")  # its penalty "auto" needs a warm-up, which a new series lacks
    if not problem.scoring().in_sample:
        backtest["tuning_window"] = max(min(patterns.train // 4, 50), 1)
        if "blend" in methods:
            backtest["lead_in"] = LEAD_IN
    if _has_many_horizons(problem) and (patterns.train >= SHORT or from_start):
        assert isinstance(problem, Forecast)
        job = JobSize.of(problem, len(dataset.panel), dataset.width, patterns.test)
        methods = many_horizon_methods(job, patterns)
        output = many_horizon_output(job, patterns)
        backtest |= many_horizon_backtest(job, patterns)
    if isinstance(problem, Inventory):
        methods, stock_backtest, stock_output = inventory_tables(
            problem, len(dataset.panel), patterns
        )
        backtest |= stock_backtest
        output = stock_output | output
    return methods, backtest, output


def _with_methods(
    tables: dict[str, Any],
    asked_backtest: dict[str, Any],
    dataset: Dataset,
    patterns: SeriesPatterns,
    trend: bool,
) -> dict[str, Any]:
    """Return the tables with methods, [backtest] and [output] filled in. The user's keys win."""
    sweep = load_sweep(tables)
    settle_terms(sweep, dataset)
    problem = sweep.problem
    from_start = tables["backtest"].get("short_series") == "forecast"
    if from_start and not isinstance(problem, ColumnsApart):
        raise InputError(
            'short_series = "forecast" needs the panel base, which serves only forecasts and '
            'orders; set backtest.short_series to "skip" or "delay".'
        )
    methods, backtest, output = _choose_methods(problem, dataset, patterns, trend, from_start)
    backtest = tables["backtest"] | backtest
    if asked_backtest.keys() & {"warm_up", "origins"}:
        backtest.pop("lead_in", None)
    if "origins" in asked_backtest:
        backtest.pop("step", None)
    backtest |= {"baseline": next(iter(methods)), **asked_backtest}
    output |= tables["output"]
    tables = tables | {"backtest": backtest, "methods": methods, "output": output}
    if from_start and not problem.sums_differ_by_item():
        blend = methods.pop("blend")  # it is put back after the panel's methods
        sweep = load_sweep(tables)
        settle_terms(sweep, dataset)
        methods |= panel_methods(sweep, dataset, patterns.season) | {"blend": blend}
    return tables


class Draft:
    """A sweep in the making. Call `load_data`, and then `complete`.

    Attributes:
        problem: A problem of the guessed kind, with its default keys.
        tables: The sweep's tables, with a stand-in for the methods. Its [data] is the same
            dictionary as the reading's `data_keys`, so a policy that is added changes both.
        messages: What to tell the user about the guesses.
    """

    def __init__(self, source: object, guess: DataGuess, asked: Tables) -> None:
        reading = guess.reading
        self._guess = guess
        self._asked_backtest = asked["backtest"]
        self._asked_split = {
            key: asked["backtest"][key] for key in SPLIT_KEYS if key in asked["backtest"]
        }
        self.problem = catalog.problem_class(guess.kind, None)()
        path = {"path": os.fspath(source)} if isinstance(source, str | os.PathLike) else {}
        reading.data_keys = path | reading.data_keys
        self.tables: dict[str, Any] = {
            "data": reading.data_keys,
            "problem": _problem_table(guess.kind, self.problem, asked["problem"]),
            "backtest": {},
            "output": asked["output"],
            "methods": {"any": {"model": _any_model(self.problem)}},
        }
        self._table, self._ledger = reading.table()
        self.messages = [*reading.role_lines(), *reading.messages]

    def load_data(self) -> Dataset:
        """Return the series, and add the split and any policies that they need to the tables."""
        dataset = self._with_policies(self.tables, self._dataset)
        if not any(len(item.labels) for item in dataset.panel):
            prepare_dataset(load_sweep(self.tables), dataset)  # its error says why all are empty
        self.tables["backtest"] = self._guess.training.keys(dataset) | self._asked_split
        keys = self.tables["data"]
        if marks := self._wild_openings(dataset):
            keys["exclude"] = [*self._guess.reading.options.exclude, *marks]
            self.messages.append(
                f"These values look wild beside those after them, so the starter excludes them: "
                f"{listing(marks)}. If one is right, move it from data.exclude to data.vouch."
            )
            dataset = self._dataset(load_sweep(self.tables))
        if "past_covariates" not in keys and (names := _known_only_afterwards(dataset)):
            keys["past_covariates"] = names
            self.messages.append(
                f"No coming period has {listing(names)}, so the starter takes that to be known "
                "only afterwards. If it is planned, add rows with the plans, and remove it from "
                "data.past_covariates."
            )
        by_period = self.problem.pooled and "period" in keys and "min_share" not in keys
        if by_period and _counts_are_even(load_sweep(self.tables), dataset):
            keys["min_share"] = 0.8
            dataset = self._dataset(load_sweep(self.tables))
        return dataset

    def complete(self, dataset: Dataset) -> tuple[dict[str, Any], Prepared]:
        """Return the tables with their methods, and the data as a run would prepare it."""
        patterns = SeriesPatterns.of(load_sweep(self.tables), dataset)
        sweep = load_sweep(self.tables)
        may_use_panel = self._may_use_panel(sweep, dataset)
        # A lone series one step ahead does as well without the panel base, unless it is too short.
        wants_panel = (
            len(dataset.panel) > 1
            or _has_many_horizons(sweep.problem)
            or "short_series" in self._asked_split
        )
        try:
            return self._try(
                dataset, patterns, trend=True, from_start=may_use_panel and wants_panel
            )
        except InputError:  # a base needs one period more than the values alone do
            may_use_panel &= "train" not in self._asked_split  # the user's split must leave a test
            return self._try(dataset, patterns, trend=may_use_panel, from_start=may_use_panel)

    def _dataset(self, sweep: Sweep) -> Dataset:
        """Return the table's series under the present keys of [data]."""
        options = self._guess.reading.options
        return dataset_from_table(self._table, options, sweep.problem, self._ledger.copy())

    def _wild_openings(self, dataset: Dataset) -> list[str]:
        """Return the entries of data.exclude for wild values that came too early to be screened.

        Only the training periods are looked at.
        """
        if self.tables["data"].get("wild") != "set_aside":
            return []
        learnt = [Wild(**entry) for entry in dataset.ledger.wild if entry["fate"] == LEARNT]
        counts = training_counts(load_sweep(self.tables), dataset) if learnt else []
        training = {
            item.name: item.labels[:n] for item, n in zip(dataset.panel, counts, strict=False)
        }
        return [
            wild.mark for wild in learnt if wild.period in map(label_text, training[wild.series])
        ]

    def _may_use_panel(self, sweep: Sweep, dataset: Dataset) -> bool:
        """Return whether the problem, the data and the user's keys allow the panel base."""
        short_series = self._asked_split.get("short_series")
        suits = isinstance(self.problem, ColumnsApart) and can_start_at_once(sweep)
        shares_split = self._guess.training.can_be_shared(dataset) or short_series == "forecast"
        allowed = short_series in (None, "forecast") and "origins" not in self._asked_backtest
        return suits and shares_split and allowed

    def _try(
        self, dataset: Dataset, patterns: SeriesPatterns, trend: bool, from_start: bool
    ) -> tuple[dict[str, Any], Prepared]:
        """Add methods to the tables, and prepare the data under them as a run would.

        `trend` allows a base on short series. `from_start` forecasts every series from its first
        period on, however short it is.
        """
        start_keys = self._guess.training.keys_from_the_start(dataset) if from_start else {}
        backtest = self.tables["backtest"] | start_keys | self._asked_split
        tables = self.tables | {"backtest": backtest}
        tables = _with_methods(tables, self._asked_backtest, dataset, patterns, trend)
        if patterns.season > 1 and "blend" in tables["methods"]:
            self.messages.append(f"The training periods show a season of {patterns.season}.")
            if "season" in type(self.problem).model_fields:
                tables["problem"].setdefault("season", patterns.season)
        return tables, self._with_policies(tables, lambda sweep: prepare_dataset(sweep, dataset))

    def _with_policies(self, tables: dict[str, Any], step: Callable[[Sweep], T]) -> T:
        """Run a step until it passes, adding to `tables` the policy for each fault it meets."""
        policies = self._guess.policies
        while True:
            try:
                return step(load_sweep(tables))
            except InputError as error:
                table = tables["backtest" if error.key == "short_series" else "data"]
                if error.key not in policies or error.key in table:
                    raise
                table[error.key] = policies[error.key]
                cause = str(error).partition(";")[0]
                self.messages.append(
                    f"{cause}; the starter sets {error.key} = {table[error.key]!r}."
                )

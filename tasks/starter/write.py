"""Putting the starter sweep together, trying it, and writing it."""

import os
import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from storage.errors import InputError, listing, redact, suggest
from storage.tables.records import Table
from tasks.output import tell
from tasks.prepare.dataset import Dataset
from tasks.prepare.from_table import dataset_from_table
from tasks.prepare.side_columns import settle_terms
from tasks.prepare.stage import Prepared, prepare_dataset
from tasks.starter.guess import cash_columns, guess_keys, guess_kind, meaning_keys
from tasks.starter.horizons import (
    Job,
    many_horizon_backtest,
    many_horizon_methods,
    many_horizon_output,
)
from tasks.starter.inventory import inventory_tables
from tasks.starter.merges import recurring, refuse_merge
from tasks.starter.methods import SHORT, starter_methods
from tasks.starter.panel import can_start_at_once, panel_methods
from tasks.starter.patterns import SeriesPatterns, training_counts, training_readings
from tasks.starter.reading import Reading, read_again, read_for_starter
from tasks.starter.stamps import are_finer, are_regular, holds_samples, period_keys
from tasks.starter.text import COMMENTS, sweep_text
from tasks.starter.training import Periods, Training
from tasks.starter.value_profile import ValueProfile
from tasks.sweep import catalog
from tasks.sweep.file import Sweep, load_sweep
from tasks.sweep.sections import Backtest, FileData, Guard
from tasks.sweep.validation import validated
from wpfmodels import registry
from wpfmodels.base import Problem
from wpfmodels.problems.apart import ColumnsApart
from wpfmodels.problems.forecast import Forecast
from wpfmodels.problems.inventory import Inventory

T = TypeVar("T")
STORED_WEIGHTS = 3e7  # numbers; beyond it the starter leaves them out
LEAD_IN = 300
MOST_HORIZONS = 1000
SPLIT_KEYS = ("train", "short_series")
SETTABLE = ("data", "problem", "backtest", "output")
GUARD = """
[guard]
action = "{action}"  # for data that looks like a bad export: stop | warn | off
max_lost = {max_lost}  # the share of series that may be absent or stop early
max_revised = {max_revised}  # the share of the history that may change
max_jump = {max_jump}  # how many times larger or smaller than usual new values may be
# max_age_days = 2  # how long ago the last period may have ended
"""


@dataclass
class Starter:
    """A sweep that has passed every check on its data, and what was understood of that."""

    tables: dict[str, Any]
    offered: list[str]
    lines: list[str]


def _policies(profile: ValueProfile, reading: Reading, regular: bool) -> dict[str, str]:
    """Return what settles each fault of the data. No value is invented."""
    return {
        "missing": "zero" if reading.records else "unobserved",
        "gaps": "zero" if profile.unsold_days else "unobserved" if regular else "ignore",
        "duplicates": "mean",
        "short_series": "skip",
    }


def _settling(
    tables: dict[str, Any], policies: dict[str, str], lines: list[str], step: Callable[[Sweep], T]
) -> T:
    """Run a step, adding a stated policy for each fault of the data that one settles."""
    while True:
        try:
            return step(load_sweep(tables))
        except InputError as error:
            table = tables["backtest" if error.key == "short_series" else "data"]
            if error.key not in policies or error.key in table:
                raise
            table[error.key] = policies[error.key]
            cause = str(error).partition(";")[0]
            lines.append(f"{cause}; the starter sets {error.key} = {table[error.key]!r}.")


def _by_table(given: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """A key without a table's name belongs to [data]."""
    tables: dict[str, dict[str, Any]] = {name: {} for name in SETTABLE}
    for key, value in given.items():
        table, _, key = key.rpartition(".")
        if (table or "data") not in tables:
            raise InputError(f"init cannot set a key of [{table}]. {suggest(table, SETTABLE)}")
        tables[table or "data"][key] = value
    return tables


def _counts_are_even(sweep: Sweep, dataset: Dataset) -> bool:
    """Return whether most training periods have the same number of readings, and are enough."""
    counts = training_counts(sweep, dataset)
    readings = training_readings(dataset, counts)
    return bool(np.median(counts) >= 10 and (readings == np.median(readings)).mean() > 0.6)


def _problem_table(kind: str, problem: Problem, asked: dict[str, Any]) -> dict[str, Any]:
    """Return [problem], with the defaults that are worth a comment."""
    settings = {
        key: value
        for key, value in problem.model_dump().items()
        if key in COMMENTS and key != "season" and value is not None
    }
    return {"kind": kind, **settings, **asked}


def _split(
    table: Table, reading: Reading, kind: str | None, asked: dict[str, dict[str, Any]]
) -> tuple[str | None, Periods, Training]:
    """Return what the stamps settle: the kind if they show it, the periods and the split."""
    kind = kind or ("distribution" if holds_samples(table, reading) else None)
    problem = catalog.problem_class(kind or "forecast", None)()
    mode = {key: value for key, value in asked["problem"].items() if key == "mode"}
    tested = not validated(type(problem), mode, "problem").scoring().in_sample
    reading.keys |= period_keys(table, reading, problem.pooled) | asked["data"]
    periods = Periods.of(table, reading.options, reading.records or are_finer(table, reading))
    together = problem.data_needs.assets or reading.options.series_as_columns
    backtest = validated(Backtest, asked["backtest"], "backtest")
    return kind, periods, Training.of(table, periods, backtest, tested, together)


def _check_merges(reading: Reading, problem: Problem, asked_kind: str | None) -> None:
    """Stop where rows would be merged unasked, though a column may name series among them."""
    keys, columns = reading.options.keys, reading.merged
    if "duplicates" in reading.given or (
        problem.pooled and (asked_kind or "period" in reading.given)
    ):
        return
    if problem.pooled:
        refuse_merge(recurring(columns), keys, "pooled", "--problem distribution")
    elif not reading.records:
        refuse_merge(columns, keys, "averaged", "--set duplicates=mean (or sum, first or last)")
    elif not keys:
        refuse_merge(recurring(columns), keys, "summed", "--set duplicates=sum")
    elif names := [column.name for column in recurring(columns)]:
        reading.lines.append(
            f"Rows that differ in {listing(names)} are summed; to keep them apart, add --series."
        )


def _guess_data(
    source: object, asked_kind: str | None, asked: dict[str, dict[str, Any]]
) -> tuple[Reading, str, Training, dict[str, str]]:
    """Return the reading with its keys, the kind of problem, the split and the policies.

    The stamps give the split, and the values before it give the rest.
    """
    reading, table = read_for_starter(source, asked["data"], asked_kind)
    kind, periods, training = _split(table, reading, asked_kind, asked)
    if again := read_again(reading, asked_kind, training.last):
        reading, table = again
        kind, periods, training = _split(table, reading, asked_kind, asked)
    profile = ValueProfile.of(table, training.tracks, reading.bars)
    kind = kind or guess_kind(table, profile, reading)
    problem = catalog.problem_class(kind, None)()
    _check_merges(reading, problem, asked_kind)
    if problem.data_needs.assets and (cash := cash_columns(profile, reading)):
        reading.add_targets(cash)
    reading.keys |= guess_keys(table, profile, kind, problem, reading) | asked["data"]
    reading.keys |= meaning_keys(table, profile, problem, periods.calendar, reading) | asked["data"]
    regular = not problem.pooled and are_regular(table, periods.calendar, periods.merged)
    return reading, kind, replace(training, tracks=[]), _policies(profile, reading, regular)


def _with_methods(
    tables: dict[str, Any],
    asked: dict[str, Any],
    dataset: Dataset,
    patterns: SeriesPatterns,
    trend: bool,
) -> dict[str, Any]:
    """Return the tables with their methods, and with the rest of [backtest] under `asked`."""
    sweep, output = load_sweep(tables), tables["output"]
    settle_terms(sweep, dataset)
    problem, backtest = sweep.problem, dict(tables["backtest"])
    methods, from_start = (
        starter_methods(problem, patterns, trend),
        backtest.get("short_series") == "forecast",
    )
    if from_start and patterns.train < SHORT:  # "auto" needs a warm-up, which a new series lacks
        methods.pop("wpf")
    if not problem.scoring().in_sample:
        backtest["tuning_window"] = max(min(patterns.train // 4, 50), 1)
        if "blend" in methods:
            backtest["lead_in"] = LEAD_IN
    if _has_many_horizons(problem) and (patterns.train >= SHORT or from_start):
        assert isinstance(problem, Forecast)
        job = Job.of(problem, len(dataset.panel), dataset.width, patterns.test)
        methods, output = (
            many_horizon_methods(job, patterns),
            many_horizon_output(job, patterns) | output,
        )
        backtest |= many_horizon_backtest(job, patterns)
    if isinstance(problem, Inventory):
        methods, keys, storing = inventory_tables(problem, len(dataset.panel), patterns)
        backtest, output = backtest | keys, storing | output
    if asked.keys() & {"warm_up", "origins"}:
        backtest.pop("lead_in", None)
    if "origins" in asked:
        backtest.pop("step", None)
    backtest |= {"baseline": next(iter(methods)), **asked}
    tables = tables | {"backtest": backtest, "methods": methods, "output": output}
    if from_start and not problem.sums_differ_by_item():
        blend = methods.pop("blend")
        settle_terms(sweep := load_sweep(tables), dataset)
        methods |= panel_methods(sweep, dataset, patterns.season) | {"blend": blend}
    return tables


def _has_many_horizons(problem: Problem) -> bool:
    return isinstance(problem, Forecast) and len(problem.horizons) > 1


def _kind_with_horizons(kind: str | None) -> str:
    if kind is not None and "horizons" not in catalog.problem_class(kind, None).model_fields:
        other = "; for an order that covers several periods, --set problem.lead_time=N"
        raise InputError(
            f"The {kind} problem has no horizons. Choose --problem forecast"
            f"{other if kind in ('newsvendor', 'inventory') else ''}."
        )
    return kind or "forecast"


def _item_columns(kind: str | None, asked: dict[str, Any]) -> list[str]:
    """Return the columns that [problem] names, which can have no other role."""
    problem = catalog.problem_class(kind or "newsvendor", None)
    keys = {k: v for k, v in asked.items() if k in getattr(problem, "item_keys", ())}
    return list(validated(problem, keys, "problem").item_columns().values())


def horizon_keys(horizon: int | None) -> dict[str, Any]:
    """Return the key that asks for every horizon from 1 to this one."""
    if horizon is None:
        return {}
    if not 1 <= horizon <= MOST_HORIZONS:
        raise InputError(f"The horizon is {horizon}; give 1 to {MOST_HORIZONS:,} periods.")
    return {"problem.horizons": list(range(1, horizon + 1))}


def starter(source: object, kind: str | None, given: dict[str, Any]) -> Starter:
    """`given` has keys of [data], and others as "table.key"."""
    asked = _by_table(given)
    kind = asked["problem"].pop("kind", kind)
    if "horizons" in asked["problem"]:
        kind = _kind_with_horizons(kind)
    source = asked["data"].pop("path", source)
    kind = kind or ("inventory" if "stock" in asked["data"] else None)
    if columns := _item_columns(kind, asked["problem"]):
        asked["data"]["item_columns"] = columns
    reading, kind, training, policies = _guess_data(source, kind, asked)
    problem = catalog.problem_class(kind, None)()
    path = {"path": os.fspath(source)} if isinstance(source, str | os.PathLike) else {}
    reading.keys = keys = path | reading.keys
    accepted = (
        n for n in registry.MODELS if issubclass(catalog.model_class(n, "", None), problem.accepts)
    )
    tables: dict[str, Any] = {
        "data": keys,
        "problem": _problem_table(kind, problem, asked["problem"]),
        "backtest": {},
        "output": asked["output"],
        "methods": {"any": {"model": next(accepted)}},
    }
    (table, read), lines = reading.table(), [*reading.role_lines(), *reading.lines]

    def load(sweep: Sweep) -> Dataset:
        return dataset_from_table(table, reading.options, sweep.problem, read.copy())

    dataset = _settling(tables, policies, lines, load)
    if not any(len(item.labels) for item in dataset.panel):
        prepare_dataset(load_sweep(tables), dataset)  # it says why
    split = {key: asked["backtest"][key] for key in SPLIT_KEYS if key in asked["backtest"]}
    tables["backtest"] = training.keys(dataset) | split
    by_period = problem.pooled and "period" in keys and "min_share" not in keys
    if by_period and _counts_are_even(load_sweep(tables), dataset):
        keys["min_share"] = 0.8
        dataset = load(load_sweep(tables))
    patterns = SeriesPatterns.of(load_sweep(tables), dataset)

    def complete(trend: bool, from_start: bool) -> tuple[dict[str, Any], Prepared]:
        start = training.keys_from_the_start(dataset) if from_start else {}
        begun = tables | {"backtest": tables["backtest"] | start | split}
        whole = _with_methods(begun, asked["backtest"], dataset, patterns, trend)
        if patterns.season > 1 and "blend" in whole["methods"]:
            lines.append(f"The training periods show a season of {patterns.season}.")
            if "season" in type(problem).model_fields:
                whole["problem"].setdefault("season", patterns.season)
        return whole, _settling(whole, policies, lines, lambda s: prepare_dataset(s, dataset))

    # A lone series one step ahead does as well without the panel base, unless it is too short.
    sweep = load_sweep(tables)
    may_use_panel = isinstance(problem, ColumnsApart) and can_start_at_once(sweep)
    may_use_panel &= training.can_be_shared(dataset) or split.get("short_series") == "forecast"
    may_use_panel &= (
        split.get("short_series", "forecast") == "forecast" and "origins" not in asked["backtest"]
    )
    wants_panel = (
        len(dataset.panel) > 1 or _has_many_horizons(sweep.problem) or "short_series" in split
    )
    try:
        tables, prepared = complete(trend=True, from_start=may_use_panel and wants_panel)
    except InputError:  # a base needs a period more than the values alone do
        may_use_panel &= "train" not in split  # a split that the user gave must leave a test
        tables, prepared = complete(trend=may_use_panel, from_start=may_use_panel)
    origins = sum(len(own.origins) for own in prepared.schedules)
    cells = sum(map(len, prepared.models.values())) * origins
    weighted = any("weights" in problem.outputs(own[0]) for own in prepared.models.values())
    if weighted and cells * len(prepared.dataset.periods) > STORED_WEIGHTS:
        tables["output"].setdefault("weights", False)
    if tables["backtest"].get("step", 1) > 1 and "step" not in asked["backtest"]:
        settings = sum(map(len, prepared.models.values()))
        lines.append(
            f"To fit the job it tries {settings} settings, at origins {tables['backtest']['step']} "
            "apart. To search wider, add values to the lists in [methods], or lower backtest.step; "
            "`run --dry-run` says what that takes."
        )
    tables["data"] = {key: value for key, value in keys.items() if key != "item_columns"}
    told = [line for line in prepared.dataset.ledger.lines() if "without numbers" not in line]
    return Starter(
        tables, reading.offered, [*dict.fromkeys([prepared.dataset.describe(), *lines, *told])]
    )


def _with_flags(error: InputError) -> InputError:
    """A remedy that names a key also says how `init` takes it."""
    keys = re.findall(rf"(?<=\s)(?:{'|'.join(SETTABLE)})\.[a-z_]+", " " + str(error))
    keys = [
        key
        for key in keys
        if key.partition(".")[2] in FileData.model_fields | Backtest.model_fields
    ]
    return InputError(f"{error} With init, write --set {keys[0]}=VALUE.") if keys else error


def _file_text(tables: dict[str, Any], offered: list[str]) -> str:
    """Return the sweep file, with a [guard] before its methods.

    Only a file gets one: a program that calls `starter_sweep` is not stopped unless it asks.
    """
    guard = GUARD.format(**Guard.model_construct().model_dump())
    return sweep_text(tables, offered).replace("\n[methods.", f"{guard}\n[methods.", 1)


def write_starter(source: str, out: str, kind: str | None, given: dict[str, Any]) -> str:
    """Write the file, which must be new, and return what to print."""
    if out != "-" and os.path.lexists(out):
        raise InputError(f"{out} exists already; remove it, or name another file with --out.")
    try:
        found = starter(source, kind, given)
    except InputError as error:
        raise _with_flags(error) from None
    for line in found.lines:
        tell(line)
    tables = found.tables
    if out == "-":
        return _file_text(tables, found.offered).rstrip("\n")
    for key in ("path", "stock"):
        path = tables["data"].get(key)
        if path is not None and "://" not in path and not os.path.isabs(path):
            folder = Path(out).resolve().parent
            tables["data"][key] = os.path.relpath(os.path.expanduser(path), folder)
    try:
        Path(out).write_text(_file_text(tables, found.offered), "utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {out} ({error.strerror}); name another file.") from None
    kind = tables["problem"]["kind"]
    article = "an" if kind[0] in "aeiou" else "a"
    command = shlex.join(["wpfsweep", "run", out, "--out", str(Path(out).with_suffix(".zarr"))])
    return redact(f"Wrote {out}: {article} {kind} sweep. Read it over, then:\n  {command}")

"""Putting the starter sweep together, trying it, and writing it."""

import os
import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from storage.errors import InputError, redact, suggest
from tasks.output import tell
from tasks.prepare.dataset import Dataset
from tasks.prepare.from_table import dataset_from_table
from tasks.prepare.stage import prepare_dataset
from tasks.starter.guess import Look, guess_keys, guess_kind
from tasks.starter.methods import Traits, starter_methods
from tasks.starter.reading import Reading, read_for_starter
from tasks.starter.text import COMMENTS, sweep_text
from tasks.sweep import catalog
from tasks.sweep.file import Sweep, load_sweep
from tasks.sweep.sections import Backtest, FileData
from wpfmodels import registry

T = TypeVar("T")
STORED_WEIGHTS = 3e7  # numbers; beyond it the starter leaves them out
TRAINING = 0.7
LEAD_IN = 300
SETTABLE = ("data", "problem", "backtest", "output")


@dataclass
class Starter:
    """A sweep that has passed every check on its data, and what was understood of that."""

    tables: dict[str, Any]
    offered: list[str]
    lines: list[str]


def _policies(look: Look, reading: Reading) -> dict[str, str]:
    """What settles each fault of the data. No return is carried forward, and no demand invented."""
    return {
        "missing": "zero" if look.returns or reading.records else "fill",
        "gaps": "zero" if look.unsold_days else "ignore",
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


def _backtest(dataset: Dataset, traits: Traits, blended: bool) -> dict[str, Any]:
    """A count lets later rows extend the test; series of different lengths need a fraction."""
    alike = len({len(member.labels) for member in dataset.members}) == 1
    keys = {
        "train": traits.train if alike else TRAINING,
        "tuning_window": max(min(traits.train // 4, 50), 1),
    }
    return keys | ({"lead_in": LEAD_IN} if blended else {})


def _by_table(given: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """A key without a table's name belongs to [data]."""
    tables: dict[str, dict[str, Any]] = {name: {} for name in SETTABLE}
    for key, value in given.items():
        table, _, key = key.rpartition(".")
        if (table or "data") not in tables:
            raise InputError(f"init cannot set a key of [{table}]. {suggest(table, SETTABLE)}")
        tables[table or "data"][key] = value
    return tables


def _short_periods(dataset: Dataset) -> bool:
    counts = np.concatenate([member.series.counts for member in dataset.members])
    usual = np.median(counts) if len(counts) else 0
    return bool(usual and (counts == usual).mean() > 0.6 and (counts < 0.8 * usual).any())


def starter(source: object, kind: str | None, given: dict[str, Any]) -> Starter:
    """`given` has keys of [data], and others as "table.key"."""
    asked = _by_table(given)
    kind = asked["problem"].pop("kind", kind)
    source = asked["data"].pop("path", source)
    reading, table = read_for_starter(source, asked["data"], kind)
    look = Look.of(table, reading.bars)
    kind = kind or guess_kind(table, look, reading)
    problem = catalog.problem_class(kind, None)()
    path = {"path": os.fspath(source)} if isinstance(source, str | os.PathLike) else {}
    keys = reading.keys | guess_keys(table, look, kind, problem, reading) | asked["data"]
    reading.keys = keys = path | keys
    accepted = (
        n for n in registry.MODELS if issubclass(catalog.model_class(n, "", None), problem.accepts)
    )
    settings = {
        k: v
        for k, v in problem.model_dump().items()
        if k in COMMENTS and k != "season" and v is not None
    }
    tables: dict[str, Any] = {
        "data": keys,
        "problem": {"kind": kind, **settings, **asked["problem"]},
        "backtest": {},
        "output": asked["output"],
        "methods": {"any": {"model": next(accepted)}},
    }
    del table
    (table, read), policies, lines = reading.table(), _policies(look, reading), reading.lines

    def load(sweep: Sweep) -> Dataset:
        return dataset_from_table(table, reading.options, sweep.problem, read.copy())

    dataset = _settling(tables, policies, lines, load)
    if problem.pooled and "period" in keys and "min_share" not in keys and _short_periods(dataset):
        keys["min_share"] = 0.8
        dataset = load(load_sweep(tables))
    problem = load_sweep(tables).problem
    if not any(len(member.labels) for member in dataset.members):
        prepare_dataset(load_sweep(tables), dataset)  # it says why
    traits = Traits.of(dataset, TRAINING, problem.pooled)
    methods = tables["methods"] = starter_methods(problem, dataset, traits)
    if traits.season > 1 and "blend" in methods:
        lines.append(f"The training periods show a season of {traits.season}.")
        if "season" in type(problem).model_fields:
            tables["problem"].setdefault("season", traits.season)
    backtest = {} if problem.scoring().in_sample else _backtest(dataset, traits, "blend" in methods)
    if asked["backtest"].keys() & {"warm_up", "origins"}:
        backtest.pop("lead_in", None)
    tables["backtest"] = {**backtest, "baseline": next(iter(methods)), **asked["backtest"]}
    prepared = _settling(tables, policies, lines, lambda sweep: prepare_dataset(sweep, dataset))
    origins = sum(len(own.origins) for own in prepared.schedules)
    cells = sum(map(len, prepared.models.values())) * origins
    weighted = any("weights" in problem.outputs(own[0]) for own in prepared.models.values())
    if weighted and cells * len(prepared.dataset.periods) > STORED_WEIGHTS:
        tables["output"].setdefault("weights", False)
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
    tables, source = found.tables, found.tables["data"]["path"]
    if out == "-":
        return sweep_text(tables, found.offered).rstrip("\n")
    if "://" not in source and not os.path.isabs(source):
        tables["data"]["path"] = os.path.relpath(
            os.path.expanduser(source), Path(out).resolve().parent
        )
    try:
        Path(out).write_text(sweep_text(tables, found.offered), "utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {out} ({error.strerror}); name another file.") from None
    command = shlex.join(["wpfsweep", "run", out, "--out", str(Path(out).with_suffix(".zarr"))])
    return redact(
        f"Wrote {out}: a {tables['problem']['kind']} sweep. Read it over, then:\n  {command}"
    )

"""Putting the starter sweep together, trying it, and writing it with its comments."""

import json
import os
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from storage.errors import InputError, redact
from tasks.output import tell
from tasks.prepare.dataset import Dataset
from tasks.prepare.stage import load_dataset, prepare
from tasks.starter.guess import Look, find_series, guess_keys, guess_kind
from tasks.starter.methods import Tables, starter_methods
from tasks.sweep import catalog
from tasks.sweep.file import load_sweep
from wpfmodels import registry

STORED_WEIGHTS = 3e7  # numbers; beyond it the starter leaves them out
POLICIES = {"missing": "fill", "gaps": "ignore", "duplicates": "mean", "short_series": "skip"}
COMMENTS = {
    "path": "relative to this file; also a glob or an address",
    "series": "one independent series per value of this column",
    "each_column": "each column is a series of its own",
    "transform": "none | log | return | log_return | diff | boxcox",
    "period": "readings are pooled into one sample per period",
    "min_share": "drop periods with under this share of the usual number of readings",
    "missing": "the data has missing values: error | fill (with the one before) | zero | drop",
    "gaps": "the data skips periods: error | ignore | fill | zero",
    "duplicates": "the data repeats times: error | first | last | mean | sum",
    "short_series": "some series are too short to test: error | skip",
    "kind": " | ".join(registry.PROBLEMS),
    "underage": "the cost of a unit too few",
    "overage": "the cost of a unit too many",
    "risk_aversion": "the weight of CVaR against the mean loss",
    "tail": "the share of worst losses that CVaR averages",
    "loss": "what tuning and the tests minimise; see docs/sweep-file.md",
    "horizons": "periods ahead",
    "mode": "in_sample labels with hindsight; walk_forward from the past alone",
    "train": "periods before the test: a count, a fraction or a date",
    "tuning_window": "each test origin takes the setting that was best over this many costs",
    "baseline": "the method that the others are compared with",
    "weights": "they would be large; `query --weights` solves for any that you ask for",
    "size": "a list or a range is swept, and tuned",
    "penalty": "small: follow the latest data; inf: weight all alike",
    "max_history": "periods in view; more is slower",
}


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _render(tables: dict[str, Any]) -> str:
    lines = ["# A starter sweep. Its choices are guesses from the data: read them over."]
    methods = {f"methods.{name}": own for name, own in tables["methods"].items()}
    for name, table in {**tables, "methods": {}, **methods}.items():
        lines += ["", f"[{name}]"] if table else []
        for key, value in table.items():
            comment = f"  # {COMMENTS[key]}" if key in COMMENTS else ""
            lines.append(f"{key} = {_toml(value)}{comment}")
    return "\n".join(lines) + "\n"


def _settling(tables: dict[str, Any], step: Any) -> Any:
    """Run a step, adding a stated policy for each fault of the data that one settles."""
    while True:
        try:
            return step(load_sweep(tables))
        except InputError as error:
            table = tables["backtest" if error.key == "short_series" else "data"]
            if error.key not in POLICIES or error.key in table:
                raise
            table[error.key] = POLICIES[error.key]
            tell(
                f"{str(error).partition(';')[0]}; the starter sets {error.key} = "
                f"{table[error.key]!r}."
            )


def _backtest(dataset: Dataset) -> tuple[dict[str, Any], int]:
    """A count lets later rows extend the test; series of different lengths need a fraction."""
    lengths = [len(member.labels) for member in dataset.members]
    train = int(0.7 * np.median(lengths))
    window = max(min(train // 4, 50), 1)
    return {"train": train if len(set(lengths)) == 1 else 0.7, "tuning_window": window}, train


def starter_tables(source: str, kind: str | None, given: dict[str, Any]) -> dict[str, Any]:
    """A sweep that has passed every check on this data."""
    table, found = find_series(source, given)
    look = Look.of(table)
    kind = kind or guess_kind(table, look, given)
    problem = catalog.problem_class(kind, None)()
    keys = {"path": source, **found, **guess_keys(table, look, kind, problem.pooled), **given}
    accepted = (
        n for n in registry.MODELS if issubclass(catalog.model_class(n, "", None), problem.accepts)
    )
    methods: Tables = {"any": {"model": next(accepted)}}
    settings = {k: v for k, v in problem.model_dump().items() if k in COMMENTS and v is not None}
    tables: dict[str, Any] = {
        "data": keys,
        "problem": {"kind": kind, **settings},
        "backtest": {},
        "output": {},
        "methods": methods,
    }
    dataset = _settling(tables, load_dataset)
    if problem.pooled and "period" in keys:
        counts = np.concatenate([member.series.counts for member in dataset.members])
        if (counts == np.median(counts)).mean() > 0.6 and (counts < 0.8 * np.median(counts)).any():
            keys.setdefault("min_share", 0.8)
            dataset = load_dataset(load_sweep(tables))
    backtest, train = _backtest(dataset)
    tables["methods"] = starter_methods(problem, dataset, max(train, 1))
    tables["backtest"] = {
        **({} if problem.in_sample() else backtest),
        "baseline": next(iter(tables["methods"])),
    }
    prepared = _settling(tables, prepare)
    cells = sum(map(len, prepared.models.values())) * sum(
        len(own.origins) for own in prepared.schedules
    )
    weighted = any("weights" in problem.outputs(own[0]) for own in prepared.models.values())
    if weighted and cells * len(prepared.dataset.periods) > STORED_WEIGHTS:
        tables["output"]["weights"] = False
    for line in [prepared.dataset.describe(), *prepared.dataset.ledger.lines()]:
        tell(line)
    return tables


def write_starter(source: str, out: str, kind: str | None, given: dict[str, Any]) -> str:
    """Write the file, which must be new, and return what to print."""
    if out != "-" and os.path.lexists(out):
        raise InputError(f"{out} exists already; remove it, or name another file with --out.")
    tables = starter_tables(source, kind, given)
    if out == "-":
        return _render(tables).rstrip("\n")
    if "://" not in source and not os.path.isabs(source):
        tables["data"]["path"] = os.path.relpath(
            os.path.expanduser(source), Path(out).resolve().parent
        )
    try:
        Path(out).write_text(_render(tables), "utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {out} ({error.strerror}); name another file.") from None
    command = shlex.join(["wpfsweep", "run", out, "--out", str(Path(out).with_suffix(".zarr"))])
    return redact(
        f"Wrote {out}: a {tables['problem']['kind']} sweep. Read it over, then:\n  {command}"
    )

"""From a user's request to a starter sweep, which is returned or written."""

import os
import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from storage.errors import InputError, redact, suggest
from tasks.output import tell
from tasks.prepare.levels import read_attributes
from tasks.prepare.stage import Prepared
from tasks.starter.data_guess import guess_data
from tasks.starter.defences import MAX_PULL
from tasks.starter.draft import Draft
from tasks.starter.methods import Tables
from tasks.starter.pretrained import BUDGET_MINUTES, add_pretrained, check_installed
from tasks.starter.text import sweep_text
from tasks.sweep import catalog
from tasks.sweep.sections import Backtest, FileData, Guard
from tasks.sweep.validation import validated
from wpfmodels.base import Problem
from wpfmodels.problems.forecast import Forecast

STORED_WEIGHTS = 3e7  # if the weights would be more numbers than this, they are not stored
MOST_HORIZONS = 1000
MIN_GAIN = 0.02  # the share of the blend's cost that a method must save to take its place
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
    """A sweep that has passed every check on its data.

    Attributes:
        tables: The tables of the sweep file.
        offered: The flags that the user may add to the covariates.
        lines: What to tell the user about the data and the guesses.
    """

    tables: dict[str, Any]
    offered: list[str]
    lines: list[str]


def _by_table(user_keys: dict[str, Any]) -> Tables:
    """Sort the user's keys into their tables. A key without a table's name belongs to [data]."""
    tables: Tables = {name: {} for name in SETTABLE}
    for key, value in user_keys.items():
        table, _, key = key.rpartition(".")
        if (table or "data") not in tables:
            raise InputError(f"init cannot set a key of [{table}]. {suggest(table, SETTABLE)}")
        tables[table or "data"][key] = value
    return tables


def _kind_with_horizons(kind: str | None) -> str:
    """Return the kind of problem, by default "forecast", and refuse one that has no horizons."""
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
    """Return the key that asks for every horizon from 1 to `horizon`, or no key for None."""
    if horizon is None:
        return {}
    if not 1 <= horizon <= MOST_HORIZONS:
        raise InputError(f"The horizon is {horizon}; give 1 to {MOST_HORIZONS:,} periods.")
    return {"problem.horizons": list(range(1, horizon + 1))}


def _omit_large_weights(tables: dict[str, Any], problem: Problem, prepared: Prepared) -> None:
    """Set output.weights to false if they would be too many, unless the user has set that key."""
    origins = sum(len(schedule.origins) for schedule in prepared.schedules)
    cells = sum(map(len, prepared.models.values())) * origins
    weighted = any("weights" in problem.outputs(models[0]) for models in prepared.models.values())
    if weighted and cells * len(prepared.dataset.periods) > STORED_WEIGHTS:
        tables["output"].setdefault("weights", False)


def _add_defences(tables: dict[str, Any], prepared: Prepared) -> None:
    """Turn on the audit and the bound on a series' pull. The user's keys win."""
    sweep = prepared.sweep
    if sweep.backtest.tuning_keys is not None and not sweep.scoring.is_error:
        tables["backtest"].setdefault("max_pull", MAX_PULL)
    if sweep.scoring.in_data_units and not sweep.problem.pooled:
        tables["output"].setdefault("audit", "withhold")


def _step_message(step: int, prepared: Prepared) -> str:
    """Return the message that the starter has spaced the origins out, and how to search wider."""
    settings = sum(map(len, prepared.models.values()))
    return (
        f"To fit the job it tries {settings} settings, at origins {step} "
        "apart. To search wider, add values to the lists in [methods], or lower backtest.step; "
        "`run --dry-run` says what that takes."
    )


def starter(
    source: object, kind: str | None, user_keys: dict[str, Any], pretrained: bool | float = False
) -> Starter:
    """Return a sweep that suits the source, which is a path, a glob or a DataFrame.

    `kind` is the kind of problem, or None to guess it. `user_keys` has keys of [data] by their bare
    names, and other keys as "table.key". `pretrained` adds Chronos-2; a number is its budget of
    minutes.
    """
    if pretrained:
        check_installed()
    asked = _by_table(user_keys)
    kind = asked["problem"].pop("kind", kind)
    if "horizons" in asked["problem"]:
        kind = _kind_with_horizons(kind)
    source = asked["data"].pop("path", source)
    kind = kind or ("inventory" if "stock" in asked["data"] else None)
    if columns := _item_columns(kind, asked["problem"]):
        asked["data"]["item_columns"] = columns

    if "totals" in asked["data"] or "sums" in asked["problem"]:
        kind = kind or "forecast"
        asked["data"].setdefault("transform", "none")

    guess = guess_data(source, kind, asked)
    draft = Draft(source, guess, asked)
    tables, prepared = draft.complete(draft.load_data())

    read_attributes(prepared.sweep, prepared.dataset, source)  # refuses a wrong level or sum
    if isinstance(draft.problem, Forecast) and prepared.dataset.panel[0].series.units.only_scaled:
        tables["problem"].setdefault("mean", True)
    _omit_large_weights(tables, draft.problem, prepared)
    if prepared.sweep.has_blend:
        tables["backtest"].setdefault("min_gain", MIN_GAIN)
    _add_defences(tables, prepared)
    tables["data"] = {key: value for key, value in tables["data"].items() if key != "item_columns"}
    lines = [prepared.dataset.describe(), *draft.messages]
    if tables["backtest"].get("step", 1) > 1 and "step" not in asked["backtest"]:
        lines.append(_step_message(tables["backtest"]["step"], prepared))
    if pretrained:
        minutes = BUDGET_MINUTES if pretrained is True else pretrained
        lines.append(add_pretrained(tables, prepared, minutes))
    lines += [line for line in prepared.dataset.ledger.lines() if "without numbers" not in line]
    return Starter(tables, guess.reading.offered, list(dict.fromkeys(lines)))


def _with_flags(error: InputError) -> InputError:
    """Return the error, and if it names a key of the sweep file, add how `init` sets that key."""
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


def _make_paths_relative(data_keys: dict[str, Any], out: str) -> None:
    """Rewrite the relative paths of [data] so that they start at the folder of the file `out`."""
    for key in ("path", "stock", "attributes"):
        path = data_keys.get(key)
        if path is not None and "://" not in path and not os.path.isabs(path):
            folder = Path(out).resolve().parent
            data_keys[key] = os.path.relpath(os.path.expanduser(path), folder)


def write_starter(
    source: str, out: str, kind: str | None, user_keys: dict[str, Any], pretrained: bool = False
) -> str:
    """Write a starter sweep to the new file `out`, and return what to print.

    If `out` is "-", no file is written, and the sweep's text is returned.
    """
    if out != "-" and os.path.lexists(out):
        raise InputError(f"{out} exists already; remove it, or name another file with --out.")
    try:
        result = starter(source, kind, user_keys, pretrained)
    except InputError as error:
        raise _with_flags(error) from None
    for line in result.lines:
        tell(line)
    tables = result.tables
    if out == "-":
        return _file_text(tables, result.offered).rstrip("\n")
    _make_paths_relative(tables["data"], out)
    try:
        Path(out).write_text(_file_text(tables, result.offered), "utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {out} ({error.strerror}); name another file.") from None
    kind = tables["problem"]["kind"]
    article = "an" if kind[0] in "aeiou" else "a"
    command = shlex.join(["wpfsweep", "run", out, "--out", str(Path(out).with_suffix(".zarr"))])
    return redact(f"Wrote {out}: {article} {kind} sweep. Read it over, then:\n  {command}")

"""Writes the pages in docs/reference from the code: python docs/write_reference.py"""

import inspect
import json
import re
from importlib import import_module
from pathlib import Path
from typing import Any

from typer.main import get_command

from flows.cli import app
from storage.tables.sheet import ReadOptions
from tasks.sweep import sections
from wpfmodels import registry
from wpfmodels.scenarios.recipe import Recipe

MODULES = ("flows", "flows.scheduled", "storage", "wpfmodels", "wpfmodels.stats")
TABLES = {
    "[data]: reading": ReadOptions,
    "[data]: preparing": sections.FileData,
    "[data]: a simulation": sections.GeneratedData,
    "[methods.NAME]: bases, scales and context": Recipe,
    "[backtest]": sections.Backtest,
    "[output]": sections.OutputOptions,
    "[guard]": sections.Guard,
    "[run]": sections.Limits,
    "[cluster]": sections.Cluster,
}
# A rule is described in the docstring of the module that applies it.
RULES = {
    "Reading": {
        "Tables": "storage.tables",
        "Times": "storage.tables.dates",
        "Periods of the day": "storage.tables.day_periods",
        "Pivot tables": "storage.tables.totals",
        "Several files": "storage.tables.sources",
        "Shares": "tasks.prepare.in_shares",
        "The stock file": "tasks.prepare.stock",
    },
    "Preparing": {
        "The calendar": "tasks.prepare.cadence",
        "Fiscal calendars": "tasks.prepare.fiscal",
        "Merging rows": "tasks.prepare.merging",
        "Unfinished periods": "tasks.prepare.coverage",
        "Gaps": "tasks.prepare.gaps",
        "Starts and ends of series and assets": "tasks.prepare.spans",
        "Holidays": "tasks.prepare.holidays",
        "The screen": "wpfmodels.screening",
    },
    "What init does": {
        "Its guesses": "tasks.starter.data_guess",
        "The columns' roles": "tasks.starter.read_roles",
        "Finding seasons": "tasks.starter.season",
        "Many horizons": "tasks.starter.horizons",
    },
    "Modelling": {
        "Seasons": "wpfmodels.seasons",
        "Scales": "wpfmodels.scenarios.scales",
        "Context": "wpfmodels.scenarios.context",
        "Refitting": "wpfmodels.refit",
        "The panel base": "wpfmodels.panel",
        "The WPF solver": "wpfmodels.wpf",
    },
    "Comparing": {
        "The losses that are tested": "tasks.reduce.judge",
        "The calibrated tests": "wpfmodels.stats.calibrated",
        "Several horizons": "tasks.reduce.horizons",
        "The saving": "wpfmodels.stats.saving",
        "The recommendation": "tasks.reduce.recommendation",
        "The leaderboard": "tasks.reduce.leaderboard",
        "One series' pull": "tasks.reduce.pull",
    },
    "Answering": {
        "Units of an answer": "tasks.answer.dated",
        "Times in an answer": "tasks.answer.clock",
        "Series without an answer": "tasks.answer.absences",
        "Delivery": "tasks.publish.delivery",
        "Whose file it is": "tasks.publish.ownership",
        "The live cost": "tasks.publish.live",
    },
    "Running": {
        "The guard": "tasks.guard.rules",
        "Stalls": "flows.process.deadlines",
        "The notice of a killed run": "flows.stages.last_notice",
        "Clusters": "flows.clusters.managed",
        "Schedules": "flows.orchestration.serve",
    },
}


def _call(name: str, function: Any) -> str:
    """The parameters and their defaults, without annotations."""
    given = inspect.signature(function).parameters.values()
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in given
        if parameter.name != "self"
    ]
    return f"`{name}{inspect.Signature(bare)}`"


def _markdown(thing: Any) -> str:
    """Sections of arguments become lists, and examples blocks."""
    parts = []
    for part in inspect.cleandoc(thing.__doc__).split("\n\n"):
        heading, _, body = part.partition("\n")
        if part.startswith(">>>") or heading == "Example:":
            code = inspect.cleandoc("\n" + body) if heading == "Example:" else part
            part = f"```text\n{code}\n```"
        elif heading in ("Args:", "Attributes:", "Raises:"):
            part = f"{heading}\n\n" + re.sub(
                r"^    (\S[^:\n]*):", r"- `\1`:", body, flags=re.M
            ).replace("\n        ", " ")
        parts.append(part)
    return "\n\n".join(parts)


def _entry(name: str, thing: Any) -> list[str]:
    thing = getattr(thing, "fn", thing)  # a Prefect flow
    lines = [f"### {name}"]
    if not inspect.isclass(thing):
        return [*lines, _call(name, thing), _markdown(thing)]
    if hasattr(thing, "get_params"):
        lines.append(_call(name, thing.__init__))
    lines.append(_markdown(thing))
    for key, attribute in vars(thing).items():
        wanted = hasattr(thing, "get_params") or key in getattr(thing, "__abstractmethods__", ())
        if (
            wanted
            and inspect.isfunction(attribute)
            and attribute.__doc__
            and not key.startswith(("_", "set_"))
        ):
            lines.append(f"{_call(key, attribute)}: {_markdown(attribute)}")
    return lines


def _defaults(settings: Any) -> str:
    """Each key with its default, as a sweep file would write it."""
    keys = []
    for name, field in settings.model_fields.items():
        is_read_option = settings is sections.FileData and name in ReadOptions.model_fields
        if field.exclude or is_read_option:
            continue
        key = field.alias or name
        if field.is_required():
            keys.append(f"`{key}` (required)")
        elif field.default is None or field.default_factory:
            keys.append(f"`{key}`")
        else:
            keys.append(f"`{key} = {json.dumps(field.default)}`")
    return f"Keys, with their defaults: {', '.join(keys)}." if keys else "It has no keys."


def _keys() -> list[str]:
    parts = ["# Keys of the sweep file", "Those of [problems and models](models.md) stand apart."]
    for title, settings in TABLES.items():
        parts += [f"## {title}", _markdown(settings), _defaults(settings)]
    return parts


def _models() -> list[str]:
    parts = ["# Problems, models, bases and generators"]
    for kind in ("PROBLEMS", "MODELS", "BASES", "GENERATORS"):
        parts.append(f"## {kind.capitalize()}")
        for name, address in getattr(registry, kind).items():
            module, _, attribute = address.partition(":")
            settings = getattr(import_module(module), attribute)
            parts += [f"### {name}", _markdown(settings), _defaults(settings)]
    return parts


def _flags() -> list[str]:
    parts = ["# Commands and flags"]
    for name, command in get_command(app).commands.items():
        lines = [
            f"- `{' / '.join(given.opts + given.secondary_opts)}`: {given.help or ''}".rstrip(": ")
            for given in command.params
            if not given.hidden
        ]
        parts += [f"## {name}", inspect.cleandoc(command.help), "\n".join(lines)]
    return parts


def _python() -> list[str]:
    parts = ["# Python", "These are all the public names; later releases keep them working."]
    for module in map(import_module, MODULES):
        parts.append(f"## {module.__name__}")
        parts += [block for name in module.__all__ for block in _entry(name, getattr(module, name))]
    return parts


def _rules() -> list[str]:
    parts = ["# The exact rules"]
    for stage, rules in RULES.items():
        parts.append(f"## {stage}")
        for title, module in rules.items():
            parts += [f"### {title}", _markdown(import_module(module))]
    return parts


def pages() -> dict[str, str]:
    """Return the text of each page, under its file's name."""
    mark = "<!-- docs/write_reference.py writes this page from the code. -->"
    return {
        f"{write.__name__[1:]}.md": "\n\n".join([mark, *write()]) + "\n"
        for write in (_keys, _models, _flags, _python, _rules)
    }


if __name__ == "__main__":
    for file_name, text in pages().items():
        (Path(__file__).with_name("reference") / file_name).write_text(text, "utf-8")

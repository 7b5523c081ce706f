"""Writes python.md from the docstrings: python docs/python_page.py"""

import inspect
import re
from importlib import import_module
from pathlib import Path
from typing import Any

MODULES = ("flows", "flows.scheduled", "storage", "wpfmodels", "wpfmodels.stats")
HEAD = """# Python

These are all the public names; later releases keep them working. The
[portfolio guide](guides/portfolio.md) shows the main ones together. This page is written by
`python docs/python_page.py`, from their docstrings.
"""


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


def page() -> str:
    parts = [HEAD.rstrip()]
    for module in map(import_module, MODULES):
        parts.append(f"## {module.__name__}")
        parts += [block for name in module.__all__ for block in _entry(name, getattr(module, name))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("python.md").write_text(page(), "utf-8")

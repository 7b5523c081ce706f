"""From the names in a sweep file to classes."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

from storage.errors import InputError, suggest
from wpfmodels import registry
from wpfmodels.base import Model, Problem
from wpfmodels.generators.base import Generator
from wpfmodels.lazy import load
from wpfmodels.scenarios.recipe import conditioned

_FOLDERS: set[str] = set()  # that were added to the path


def forget_folders() -> None:
    """Another sweep's folder may have a module of the same name."""
    sys.path[:] = [folder for folder in sys.path if folder not in _FOLDERS]
    _FOLDERS.clear()


def find_class(
    name: object, known: Mapping[str, str], base: type, where: str, folder: str | None = None
) -> Any:
    """A registered class; or, given the sweep file's folder, a user's "package.module:Class"."""
    if not isinstance(name, str):
        raise InputError(f"{where} is missing or is not a name. {suggest('', known)}")
    if name in known:
        return load(known[name])
    if ":" not in name or folder is None:
        raise InputError(f"{where} is {name!r}, which is unknown. {suggest(name, known)}")
    if folder not in sys.path:
        _FOLDERS.add(folder)
        sys.path.append(folder)  # last, so that a user's tasks.py does not hide this package
    try:
        found = load(name)
    except Exception as error:  # importing runs the user's code
        raise InputError(
            f"{where}: cannot load {name!r} ({type(error).__name__}: {error}); "
            "install the module, or put it beside the sweep file."
        ) from None
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{where}: {name!r} is not a {base.__name__}; see docs/extending.md.")
    for method in sorted(getattr(found, "__abstractmethods__", ())):
        raise InputError(f"{where}: {name!r} does not define {method}; see docs/extending.md.")
    return found


def model_class(
    name: object, where: str, folder: str | None, keys: Iterable[str] = ()
) -> type[Model]:
    """With `keys` that are not a weighting model's own, the class that adds a base and context."""
    return conditioned(find_class(name, registry.MODELS, Model, where, folder), keys)


def problem_class(name: object, folder: str | None) -> type[Problem]:
    return find_class(name, registry.PROBLEMS, Problem, "problem.kind", folder)


def generator_class(name: str) -> type[Generator]:
    return find_class(name, registry.GENERATORS, Generator, "data.generator")

"""The classes that the names in a sweep file stand for."""

import sys
from collections.abc import Mapping
from typing import Any

from storage.errors import InputError, suggest
from wpfmodels import registry
from wpfmodels.base import Model, Problem
from wpfmodels.forecasters.base import Forecaster
from wpfmodels.generators.base import Generator
from wpfmodels.lazy import load
from wpfmodels.scenarios.recipe import conditioned, names_forecaster

_FOLDERS: set[str] = set()  # the folders that were added to sys.path


def forget_folders() -> None:
    """Take the sweep files' folders off the import path again.

    Another sweep's folder may have a module of the same name.
    """
    sys.path[:] = [folder for folder in sys.path if folder not in _FOLDERS]
    _FOLDERS.clear()


def find_class(
    name: object, registered: Mapping[str, str], base: type, where: str, folder: str | None = None
) -> Any:
    """Return the class that is registered under a name, or a user's "package.module:Class".

    A user's class must be a concrete subclass of `base`, and is loaded only if the sweep file's
    `folder` is given. `where` names the key in messages.
    """
    if not isinstance(name, str):
        raise InputError(f"{where} is missing or is not a name. {suggest('', registered)}")
    if name in registered:
        return load(registered[name])
    if ":" not in name or folder is None:
        raise InputError(f"{where} is {name!r}, which is unknown. {suggest(name, registered)}")
    if folder not in sys.path:
        _FOLDERS.add(folder)
        sys.path.append(folder)  # last, so that a user's tasks.py does not hide this package
    try:
        loaded = load(name)
    except Exception as error:  # importing runs the user's code
        raise InputError(
            f"{where}: cannot load {name!r} ({type(error).__name__}: {error}); "
            "install the module, or put it beside the sweep file."
        ) from None
    if not (isinstance(loaded, type) and issubclass(loaded, base)):
        raise InputError(
            f"{where}: {name!r} is not a {base.__name__}; see docs/research/extending.md."
        )
    if undefined := getattr(loaded, "__abstractmethods__", ()):
        method = min(undefined)
        raise InputError(
            f"{where}: {name!r} does not define {method}; see docs/research/extending.md."
        )
    return loaded


def forecaster_class(name: str, where: str, folder: str | None) -> type[Forecaster]:
    """Return a forecaster's class. A user's class needs the sweep file's `folder`."""
    return find_class(name, registry.MODELS, Forecaster, where, folder)


def model_class(
    name: object, where: str, folder: str | None, keys: Mapping[str, Any] = {}
) -> type[Model]:
    """Return a model's class.

    `keys` maps the method's keys to their values. If a weighting model lacks some of them, return
    the class that adds a base and context.
    """
    bases: Any = keys["base"] if isinstance(keys.get("base"), list | tuple) else [keys.get("base")]
    forecasters = tuple(
        (base, forecaster_class(base, f"{where.removesuffix('model')}base", folder))
        for base in filter(names_forecaster, bases)
    )
    return conditioned(find_class(name, registry.MODELS, Model, where, folder), keys, forecasters)


def problem_class(name: object, folder: str | None) -> type[Problem]:
    """Return the class that problem.kind names. A user's class needs the sweep file's `folder`."""
    return find_class(name, registry.PROBLEMS, Problem, "problem.kind", folder)


def generator_class(name: str, folder: str | None) -> type[Generator]:
    """Return the class that data.generator names. A user's class needs the sweep's `folder`."""
    return find_class(name, registry.GENERATORS, Generator, "data.generator", folder)

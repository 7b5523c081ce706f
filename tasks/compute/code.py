"""Records which version of the user's code a run uses, and keeps workers to it."""

import hashlib
import importlib
import sys
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from storage.errors import InputError
from tasks.sweep import catalog

# For each of the user's classes, the digest of each module that it is made of.
Code = dict[str, dict[str, str]]


def _source_file(module: ModuleType | None) -> Path | None:
    """Return the path of a module's Python source; None if it has none, or is `__main__`."""
    file = getattr(module, "__file__", None)
    return (
        Path(file)
        if file and file.endswith(".py") and module is not sys.modules["__main__"]
        else None
    )


def _module_digests(name: str) -> dict[str, str]:
    """Return the digests of a module and of the modules that it uses from its folder or package."""
    home = _source_file(sys.modules.get(name))
    digests: dict[str, str] = {}
    waiting = [name]
    while waiting and home is not None:
        module_name = waiting.pop()
        module = sys.modules.get(module_name)
        path = _source_file(module)
        if module_name in digests or path is None:
            continue
        if path.parent == home.parent or module_name.partition(".")[0] == name.partition(".")[0]:
            digests[module_name] = hashlib.sha256(path.read_bytes()).hexdigest()[:16]
            for used in vars(module).values():
                source = (
                    used.__name__
                    if isinstance(used, ModuleType)
                    else getattr(used, "__module__", "")
                )
                if isinstance(source, str):
                    waiting.append(source)
    return dict(sorted(digests.items()))


def code_of(names: list[str]) -> Code:
    """Return the version of each of the user's classes among these models and problems.

    A user's class is named as `module:Class`, and must already have been imported.
    """
    return {
        name: _module_digests(name.partition(":")[0]) for name in sorted(set(names)) if ":" in name
    }


def load_afresh(code: Code, folder: str) -> None:
    """Import the user's code again, and refuse it if it is not the version in `code`.

    A worker needs this, as it may have imported an older version for an earlier run.
    """
    for name in {module for modules in code.values() for module in modules}:
        # Delete the byte code too: it is dated only to the second, so it can miss an edit.
        with suppress(OSError, AttributeError, TypeError):
            Path(vars(sys.modules.pop(name, None)).get("__cached__")).unlink()  # type: ignore[arg-type]
    catalog.forget_folders()
    importlib.invalidate_caches()
    for name, modules in code.items():
        catalog.find_class(name, {}, object, "this worker", folder)
        if _module_digests(name.partition(":")[0]) != modules:
            raise InputError(
                f"another version of {name!r}; install the run's own there, or leave the file "
                "alone while the run lasts"
            )


def versions(code: Code, old: dict[str, Any], notes: list[str]) -> dict[str, list[str]]:
    """Return every digest that each class has had since the cube was made.

    The cube may hold cells from any of these versions, so a class that has several gets a warning
    in `notes`.
    """
    digests_by_class = dict(old)
    for name, modules in code.items():
        digest = hashlib.sha256(repr(modules).encode()).hexdigest()[:16]
        digests_by_class[name] = list(dict.fromkeys([*old.get(name, []), digest]))
        if len(digests_by_class[name]) > 1:
            notes.append(
                f"Warning: the code of {name!r} has changed since some of this cube's cells were "
                "computed. If its results have too, rename the method or pass --start-over."
            )
    return digests_by_class

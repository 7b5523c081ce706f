"""The user's own code: which version a run means, and keeping workers to it."""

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


def _source(module: ModuleType | None) -> Path | None:
    file = getattr(module, "__file__", None)
    return (
        Path(file)
        if file and file.endswith(".py") and module is not sys.modules["__main__"]
        else None
    )


def _modules(name: str) -> dict[str, str]:
    """That module, and those that it uses from beside it or its own package."""
    home, found, waiting = _source(sys.modules.get(name)), {}, [name]
    while waiting and home is not None:
        module = sys.modules.get(own := waiting.pop())
        path = _source(module)
        if own in found or path is None:
            continue
        if path.parent == home.parent or own.partition(".")[0] == name.partition(".")[0]:
            found[own] = hashlib.sha256(path.read_bytes()).hexdigest()[:16]
            for used in vars(module).values():
                source = (
                    used.__name__
                    if isinstance(used, ModuleType)
                    else getattr(used, "__module__", "")
                )
                waiting += [source] * isinstance(source, str)
    return dict(sorted(found.items()))


def code_of(names: list[str]) -> Code:
    """Of those models and problems that are a user's. They have been imported."""
    return {name: _modules(name.partition(":")[0]) for name in sorted(set(names)) if ":" in name}


def load_afresh(code: Code, folder: str) -> None:
    """On a worker, which may have imported an older version for an earlier run."""
    for name in {module for modules in code.values() for module in modules}:
        with suppress(OSError, AttributeError, TypeError):  # byte code is dated only to the second
            Path(vars(sys.modules.pop(name, None)).get("__cached__")).unlink()  # type: ignore[arg-type]
    catalog.forget_folders()
    importlib.invalidate_caches()
    for name, modules in code.items():
        catalog.find_class(name, {}, object, "this worker", folder)
        if _modules(name.partition(":")[0]) != modules:
            raise InputError(
                f"another version of {name!r}; install the run's own there, or leave the file "
                "alone while the run lasts"
            )


def versions(code: Code, old: dict[str, Any], notes: list[str]) -> dict[str, list[str]]:
    """Each class's digests since the cube was made. Cells of any of them may be in it."""
    found = dict(old)
    for name, modules in code.items():
        digest = hashlib.sha256(repr(modules).encode()).hexdigest()[:16]
        found[name] = list(dict.fromkeys([*old.get(name, []), digest]))
        if len(found[name]) > 1:
            notes.append(
                f"Warning: the code of {name!r} has changed since some of this cube's cells were "
                "computed. If its results have too, rename the method or pass --start-over."
            )
    return found

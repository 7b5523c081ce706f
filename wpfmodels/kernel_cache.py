"""The cache of compiled kernels, keyed on every source file that a kernel can use.

Numba's own key is the kernel's file alone. But the machine code also holds the helpers and
constants of other files, and pip leaves the cache behind, so an upgrade would run old code.
"""

import hashlib
import inspect
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.compiler_lock import global_compiler_lock

# An import at a module's top level, where a kernel's globals come from. A pattern is used because
# parsing every file would slow each start.
IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
PATIENCE_SECONDS = 60  # a process waits this long for another's compiling, and then does its own


@cache
def _source(path: Path) -> str:
    return path.read_text("utf-8")


@cache
def _imported_files(path: Path, package: Path) -> set[Path]:
    """Return the files of the package that this file imports."""
    files: set[Path] = set()
    for parent, names, whole in IMPORT.findall(_source(path)):
        first, *rest = (parent or whole).split(".")
        if first == package.name:
            module = package.joinpath(*rest)
            for place in (module, *(module / name for name in re.findall(r"\w+", names))):
                files.update(filter(Path.is_file, (Path(f"{place}.py"), place / "__init__.py")))
    return files


@cache
def _sources_digest(path: Path, package: Path) -> str:
    """Return a digest of a file, and of all that it imports from its package, however far off."""
    found, unread = {path}, [path]
    while unread:
        new = _imported_files(unread.pop(), package) - found
        found |= new
        unread += new
    return hashlib.sha256("\0".join(map(_source, sorted(found))).encode()).hexdigest()[:16]


class _Names(CompileResultCacheImpl):
    """The names of a kernel's cache files: its own name, and then the digest of its sources."""

    def __init__(self, function: Callable[..., Any]) -> None:
        package = inspect.getfile(sys.modules[function.__module__.partition(".")[0]])
        self.digest = _sources_digest(Path(inspect.getfile(function)), Path(package).parent)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        self.kernel_name = fullname
        return str(super().get_filename_base(f"{fullname}-{self.digest}", abiflags))


class KernelCache(FunctionCache):
    """One kernel's machine code on disk. Saving it removes the code of other sources."""

    _impl_class = _Names

    def _files(self) -> list[Path]:
        return list(Path(self.cache_path).glob(f"{self._impl.kernel_name}-*.nb[ic]"))

    def is_filled(self) -> bool:
        """Return whether the kernel has been compiled from the present sources."""
        return any(file.name.startswith(self._impl.filename_base) for file in self._files())

    def taking_turns(self, compile_or_load: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """Wrap a kernel's `compile`, so that one process compiles it and the others load it."""

        def in_turn(signature: Any) -> Any:
            # Numba's own lock comes first, so that all threads take the two in the same order.
            with global_compiler_lock, ExitStack() as held:
                with suppress(OSError, NotImplementedError):  # the lock only saves time
                    path = Path(self.cache_path, f"{self._impl.kernel_name}.lock")
                    held.enter_context(FileLock(path, PATIENCE_SECONDS))
                return compile_or_load(signature)

        return in_turn

    def save_overload(self, sig: Any, data: Any) -> None:
        super().save_overload(sig, data)
        for file in self._files():
            if self._impl.digest not in file.name:
                with suppress(OSError):
                    file.unlink()

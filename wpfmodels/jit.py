"""The decorators with which every Numba kernel is compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from wpfmodels.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


def _cached(function: F, **options: Any) -> F:
    """Compile a function, and cache its machine code on disk if any folder is writable."""
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError):  # neither the install nor the user's cache folder is writable
        compiled._cache = KernelCache(function)
        compiled.compile = compiled._cache.taking_turns(compiled.compile)
    return cast(F, compiled)


def awaits_caching(compiled: Any) -> bool:
    """Return whether a kernel has a cache on disk that does not hold it yet."""
    return isinstance(compiled._cache, KernelCache) and not compiled._cache.is_filled()


def kernel(function: F) -> F:
    """Compile a function on its first call, and cache the machine code."""
    return _cached(function)


def unallocating_kernel(function: F) -> F:
    """Compile a kernel that allocates nothing, and so need not count references to its arrays."""
    return _cached(function, _nrt=False)


def summing_kernel(function: F) -> F:
    """Compile a kernel whose sums may be reordered, so that they use vector instructions."""
    return _cached(function, fastmath={"reassoc", "contract", "nsz"})


def lean_kernel(function: F) -> F:
    """Mark a helper of other kernels that allocates nothing. Python calls run it uncompiled.

    The helper is inlined and counts no references: passing and counting every array of a state
    tuple would cost more than a small kernel's work.
    """
    jitable = register_jitable(
        _nrt=False, forceinline=True, error_model="numpy", no_cfunc_wrapper=True
    )
    return jitable(function)


def shared_kernel(function: F) -> F:
    """Compile a long helper of many kernels once. It must allocate nothing.

    A `lean_kernel`, in contrast, is compiled again for each kind of caller.
    """
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def inner_kernel(function: F) -> F:
    """Mark a helper of other kernels that allocates. With no Python entry, it compiles sooner."""
    return register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function)


def view_kernel(function: F) -> F:
    """Compile a kernel that is pasted into its callers, so it can return a view to a lean one."""
    return _cached(function, inline="always")


def passing_signals(compiled: F) -> F:
    """Wrap a kernel that returns arrays in a tuple, so that Ctrl-C within it stays Ctrl-C.

    Numba turns an exception that is raised while it builds such a tuple into a SystemError, which
    a run would take for a failure and retry. Only Python can call the wrapped kernel.
    """

    @wraps(compiled, updated=())
    def call(*arguments: Any) -> Any:
        try:
            return compiled(*arguments)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None

    return cast(F, call)

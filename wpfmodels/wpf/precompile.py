"""Compiling the solver's kernels, in two halves that take about equally long.

`python -m wpfmodels.wpf.precompile` compiles the first half into Numba's cache. It ends early if
its input closes, as when its parent is killed.
"""

import gc
import os
import threading
from typing import Any

import numpy as np
from numba import typeof

from wpfmodels.jit import awaits_caching
from wpfmodels.wpf import batch
from wpfmodels.wpf.solver import Solver


def would_help() -> bool:
    """Return whether Numba has a cache folder that does not yet hold the main kernel."""
    return awaits_caching(batch.optimise_origins)


def _compile(kernel: Any, *arguments: Any) -> None:
    kernel.compile(tuple(map(typeof, arguments)))


def compile_solving() -> None:
    """Compile the kernel that improves flows."""
    stops = np.array([2])
    _compile(batch.optimise_origins, *Solver([0.0, 1.0]).state, 1.0, stops, stops, 1, False, False)


def compile_reading() -> None:
    """Compile the kernels that start flows and certify them."""
    solver = Solver([0.0, 1.0])
    stops = np.array([2])
    solver.start(1.0, 2)
    _, geometry, *_, recorded = solver.state
    filled = np.zeros((1, 2)), stops, np.zeros(1), np.zeros(1)
    _compile(batch.certify_origins, geometry, recorded, 1.0, stops, stops, *filled)


def _follow_parent() -> None:
    """Wait until standard input closes, and then end this process."""
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    gc.disable()
    threading.Thread(target=_follow_parent, daemon=True).start()
    compile_solving()

"""The solver's kernels in two halves that take about as long to compile.

`python -m wpfmodels.wpf.precompile` compiles the first into Numba's cache. It ends early if its
input closes, as when its parent is killed.
"""

import gc
import os
import threading
from pathlib import Path
from typing import Any

from numba import typeof

from wpfmodels.wpf import active_set
from wpfmodels.wpf.solver import Solver
from wpfmodels.wpf.ties import read_flow


def would_help() -> bool:
    """Whether the main kernel has a cache, and is not in it."""
    kernel: Any = active_set.optimise
    folder = kernel.stats.cache_path
    return folder is not None and not any(Path(folder).glob("active_set.optimise-*.nbc"))


def compile_solving() -> None:
    Solver([0.0, 1.0]).improve(1.0, 0, 2, careful=False)


def compile_reading() -> None:
    kernel: Any = read_flow
    kernel.compile(tuple(map(typeof, (*Solver([0.0, 1.0]).state, 1.0))))


def _follow_parent() -> None:
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    gc.disable()
    threading.Thread(target=_follow_parent, daemon=True).start()
    compile_solving()

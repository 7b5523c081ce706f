"""Making sure that Ctrl-C and SIGTERM reach the run, and only the run."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Any

REPEAT_SECONDS = 0.05


def _signal_behind(error: BaseException | None) -> int | None:
    if isinstance(error, KeyboardInterrupt):
        return signal.SIGINT
    ours = isinstance(error, SystemExit) and error.code == 128 + signal.SIGTERM
    prefects = getattr(error, "signal", None) == signal.SIGTERM
    return signal.SIGTERM if ours or prefects else None


@contextmanager
def repeating_lost_signals() -> Iterator[None]:
    """Python drops an exception raised in a finaliser or a C callback, even a signal's."""
    previous = sys.unraisablehook

    def repeat(lost: Any) -> None:
        number = _signal_behind(lost.exc_value)
        if number is None:
            previous(lost)
        else:  # later, or it would land in this hook
            threading.Timer(REPEAT_SECONDS, os.kill, (os.getpid(), number)).start()

    sys.unraisablehook = repeat
    try:
        yield
    finally:
        sys.unraisablehook = previous


@contextmanager
def children_deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal signals the whole group. Threads and processes started here inherit a mask."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it later would lift the mask
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)

"""Making sure that Ctrl-C and SIGTERM reach the run, and only the run."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

REPEAT_SECONDS = 0.05
GRACE_SECONDS = 30.0  # from a signal to an exit with no clean-up, which the cube survives
STOPS = (signal.SIGINT, signal.SIGTERM)

_received: list[int] = []
_patient = threading.Event()


def _terminate(number: int, frame: object) -> None:
    raise SystemExit(128 + number)


def check_stop() -> None:
    """Raise if a signal has asked for a stop. A library may have swallowed its first exception."""
    if _received:
        raise KeyboardInterrupt if _received[0] == signal.SIGINT else SystemExit(128 + _received[0])


def be_patient() -> None:
    """For a command that has children to see out: it takes as long to stop as it needs."""
    _patient.set()


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """A thread hears of each signal from the C handler, whatever becomes of Python's."""
    listener, bell = socket.socketpair()
    ended = threading.Event()

    def watch() -> None:
        while number := listener.recv(1):
            if number[0] in STOPS:
                _received.append(number[0])
                if not ended.wait(GRACE_SECONDS) and not _patient.is_set():
                    os._exit(128 + number[0])

    bell.setblocking(False)
    signal.signal(signal.SIGTERM, _terminate)
    previous = signal.set_wakeup_fd(bell.fileno())
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous)
        ended.set()
        bell.shutdown(socket.SHUT_WR)
        watcher.join()
        for own in (listener, bell):
            own.close()
        _received.clear()
        _patient.clear()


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
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would lift the mask
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)

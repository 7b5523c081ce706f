"""Makes sure that Ctrl-C and SIGTERM reach the run, and only the run."""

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

_received: list[int] = []  # the signals that have asked for a stop
_may_stop_slowly = threading.Event()


def _terminate(number: int, frame: object) -> None:
    raise SystemExit(128 + number)  # the exit code by which shells report a signal


def check_stop() -> None:
    """Raise if a signal has asked for a stop. A library may have swallowed its first exception."""
    if _received:
        raise KeyboardInterrupt if _received[0] == signal.SIGINT else SystemExit(128 + _received[0])


def allow_slow_stop() -> None:
    """Lift the limit on the time to stop, for a command that must wait for its children."""
    _may_stop_slowly.set()


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Record each signal to stop, and exit by force if the body has not ended after a grace.

    A thread hears of each signal from the C handler, through a socket. So this works even if
    Python's handler never runs, or its exception is swallowed.
    """
    listener, sender = socket.socketpair()
    ended = threading.Event()

    def watch() -> None:
        while number := listener.recv(1):
            if number[0] in STOPS:
                _received.append(number[0])
                if not ended.wait(GRACE_SECONDS) and not _may_stop_slowly.is_set():
                    os._exit(128 + number[0])

    sender.setblocking(False)
    signal.signal(signal.SIGTERM, _terminate)
    previous = signal.set_wakeup_fd(sender.fileno())
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous)
        ended.set()
        sender.shutdown(socket.SHUT_WR)
        watcher.join()
        for end in (listener, sender):
            end.close()
        _received.clear()
        _may_stop_slowly.clear()


def _signal_behind(error: BaseException | None) -> int | None:
    """Return the number of the signal that caused an exception, or None if no signal did."""
    if isinstance(error, KeyboardInterrupt):
        return signal.SIGINT
    from_our_handler = isinstance(error, SystemExit) and error.code == 128 + signal.SIGTERM
    from_prefect = getattr(error, "signal", None) == signal.SIGTERM
    return signal.SIGTERM if from_our_handler or from_prefect else None


@contextmanager
def repeating_lost_signals() -> Iterator[None]:
    """Send a signal again if Python dropped the exception that it raised.

    Python drops any exception that is raised in a finaliser or a C callback.
    """
    previous = sys.unraisablehook

    def repeat(lost: Any) -> None:
        number = _signal_behind(lost.exc_value)
        if number is None:
            previous(lost)
        else:  # send it a little later, or its exception would be raised inside this hook
            threading.Timer(REPEAT_SECONDS, os.kill, (os.getpid(), number)).start()

    sys.unraisablehook = repeat
    try:
        yield
    finally:
        sys.unraisablehook = previous


@contextmanager
def children_deaf_to_ctrl_c() -> Iterator[None]:
    """Block Ctrl-C in the threads and processes that the body starts.

    A terminal signals the whole process group, but only the run should react. Whatever starts here
    inherits a signal mask that blocks SIGINT.
    """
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

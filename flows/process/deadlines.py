"""Ends a wait that has lasted too long, whatever is being waited for.

A worker that has no Dask nanny is dropped when it stalls, and not restarted. A stall in the run's
own process is interrupted by a signal, which works only in the main thread, and not on Windows. A
loop inside compiled code cannot be interrupted, so 30 s later the command prints where it is stuck
and exits with 1. `run_sweep` keeps waiting then, because it never ends the process that called it.
"""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

REPEAT_SECONDS = 30.0  # an alarm repeats, as it may be swallowed or the clean-up may hang too

_pending_alarms: list[BaseException] = []


class OverdueError(TimeoutError):
    """A limit on time has passed. Unlike other I/O errors, it is not worth another try."""


class _Alarm(BaseException):
    """Interrupts the body of `within`. No `except Exception` can catch it."""


def _raise_alarm(number: int, frame: object) -> None:
    if _pending_alarms:
        raise _pending_alarms.pop()


@contextmanager
def within(
    seconds: float | None, message: str, elapsed: Callable[[], float] | None = None
) -> Iterator[None]:
    """Raise an OverdueError with `message` if the body takes longer than `seconds`.

    `elapsed` returns the seconds that count, by default those since the body began. With `seconds`
    of None there is no limit.

    Only the main thread can be interrupted, and only outside compiled code. The signal is SIGURG,
    which is harmless if it comes late and leaves SIGALRM to the caller.
    """
    main = threading.main_thread()
    if seconds is None or sys.platform == "win32" or threading.current_thread() is not main:
        yield
        return
    alarm = _Alarm()
    ended = threading.Event()
    started = time.monotonic()

    def watch() -> None:
        wait = seconds
        while not ended.wait(min(wait, threading.TIMEOUT_MAX)):
            wait = seconds - (time.monotonic() - started if elapsed is None else elapsed())
            if wait <= 0:
                _pending_alarms.append(alarm)
                signal.pthread_kill(main.ident or 0, signal.SIGURG)
                wait = REPEAT_SECONDS

    previous: Any = signal.signal(signal.SIGURG, _raise_alarm)
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        try:
            yield
        finally:
            ended.set()
            watcher.join()
    except _Alarm as raised:
        if raised is not alarm:
            raise
        raise OverdueError(message) from None
    finally:
        ended.set()
        _pending_alarms[:] = [pending for pending in _pending_alarms if pending is not alarm]
        signal.signal(signal.SIGURG, previous or signal.SIG_DFL)

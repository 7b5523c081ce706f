"""Ending a wait that has lasted too long, whatever is being waited for."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

REPEAT_SECONDS = 30.0  # an alarm may be swallowed, or the clean-up after it may hang too

_ringing: list[BaseException] = []


class OverdueError(TimeoutError):
    """A limit on time has passed. Unlike other I/O errors, it is not worth another try."""


class _Alarm(BaseException):
    """No `except Exception` in a model or a library stops it."""


def _ring(number: int, frame: object) -> None:
    if _ringing:
        raise _ringing.pop()


@contextmanager
def within(
    seconds: float | None, why: str, elapsed: Callable[[], float] | None = None
) -> Iterator[None]:
    """Raise an OverdueError in the body once `elapsed`, by default its own time, passes `seconds`.

    Only the main thread can be interrupted, and only outside compiled code. The signal is SIGURG,
    which is harmless if it comes late and leaves SIGALRM to the caller.
    """
    main = threading.main_thread()
    if seconds is None or sys.platform == "win32" or threading.current_thread() is not main:
        yield
        return
    alarm, ended, started = _Alarm(), threading.Event(), time.monotonic()

    def watch() -> None:
        wait = seconds
        while not ended.wait(min(wait, threading.TIMEOUT_MAX)):
            wait = seconds - (time.monotonic() - started if elapsed is None else elapsed())
            if wait <= 0:
                _ringing.append(alarm)
                signal.pthread_kill(main.ident or 0, signal.SIGURG)
                wait = REPEAT_SECONDS

    previous: Any = signal.signal(signal.SIGURG, _ring)
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        try:
            yield
        finally:
            ended.set()
            watcher.join()
    except _Alarm as rung:
        if rung is not alarm:
            raise
        raise OverdueError(why) from None
    finally:
        ended.set()
        _ringing[:] = [own for own in _ringing if own is not alarm]
        signal.signal(signal.SIGURG, previous or signal.SIG_DFL)

"""Ends the command if it is stuck in compiled code, where no exception reaches."""

import faulthandler
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from wpfmodels import pulse

GRACE_SECONDS = 30.0  # extra time in which an exception may still end the block, sparing the run
STDERR = 2

_is_command = threading.Event()


@contextmanager
def owning_the_process() -> Iterator[None]:
    """Mark this process as the command, which `exit_after_silence` may end.

    A caller's program or notebook is never marked, and so is never ended.
    """
    _is_command.set()
    try:
        yield
    finally:
        _is_command.clear()


def owns_the_process() -> bool:
    """Return whether this process is the command, and not a caller's program."""
    return _is_command.is_set()


@contextmanager
def exit_after_silence(seconds: float) -> Iterator[None]:
    """Print each thread's stack and exit with 1, if the body goes too long without a pulse.

    The limit is `seconds` plus a grace. Python's fault handler counts down in C, so it needs no
    interpreter lock. A thread resets the countdown for as long as there are signs of life.
    """
    if not _is_command.is_set():
        yield
        return
    ended = threading.Event()
    limit = min(seconds + GRACE_SECONDS, threading.TIMEOUT_MAX / 2)

    def reset_countdown() -> None:
        left = max(limit - pulse.silence(), 0.01)
        faulthandler.dump_traceback_later(left, file=STDERR, exit=True)

    def keep_resetting() -> None:
        while not ended.wait(GRACE_SECONDS / 10):
            reset_countdown()

    pulse.beat()
    reset_countdown()
    resetter = threading.Thread(target=keep_resetting, daemon=True)
    try:
        resetter.start()
        yield
    finally:
        ended.set()
        if resetter.is_alive():
            resetter.join()
        faulthandler.cancel_dump_traceback_later()

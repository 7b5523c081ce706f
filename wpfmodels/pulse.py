"""Signs of life. Loops over origins give them, so that a slow model is told from a stuck one."""

import time

_last = [time.monotonic()]


def beat() -> None:
    _last[0] = time.monotonic()


def silence() -> float:
    """The seconds since the last sign in this process."""
    return time.monotonic() - _last[0]

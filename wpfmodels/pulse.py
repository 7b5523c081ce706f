"""Loops over origins give signs of life here, so that a slow model is not taken for stuck."""

import time

_last_beat = [time.monotonic()]


def beat() -> None:
    """Record that this process is making progress."""
    _last_beat[0] = time.monotonic()


def silence() -> float:
    """Return the seconds since the last `beat` in this process."""
    return time.monotonic() - _last_beat[0]

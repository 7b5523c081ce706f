"""Models that misbehave on purpose. A sweep file's folder gets a copy of this module."""

import contextlib
import os
import signal
import subprocess
import time
import weakref
from pathlib import Path

import numba
import numpy as np

from flows.process import signals
from wpfmodels import WeightingModel


class Recent(WeightingModel):
    """The one that behaves."""

    def weigh(self, history):
        return np.arange(1, len(history) + 1) / (1 + np.abs(history - history[-1]).sum(axis=1))


class Slow(WeightingModel):
    """Slow enough to be caught in the act; its blocks hold a few cells each."""

    power: float = 1
    pause: float = 0.01

    def seconds(self, periods, width, pooled):
        return 0.2

    def weigh(self, history):
        time.sleep(self.pause)
        return np.arange(1, len(history) + 1) ** self.power


def spin(values):
    while values[0] > 0:
        values[0] = np.cos(values[0])


class Touchy(WeightingModel):
    """Fails at one origin, for as long as a file exists."""

    marker: str
    how: str = "raise"
    power: float = 1

    def weigh(self, history):
        if len(history) == 30 and self.power == 1 and Path(self.marker).exists():
            if self.how == "die once":
                Path(self.marker).unlink()
            if self.how.startswith("die"):
                os.kill(os.getpid(), signal.SIGKILL)
            if self.how == "freeze":
                os.kill(os.getpid(), signal.SIGSTOP)
            if self.how.startswith("spin"):
                numba.njit(spin, nogil=self.how == "spin unlocked")(np.ones(1))
            while self.how == "loop":
                with contextlib.suppress(Exception):
                    time.sleep(0.01)
            if self.how == "nan":
                return np.full(len(history), np.nan)
            raise ZeroDivisionError("no weights today")
        return np.arange(1, len(history) + 1) ** self.power


class Stuck(Slow):
    """Waits for a child of its own, and leaves its process id in the working folder."""

    def weigh(self, history):
        child = subprocess.Popen(["sleep", "1000"])
        Path(f"stuck-{os.getpid()}").touch()
        child.wait()


class Deaf(Slow):
    """Gets SIGTERM, and swallows its exception; then goes on, or hangs."""

    hang: bool

    def weigh(self, history):
        signals.GRACE_SECONDS = 1 if self.hang else 1000
        with contextlib.suppress(BaseException):
            signal.raise_signal(signal.SIGTERM)
        time.sleep(1000 if self.hang else 0.05)
        return np.ones(len(history))


class Signalled(Slow):
    """Gets a signal where Python cannot raise: in a finaliser."""

    number: int

    def weigh(self, history):
        weakref.finalize(np.zeros(1), signal.raise_signal, self.number)
        time.sleep(1000)

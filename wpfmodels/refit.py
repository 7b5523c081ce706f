"""Lets a model fit its parameters less often than it decides.

It refits whenever the number of periods known is a multiple of `refit_every`, and before the first
multiple at each power of two. Between fits, the fitted parameters are applied to the newer data.
"""

from collections.abc import Callable, Iterator
from typing import TypeVar

from pydantic import PositiveInt

from wpfmodels import pulse
from wpfmodels.arrays import Ints
from wpfmodels.base import Model

T = TypeVar("T")


def latest_refit(known: int, every: int, least: int) -> int:
    """Return the number of periods that were known at the latest refit.

    Refits come at the multiples of `every`, and before the first multiple at the powers of 2. None
    uses fewer than `least` periods, once that many are known. The schedule depends on no block and
    no test setting, so neither does the cell.
    """
    latest = known - known % every
    if latest == 0:
        latest = 1 << (known.bit_length() - 1)
    return max(latest, min(least, known))


class Refitted(Model):
    """Estimates its parameters again every `refit_every` periods.

    To write one, loop over `fits` with a function that fits the first `known` periods.
    """

    refit_every: PositiveInt = 1

    def fits(self, origins: Ints, fit: Callable[[int], T], least: int) -> Iterator[tuple[int, T]]:
        """Yield each origin, with the result of `fit` on the periods known at its latest refit."""
        last = None
        for known in origins.tolist():
            pulse.beat()
            latest = latest_refit(known, self.refit_every, least)
            if last is None or last[0] != latest:
                last = latest, fit(latest)
            yield known, last[1]

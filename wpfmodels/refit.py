"""Fitting less often than deciding."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from pydantic import PositiveInt

from wpfmodels import pulse
from wpfmodels.arrays import Ints
from wpfmodels.base import Model

T = TypeVar("T")


def anchor(known: int, every: int, least: int) -> int:
    """The periods known at the latest refit: a multiple of `every`, or before one, a power of 2.

    It depends on no block and no test setting, so neither does the cell.
    """
    return max(known - known % every or 1 << (known.bit_length() - 1), min(least, known))


class Refitted(Model):
    """A model whose parameters are estimated again every `refit_every` periods."""

    refit_every: PositiveInt = 1

    def fits(self, origins: Ints, fit: Callable[[int], T], least: int) -> Iterator[tuple[int, T]]:
        """Each origin, with the result of `fit` on the periods known at its latest refit."""
        last = None
        for known in origins.tolist():
            pulse.beat()
            latest = anchor(known, self.refit_every, least)
            if last is None or last[0] != latest:
                last = latest, fit(latest)
            yield known, last[1]

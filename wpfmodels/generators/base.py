"""The base class of the generators of simulated series."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from pydantic import PositiveInt

from wpfmodels.arrays import Floats
from wpfmodels.base import Settings
from wpfmodels.series import Series


class Generator(Settings):
    """A source of simulated series.

    To write one, declare its parameters as annotated fields, and define `draw`. Each field is a key
    of [data], and so is `periods`. Take all chance from `random`, so that a run can be repeated.

    Example:
        class Walk(Generator):
            step: float = 1.0
            def draw(self, random):
                return 100 + random.normal(0, self.step, self.periods).cumsum()

    If the class is in mine.py, [data] names it with `generator = "mine:Walk"`.
    """

    # The kinds of problem that understand its series and its truth; empty if all may try.
    serves: ClassVar[tuple[str, ...]] = ()
    gives_truth: ClassVar[bool] = False

    periods: PositiveInt = 100

    def size(self) -> int:
        """Return about how many numbers one replication holds, counting any truth."""
        return self.periods

    @abstractmethod
    def draw(self, random: np.random.Generator) -> Floats | Series:
        """Return one replication, oldest first, as (period,) or (period, column).

        For a problem whose periods are samples, a row holds the period's readings. A built-in
        generator returns a `Series`, which can carry the truth too.
        """

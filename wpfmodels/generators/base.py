"""This module defines what every generator has in common."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from wpfmodels.base import Settings
from wpfmodels.series import Series


class Generator(Settings):
    """This is the base class of the generators of simulated series.

    To write a generator, declare its parameters as fields, set `serves`, define `size` and `draw`,
    and add a line to `wpfmodels/registry.py`. Set `gives_truth` if its series carry a truth.

    Example:
        class Noise(Generator):
            serves: ClassVar[tuple[str, ...]] = ("newsvendor",)
            periods: int = 100

            def size(self):
                return self.periods

            def draw(self, random):
                values = random.normal(100, 10, (self.periods, 1))
                return Series(values, np.arange(self.periods, dtype=float))
    """

    # The kinds of problem that understand its series and its truth.
    serves: ClassVar[tuple[str, ...]]
    gives_truth: ClassVar[bool] = False
    periods: int

    @abstractmethod
    def size(self) -> int:
        """Return about how many numbers one replication holds, counting its truth."""

    @abstractmethod
    def draw(self, random: np.random.Generator) -> Series:
        """Draw one replication of the series."""

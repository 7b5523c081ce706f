"""What every generator has in common."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from wpfmodels.base import Settings
from wpfmodels.series import Series


class Generator(Settings):
    """To write one: declare its parameters as fields, define `draw`, and add a registry line."""

    # The kinds of problem that understand its series and its truth.
    serves: ClassVar[tuple[str, ...]]
    gives_truth: ClassVar[bool] = False
    periods: int

    @abstractmethod
    def size(self) -> int:
        """The numbers in one replication."""

    @abstractmethod
    def draw(self, random: np.random.Generator) -> Series:
        """One replication."""

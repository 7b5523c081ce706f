"""Exponentially decaying weights."""

import numpy as np
from pydantic import Field

from wpfmodels.arrays import Floats
from wpfmodels.weighting.base import ALL, FormulaModel


class Smoothing(FormulaModel):
    """A period of age k has a weight in proportion to (1 - decay)^k. `decay` is the paper's α."""

    decay: float = Field(ge=0, le=1)

    def weigh(self, history: Floats) -> Floats:
        return (1 - self.decay) ** np.arange(len(history) - 1.0, -1, -1)

    def by_age(self) -> tuple[int, float]:
        return (ALL, self.decay) if self.decay < 1 else (1, 0.0)

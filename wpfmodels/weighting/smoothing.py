"""This module holds exponential smoothing, whose weights decay with age."""

import numpy as np
from pydantic import Field

from wpfmodels.arrays import Floats
from wpfmodels.weighting.base import ALL_PERIODS, FormulaModel


class Smoothing(FormulaModel):
    """This model weights a period of age k by (1 - decay)^k. `decay` is the paper's α."""

    decay: float = Field(ge=0, le=1)

    def weigh(self, history: Floats) -> Floats:
        return (1 - self.decay) ** np.arange(len(history) - 1.0, -1, -1)

    def by_age(self) -> tuple[int, float]:
        return (ALL_PERIODS, self.decay) if self.decay < 1 else (1, 0.0)

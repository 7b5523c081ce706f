"""Exponential smoothing, whose weights decay with age."""

import numpy as np
from pydantic import Field, PositiveInt

from wpfmodels.arrays import Floats
from wpfmodels.weighting.base import ALL_PERIODS, FormulaModel


class Smoothing(FormulaModel):
    """Weights a period of age k by (1 - decay)^k. `decay` is the paper's α.

    With `max_history`, only that many of the latest periods have weight.
    """

    decay: float = Field(ge=0, le=1)
    max_history: PositiveInt | None = None

    def weigh(self, history: Floats) -> Floats:
        ages = np.arange(len(history) - 1.0, -1, -1)
        return (1 - self.decay) ** ages * (ages < self.by_age()[0])

    def by_age(self) -> tuple[int, float]:
        return (self.max_history or ALL_PERIODS, self.decay) if self.decay < 1 else (1, 0.0)

"""Sample average approximation (SAA)."""

import numpy as np
from pydantic import PositiveInt

from wpfmodels.arrays import Floats
from wpfmodels.weighting.base import ALL_PERIODS, FormulaModel


class SAA(FormulaModel):
    """Gives every period the same weight, or each of the latest `max_history`."""

    max_history: PositiveInt | None = None

    def weigh(self, history: Floats) -> Floats:
        ages = np.arange(len(history) - 1, -1, -1)
        return np.where(ages < self.by_age()[0], 1.0, 0.0)

    def by_age(self) -> tuple[int, float]:
        return self.max_history or ALL_PERIODS, 0.0

"""Sample average approximation."""

import numpy as np

from wpfmodels.arrays import Floats
from wpfmodels.weighting.base import ALL, FormulaModel


class SAA(FormulaModel):
    """Every period has the same weight."""

    def weigh(self, history: Floats) -> Floats:
        return np.ones(len(history))

    def by_age(self) -> tuple[int, float]:
        return ALL, 0.0

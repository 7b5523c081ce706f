"""This module holds sample average approximation (SAA)."""

import numpy as np

from wpfmodels.arrays import Floats
from wpfmodels.weighting.base import ALL_PERIODS, FormulaModel


class SAA(FormulaModel):
    """This model gives every period the same weight."""

    def weigh(self, history: Floats) -> Floats:
        return np.ones(len(history))

    def by_age(self) -> tuple[int, float]:
        return ALL_PERIODS, 0.0

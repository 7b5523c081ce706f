"""Windowing."""

import numpy as np
from pydantic import PositiveInt

from wpfmodels.arrays import Floats
from wpfmodels.weighting.base import FormulaModel


class Window(FormulaModel):
    """The latest `size` periods have equal weights; all of them, while there are fewer."""

    size: PositiveInt

    def weigh(self, history: Floats) -> Floats:
        weights = np.zeros(len(history))
        weights[-self.size :] = 1.0
        return weights

    def by_age(self) -> tuple[int, float]:
        return self.size, 0.0

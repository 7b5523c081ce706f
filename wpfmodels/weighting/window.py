"""The model that weights a rolling window."""

import numpy as np
from pydantic import PositiveInt

from wpfmodels.arrays import Floats
from wpfmodels.weighting.base import FormulaModel


class Window(FormulaModel):
    """Weights the latest `size` periods equally, or all while there are fewer."""

    size: PositiveInt

    def weigh(self, history: Floats) -> Floats:
        weights = np.zeros(len(history))
        weights[-self.size :] = 1.0
        return weights

    def by_age(self) -> tuple[int, float]:
        return self.size, 0.0

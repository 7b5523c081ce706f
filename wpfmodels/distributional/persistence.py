"""The naive forecast."""

from typing import Any

from wpfmodels.arrays import Floats
from wpfmodels.distributional.base import QuantileModel


class Persistence(QuantileModel):
    """The next period is like the last."""

    def forecast(self, history: Floats, fitted: dict[str, Any]) -> Floats:
        return history[-1]

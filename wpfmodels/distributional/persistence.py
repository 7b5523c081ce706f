"""The naive forecast of a quantile function."""

from typing import Any

from wpfmodels.arrays import Floats
from wpfmodels.distributional.base import QuantileModel


class Persistence(QuantileModel):
    """Forecasts that the next period has the same quantiles as the last."""

    def forecast(self, history: Floats, fitted: dict[str, Any]) -> Floats:
        return history[-1]

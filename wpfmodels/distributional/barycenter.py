"""The forecast that suits a stationary series."""

from typing import Any

import numpy as np

from wpfmodels.arrays import Floats
from wpfmodels.distributional.base import QuantileModel


class Barycenter(QuantileModel):
    """Forecasts the history's W₂ barycentre, which is its mean quantile function."""

    def fit(self, history: Floats) -> dict[str, Any]:
        return {"mean": history.mean(axis=0)}

    def forecast(self, history: Floats, fitted: dict[str, Any]) -> Floats:
        return np.asarray(fitted["mean"])

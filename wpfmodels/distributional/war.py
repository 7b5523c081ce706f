"""Wasserstein autoregression."""

from typing import Any

import numpy as np
from pydantic import Field
from scipy.linalg import toeplitz

from wpfmodels.arrays import Floats
from wpfmodels.base import Output
from wpfmodels.distributional.base import QuantileModel


class WAR(QuantileModel):
    """This model, WAR(p), forecasts Q̄ + Σ β_j (Q_{t+1-j} - Q̄) over p = `order` lags.

    Q̄ is the mean quantile function, and the scalars β_j solve the Yule-Walker equations.
    """

    order: int = Field(1, ge=1, le=1000)

    def min_history(self) -> int:
        return self.order + 1

    def outputs(self) -> dict[str, Output]:
        return {"coefficients": Output("fitted β", {"lag": np.arange(1, self.order + 1)})}

    def fit(self, history: Floats) -> dict[str, Any]:
        mean = history.mean(axis=0)
        centred = history - mean
        n = len(history)
        covariance = np.array(
            [np.vdot(centred[: n - h], centred[h:]) for h in range(self.order + 1)]
        )
        coefficients = np.linalg.lstsq(toeplitz(covariance[:-1]), covariance[1:])[0]
        return {"mean": mean, "coefficients": coefficients}

    def forecast(self, history: Floats, fitted: dict[str, Any]) -> Floats:
        latest = history[: -self.order - 1 : -1] - fitted["mean"]
        return np.asarray(fitted["mean"] + fitted["coefficients"] @ latest)

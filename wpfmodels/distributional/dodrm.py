"""Distribution-on-distribution regression."""

from typing import Any

import numpy as np

from wpfmodels.arrays import Floats
from wpfmodels.distributional.base import QuantileModel
from wpfmodels.distributional.maps import fit_isotonic


class DoDRM(QuantileModel):
    """Fits Q_{t+1} ≈ S(Q_t), with S the isotonic regression on all quantile pairs."""

    def min_history(self) -> int:
        return 2

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        return 1e-4 + 5e-8 * periods * width / self.refit_every

    def fit(self, history: Floats) -> dict[str, Any]:
        return {"map": fit_isotonic(history[:-1], history[1:])}

    def forecast(self, history: Floats, fitted: dict[str, Any]) -> Floats:
        return np.asarray(fitted["map"](history[-1]))

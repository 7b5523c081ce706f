"""Distributional autoregression by optimal transport."""

from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from wpfmodels.arrays import Floats
from wpfmodels.base import Output
from wpfmodels.distributional.base import QuantileModel
from wpfmodels.distributional.maps import Isotonic, displacements, fit_isotonic

STEP = 0.25  # the spacing of the coarse grid for α


class ODAM(QuantileModel):
    """Fits Q_{t+1} ≈ S((α ⊙ T_t)(Q̄)), where Q̄ is the mean quantile function.

    T_t is the map from Q̄ to Q_t, and S is the isotonic regression for each α. The search for α in
    [-1, 1] starts on a coarse grid, and is then refined to 1e-3.
    """

    def min_history(self) -> int:
        return 3

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        return 1e-4 + (1e-3 + 8e-7 * periods * width) / self.refit_every

    def outputs(self) -> dict[str, Output]:
        return {"coefficient": Output("fitted α")}

    def fit(self, history: Floats) -> dict[str, Any]:
        mean = history.mean(axis=0)
        forward, backward = displacements(history[:-1], mean)

        def regress(alpha: float) -> Isotonic:
            return fit_isotonic(mean + alpha * (forward if alpha >= 0 else backward), history[1:])

        error = cache(lambda alpha: regress(alpha).error)
        coarse = min(sorted(np.arange(-1, 1 + STEP, STEP), key=abs), key=error)
        bounds = max(coarse - STEP, -1), min(coarse + STEP, 1)
        fine = minimize_scalar(error, bounds=bounds, options={"xatol": 1e-3}).x
        alpha = float(min(coarse, fine, key=error))
        return {"mean": mean, "coefficient": alpha, "map": regress(alpha)}

    def forecast(self, history: Floats, fitted: dict[str, Any]) -> Floats:
        mean = fitted["mean"]
        alpha = fitted["coefficient"]
        forward, backward = displacements(history[-1:], mean)
        return np.asarray(fitted["map"](mean + alpha * (forward if alpha >= 0 else backward)[0]))

"""The autoregressive transport model."""

from typing import Any, Literal

import numpy as np

from wpfmodels.arrays import Floats
from wpfmodels.base import Output
from wpfmodels.distributional.base import QuantileModel
from wpfmodels.distributional.maps import displacements, transport


class ATM(QuantileModel):
    """ATM(1): the next transport map is α ⊙ T_t, with α in [-1, 1] by least squares.

    α ⊙ T is x + α (T(x) - x) for α >= 0, and x + α (x - T⁻¹(x)) otherwise. T_t leads to period t
    from the mean quantile function, or from the previous period, as `reference` says.
    """

    reference: Literal["mean", "previous"] = "mean"

    def min_history(self) -> int:
        return 3

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        return 1e-4 + 2e-8 * periods * width

    def outputs(self) -> dict[str, Output]:
        return {"coefficient": Output("fitted α")}

    def _moves(self, history: Floats, mean: Floats) -> tuple[Floats, Floats, Floats]:
        """For each map: what the next one is applied to, and the displacement for each sign."""
        if self.reference == "mean":
            return np.broadcast_to(mean, history.shape), *displacements(history, mean)
        before, now = np.array(history[:-1]), np.array(history[1:])
        return now, transport(before, now, now) - now, now - before

    def fit(self, history: Floats) -> dict[str, Any]:
        mean = history.mean(axis=0)
        start, forward, backward = self._moves(history[:-1], mean)
        change, candidates = history[-len(start) :] - start, []
        for move, low, high in ((forward, 0, 1), (backward, -1, 0)):
            size, agreement = np.vdot(move, move), np.vdot(move, change)
            alpha = float(np.clip(agreement / size, low, high)) if size > 0 else 0.0
            candidates.append((alpha * (alpha * size - 2 * agreement), alpha))
        return {"mean": mean, "coefficient": min(candidates)[1]}

    def forecast(self, history: Floats, fitted: dict[str, Any]) -> Floats:
        start, forward, backward = self._moves(history[-2:], fitted["mean"])
        alpha = fitted["coefficient"]
        return np.asarray(start[-1] + alpha * (forward if alpha >= 0 else backward)[-1])

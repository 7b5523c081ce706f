"""The mean-CVaR portfolio in the worst case over a W₁ ball, on a warm HiGHS model."""

import numpy as np

from wpfmodels.arrays import Bools, Floats
from wpfmodels.problems.highs import INF, add_columns, add_rows, leaning, new_model, solution_of

LEAN = 1e-7  # settles ties, and is too little to outweigh a real difference


class RobustProgram:
    """Solves the dual, in which an adversary picks the tail and spends the radius on lower returns.

    The tail takes 0 <= p <= w with Σ p = β. With y = Σ w loss and z = Σ p loss for each asset,
    maximise η <= a y + (b - a) z + a u + b v, where a = 1 - ρ and b = a + ρ / β. The cuts u and v,
    outside and inside the tail, add up to at most the radius and take no return below -100%:
    u <= 1 - β - y + z and v <= β - z. The portfolio is the multiplier of the rows for η.
    New weights change only bounds.
    """

    def __init__(self, losses: Floats, risk_aversion: float, tail: float, radius: float) -> None:
        self._losses, n = losses.clip(max=1), losses.shape[1]
        self._assets, self._known, self._allowed = n, 0, np.ones(n, bool)
        a, b = 1 - risk_aversion, 1 - risk_aversion + risk_aversion / tail
        self._lowest, self._model = -LEAN * leaning(np.arange(n)), new_model()
        add_rows(self._model, self._lowest, np.full(n, INF))
        for low, high in ((-INF, 1 - tail), (-INF, tail), (0, 0)):
            add_rows(self._model, np.full(n, low, float), np.full(n, high, float))
        add_rows(self._model, np.array([tail, -INF]), np.array([tail, radius]))
        for entries, spent, low in (
            ((a, 1, 0, 0), 0, -INF),  # y
            ((b - a, -1, 1, -1), 0, -INF),  # z
            ((a, 1, 0, 0), 1, 0),  # u
            ((b, 0, 1, 0), 1, 0),  # v
        ):
            columns = np.hstack([np.kron(entries, np.eye(n)), np.tile([0, spent], (n, 1))])
            add_columns(self._model, np.zeros(n), np.full(n, low, float), columns)
        eta = -1.0 * (np.arange(4 * n + 2) < n)
        add_columns(self._model, -np.ones(1), np.full(1, -INF), eta[None])

    def solve(self, weights: Floats, allowed: Bools) -> Floats:
        """The best mix of the allowed assets, under weights on no fewer scenarios than before."""
        n, known, model = self._assets, len(weights), self._model
        for asset in np.flatnonzero(allowed != self._allowed).tolist():
            model.changeRowBounds(asset, self._lowest[asset] if allowed[asset] else -INF, INF)
        self._allowed = allowed
        if new := known - self._known:
            columns = np.zeros((new, 4 * n + 2))
            columns[:, 3 * n : -2], columns[:, -2] = self._losses[self._known : known], 1
            add_columns(model, np.zeros(new), np.zeros(new), columns)
            self._known = known
        means = weights @ self._losses[:known]
        places = np.append(np.arange(n), 4 * n + 1 + np.arange(known)).astype(np.int32)
        model.changeColsBounds(
            n + known, places, np.append(means, 0 * weights), np.append(means, weights)
        )
        portfolio = (np.array(solution_of(model).row_dual[:n]) * allowed).clip(0)
        return np.asarray(portfolio / portfolio.sum())

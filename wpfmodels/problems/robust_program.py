"""Solves the mean-CVaR portfolio in the worst case over a W₁ ball, from warm starts."""

import numpy as np

from wpfmodels.arrays import Bools, Floats
from wpfmodels.problems.highs import (
    INF,
    WeightCaps,
    add_columns,
    add_rows,
    new_model,
    solution_of,
    tie_breaking_costs,
)

TIE_BREAK = 1e-7  # settles ties, and is too little to outweigh a real difference


class RobustProgram:
    """Finds the Wasserstein-robust mean-CVaR portfolio, by its dual linear program.

    In the dual an adversary picks the tail and lowers the returns, so as to maximise η, the least
    of the assets' worst-case costs.

    `losses` is (scenario, asset), w holds their weights, ρ is `risk_aversion` and β is `tail`.
    The tail takes 0 <= p <= w with Σ p = β. With y = Σ w loss and z = Σ p loss for each asset,
    maximise η <= a y + (b - a) z + a u + b v, where a = 1 - ρ and b = a + ρ / β. The reductions in
    returns, u outside the tail and v inside it, add up to at most the radius. They take no return
    below -100%:
    u <= 1 - β - y + z and v <= β - z. The portfolio is the multiplier of the rows for η.
    New weights change only bounds. A small radius meets neither limit, so an asset's two rows are
    added only once a solution breaks one.
    """

    def __init__(
        self,
        losses: Floats,
        risk_aversion: float,
        tail: float,
        radius: float,
        max_weight: float = 1.0,
    ) -> None:
        n = losses.shape[1]
        mean_share = 1 - risk_aversion
        self._losses = losses.clip(max=1)
        self._known = 0  # the scenarios that have been added
        self._allowed = np.ones(n, bool)
        self._limited = np.zeros(0, np.int64)  # the assets whose two limits have been added
        self._tail = tail
        self._extra = risk_aversion / tail  # b - a
        self._lowest = -TIE_BREAK * tie_breaking_costs(
            np.arange(n)
        )  # the lower bound of each asset's row
        self._model = new_model()
        lower = np.append(self._lowest, [tail, -INF])
        upper = np.append(np.full(n, INF), [tail, radius])
        add_rows(self._model, lower, upper)
        for slope, spent in (
            (mean_share, 0),
            (mean_share, 1),
            (mean_share + self._extra, 1),
        ):  # y, u and v
            columns = np.hstack([slope * np.eye(n), np.tile([0, spent], (n, 1))])
            add_columns(self._model, np.zeros(n), np.zeros(n), columns)
        eta = np.append(-np.ones(n), [0, 0])
        add_columns(self._model, -np.ones(1), np.full(1, -INF), eta[None])
        self._caps = WeightCaps(self._model, n, max_weight)
        self._first = self._model.getNumCol()  # the column of the first scenario

    def _add_scenarios(self, known: int) -> None:
        losses = self._losses[self._known : known]
        new = known - self._known
        limits = np.kron(losses[:, self._limited], [-1, 1])
        columns = np.hstack([self._extra * losses, np.tile([1, 0], (new, 1)), limits])
        add_columns(self._model, np.zeros(new), np.zeros(new), columns)
        self._known = known

    def _add_limits(self, asset: int) -> None:
        """Add the two rows that keep the cuts from taking this asset's return below -100%."""
        n = len(self._allowed)
        losses = self._losses[: self._known, asset]
        scenarios = self._first + np.arange(self._known)
        for most, asset_columns, sign in (
            (1 - self._tail, [asset, n + asset], -1),
            (self._tail, [2 * n + asset], 1),
        ):
            places = np.append(asset_columns, scenarios)
            values = np.append(np.ones(len(asset_columns)), sign * losses)
            self._model.addRow(-INF, most, len(places), places.astype(np.int32), values)
        self._limited = np.append(self._limited, asset)

    def solve(self, weights: Floats, allowed: Bools) -> Floats:
        """Return the best portfolio of the allowed assets, as (asset,).

        `weights` is (scenario,), and must be no shorter than in the call before.
        """
        n, known = len(allowed), len(weights)
        model = self._model
        for asset in np.flatnonzero(allowed != self._allowed).tolist():
            model.changeRowBounds(asset, self._lowest[asset] if allowed[asset] else -INF, INF)
        self._allowed = allowed
        self._caps.fit(int(allowed.sum()))
        if known > self._known:
            self._add_scenarios(known)
        mean_loss = weights @ self._losses[:known]
        places = np.append(np.arange(n), self._first + np.arange(known)).astype(np.int32)
        model.changeColsBounds(
            n + known, places, np.append(mean_loss, 0 * weights), np.append(mean_loss, weights)
        )
        while True:
            solution = solution_of(model)
            values = np.array(solution.col_value)
            _, outer_cut, tail_cut = values[: 3 * n].reshape(3, n)
            tail_loss = values[self._first :] @ self._losses[:known]
            broken = (outer_cut + mean_loss - tail_loss > 1 - self._tail) | (
                tail_cut + tail_loss > self._tail
            )
            broken[self._limited] = False
            if not broken.any():
                portfolio = (np.array(solution.row_dual[:n]) * allowed).clip(0)
                return np.asarray(portfolio / portfolio.sum())
            for asset in np.flatnonzero(broken).tolist():
                self._add_limits(asset)

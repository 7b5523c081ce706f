"""Solves the mean-CVaR linear program, each time from the last solution."""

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

AT_BOUND = 1e-9


class CVaRProgram:
    """Solves the dual program: the worst reweighting r against the best single asset.

    `losses` is (scenario, asset), p holds their weights, ρ is `risk_aversion` and β is `tail`.
    Maximise η subject to η <= sum_t r_t loss_tj for each asset j, sum r = 1, and
    (1 - ρ) p <= r <= (1 - ρ + ρ / β) p. The portfolio is the multiplier of the asset rows. New
    weights change only bounds, and a scenario is added only once it is known.
    """

    def __init__(
        self, losses: Floats, risk_aversion: float, tail: float, max_weight: float = 1.0
    ) -> None:
        self._losses = losses
        self._assets = losses.shape[1]
        self._least = 1 - risk_aversion  # r lies between these two multiples of p
        self._most = 1 - risk_aversion + risk_aversion / tail
        self._scenarios = np.zeros(0, np.int32)  # the model's column for each scenario so far
        self._scale = 1.0
        self._model = new_model()
        self._allowed = np.ones(self._assets, bool)
        zeros = np.zeros(self._assets)
        add_rows(self._model, np.append(zeros, 1), np.append(zeros + INF, 1))
        add_columns(self._model, -np.ones(1), np.full(1, -INF), np.append(zeros - 1, 0)[None])
        self._caps = WeightCaps(self._model, self._assets, max_weight)

    def solve(self, weights: Floats, allowed: Bools) -> Floats:
        """Return the best portfolio of the allowed assets, as (asset,).

        `weights` is (scenario,), and must be no shorter than in the call before.
        """
        for asset in np.flatnonzero(allowed != self._allowed).tolist():
            self._model.changeRowBounds(asset, 0.0 if allowed[asset] else -INF, INF)
        self._allowed = allowed
        self._caps.fit(int(allowed.sum()))
        first = 1 + len(self._caps.columns)  # the column of the first scenario
        known, added = len(weights), len(self._scenarios)
        if known > added:
            if not added:
                self._scale = float(np.abs(self._losses[:known]).mean()) or 1.0
            columns = np.ones((known - added, self._assets + 1))
            columns[:, :-1] = self._losses[added:known] / self._scale
            add_columns(self._model, np.zeros(known - added), np.zeros(known - added), columns)
            self._scenarios = np.arange(first, first + known, dtype=np.int32)
        lower, upper = self._least * weights, self._most * weights
        self._model.changeColsBounds(known, self._scenarios, lower, upper)
        solution = solution_of(self._model)
        values = np.array(solution.col_value)
        worst = values[first:]
        capped = np.zeros(self._assets, bool)
        capped[: first - 1] = values[1:first] > AT_BOUND
        usable = allowed & (np.array(solution.row_value)[:-1] < AT_BOUND)
        raised, lowered = worst > lower + AT_BOUND, worst < upper - AT_BOUND
        portfolio = np.array(solution.row_dual)[:-1] * allowed
        if np.count_nonzero(usable & ~capped) > (np.count_nonzero(raised & lowered) or 1):
            portfolio[usable] = self._break_tie(usable, capped, raised, lowered)
        np.maximum(portfolio, 0, out=portfolio)
        return portfolio / portfolio.sum()

    def _break_tie(self, usable: Bools, capped: Bools, raised: Bools, lowered: Bools) -> Floats:
        """Return the usable assets' weights in the optimum that favours the first columns.

        The answer does not depend on the solver's basis. By complementary slackness a portfolio is
        optimal if it holds only usable assets, has the capped assets at their cap, loses at least τ
        in the raised scenarios, and loses at most τ in the lowered scenarios, for some threshold τ.
        """
        binding = np.flatnonzero(raised | lowered)
        columns = np.ones((np.count_nonzero(usable) + 1, len(binding) + 1))
        columns[:-1, :-1] = self._losses[binding][:, usable].T / self._scale
        columns[-1] = np.append(-np.ones(len(binding)), 0)
        model = new_model()
        lower, upper = np.where(raised[binding], 0, -INF), np.where(lowered[binding], 0, INF)
        add_rows(model, np.append(lower, 1), np.append(upper, 1))
        costs = tie_breaking_costs(np.flatnonzero(usable))
        add_columns(model, np.append(costs, 0), np.append(0 * costs, -INF), columns)
        if self._caps.most < 1:
            count = len(costs)
            most = np.full(count, self._caps.most)
            least = np.where(capped[usable], most, 0.0)
            model.changeColsBounds(count, np.arange(count, dtype=np.int32), least, most)
        return np.array(solution_of(model).col_value)[:-1]

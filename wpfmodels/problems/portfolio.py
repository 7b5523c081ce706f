"""The long-only mean-CVaR portfolio."""

import numpy as np
from pydantic import Field

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Memo
from wpfmodels.problems.decision import Decider, DecisionProblem
from wpfmodels.series import Series

FEW_IN_TAIL = 10


class Portfolio(DecisionProblem):
    """Minimise (1 - ρ) E[loss] + ρ CVaR_β[loss], with ρ = `risk_aversion` and β = `tail`.

    The columns are returns, and the cost is the realised loss. Tuning and the score use the same
    mean-CVaR of realised losses.
    """

    risk_aversion: float = Field(0.9, ge=0, le=1)
    tail: float = Field(0.05, gt=0, le=1)

    def score_name(self) -> str:
        return "mean-CVaR"

    def seconds(self, periods: int, width: int) -> float:
        return 2e-4 + 4e-8 * periods * width

    def decider(self, series: Series, memo: Memo) -> Decider:
        from wpfmodels.problems.cvar_program import CVaRProgram

        program = CVaRProgram(-series.values, self.risk_aversion, self.tail)
        return lambda weights: (program.solve(weights), False)

    def costs(self, decisions: Floats, series: Series, periods: Ints) -> Floats:
        return np.asarray(-(decisions * series.values[periods]).sum(axis=1))

    def losses(self, costs: Floats) -> Floats:
        """(1 - ρ) c + ρ (τ + max(c - τ, 0) / β), with τ the costs' own (1 - β) quantile."""
        n = costs.shape[-1]
        rank = n - min(int(self.tail * n + 1e-9), n - 1) - 1
        threshold = np.sort(costs, axis=-1)[..., rank : rank + 1]
        shortfall = threshold + np.maximum(costs - threshold, 0) / self.tail
        return (1 - self.risk_aversion) * costs + self.risk_aversion * shortfall

    def remarks(self, periods: int) -> list[str]:
        if self.risk_aversion == 0 or self.tail * periods >= FEW_IN_TAIL:
            return []
        return [
            f"The CVaR tail holds only {self.tail * periods:.3g} of the {periods} test periods, "
            "so the scores and tests rest on very few losses."
        ]

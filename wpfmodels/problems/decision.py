"""The family of problems that decide from weighted observations."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Memo, Model, Output, Problem, Results
from wpfmodels.scoring import Scoring
from wpfmodels.series import Series
from wpfmodels.weighting.base import Observations, WeightingModel

WEIGHTS = Output("probability of each observation", {"observation": None}, fill=0.0)

# From the weights on the first observations to the decision, and whether it is degenerate.
Decider = Callable[[Floats], tuple[Floats, bool]]


def decide_from_weights(
    model: WeightingModel, data: Observations, origins: Ints, memo: Memo, decider: Decider
) -> Results:
    """At each origin: the weights by period, the decision, and the model's diagnostics."""
    weights = np.zeros((len(origins), origins[-1]))
    decisions, diagnostics = [], []
    for k, estimate in enumerate(model.weigh_origins(data, origins, memo)):
        by_period = estimate.values
        if data.counts is not None:
            by_period = np.add.reduceat(by_period, (data.ends - data.counts)[: origins[k]])
        weights[k, : len(by_period)] = by_period
        decision, degenerate = decider(estimate.values)
        decisions.append(decision)
        diagnostics.append((degenerate, estimate.fallback, estimate.gap or 0.0))
    degenerate_cells, fallback, gap = np.array(diagnostics).T
    return {
        "weights": weights,
        "decision": np.array(decisions),
        "degenerate": degenerate_cells > 0,
        "fallback": fallback > 0,
        "gap": gap,
    }


class DecisionProblem(Problem):
    """To write one: declare its parameters as annotated fields, and define `decide` and `cost`."""

    accepts: ClassVar[tuple[type[Model], ...]] = (WeightingModel,)
    # How many periods pass before the first observation is complete.
    lag: ClassVar[int] = 0
    _instead: ClassVar[dict[str, str]] = {"decide": "decider", "cost": "costs"}

    @abstractmethod
    def decide(self, history: Floats, weights: Floats) -> Floats:
        """The decision, one number per column, given a probability for each row of the history."""

    @abstractmethod
    def cost(self, decision: Floats, outcome: Floats) -> float:
        """What the decision costs when the next period's row is `outcome`."""

    def score_name(self) -> str:
        """What the summary calls the mean cost."""
        return "mean cost"

    def delays(self) -> Ints:
        """The periods after an origin at which its cost is final, as an array of one."""
        return np.ones(1, np.int64)

    def scoring(self) -> Scoring:
        return Scoring(self.score_name(), delays=tuple(map(int, self.delays())))

    def decider(self, series: Series, memo: Memo) -> Decider:
        """A function for a rising run of origins. Override it to keep state between them."""

        def decide(weights: Floats) -> tuple[Floats, bool]:
            decision = np.asarray(self.decide(series.values[: len(weights)].copy(), weights), float)
            if decision.shape != series.values.shape[1:]:
                raise ValueError(f"decide gave shape {decision.shape}; return a value per column.")
            return decision, False

        return decide

    def costs(self, decisions: Floats, series: Series, periods: Ints) -> Floats:
        """The cost of each decision in the period that followed it."""
        pairs = zip(decisions, series.values[periods], strict=True)
        return np.array([self.cost(decision, outcome) for decision, outcome in pairs], float)

    def min_history(self, model: Model) -> int:
        return model.min_history() + self.lag

    def outputs(self, model: Model) -> dict[str, Output]:
        decision = Output("the decision for the period after the origin", {"column": None})
        return {"decision": decision, "weights": WEIGHTS, **model.outputs()}

    def evaluate(self, model: WeightingModel, series: Series, origins: Ints, memo: Memo) -> Results:
        if Observations not in memo:
            memo[Observations] = Observations(self.observations(series))
        decider = self.decider(series, memo)
        results = decide_from_weights(model, memo[Observations], origins - self.lag, memo, decider)
        if self.lag:
            results["weights"] = np.pad(results["weights"], ((0, 0), (self.lag, 0)))
        closed = origins < len(series)
        results["cost"] = np.full(len(origins), np.nan)
        results["cost"][closed] = self.costs(results["decision"][closed], series, origins[closed])
        return results

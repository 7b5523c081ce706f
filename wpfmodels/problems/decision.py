"""The family of problems that decide one number per column from weighted scenarios."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Model, Output, Variables
from wpfmodels.memo import Memo, Slot
from wpfmodels.problems.weighed import WeighedProblem
from wpfmodels.rules.naive import Naive
from wpfmodels.rules.supplied import Entry, Supplied
from wpfmodels.scenarios.weighing import Decider, Weighing
from wpfmodels.scoring import Scoring
from wpfmodels.series import Series
from wpfmodels.targets import Target
from wpfmodels.weighting.base import Observations, WeightingModel

OBSERVATIONS = Slot[Observations]("what the weighting model is shown")


class DecisionProblem(WeighedProblem):
    """The base of a problem that decides one number per column from weighted history.

    To write one: declare its parameters as annotated fields, and define `decide` and `cost`.
    Where a method has a base or a scale, the history that `decide` is given is its scenarios.
    """

    accepts: ClassVar[tuple[type[Model], ...]] = (WeightingModel, Naive, Supplied)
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
        return Scoring(self.score_name(), (Target(wait=int(self.delays()[0]) - 1),))

    def decider(self, series: Series, memo: Memo) -> Decider:
        """A function for a rising run of origins. Override it to keep state between them."""

        def decide(weights: Floats) -> tuple[Floats, bool]:
            decision = np.asarray(self.decide(series.values[: len(weights)].copy(), weights), float)
            if decision.shape != series.values.shape[1:]:
                raise ValueError(f"decide gave shape {decision.shape}; return a value per column.")
            return decision, False

        return decide

    def _decider_for(self, model: Model, series: Series, memo: Memo) -> Decider:
        return self.decider(series, memo)

    def costs(self, decisions: Floats, series: Series, periods: Ints) -> Floats:
        """The cost of each decision in the period that followed it."""
        pairs = zip(decisions, series.values[periods], strict=True)
        return np.array([self.cost(decision, outcome) for decision, outcome in pairs], float)

    def decision_outputs(self) -> dict[str, Output]:
        return {
            "decision": Output("the decision for the period after the origin", {"column": None})
        }

    def decision_entries(self) -> list[Entry]:
        """What must be supplied, for decisions made elsewhere."""
        return [Entry("decision", (), self.decision_targets()[0])]

    def model_decisions(self, model: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        weighing = Weighing.of(
            model, series, self.decision_targets()[0], memo, stores_weights=self._gives_weights
        )
        scenarios, errors = weighing.scenarios, weighing.scenarios.as_series(series)
        data = OBSERVATIONS.get(scenarios.memo, lambda: Observations(self.observations(errors)))

        def afresh(weights: Floats) -> tuple[Floats, bool]:  # each origin has scenarios of its own
            history = scenarios.history(scenarios.start + self.lag + len(weights))
            return self._decider_for(model, scenarios.as_series(series, history), {})(weights)

        plain = scenarios.centre is None
        decider = self._decider_for(model, errors, scenarios.memo) if plain else afresh
        return weighing.decide_each_origin(data, origins, decider, self.lag)

    def rule_of_thumb(self, rule: Naive, series: Series, origins: Ints, memo: Memo) -> Variables:
        """The decision under equal weights on the last like periods."""
        decider, decisions = self.decider(series, {}), []
        alike = rule.like_periods(series, origins, self.decision_targets()[0], rule.size)
        for known, own in zip(origins.tolist(), alike, strict=True):
            weights = np.bincount(own[own >= 0], minlength=known)[self.lag :]
            decisions.append(decider(weights / weights.sum())[0])
        return {"decision": np.array(decisions)}

    def costs_at(
        self, decisions: Variables, series: Series, origins: Ints, memo: Memo
    ) -> Variables:
        closed = origins + self.decision_targets()[0].reach <= len(series)
        closed &= ~self.unscored(series, origins)
        cost = np.full(len(origins), np.nan)
        cost[closed] = self.costs(decisions["decision"][closed], series, origins[closed])
        return {"cost": cost}

"""The base class of the problems that decide one number per column."""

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
    """Decides one number per column from weighted history.

    To write one, declare its parameters as annotated fields, and define `decide` and `cost`. Each
    field is a key of [problem] in the sweep file. At each origin a weighting model weights the past
    periods, `decide` turns those weights into a decision, and `cost` prices the decision against
    the next period. Tuning prefers the lowest mean cost. The rule of thumb needs no code: it calls
    `decide` with equal weights on recent periods.

    Example:
        class MeanForecast(DecisionProblem):
            price: float = 1.0
            def decide(self, history, weights):
                return weights @ history
            def cost(self, decision, outcome):
                return self.price * ((decision - outcome) ** 2).sum()

    If the class is in mine.py, [problem] names it with `kind = "mine:MeanForecast"`. To build
    it into the package instead, follow "Adding a model, a base or a problem" in
    docs/architecture.md. Such a problem accepts any weighting model, but no blend.
    """

    accepts: ClassVar[tuple[type[Model], ...]] = (WeightingModel, Naive, Supplied)
    _instead: ClassVar[dict[str, str]] = {"decide": "decider", "cost": "costs"}

    @abstractmethod
    def decide(self, history: Floats, weights: Floats) -> Floats:
        """Return the decision for the next period, as (column,).

        `history` is (period, column), oldest first. `weights` is (period,), and sums to 1. Where a
        method has a base or a scale, the rows of the history are its scenarios.
        """

    @abstractmethod
    def cost(self, decision: Floats, outcome: Floats) -> float:
        """Return what the decision costs when the next period's values are `outcome`.

        Both arrays are (column,). A lower cost is better.
        """

    def score_name(self) -> str:
        """Return what the summary calls the mean cost."""
        return "mean cost"

    def delays(self) -> Ints:
        """Return the periods after an origin at which its cost is final, as an array of one."""
        return np.ones(1, np.int64)

    def scoring(self) -> Scoring:
        return Scoring(self.score_name(), (Target(wait=int(self.delays()[0]) - 1),))

    def decider(self, series: Series, memo: Memo) -> Decider:
        """Return a function that maps weights to a decision, and to whether that is degenerate.

        The function is called on a rising run of origins. Override this method in place of `decide`
        to keep state between them.
        """

        def decide(weights: Floats) -> tuple[Floats, bool]:
            decision = np.asarray(self.decide(series.values[: len(weights)].copy(), weights), float)
            if decision.shape != series.values.shape[1:]:
                raise ValueError(f"decide gave shape {decision.shape}; return a value per column.")
            return decision, False

        return decide

    def _decider_for(self, model: Model, series: Series, memo: Memo) -> Decider:
        """Return the decider for this model. A problem with a robust form reads the radius here."""
        return self.decider(series, memo)

    def costs(self, decisions: Floats, series: Series, periods: Ints) -> Floats:
        """Return the cost of each (origin, column) decision, as (origin,).

        `periods` holds the index of the period that followed each decision. Override this method in
        place of `cost` to price all decisions at once.
        """
        pairs = zip(decisions, series.values[periods], strict=True)
        return np.array([self.cost(decision, outcome) for decision, outcome in pairs], float)

    def decision_outputs(self) -> dict[str, Output]:
        return {
            "decision": Output("the decision for the period after the origin", {"column": None})
        }

    def decision_entries(self) -> list[Entry]:
        """Return the numbers that must be supplied for a decision that was made elsewhere."""
        return [Entry("decision", (), self.decision_targets()[0])]

    def model_decisions(self, model: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        weighing = Weighing.of(
            model, series, self.decision_targets()[0], memo, stores_weights=self._gives_weights
        )
        scenarios = weighing.scenarios
        errors = scenarios.as_series(series)
        data = OBSERVATIONS.get(scenarios.memo, lambda: Observations(self.observations(errors)))

        def decide_afresh(weights: Floats) -> tuple[Floats, bool]:
            """Decide with a new decider, since each origin has scenarios of its own."""
            history = scenarios.history(scenarios.start + self.lag + len(weights))
            return self._decider_for(model, scenarios.as_series(series, history), {})(weights)

        is_plain = scenarios.centre is None  # the scenarios are then the history itself
        decider = self._decider_for(model, errors, scenarios.memo) if is_plain else decide_afresh
        return weighing.decide_each_origin(data, origins, decider, self.lag)

    def rule_of_thumb(self, rule: Naive, series: Series, origins: Ints, memo: Memo) -> Variables:
        """Return the decision under equal weights on the last like periods."""
        decider = self.decider(series, {})
        decisions = []
        alike = rule.like_periods(series, origins, self.decision_targets()[0], rule.size)
        for known, periods in zip(origins.tolist(), alike, strict=True):
            weights = np.bincount(periods[periods >= 0], minlength=known)[self.lag :]
            decisions.append(decider(weights / weights.sum())[0])
        return {"decision": np.array(decisions)}

    def costs_at(
        self, decisions: Variables, series: Series, origins: Ints, memo: Memo
    ) -> Variables:
        is_scored = origins + self.decision_targets()[0].reach <= len(series)
        is_scored &= ~self.unscored(series, origins)
        cost = np.full(len(origins), np.nan)
        cost[is_scored] = self.costs(decisions["decision"][is_scored], series, origins[is_scored])
        return {"cost": cost}

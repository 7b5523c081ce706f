"""The base class of the problems that take weighting models and rules."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.base import Model, Output, Problem, Variables
from wpfmodels.memo import Memo
from wpfmodels.rules.base import Rule
from wpfmodels.rules.blend import Feedback
from wpfmodels.rules.naive import Naive
from wpfmodels.scenarios.horizons import Fan
from wpfmodels.scenarios.recipe import Conditioned
from wpfmodels.scenarios.weighing import WEIGHTS, Weighing, fewest_periods
from wpfmodels.series import Series
from wpfmodels.targets import Target
from wpfmodels.weighting.base import WeightingModel


class WeighedProblem(Problem):
    """A problem that decides and prices in separate steps, so all decisions are priced alike.

    To write one, set `accepts`, and define `decision_outputs`, `model_decisions`, `rule_of_thumb`
    and `costs_at`. Override `decision_targets` and `scoring` unless the decision is about the next
    period. Define `blend_feedback` to accept blends, and `decision_entries` to accept decisions
    made elsewhere.
    """

    # How many periods pass before the first observation is complete.
    lag: ClassVar[int] = 0

    @abstractmethod
    def decision_outputs(self) -> dict[str, Output]:
        """Describe the variables that every method gives, and that a blend mixes."""

    @abstractmethod
    def model_decisions(self, model: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        """Return a model's decision variables, and its other outputs, each as (origin, ...)."""

    @abstractmethod
    def rule_of_thumb(self, rule: Naive, series: Series, origins: Ints, memo: Memo) -> Variables:
        """Return the decision variables that need no model, each as (origin, ...)."""

    @abstractmethod
    def costs_at(
        self, decisions: Variables, series: Series, origins: Ints, memo: Memo
    ) -> Variables:
        """Return the variable "cost" and any stored metrics; NaN where the outcome is to come."""

    def decision_targets(self) -> list[Target]:
        """Return the target of the decision at each horizon, nearest first."""
        return [Target()]

    def rule_of_thumb_warm_up(self) -> int:
        """Return the number of periods that the rule of thumb needs beyond a season."""
        return self.decision_targets()[-1].periods - 1

    def blend_feedback(self, series: Series, origins: Ints, h: int, memo: Memo) -> Feedback:
        """Return what a blend learns from at the h-th horizon.

        To accept blends, define this and add `Blend` to `accepts`. The cost must be one of the
        kinds in `Loss`; `Regression.blend_feedback` is the shortest example.
        """
        raise NotImplementedError(
            f"{type(self).__name__} accepts blends, so define blend_feedback."
        )

    def reconciled(self, decisions: Variables) -> Variables:
        """Return a blend's mixed variables, made consistent with each other."""
        return decisions

    def largest_decision(self, largest_value: float) -> float:
        """Return the largest decision that periods of at most `largest_value` each can explain."""
        return largest_value * self.decision_targets()[0].periods

    def unscored(self, series: Series, origins: Ints) -> Bools:
        if series.observed is None:
            return super().unscored(series, origins)
        missed = np.where(series.observed, 0.0, 1.0)[:, None]
        by_target = [target.after(missed, origins)[:, 0] > 0 for target in self.decision_targets()]
        return np.asarray(np.any(by_target, axis=0))

    def min_history(self, model: Model) -> int:
        if isinstance(model, Rule):
            return model.fewest_periods(self)
        return max(
            fewest_periods(model, self.decision_targets()[-1]) + self.lag, model.min_history()
        )

    def outputs(self, model: Model) -> dict[str, Output]:
        weighs = isinstance(model, WeightingModel | Conditioned)
        weights = {"weights": WEIGHTS} if weighs else {}
        return {**self.decision_outputs(), **weights, **model.outputs()}

    def points_weighed(self, model: Model, series: Series) -> Floats:
        """Return the observations that a weighting model would see: with a base, its errors."""
        weighing = Weighing.of(
            model, series, self.decision_targets()[0], {}, stores_weights=False, pooled=self.pooled
        )
        return self.observations(weighing.scenarios.as_series(series))

    def _fan(self, model: Model, series: Series, origins: Ints, memo: Memo) -> Fan:
        """Return the `Fan` that gives a weighting model's quantiles and means for each target."""
        targets = self.decision_targets()
        return Fan.of(
            model, series, targets, int(origins[0]), memo, stores_weights=self._gives_weights
        )

    def last_statistics(self, model: Model, series: Series, levels: Floats) -> Floats:
        """Return (target, statistic, column) after the whole series: quantiles, then the mean."""
        origins = np.array([len(series)])
        fan = self.without_weights()._fan(model, series, origins, {})
        return np.asarray(fan.statistics(origins, levels)["decision"][0])

    def decisions_without_cost(
        self, model: Any, series: Series, origins: Ints, memo: Memo
    ) -> Variables:
        """Return a model's or a rule's variables apart from the cost, each as (origin, ...)."""
        if isinstance(model, Rule):
            return model.rule_decisions(self, series, origins, memo)
        return self.model_decisions(model, series, origins, memo)

    def evaluate(self, model: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        results = self.decisions_without_cost(model, series, origins, memo)
        return results | self.costs_at(results, series, origins, memo)

"""The family of problems that weighting models serve, and that have a rule of thumb."""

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
from wpfmodels.scenarios.recipe import parts
from wpfmodels.scenarios.weighing import WEIGHTS, Weighing, fewest_periods
from wpfmodels.series import Series
from wpfmodels.targets import Target
from wpfmodels.weighting.base import WeightingModel


class WeighedProblem(Problem):
    """Deciding is apart from pricing, so that decisions from anywhere are priced alike."""

    # How many periods pass before the first observation is complete.
    lag: ClassVar[int] = 0

    @abstractmethod
    def decision_outputs(self) -> dict[str, Output]:
        """The variables that every method gives, and that a blend mixes."""

    @abstractmethod
    def model_decisions(self, model: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        """Those variables from a model, with its own."""

    @abstractmethod
    def rule_of_thumb(self, rule: Naive, series: Series, origins: Ints, memo: Memo) -> Variables:
        """Those variables with no model."""

    @abstractmethod
    def costs_at(
        self, decisions: Variables, series: Series, origins: Ints, memo: Memo
    ) -> Variables:
        """The variable "cost", and any stored metrics. NaN where the outcome is still to come."""

    def decision_targets(self) -> list[Target]:
        """What is decided on at each horizon."""
        return [Target()]

    def rule_of_thumb_warm_up(self) -> int:
        """The periods that the rule of thumb needs beyond a season."""
        return self.decision_targets()[-1].periods - 1

    def blend_feedback(self, series: Series, origins: Ints, h: int, memo: Memo) -> Feedback:
        """What a blend learns from at the h-th horizon. Define it to accept blends."""
        raise NotImplementedError

    def reconciled(self, decisions: Variables) -> Variables:
        """Return a blend's mixed variables, made consistent with each other."""
        return decisions

    def unscored(self, series: Series, origins: Ints) -> Bools:
        if series.observed is None:
            return super().unscored(series, origins)
        missed = np.where(series.observed, 0.0, 1.0)[:, None]
        each = [target.after(missed, origins)[:, 0] > 0 for target in self.decision_targets()]
        return np.asarray(np.any(each, axis=0))

    def min_history(self, model: Model) -> int:
        if isinstance(model, Rule):
            return model.fewest_periods(self)
        return fewest_periods(model, self.decision_targets()[-1]) + self.lag

    def outputs(self, model: Model) -> dict[str, Output]:
        weights = {"weights": WEIGHTS} if isinstance(parts(model)[0], WeightingModel) else {}
        return {**self.decision_outputs(), **weights, **model.outputs()}

    def points_weighed(self, model: Model, series: Series) -> Floats:
        """The observations that a weighting model would see: with a base, its errors."""
        weighing = Weighing.of(
            model, series, self.decision_targets()[0], {}, stores_weights=False, pooled=self.pooled
        )
        return self.observations(weighing.scenarios.as_series(series))

    def _fan(self, model: Model, series: Series, memo: Memo) -> Fan:
        """Return what gives a weighting model's quantiles and means for each target."""
        targets = self.decision_targets()
        return Fan.of(model, series, targets, memo, stores_weights=self._gives_weights)

    def decisions_without_cost(
        self, model: Any, series: Series, origins: Ints, memo: Memo
    ) -> Variables:
        """A model's or a rule's variables, apart from the cost."""
        if isinstance(model, Rule):
            return model.rule_decisions(self, series, origins, memo)
        return self.model_decisions(model, series, origins, memo)

    def evaluate(self, model: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        results = self.decisions_without_cost(model, series, origins, memo)
        return results | self.costs_at(results, series, origins, memo)

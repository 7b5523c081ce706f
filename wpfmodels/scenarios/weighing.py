"""A model's weights on scenarios, and the decisions or statistics that follow from them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from wpfmodels import pulse
from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import UNWEIGHTED, Memo, Output, Variables
from wpfmodels.quantiles import weighted_quantiles
from wpfmodels.scenarios.context import Context, context_of
from wpfmodels.scenarios.errors import Scenarios, Target, first_error, scenarios_of
from wpfmodels.scenarios.passes import Ranked, context_pass, lasting, ranked, running_pass
from wpfmodels.scenarios.recipe import parts
from wpfmodels.series import Series
from wpfmodels.weighting.base import FormulaModel, Observations, WeightingModel, Weights

WEIGHTS = Output("probability of each observation", {"observation": None}, fill=0.0)

# From the weights on the first observations to the decision, and whether it is degenerate.
Decider = Callable[[Floats], tuple[Floats, bool]]


def fewest_periods(model: Any, target: Target) -> int:
    """That a weighting model needs, with its base and scale."""
    weighting, recipe, base = parts(model)
    return int(first_error(recipe, base, target) + weighting.min_history())


@dataclass(frozen=True)
class Weighing:
    """One weighting model on one series' scenarios for one target."""

    model: WeightingModel
    scenarios: Scenarios
    context: Context | None
    target: Target
    stores_weights: bool
    recent: Memo | None  # keeps the latest estimates, where settings may differ only in their use

    @classmethod
    def of(
        cls, model: Any, series: Series, target: Target, memo: Memo, pooled: bool = False
    ) -> "Weighing":
        weighting, recipe, base = parts(model)
        scenarios = scenarios_of(series, recipe, base, target, memo, pooled)
        context = context_of(series, recipe, target, memo)
        recent = None if weighting is model else memo
        return cls(weighting, scenarios, context, target, UNWEIGHTED not in memo, recent)

    def _estimates(self, data: Observations, counts: Ints) -> Iterator[Weights]:
        if self.recent is None:
            return self.model.weigh_origins(data, counts, self.scenarios.memo)
        key = self.model, id(self.scenarios), counts.tobytes()
        last, found = self.recent.get(Weights, (None, []))
        if last != key:
            found = []
            for estimate in self.model.weigh_origins(data, counts, self.scenarios.memo):
                pulse.beat()
                found.append(estimate)
            self.recent[Weights] = key, found
        return (own._replace(values=own.values.copy()) for own in found)

    def decide(
        self, data: Observations, origins: Ints, decider: Decider, lag: int = 0
    ) -> Variables:
        """At each origin, one by one: the weights by period, the decision, and diagnostics.

        `lag` is how many errors pass before the first observation is complete.
        """
        first = self.scenarios.start + lag
        weights = np.zeros((len(origins), origins[-1] * self.stores_weights))
        estimates = self._estimates(data, origins - first)
        decisions, diagnostics = [], []
        for k, (known, estimate) in enumerate(zip(origins.tolist(), estimates, strict=True)):
            pulse.beat()
            own = estimate.values
            if self.context is not None:
                own = self.context.apply(own, first, known + self.target.reach - 1, data.counts)
            if self.stores_weights and data.counts is not None:
                starts = (data.ends - data.counts)[: known - first]
                weights[k, first:known] = np.add.reduceat(own, starts)
            elif self.stores_weights:
                weights[k, first:known] = own
            decision, degenerate = decider(own)
            decisions.append(decision)
            diagnostics.append((degenerate, estimate.fallback, estimate.gap or 0.0))
        degenerate_cells, fallback, gap = np.array(diagnostics).T
        return {
            **({"weights": weights} if self.stores_weights else {}),
            "decision": np.array(decisions),
            "degenerate": degenerate_cells > 0,
            "fallback": fallback > 0,
            "gap": gap,
        }

    def statistics(self, origins: Ints, levels: Floats) -> Variables:
        """As `decide`, whose decision is each column's quantiles at rising levels, and its mean."""
        scenarios = self.scenarios
        if isinstance(self.model, FormulaModel):
            results = self.formula_weights(origins) if self.stores_weights else {}
            results["decision"] = self._in_one_pass(self.model, origins - scenarios.start, levels)
        else:
            data = scenarios.memo.setdefault(Observations, Observations(scenarios.errors))
            results = self.decide(data, origins, self._one_by_one(levels))
        results["decision"] = scenarios.placed(results["decision"], origins)
        return results

    def formula_weights(self, origins: Ints, lag: int = 0) -> Variables:
        """The variable "weights" of a model whose weights go by age."""
        assert isinstance(self.model, FormulaModel)
        first, weights = self.scenarios.start + lag, np.zeros((len(origins), origins[-1]))
        by_age = self.model.weigh(self.scenarios.errors[: origins[-1] - first])
        for row, known in zip(weights, origins.tolist(), strict=True):
            own = by_age[first - known :] / by_age[first - known :].sum()
            if self.context is not None:
                own = self.context.apply(own, first, known + self.target.reach - 1, None)
            row[first:known] = own
        return {"weights": weights}

    def _one_by_one(self, levels: Floats) -> Decider:
        memo, errors = self.scenarios.memo, self.scenarios.errors
        if np.argsort not in memo:
            memo[np.argsort] = [
                (x, np.argsort(x, kind="stable")) for x in np.array(errors.T, order="C")
            ]

        def decide(weights: Floats) -> tuple[Floats, bool]:
            found = np.empty((len(levels) + 1, errors.shape[1]))
            for c, (values, order) in enumerate(memo[np.argsort]):
                found[:-1, c] = weighted_quantiles(values, order, weights, levels)
            found[-1] = weights @ errors[: len(weights)]
            return found, False

        return decide

    def _in_one_pass(self, model: FormulaModel, counts: Ints, levels: Floats) -> Floats:
        memo, errors, (size, decay) = self.scenarios.memo, self.scenarios.errors, model.by_age()
        if Ranked not in memo:
            memo[Ranked] = ranked(errors)
        values, size = memo[Ranked], min(lasting(size, decay), len(errors))
        if self.context is None:
            return np.moveaxis(running_pass(values, counts, size, decay, levels), 0, -1)
        ages = np.float64(1 - decay) ** np.arange(float(size))
        rest = ages, levels, self.context, self.scenarios.start, self.target.reach
        columns = zip(*values, strict=True)
        return np.stack(
            [context_pass(own[:n], ranks, counts, *rest) for own, ranks, n in columns], -1
        )

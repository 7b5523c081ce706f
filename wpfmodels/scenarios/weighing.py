"""Weighs a series' scenarios, and derives decisions from the weights."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from wpfmodels import pulse
from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Output, Variables
from wpfmodels.memo import Memo, Slot
from wpfmodels.scenarios.context import Context, context_of
from wpfmodels.scenarios.errors import error_table, first_error
from wpfmodels.scenarios.recipe import split_model
from wpfmodels.scenarios.table import Scenarios
from wpfmodels.series import Series
from wpfmodels.targets import Target
from wpfmodels.weighting.base import FormulaModel, Observations, WeightingModel, Weights
from wpfmodels.weighting.solved import weights_at

WEIGHTS = Output("probability of each observation", {"observation": None}, fill=0.0)
LATEST_ESTIMATES = Slot[tuple[object, Scenarios, list[Weights]]]("the last model's estimates")
USABLE_ROWS = Slot[Observations]("the observations that may get weight")

# A decider takes the weights of the observations so far. It returns the decision, and whether
# that decision is degenerate.
Decider = Callable[[Floats], tuple[Floats, bool]]


def fewest_periods(model: Any, target: Target) -> int:
    """Return the fewest periods that a model needs, counting the warm-up of its base and scale."""
    weighting, recipe, base = split_model(model)
    return int(first_error(recipe, base, target) + weighting.min_history())


@dataclass(frozen=True)
class Weighing:
    """Applies one weighting model to one series' scenarios for one target.

    Attributes:
        stores_weights: The results include the variable "weights".
        estimates_memo: Keeps the latest estimates, for settings that differ only in how they use
            them; None if no other setting can use them.
    """

    model: WeightingModel
    scenarios: Scenarios
    context: Context | None
    target: Target
    stores_weights: bool
    estimates_memo: Memo | None

    @classmethod
    def of(
        cls,
        model: Any,
        series: Series,
        target: Target,
        memo: Memo,
        *,
        stores_weights: bool,
        pooled: bool = False,
    ) -> "Weighing":
        """Return the weighing of a series by a weighting model, with or without a recipe."""
        weighting, recipe, base = split_model(model)
        scenarios = error_table(series, recipe, base, [target], memo, pooled).scenarios(0)
        context = context_of(series, recipe, target, memo)
        estimates_memo = None if weighting is model else memo
        return cls(weighting, scenarios, context, target, stores_weights, estimates_memo)

    def usable(self, lag: int) -> Ints | None:
        """Return the indices of the observations that may get weight, or None if all may."""
        usable = self.scenarios.usable
        if usable is None:
            return None
        return np.flatnonzero(usable[lag:] & usable[: len(usable) - lag])

    def _estimates(self, data: Observations, counts: Ints) -> Iterator[Weights]:
        """Return the model's weights on the first `count` observations, for each of `counts`.

        They are reused if the last setting had the same model, counts and scenarios.
        """
        if self.estimates_memo is None:
            return weights_at(self.model, data, counts, self.scenarios.memo)
        key = self.model, counts.tobytes()
        latest = LATEST_ESTIMATES.take(self.estimates_memo)
        last_key, scenarios, estimates = latest or (None, None, [])
        if last_key != key or scenarios is not self.scenarios:
            estimates = []
            for estimate in weights_at(self.model, data, counts, self.scenarios.memo):
                pulse.beat()
                estimates.append(estimate)
        LATEST_ESTIMATES.put(self.estimates_memo, (key, self.scenarios, estimates))
        return (kept._replace(values=kept.values.copy()) for kept in estimates)

    def _estimates_of_usable(
        self, data: Observations, counts: Ints, usable: Ints
    ) -> Iterator[Weights]:
        """Show the model only the usable observations, and give the others no weight.

        While the model has too few, the latest observation takes all the weight.
        """
        shown = USABLE_ROWS.get(self.scenarios.memo, lambda: Observations(data.rows[usable]))
        sizes = np.searchsorted(usable, counts)
        distinct = np.unique(sizes[sizes >= self.model.min_history()])
        estimates = self._estimates(shown, distinct) if len(distinct) else iter(())
        size = 0
        for count, wanted in zip(counts.tolist(), sizes.tolist(), strict=True):
            values = np.zeros(count)
            if wanted < self.model.min_history():
                values[-1] = 1.0
                yield Weights(values)
                continue
            if wanted != size:
                estimate = next(estimates)
                size = wanted
            values[usable[:size]] = estimate.values
            yield estimate._replace(values=values)
        next(estimates, None)  # a model may tidy up after its last origin

    def decide_each_origin(
        self, data: Observations, origins: Ints, decider: Decider, lag: int = 0
    ) -> Variables:
        """Weigh and decide at one origin after another, and return the variables.

        They are "decision" as (origin, ...), three diagnostics as (origin,) and, if stored,
        "weights" as (origin, period). `lag` is how many errors pass before the first observation is
        complete.
        """
        first = self.scenarios.start + lag
        weights = np.zeros((len(origins), origins[-1] if self.stores_weights else 0))
        usable = self.usable(lag)
        too_few = np.zeros(len(origins), bool)
        if usable is None:
            estimates = self._estimates(data, origins - first)
        else:
            estimates = self._estimates_of_usable(data, origins - first, usable)
            too_few = np.searchsorted(usable, origins - first) < self.model.min_history()
        decisions = []
        diagnostics = []
        for k, (known, estimate) in enumerate(zip(origins.tolist(), estimates, strict=True)):
            pulse.beat()
            probabilities = estimate.values
            if self.context is not None:
                probabilities = self.context.apply(
                    probabilities, first, known + self.target.reach - 1, data.counts
                )
            if self.stores_weights and data.counts is not None:
                starts = (data.ends - data.counts)[: known - first]
                weights[k, first:known] = np.add.reduceat(probabilities, starts)
            elif self.stores_weights:
                weights[k, first:known] = probabilities
            decision, degenerate = decider(probabilities)
            decisions.append(decision)
            diagnostics.append((degenerate, estimate.fallback, estimate.gap or 0.0))
        degenerate_cells, fallback, gap = np.array(diagnostics).T
        return {
            **({"weights": weights} if self.stores_weights else {}),
            "decision": np.array(decisions),
            "degenerate": (degenerate_cells > 0) | too_few,
            "fallback": fallback > 0,
            "gap": gap,
        }

    def formula_weights(self, origins: Ints, lag: int = 0) -> Variables:
        """Return the variable "weights", as (origin, period), of a model that weighs by age."""
        assert isinstance(self.model, FormulaModel)
        first = self.scenarios.start + lag
        weights = np.zeros((len(origins), origins[-1]))
        by_age = self.model.weigh(self.scenarios.errors[: origins[-1] - first])
        usable = self.usable(lag)
        for row, known in zip(weights, origins.tolist(), strict=True):
            probabilities = by_age[first - known :]
            if usable is not None:
                places = usable[usable < known - first]
                probabilities = np.zeros(known - first)
                probabilities[places if len(places) else [-1]] = by_age[-max(len(places), 1) :]
            probabilities = probabilities / probabilities.sum()
            if self.context is not None:
                probabilities = self.context.apply(
                    probabilities, first, known + self.target.reach - 1, None
                )
            row[first:known] = probabilities
        return {"weights": weights}

"""A model's weights on scenarios, and the decisions or statistics that follow from them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from wpfmodels import pulse
from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Output, Variables
from wpfmodels.memo import Memo, Slot
from wpfmodels.quantiles import weighted_quantiles
from wpfmodels.scenarios.context import Context, context_of
from wpfmodels.scenarios.errors import Scenarios, error_table, first_error
from wpfmodels.scenarios.passes import Ranked, context_pass, lasting, ranked, running_pass
from wpfmodels.scenarios.recipe import parts
from wpfmodels.series import Series
from wpfmodels.targets import Target
from wpfmodels.weighting.base import FormulaModel, Observations, WeightingModel, Weights

WEIGHTS = Output("probability of each observation", {"observation": None}, fill=0.0)
LATEST_ESTIMATES = Slot[tuple[object, Scenarios, list[Weights]]]("the last model's estimates")
USABLE_ROWS = Slot[Observations]("the observations that may get weight")
SORTED_COLUMNS = Slot[list[tuple[Floats, Ints]]]("each column's errors, and what sorts them")
RANKED = Slot[Ranked]("the usable errors by rank")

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
        cls,
        model: Any,
        series: Series,
        target: Target,
        memo: Memo,
        *,
        stores_weights: bool,
        pooled: bool = False,
    ) -> "Weighing":
        weighting, recipe, base = parts(model)
        scenarios = error_table(series, recipe, base, [target], memo, pooled).scenarios(0)
        context = context_of(series, recipe, target, memo)
        recent = None if weighting is model else memo
        return cls(weighting, scenarios, context, target, stores_weights, recent)

    def _usable(self, lag: int) -> Ints | None:
        """Return the places of the observations that may get weight; None if all may."""
        usable = self.scenarios.usable
        if usable is None:
            return None
        return np.flatnonzero(usable[lag:] & usable[: len(usable) - lag])

    def _estimates(self, data: Observations, counts: Ints) -> Iterator[Weights]:
        if self.recent is None:
            return self.model.weigh_origins(data, counts, self.scenarios.memo)
        key = self.model, counts.tobytes()
        last, scenarios, found = LATEST_ESTIMATES.take(self.recent) or (None, None, [])
        if last != key or scenarios is not self.scenarios:
            found = []
            for estimate in self.model.weigh_origins(data, counts, self.scenarios.memo):
                pulse.beat()
                found.append(estimate)
        LATEST_ESTIMATES.put(self.recent, (key, self.scenarios, found))
        return (own._replace(values=own.values.copy()) for own in found)

    def _estimates_of_usable(
        self, data: Observations, counts: Ints, usable: Ints
    ) -> Iterator[Weights]:
        """Show the model only the usable observations, and give the others no weight.

        While it has too few, the latest observation takes all the weight.
        """
        shown = USABLE_ROWS.get(self.scenarios.memo, lambda: Observations(data.rows[usable]))
        sizes = np.searchsorted(usable, counts)
        distinct = np.unique(sizes[sizes >= self.model.min_history()])
        estimates, size = (self._estimates(shown, distinct) if len(distinct) else iter(())), 0
        for count, wanted in zip(counts.tolist(), sizes.tolist(), strict=True):
            values = np.zeros(count)
            if wanted < self.model.min_history():
                values[-1] = 1.0
                yield Weights(values)
                continue
            if wanted != size:
                estimate, size = next(estimates), wanted
            values[usable[:size]] = estimate.values
            yield estimate._replace(values=values)
        next(estimates, None)  # a model may tidy up after its last origin

    def decide_each_origin(
        self, data: Observations, origins: Ints, decider: Decider, lag: int = 0
    ) -> Variables:
        """At each origin, one by one: the weights by period, the decision, and diagnostics.

        `lag` is how many errors pass before the first observation is complete.
        """
        first = self.scenarios.start + lag
        weights = np.zeros((len(origins), origins[-1] * self.stores_weights))
        usable, too_few = self._usable(lag), np.zeros(len(origins), bool)
        if usable is None:
            estimates = self._estimates(data, origins - first)
        else:
            estimates = self._estimates_of_usable(data, origins - first, usable)
            too_few = np.searchsorted(usable, origins - first) < self.model.min_history()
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
            "degenerate": (degenerate_cells > 0) | too_few,
            "fallback": fallback > 0,
            "gap": gap,
        }

    def statistics(self, origins: Ints, levels: Floats) -> Variables:
        """Return each column's quantiles at rising levels, and its mean, at each origin."""
        scenarios = self.scenarios
        if isinstance(self.model, FormulaModel):
            results = self.formula_weights(origins) if self.stores_weights else {}
            results |= self._in_one_pass(self.model, origins - scenarios.start, levels)
        else:
            results = self.decide_each_origin(
                Observations(scenarios.errors), origins, self._one_by_one(levels)
            )
        results["decision"] = scenarios.placed(results["decision"], origins)
        return results

    def formula_weights(self, origins: Ints, lag: int = 0) -> Variables:
        """The variable "weights" of a model whose weights go by age."""
        assert isinstance(self.model, FormulaModel)
        first, weights = self.scenarios.start + lag, np.zeros((len(origins), origins[-1]))
        by_age = self.model.weigh(self.scenarios.errors[: origins[-1] - first])
        usable = self._usable(lag)
        for row, known in zip(weights, origins.tolist(), strict=True):
            own = by_age[first - known :]
            if usable is not None:
                places = usable[usable < known - first]
                own = np.zeros(known - first)
                own[places if len(places) else [-1]] = by_age[-max(len(places), 1) :]
            own = own / own.sum()
            if self.context is not None:
                own = self.context.apply(own, first, known + self.target.reach - 1, None)
            row[first:known] = own
        return {"weights": weights}

    def _one_by_one(self, levels: Floats) -> Decider:
        memo, errors = self.scenarios.memo, self.scenarios.errors
        columns = SORTED_COLUMNS.get(
            memo, lambda: [(x, np.argsort(x, kind="stable")) for x in np.array(errors.T, order="C")]
        )

        def decide(weights: Floats) -> tuple[Floats, bool]:
            found = np.empty((len(levels) + 1, errors.shape[1]))
            for c, (values, order) in enumerate(columns):
                found[:-1, c] = weighted_quantiles(values, order, weights, levels)
            found[-1] = weights @ errors[: len(weights)]
            return found, False

        return decide

    def _in_one_pass(self, model: FormulaModel, counts: Ints, levels: Floats) -> Variables:
        """Return "decision" as (origin, statistic, column), from so many errors at each origin."""
        errors, usable = self.scenarios.errors, self._usable(0)
        if usable is None:
            return {"decision": self._pass(model, np.arange(len(errors)), counts, counts, levels)}
        sizes = np.searchsorted(usable, counts)
        decision, some = errors[counts - 1, None].repeat(len(levels) + 1, axis=1), sizes > 0
        if some.any():
            decision[some] = self._pass(model, usable, counts[some], sizes[some], levels)
        return {"decision": decision, "degenerate": ~some}

    def _pass(
        self, model: FormulaModel, usable: Ints, counts: Ints, sizes: Ints, levels: Floats
    ) -> Floats:
        """At each origin `counts` errors are known, of which `sizes` are usable."""
        memo, errors, (size, decay) = self.scenarios.memo, self.scenarios.errors, model.by_age()
        values = RANKED.get(
            memo, lambda: ranked(errors if len(usable) == len(errors) else errors[usable])
        )
        size = min(lasting(size, decay), len(usable))
        if self.context is None:
            return np.moveaxis(running_pass(values, sizes, size, decay, levels), 0, -1)
        ages, start = np.float64(1 - decay) ** np.arange(float(size)), self.scenarios.start
        targets = start + counts + self.target.reach - 1
        rest = ages, levels, self.context, self.context.kinds[start + usable], targets
        columns = zip(*values, strict=True)
        return np.stack(
            [context_pass(own[:n], ranks, sizes, *rest) for own, ranks, n in columns], -1
        )

"""This module gives quantiles and means at many horizons from one base run and one weighting."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.base import Variables
from wpfmodels.bases.panel import Panel
from wpfmodels.jit import inner_kernel, kernel
from wpfmodels.memo import Memo
from wpfmodels.premade import PremadeForecasts
from wpfmodels.scenarios.context import Context, context_of
from wpfmodels.scenarios.errors import ErrorTable, error_table
from wpfmodels.scenarios.passes import context_pass, lasting, running_row
from wpfmodels.scenarios.recipe import split_model
from wpfmodels.scenarios.weighing import Weighing
from wpfmodels.series import Series
from wpfmodels.targets import Target
from wpfmodels.weighting.base import FormulaModel, Observations, WeightingModel


class PeriodWeights(NamedTuple):
    """This tuple holds each period's weight, as a table or as a formula of the period's age.

    Attributes:
        explicit: (origin, period): the weights. If it is empty, `size` and `decay` apply.
        size: How many of the latest periods have weight.
        decay: Each period weighs (1 - decay) times as much as the period after it.
        by_origin: If true, an explicit weight goes to the errors made at the same origin as the
            first target's error of that period; otherwise to the errors of that same period.
    """

    explicit: Floats
    size: int
    decay: float
    by_origin: bool = False


@inner_kernel
def _ranked(errors: Floats, order: Ints, usable: Bools) -> tuple[Floats, Ints]:
    """Return the distinct usable errors in rising order, and each period's rank among them.

    The arguments are (period,), and `order` sorts `errors`.
    """
    distinct, ranks, count = np.empty(len(errors)), np.zeros(len(errors), np.int64), 0
    for t in order:
        if usable[t]:
            if count == 0 or errors[t] != distinct[count - 1]:
                distinct[count] = errors[t]
                count += 1
            ranks[t] = count - 1
    return distinct[:count], ranks


@inner_kernel
def _by_age(weights: Floats, periods: Ints) -> Floats:
    """Return the weights of `periods`, newest first, as far back as the oldest that has weight.

    If no period has weight, the newest gets all of it.
    """
    oldest = 0
    while oldest < len(periods) and weights[periods[oldest]] == 0:
        oldest += 1
    ages = np.ones(max(len(periods) - oldest, 1))
    for age in range(len(periods) - oldest):
        ages[age] = weights[periods[len(periods) - 1 - age]]
    return ages


@kernel
def _statistics_by_target(
    errors: Floats,
    order: Ints,
    usable: Bools,
    known: Ints,
    reaches: Ints,
    weights: PeriodWeights,
    context: Context,
    levels: Floats,
) -> Floats:
    """Return the errors' quantiles and mean, as (target, column, origin, statistic).

    `errors` is (target, column, period), and `order` sorts its last axis. `usable` is (target,
    period), `known` is (origin,) and `reaches` is (target,). Where a target has no usable error
    yet, the latest period's error stands in.
    """
    result = np.empty((*errors.shape[:2], len(known), len(levels) + 1))
    ages = (1 - weights.decay) ** np.arange(float(weights.size))
    for k in range(len(errors)):
        periods = np.flatnonzero(usable[k])
        counts, kinds = np.searchsorted(periods, known), context.kinds[periods]
        first, targets = np.searchsorted(counts, 1), known + reaches[k] - 1
        places = periods - (reaches[k] - reaches[0] if weights.by_origin else 0)
        for c in range(errors.shape[1]):
            distinct, ranks = _ranked(errors[k, c], order[k, c], usable[k])
            ranks, rows = ranks[periods], result[k, c]
            for o in range(first):
                rows[o] = errors[k, c, known[o] - 1]
            if first == len(known):
                continue
            if len(weights.explicit):
                for o in range(first, len(known)):
                    age_weights, at = (
                        _by_age(weights.explicit[o], places[: counts[o]]),
                        slice(o, o + 1),
                    )
                    rows[at] = context_pass(
                        distinct,
                        ranks,
                        counts[at],
                        age_weights,
                        levels,
                        context,
                        kinds,
                        targets[at],
                    )
            elif len(context.factors):
                rows[first:] = context_pass(
                    distinct, ranks, counts[first:], ages, levels, context, kinds, targets[first:]
                )
            else:
                size, decay = weights.size, weights.decay
                running_row(distinct, ranks, counts[first:], size, decay, levels, rows[first:])
    return result


@dataclass(frozen=True)
class Fan:
    """A `Fan` applies one weighting model to one series' errors for several targets.

    If there is more than one target, each is a single period.

    Attributes:
        shares_weights: A model that solves for its weights does so on the first target alone.
        stores_weights: The results include the variable "weights".
        memo: Where the latest weights are kept; None if no other setting can use them.
        panel_weight: How many of the series' errors the panel's errors count as, if there are any.
    """

    model: WeightingModel
    table: ErrorTable
    targets: Sequence[Target]
    context: Context | None = None
    shares_weights: bool = False
    stores_weights: bool = False
    memo: Memo | None = None
    panel_weight: float = 0.0

    @classmethod
    def of(
        cls,
        model: Any,
        series: Series,
        targets: Sequence[Target],
        memo: Memo,
        *,
        stores_weights: bool,
    ) -> "Fan":
        """Return the fan of a weighting model, with or without a recipe, on a series."""
        weighting, recipe, base = split_model(model)
        return cls(
            weighting,
            error_table(series, recipe, base, targets, memo),
            targets,
            context_of(series, recipe, targets[-1], memo),
            recipe.shared_weights,
            stores_weights,
            None if weighting is model else memo,
            base.panel_weight if isinstance(base, Panel) else 0.0,
        )

    def _weighing(self, k: int) -> Weighing:
        """Return the `Weighing` of the k-th target. Only the first target stores weights."""
        scenarios = self.table.scenarios(k)
        stores = self.stores_weights and k == 0
        return Weighing(self.model, scenarios, self.context, self.targets[k], stores, self.memo)

    def statistics(self, origins: Ints, levels: Floats) -> Variables:
        """Return "decision" as (origin, target, statistic, column), and the model's variables.

        The statistics are the quantiles at rising levels, then the mean. Stored weights are those
        of the first target.
        """
        by_age = isinstance(self.model, FormulaModel)
        is_premade = self.table.premade is not None  # then the targets always share weights
        if not is_premade and (len(self.targets) == 1 or not (by_age or self.shares_weights)):
            return self._target_by_target(origins, levels)
        if isinstance(self.model, FormulaModel):
            results = self._weighing(0).formula_weights(origins) if self.stores_weights else {}
            size, decay = self.model.by_age()
            weights = PeriodWeights(np.zeros((0, 0)), min(lasting(size, decay), origins[-1]), decay)
            oldest = int(origins[0]) - weights.size
        else:
            results = self._solve_weights(origins, self.context) if self.stores_weights else {}
            solved = self._solve_weights(origins, None)
            weights = PeriodWeights(solved.pop("weights"), 0, 0.0, is_premade)
            results = solved | results
            oldest = int(weights.explicit.any(axis=0).argmax())
        errors, lacking = self._error_statistics(origins, levels, weights, oldest)
        results["degenerate"] = lacking | results.get("degenerate", False)
        if self.table.premade is not None and self.table.premade.shapes is not None:
            errors = self._averaged_with_panel(self.table.premade, errors, origins, levels)
            del results["degenerate"]
        return results | {"decision": self.table.to_values(errors, origins)}

    def _averaged_with_panel(
        self, premade: PremadeForecasts, statistics: Floats, origins: Ints, levels: Floats
    ) -> Floats:
        """Return a weighted average of the series' error statistics and the panel's.

        The more errors the series has, the more its statistics count. Errors that overlap count for
        less. `statistics` and the result are (origin, target, statistic, column).
        """
        assert self.table.usable is not None
        usable = self.table.usable
        reaches = np.array([target.reach for target in self.targets])
        teaching_origins = premade.known[premade.teaches]
        spacing = teaching_origins[1] - teaching_origins[0] if len(teaching_origins) > 1 else 1
        counts = usable.cumsum(axis=1)[:, origins - 1].T
        counts = np.minimum(counts, 1) + (counts - 1).clip(0) * np.minimum(spacing / reaches, 1)
        share = (counts / np.maximum(counts + self.panel_weight, 1e-300))[:, :, None, None]
        return np.asarray(
            share * statistics + (1 - share) * premade.panel_statistics(origins, levels)
        )

    def _target_by_target(self, origins: Ints, levels: Floats) -> Variables:
        """Weigh each target's errors separately, and report the worst of their diagnostics."""
        by_target = [
            self._weighing(k).statistics(origins, levels) for k in range(len(self.targets))
        ]
        results = by_target[0] | {
            "decision": np.stack([variables["decision"] for variables in by_target], axis=1)
        }
        for name in results.keys() & {"gap", "fallback", "degenerate"}:
            results[name] = np.max([variables[name] for variables in by_target], axis=0)
        return results

    def _solve_weights(self, origins: Ints, context: Context | None) -> Variables:
        """Return the weights on the first target's errors, with their diagnostics."""
        weighing = replace(self._weighing(0), context=context, stores_weights=True)
        data = Observations(weighing.scenarios.errors)
        return weighing.decide_each_origin(data, origins, lambda weights: (weights[:0], False))

    def _error_statistics(
        self, origins: Ints, levels: Floats, weights: PeriodWeights, oldest: int
    ) -> tuple[Floats, Bools]:
        """Return the errors' statistics, and a mask of the origins where a target has no error.

        The statistics are (origin, target, statistic, column), and only usable errors count. No
        period before `oldest` has weight, unless unobserved periods push a window further back.
        """
        table = self.table
        reaches = np.array([target.reach for target in self.targets])
        first = max(oldest, 0)
        if table.usable is not None:
            first = min(int(table.usable.any(axis=0).argmax()), int(origins[0]) - 1)
            first = max(first - int(reaches[-1]), 0)
        span = slice(first, int(origins[-1]))
        usable = np.arange(first, span.stop) >= table.starts[:, None]
        if table.usable is not None:
            usable &= table.usable[:, span]
        errors = np.array(table.errors[:, span].swapaxes(1, 2), order="C")
        rows = span.stop + reaches[-1]
        context = self.context or Context(
            np.zeros(rows, np.int64), np.zeros((1, 0)), np.zeros((rows, 0)), np.zeros(0)
        )
        context = context._replace(kinds=context.kinds[first:], widths=context.widths[first:])
        weights = weights._replace(explicit=np.ascontiguousarray(weights.explicit[:, span]))
        order = errors.argsort(axis=-1)
        known = origins - first
        statistics = _statistics_by_target(
            errors, order, usable, known, reaches, weights, context, levels
        )
        ready = np.where(usable.any(axis=1), usable.argmax(axis=1), span.stop).max()
        return statistics.transpose(2, 0, 3, 1), known <= ready

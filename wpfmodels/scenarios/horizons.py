"""Quantiles and means at many horizons, from one run of the base and one set of weights."""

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
from wpfmodels.scenarios.recipe import parts
from wpfmodels.scenarios.weighing import Weighing
from wpfmodels.series import Series
from wpfmodels.targets import Target
from wpfmodels.weighting.base import FormulaModel, Observations, WeightingModel


class Weights(NamedTuple):
    """Each period's weight: `given` as (origin, period), or if that is empty, by its age.

    With `by_origin`, a given weight goes to the errors made at the same origin as the first
    target's error of that period; otherwise to the errors of that same period.
    """

    given: Floats
    size: int
    decay: float
    by_origin: bool = False


@inner_kernel
def _ranked(errors: Floats, order: Ints, usable: Bools) -> tuple[Floats, Ints]:
    """Return the distinct usable errors, rising, and each period's place among them."""
    distinct, ranks, count = np.empty(len(errors)), np.zeros(len(errors), np.int64), 0
    for t in order:
        if usable[t]:
            if count == 0 or errors[t] != distinct[count - 1]:
                distinct[count] = errors[t]
                count += 1
            ranks[t] = count - 1
    return distinct[:count], ranks


@inner_kernel
def _by_age(given: Floats, periods: Ints) -> Floats:
    """Return the weights of these periods, newest first. If none has any, the newest has all."""
    oldest = 0
    while oldest < len(periods) and given[periods[oldest]] == 0:
        oldest += 1
    ages = np.ones(max(len(periods) - oldest, 1))
    for age in range(len(periods) - oldest):
        ages[age] = given[periods[len(periods) - 1 - age]]
    return ages


@kernel
def _passes(
    errors: Floats,
    order: Ints,
    usable: Bools,
    known: Ints,
    reaches: Ints,
    weights: Weights,
    context: Context,
    levels: Floats,
) -> Floats:
    """Return (target, column, origin, statistic), from errors as (target, column, period).

    Where a target has no usable error yet, the latest period's stands in.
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
            if len(weights.given):
                for o in range(first, len(known)):
                    own, one = _by_age(weights.given[o], places[: counts[o]]), slice(o, o + 1)
                    rows[one] = context_pass(
                        distinct, ranks, counts[one], own, levels, context, kinds, targets[one]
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
    """One weighting model on one series' errors for several targets, each of a single period.

    Attributes:
        shares_weights: A model that solves for its weights does so on the first target alone.
        panel_weight: How many of the series' own errors the panel's count as, if it has them.
        memo: Where the latest weights are kept; None if no other setting can use them.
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
        weighting, recipe, base = parts(model)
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
        scenarios, stores = self.table.scenarios(k), self.stores_weights and k == 0
        return Weighing(self.model, scenarios, self.context, self.targets[k], stores, self.memo)

    def statistics(self, origins: Ints, levels: Floats) -> Variables:
        """Return "decision" as (origin, target, statistic, column), and the model's variables.

        The statistics are the quantiles at rising levels, then the mean. Stored weights are those
        of the first target.
        """
        by_age = isinstance(self.model, FormulaModel)
        at_some_origins = self.table.premade is not None  # its weights are always shared
        if not at_some_origins and (len(self.targets) == 1 or not (by_age or self.shares_weights)):
            return self._target_by_target(origins, levels)
        if isinstance(self.model, FormulaModel):
            results = self._weighing(0).formula_weights(origins) if self.stores_weights else {}
            size, decay = self.model.by_age()
            weights = Weights(np.zeros((0, 0)), min(lasting(size, decay), origins[-1]), decay)
            oldest = int(origins[0]) - weights.size
        else:
            results = self._solved(origins, self.context) if self.stores_weights else {}
            solved = self._solved(origins, None)
            weights, results = (
                Weights(solved.pop("weights"), 0, 0.0, at_some_origins),
                solved | results,
            )
            oldest = int(weights.given.any(axis=0).argmax())
        errors, lacking = self._of_errors(origins, levels, weights, oldest)
        results["degenerate"] = lacking | results.get("degenerate", False)
        if self.table.premade is not None and self.table.premade.shapes is not None:
            errors = self._with_the_panels(self.table.premade, errors, origins, levels)
            del results["degenerate"]
        return results | {"decision": self.table.placed(errors, origins)}

    def _with_the_panels(
        self, premade: PremadeForecasts, own: Floats, origins: Ints, levels: Floats
    ) -> Floats:
        """Average the series' statistics with the panel's, by how many errors it has of its own.

        Errors that overlap count for less.
        """
        assert self.table.usable is not None
        usable, reaches = self.table.usable, np.array([target.reach for target in self.targets])
        taught = premade.known[premade.teaches]
        apart = taught[1] - taught[0] if len(taught) > 1 else 1
        counts = usable.cumsum(axis=1)[:, origins - 1].T
        counts = np.minimum(counts, 1) + (counts - 1).clip(0) * np.minimum(apart / reaches, 1)
        share = (counts / np.maximum(counts + self.panel_weight, 1e-300))[:, :, None, None]
        return np.asarray(share * own + (1 - share) * premade.panel_statistics(origins, levels))

    def _target_by_target(self, origins: Ints, levels: Floats) -> Variables:
        each = [self._weighing(k).statistics(origins, levels) for k in range(len(self.targets))]
        results = each[0] | {"decision": np.stack([own["decision"] for own in each], axis=1)}
        for name in results.keys() & {"gap", "fallback", "degenerate"}:
            results[name] = np.max([own[name] for own in each], axis=0)
        return results

    def _solved(self, origins: Ints, context: Context | None) -> Variables:
        """Return the weights on the first target's errors, with their diagnostics."""
        weighing = replace(self._weighing(0), context=context, stores_weights=True)
        data = Observations(weighing.scenarios.errors)
        return weighing.decide_each_origin(data, origins, lambda weights: (weights[:0], False))

    def _of_errors(
        self, origins: Ints, levels: Floats, weights: Weights, oldest: int
    ) -> tuple[Floats, Bools]:
        """Return the errors' statistics, and the origins at which a target has no usable error.

        No period before `oldest` has weight, unless unobserved ones push a window further back.
        """
        table, reaches = self.table, np.array([target.reach for target in self.targets])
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
        weights = weights._replace(given=np.ascontiguousarray(weights.given[:, span]))
        order, known = errors.argsort(axis=-1), origins - first
        found = _passes(errors, order, usable, known, reaches, weights, context, levels)
        ready = np.where(usable.any(axis=1), usable.argmax(axis=1), span.stop).max()
        return found.transpose(2, 0, 3, 1), known <= ready

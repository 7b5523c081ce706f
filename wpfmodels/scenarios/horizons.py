"""Quantiles and means at many horizons from one base run and one weighting."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Variables
from wpfmodels.bases.elsewhere import FileForecasts
from wpfmodels.bases.panel import Panel
from wpfmodels.bases.stored import ForecasterBase
from wpfmodels.forecasters.output import own_statistics
from wpfmodels.holidays.effects import without_holidays
from wpfmodels.memo import Memo, Slot
from wpfmodels.premade import PremadeForecasts
from wpfmodels.scenarios.context import Context, context_of, no_context
from wpfmodels.scenarios.errors import error_table
from wpfmodels.scenarios.passes import PeriodWeights, Ranked, error_statistics, lasting
from wpfmodels.scenarios.recipe import split_model
from wpfmodels.scenarios.table import ErrorTable
from wpfmodels.scenarios.weighing import Weighing
from wpfmodels.series import Series
from wpfmodels.targets import Target
from wpfmodels.weighting.base import ALL_PERIODS, FormulaModel, Observations, WeightingModel

WEIGHTS_AT_ONCE = 4_000_000  # origins times periods; more origins are weighed in several batches
WITHOUT_HOLIDAYS = Slot[tuple[Series, Floats | None, Memo]]("the series, its factors and its memo")


@dataclass(frozen=True)
class Fan:
    """One weighting model, applied to one series' errors for several targets.

    If there is more than one target, each is a single period.

    Attributes:
        shares_weights: A model that solves for its weights does so on the first target alone.
        stores_weights: The results include the variable "weights".
        memo: Where the latest weights are kept; None if no other setting can use them.
        panel_weight: How many of the series' errors the panel's errors count as, if there are any.
        as_given: A forecaster's own quantiles are the answer; or its point, with its errors around.
        holiday_factors: What the errors' series was divided by, as (period, column), if anything.
    """

    model: WeightingModel
    table: ErrorTable
    targets: Sequence[Target]
    context: Context | None = None
    shares_weights: bool = False
    stores_weights: bool = False
    memo: Memo | None = None
    panel_weight: float = 0.0
    as_given: bool = False
    holiday_factors: Floats | None = None

    @classmethod
    def of(
        cls,
        model: Any,
        series: Series,
        targets: Sequence[Target],
        origin: int,
        memo: Memo,
        *,
        stores_weights: bool,
    ) -> "Fan":
        """Return the fan of a weighting model, with or without a recipe, from `origin` on."""
        weighting, recipe, base = split_model(model)
        factors = None
        if series.units.holidays is not None and not isinstance(base, FileForecasts):
            series, factors, memo = WITHOUT_HOLIDAYS.get(
                memo, lambda: (*without_holidays(series, targets[-1].reach), {})
            )
        depth = weighting.periods_read()
        if isinstance(weighting, FormulaModel):  # stored weights are kept however small they are
            depth = ALL_PERIODS if stores_weights else lasting(*weighting.by_age())
        if isinstance(base, ForecasterBase) and not len(base.premade(series, targets).known):
            raise ValueError(f"the forecaster failed with {base.premade(series, targets).failure}")
        return cls(
            weighting,
            error_table(series, recipe, base, targets, memo, origin=origin, depth=depth),
            targets,
            context_of(series, recipe, targets[-1], memo),
            recipe.shared_weights,
            stores_weights,
            None if weighting is model else memo,
            base.panel_weight if isinstance(base, Panel) else 0.0,
            isinstance(base, ForecasterBase) and base.as_given,
            factors,
        )

    def statistics(self, origins: Ints, levels: Floats) -> Variables:
        """Return "decision" as (origin, target, statistic, column), and the model's variables.

        The statistics are the quantiles at rising levels, then the mean. Stored weights are those
        of the first target. Where a target has no usable error yet, the latest period's error
        stands in, and the origin is degenerate.
        """
        results = self._before_holidays(origins, levels)
        if self.holiday_factors is None:
            return results
        periods = origins[:, None, None] + np.array([target.steps for target in self.targets]) - 1
        factors = self.holiday_factors[periods].mean(axis=2, keepdims=True)
        return results | {"decision": results["decision"] * factors}

    def _before_holidays(self, origins: Ints, levels: Floats) -> Variables:
        """Return what `statistics` does, but for the holidays' factors."""
        premade = self.table.premade
        if premade is not None and premade.failure and not np.isin(origins, premade.known).all():
            raise ValueError(f"the forecaster failed with {premade.failure}")
        if premade is None or not self.as_given:
            return self._from_errors(origins, levels)
        assert self.table.floor is not None
        rows = np.searchsorted(premade.known, origins)
        floor = self.table.floor[:, rows, None].swapaxes(0, 1)
        if premade.quantiles is not None:
            return {"decision": np.maximum(own_statistics(premade.quantiles[rows], levels), floor)}
        with_median, places = np.unique([*levels, 0.5], return_inverse=True)
        results = self._from_errors(origins, with_median)
        spreads = results["decision"][:, :, [*places[:-1], places[-1]]]  # the mean is the point too
        spreads = spreads - spreads[:, :, -1:]
        return results | {"decision": np.maximum(premade.centre[rows, :, None] + spreads, floor)}

    def _from_errors(self, origins: Ints, levels: Floats) -> Variables:
        """Return what `statistics` does, from the weighted errors."""
        table = self.table
        if isinstance(self.model, FormulaModel):
            results = self._by_age(self.model, origins, levels)
        elif self.shares_weights or table.premade is not None:
            results = self._solved(slice(0, len(self.targets)), origins, levels)
        else:
            parts = [
                self._solved(slice(k, k + 1), origins, levels) for k in range(len(self.targets))
            ]
            results = parts[0] | {"decision": np.hstack([part["decision"] for part in parts])}
            for name in ("gap", "fallback", "degenerate"):
                results[name] = np.max([part[name] for part in parts], axis=0)
        errors = results["decision"]
        first_usable = table.made[table.usable.argmax(axis=1)] + table.reaches
        lacking = (origins[:, None] < first_usable) | ~table.usable.any(axis=1)
        if lacking.any():
            errors[lacking] = table.latest_errors(origins)[lacking][:, None]
        results["degenerate"] = lacking.any(axis=1) | results.get("degenerate", False)
        if table.premade is not None and table.premade.shapes is not None:
            errors = self._averaged_with_panel(table.premade, errors, origins, levels)
            del results["degenerate"]
        return results | {"decision": table.to_values(errors, origins)}

    def _by_age(self, model: FormulaModel, origins: Ints, levels: Floats) -> Variables:
        """Return the errors' statistics as "decision", under weights that go by age."""
        size, decay = model.by_age()
        size = min(lasting(size, decay), len(self.table.made))
        weights = PeriodWeights(np.zeros((0, 0)), origins, self.table.reaches, size, decay)
        results = {"decision": self._weighed(slice(0, len(self.targets)), origins, weights, levels)}
        if self.stores_weights:
            scenarios = self.table.scenarios(0)
            weighing = Weighing(model, scenarios, self.context, self.targets[0], True, None)
            results |= weighing.formula_weights(origins)
        return results

    def _solved(self, served: slice, origins: Ints, levels: Floats) -> Variables:
        """Solve for weights on the first of the `served` targets, and apply them to them all.

        Return their statistics as "decision", beside the diagnostics. A weight goes to the other
        targets' errors of the same period; with premade forecasts, to those of the same origin.
        """
        table, k = self.table, served.start
        scenarios = table.scenarios(k)
        weighing = Weighing(self.model, scenarios, None, self.targets[k], True, self.memo)
        offsets = table.reaches[served] - 1
        if table.premade is not None:
            offsets = np.full_like(offsets, offsets[0])
        stored = np.zeros((len(origins), origins[-1] if self.stores_weights and k == 0 else 0))
        size = max(WEIGHTS_AT_ONCE // int(origins[-1]), 1)
        batches = []
        for start in range(0, len(origins), size):
            batch = origins[start : start + size]
            results = weighing.decide_each_origin(
                Observations(scenarios.errors), batch, lambda weights: (weights[:0], False)
            )
            explicit = results.pop("weights")
            oldest = scenarios.start + (explicit[:, scenarios.start :] > 0).argmax(axis=1)
            weights = PeriodWeights(explicit, oldest, offsets, 0, 0.0)
            batches.append(results | {"decision": self._weighed(served, batch, weights, levels)})
            if stored.size:
                stored[start : start + size, : batch[-1]] = explicit
        results = {name: np.concatenate([part[name] for part in batches]) for name in batches[0]}
        if stored.size and self.context is not None:
            for row, known in zip(stored, origins.tolist(), strict=True):
                target = known + self.targets[0].reach - 1
                row[:known] = self.context.apply(row[:known], 0, target, None)
        return results | ({"weights": stored} if stored.size else {})

    def _weighed(
        self, served: slice, origins: Ints, weights: PeriodWeights, levels: Floats
    ) -> Floats:
        """Return some targets' error statistics, as (origin, target, statistic, column)."""
        table, width = self.table, self.table.errors.shape[2]
        lines = slice(served.start * width, served.stop * width)
        return error_statistics(
            Ranked(table.ranks.distinct[lines], table.ranks.ranks[lines], table.ranks.sizes[lines]),
            table.usable[served],
            table.made,
            table.reaches[served],
            origins,
            weights,
            self.context or no_context(),
            levels,
        ).transpose(2, 0, 3, 1)

    def _averaged_with_panel(
        self, premade: PremadeForecasts, statistics: Floats, origins: Ints, levels: Floats
    ) -> Floats:
        """Return a weighted average of the series' error statistics and the panel's.

        The more errors the series has, the more its statistics count. Errors that overlap count for
        less. `statistics` and the result are (origin, target, statistic, column).
        """
        table, reaches = self.table, self.table.reaches
        teaching_origins = premade.known[premade.teaches]
        spacing = teaching_origins[1] - teaching_origins[0] if len(teaching_origins) > 1 else 1
        complete = np.searchsorted(table.made, origins[:, None] - reaches, "right")
        so_far = table.usable.cumsum(axis=1)
        counts = np.where(complete > 0, so_far[np.arange(len(reaches)), complete - 1], 0)
        counts = np.minimum(counts, 1) + (counts - 1).clip(0) * np.minimum(spacing / reaches, 1)
        share = (counts / np.maximum(counts + self.panel_weight, 1e-300))[:, :, None, None]
        return np.asarray(
            share * statistics + (1 - share) * premade.panel_statistics(origins, levels)
        )

"""The newsvendor problem, in which unsold goods do not keep."""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field, PositiveFloat

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Measures, Model, Output, Variables
from wpfmodels.memo import Memo
from wpfmodels.problems.by_item import ItemProblem
from wpfmodels.quantiles import REACHED
from wpfmodels.rules.blend import Feedback, Loss
from wpfmodels.rules.naive import Naive
from wpfmodels.rules.supplied import Entry
from wpfmodels.scenarios.recipe import split_model
from wpfmodels.scoring import Scoring
from wpfmodels.series import Series
from wpfmodels.targets import Target

EVEN_LEVELS = (np.arange(200) + 0.5) / 200  # quantiles that stand for demand, to choose a pack


class Newsvendor(ItemProblem):
    """Orders each good's weighted quantile at underage / (underage + overage).

    An order covers the summed demand of `lead_time` periods. The cost is `underage` per unit short
    plus `overage` per unit left over, summed over goods. On the multimodal generator, one period
    ahead, it is the expected cost under the true mixture.

    With a `pack`, the order is the multiple of the pack that has the least expected cost. The rule
    of thumb, a blend and a robust order take the nearest multiple.

    Within a W₂ ball of radius e, the order of each of g goods rises by e (u - o) / (2 √(g u o)),
    where u is the underage and o the overage.
    """

    item_keys: ClassVar[tuple[str, ...]] = ("underage", "overage", "lead_time", "pack")

    underage: PositiveFloat = 4.0
    overage: PositiveFloat = 1.0
    lead_time: int = Field(1, ge=1, le=1000)
    pack: PositiveFloat | None = None

    @property
    def critical_ratio(self) -> float:
        """Return the probability with which an order should meet the demand."""
        return self.underage / (self.underage + self.overage)

    @property
    def _level(self) -> Floats:
        """Return the critical ratio, in an array of length 1."""
        return np.array([self.critical_ratio])

    def scoring(self) -> Scoring:
        return Scoring(
            targets=tuple(self.decision_targets()), in_data_units=True, measured=("decision",)
        )

    def decision_targets(self) -> list[Target]:
        return [Target(self.lead_time, self.lead_time)]

    def decision_outputs(self) -> dict[str, Output]:
        return {
            "decision": Output("the decision for the period after the origin", {"column": None})
        }

    def decision_entries(self) -> list[Entry]:
        """Return the numbers that must be supplied for an order that was decided elsewhere."""
        return [Entry("decision", (), self.decision_targets()[0], stands_for=float(self._level[0]))]

    def seconds(self, periods: int, width: int) -> float:
        return 5e-8 * width

    def check(self, series: Series) -> None:
        has_pack = self.pack is not None or "pack" in self.by_item
        if has_pack and not series.units.is_identity:
            raise ValueError(
                "packs are counted in the data's own units; remove problem.pack, or "
                "data.transform, data.scale and data.baseline_days."
            )

    def check_radius(self, series: Series) -> None:
        """Accept any series, since a robust order is the plain one plus a margin."""

    def sums_differ_by_item(self) -> bool:
        return "lead_time" in self.by_item

    def warnings(self, series: Series) -> list[str]:
        if not (obstacle := series.units.why_not_convertible(self.lead_time)):
            return []
        return [f"No order can be given in the data's units, as {obstacle}; remove data.transform."]

    def takes_columns_apart(self, model: Model) -> bool:
        is_plain = not self.by_item and not split_model(model)[1].radius
        return is_plain and super().takes_columns_apart(model)

    def model_decisions(self, model: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        fan = self._fan(model, series, origins, memo)
        spread = 2 * np.sqrt(series.values.shape[1] * self.underage * self.overage)
        margin = split_model(model)[1].radius * (self.underage - self.overage) / spread
        picks_packs = self.pack is not None and not margin
        wanted = np.append(self._level, EVEN_LEVELS if picks_packs else [])
        levels, places = np.unique(wanted, return_inverse=True)
        results = fan.statistics(origins, levels)
        quantiles = results["decision"][:, 0, places]
        plain = quantiles[:, 0]
        zero_order = self._zero_order(series, origins)
        # The margin never takes an order below zero, and no order from a base is below zero.
        orders = np.where(
            plain < zero_order, plain + margin, np.maximum(plain + margin, zero_order)
        )
        if fan.table.centre is not None:
            orders = np.maximum(orders, zero_order)
        if self.pack is None or not picks_packs:
            return results | self.reconciled({"decision": orders})
        # Round down to whole packs, then add one if enough of it is expected to sell.
        demands = quantiles[:, 1:]
        rounded_down = np.floor(orders.clip(0) / self.pack + 1e-9) * self.pack
        share_sold = (demands - rounded_down[:, None]).clip(0, self.pack).mean(axis=1) / self.pack
        return results | {
            "decision": np.where(
                share_sold > 1 - self._level, rounded_down + self.pack, rounded_down
            )
        }

    def reconciled(self, decisions: Variables) -> Variables:
        """Round the orders to the nearest whole pack, if there are packs."""
        if self.pack is None:
            return decisions
        return {"decision": np.floor(decisions["decision"] / self.pack + 0.5 + 1e-9) * self.pack}

    def without_demand(self, cell: Variables, steps: list[int]) -> Variables:
        return cell | self.reconciled(super().without_demand(cell, steps))

    def largest_decision(self, largest_value: float) -> float:
        return super().largest_decision(largest_value) + (self.pack or 0.0)

    def _zero_order(self, series: Series, origins: Ints) -> Floats:
        """Return an order of 0 in prepared units, as (origin, good)."""
        return series.units.zero(origins, self.lead_time, self.lead_time, series.values.shape[1])

    def rule_of_thumb(self, rule: Naive, series: Series, origins: Ints, memo: Memo) -> Variables:
        """Order the quantile, at the critical ratio, of the last like periods."""
        (target,) = self.decision_targets()
        alike = rule.like_periods(series, origins, target, rule.size)
        demands = np.where((alike >= 0)[..., None], target.outcomes(series.values)[alike], np.inf)
        ranks = np.ceil((self._level - REACHED) * (alike >= 0).sum(axis=1)).astype(int) - 1
        orders = np.sort(demands, axis=1)[np.arange(len(alike)), ranks.clip(0)]
        return self.reconciled({"decision": np.maximum(orders, self._zero_order(series, origins))})

    def column_costs(self, decisions: Floats, series: Series, origins: Ints) -> Floats:
        surplus = decisions - self.decision_targets()[0].after(series.outcomes, origins)
        return np.maximum(self.overage * surplus, -self.underage * surplus) + 0.0  # never -0.0

    def costs_at(
        self, decisions: Variables, series: Series, origins: Ints, memo: Memo
    ) -> Variables:
        is_scored = (origins + self.lead_time <= len(series)) & ~self.unscored(series, origins)
        cost = np.full(len(origins), np.nan)
        cost[is_scored] = self._costs(decisions["decision"][is_scored], series, origins[is_scored])
        return {"cost": cost}

    def _costs(self, decisions: Floats, series: Series, periods: Ints) -> Floats:
        """Return the costs as (origin,): expected under the true mixture if any, else realised.

        A row of the truth holds the modes' standard deviation, then each mode's mean for each good.
        """
        if series.truth is None or self.lead_time > 1:
            return np.asarray(self.column_costs(decisions, series, periods).sum(axis=1))
        from scipy.special import ndtr

        truth = series.truth[periods]
        goods = decisions.shape[1]
        spread = truth[:, :1, None]
        modes = truth[:, 1:].reshape(len(truth), (truth.shape[1] - 1) // goods, goods)
        surplus = decisions[:, None] - modes
        z = surplus / spread
        short = spread * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z))
        cost = self.underage * short + self.overage * (surplus + short)
        return np.asarray(cost.sum(axis=(1, 2)) / cost.shape[1])

    def blend_feedback(self, series: Series, origins: Ints, h: int, memo: Memo) -> Feedback:
        demands = self.decision_targets()[0].after(series.outcomes, origins)
        ones = np.ones(demands.shape[1])
        return Feedback(int(Loss.PINBALL), demands, self._level * ones, ones)

    def measures_at(self, cells: Variables, series: Series, origins: Ints, train: int) -> Measures:
        """Measure the share of demand that is met, and what is left over, in the data's units."""
        demands = self.decision_targets()[0].after(series.outcomes, origins)
        demands, orders = (
            series.units.to_data(prepared, origins + self.lead_time - 1, self.lead_time)
            for prepared in (demands, cells["decision"][:, : demands.shape[1]])
        )
        demands = demands.clip(0)
        return {
            "fill_rate": (np.minimum(orders.clip(0), demands).sum(axis=1), demands.sum(axis=1)),
            "mean_surplus": ((orders - demands).clip(0).sum(axis=1), np.ones(len(origins))),
        }

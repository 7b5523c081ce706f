"""The inventory problem: goods keep, take time to arrive, and come in packs."""

import math
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PrivateAttr

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.base import DataNeeds, Levels, Model, Output, Variables
from wpfmodels.memo import Memo
from wpfmodels.problems.by_item import ItemProblem
from wpfmodels.problems.replayed import Paths, Replay, ReplayedProblem
from wpfmodels.problems.stock import (
    LEVELS,
    CellContent,
    Draws,
    Terms,
    best_order,
    carry_stock,
    needs_on_paths,
    order_up_to,
    stratified_draws,
)
from wpfmodels.rules.blend import Feedback, Loss
from wpfmodels.rules.naive import Naive
from wpfmodels.rules.supplied import Entry, Supplied
from wpfmodels.scoring import Scoring
from wpfmodels.series import Series
from wpfmodels.targets import Target

CONTENTS = {
    "demand": CellContent.DEMAND,
    "order_up_to": CellContent.ORDER_UP_TO,
    "order": CellContent.ORDER,
}
RULES = ("naive", "column")  # the models that order by themselves, and forecast no demand
# The default service levels, as multiples of the newsvendor's odds. Ties go to the first.
ODDS_FACTORS = (0.5, 0.35, 0.7, 0.25, 1.0, 0.125, 1.4, 2.0)
# Where costs differ by item, service levels are stated for an item with this shortage / holding.
USUAL_RATIO = 9.0
RECENT = 13  # the mean demand of this many observed periods sizes the opening stock
PATHS = 256  # of simulated demand
MANY_PATHS = 2048  # used instead if a service level is above HIGH_LEVEL
HIGH_LEVEL = 0.98


class StockPath(NamedTuple):
    """The result of one replay.

    Attributes:
        orders: The order at each origin, as (origin,).
        closing: The stock at each period's end, as (period,); NaN before the replay starts.
        unmet: The demand that stock did not meet, as (period,); NaN before the replay starts.
    """

    orders: Floats
    closing: Floats
    unmet: Floats


class Inventory(ItemProblem, ReplayedProblem):
    """Orders one item every `review` periods, to arrive `lead_time` periods later.

    A unit left at a period's end costs `holding`. A lost sale costs `shortage`; with `backorders`
    the demand waits instead, and costs `shortage` for each period of its wait. Orders are multiples
    of `pack`, and 0 or at least `min_order`.

    A cell holds quantiles of demand, and its cost is their pinball loss. The replay runs paths of
    that demand through the stock and the deliveries due, and orders enough for a share
    `service_level` of the paths. An origin's cost is the mean over the periods from its order's
    arrival to the next one's. An unobserved period sells nothing and has no cost. One whose
    value was set aside has no cost either, but sells the lesser of that value and the one before.

    The best service level is usually under the newsvendor's `shortage` / (`shortage` + `holding`),
    since a leftover goes on costing. So the service level is swept and tuned by replay like any
    other setting, across the panel unless `backtest.tune_by` says otherwise. The default levels are
    chosen so that their odds, level / (1 - level), run from 1/8 to 2 times `shortage` / (`holding`
    × `review`). With `backtest.smooth_levels`, a level's cost is averaged with half of each
    neighbour's, so that the middle of a near tie is chosen. Where costs differ by item, a stated
    level applies to an item whose shortage cost is nine times its holding cost. For any other item,
    the odds are scaled in proportion to that item's ratio of shortage cost to holding cost.

    A replay starts at a method's first origin, with nothing on order and `lead_time` - 1 periods of
    recent average demand on the shelf. So leave some origins before the test, as `init` does. The
    tuned method enters the test with the stock that its first setting would have left, and keeps
    its stock when the setting changes. Negative sales count as 0.

    Two models give orders without quantiles, and no blend mixes them:

    - `naive` orders up to `cover` periods of demand, by default `lead_time` + `review`, to the
      nearest pack. It takes each period's demand to be the average of the last `size` periods in
      the same place of the `season`.
    - `column` replays your own past orders, each in the row of the period after which it was
      placed. A blank is no order. The orders need not fall on the review periods. If they beat
      every method the verdict says so, and the order list still comes from a method.
    """

    data_needs: ClassVar[DataNeeds] = DataNeeds(stock=True)
    carries_over: ClassVar[bool] = True
    item_keys: ClassVar[tuple[str, ...]] = ("holding", "shortage", "lead_time", "pack", "min_order")
    replayed_variables: ClassVar[tuple[str, ...]] = tuple(CONTENTS)
    replay_keys: ClassVar[tuple[str, ...]] = (
        "holding",
        "shortage",
        "pack",
        "min_order",
        "backorders",
        "service_level",
        "by_item",
    )

    lead_time: int = Field(1, ge=1, le=1000)
    review: int = Field(1, ge=1, le=1000)
    holding: PositiveFloat = 1.0
    shortage: PositiveFloat = USUAL_RATIO
    backorders: bool = False
    pack: PositiveFloat = 1.0
    min_order: NonNegativeFloat = 0.0
    service_level: Levels | None = None
    _longest_lead: int = PrivateAttr(0)  # of all items, so that their cells have one shape

    def for_series(self, series: Series) -> Self:
        problem = super().for_series(series)
        if problem is not self:
            problem._longest_lead = max(self._longest_lead, self.lead_time)
        return problem

    def scoring(self) -> Scoring:
        target = Target(self.lead_time + self.review - 1, self.review)
        return Scoring("mean cost per period", (target,), in_data_units=True)

    def backtest_defaults(self) -> dict[str, Any]:
        return {"step": self.review, "tune_by": "panel"}

    def periods_between_origins(self) -> int:
        return self.review

    def check(self, series: Series) -> None:
        if series.values.shape[1] > 1:
            raise ValueError("stock is kept item by item; set data.each_column = true.")
        if not series.units.is_identity:
            raise ValueError(
                "stock is counted in the data's own units; remove data.transform, data.scale and "
                "data.baseline_days."
            )

    def seconds(self, periods: int, width: int) -> float:
        return 5e-5 * len(self.decision_targets())  # mostly its replays

    # What the cells hold.

    def decision_targets(self) -> list[Target]:
        lead = max(self.lead_time, self._longest_lead)
        return [Target(ahead) for ahead in range(1, lead + self.review)]

    def decision_outputs(self) -> dict[str, Output]:
        ahead = np.arange(1, len(self.decision_targets()) + 1)
        axes: Any = {"ahead": ahead, "level": LEVELS, "column": None}
        return {"demand": Output("quantiles of the demand in each coming period", axes)}

    def decision_variable(self, model: Model) -> str:
        if isinstance(model, Naive):
            return "order_up_to"
        return "order" if isinstance(model, Supplied) else "demand"

    def outputs(self, model: Model) -> dict[str, Output]:
        if (name := self.decision_variable(model)) == "demand":
            return super().outputs(model)
        if name == "order_up_to":
            return {name: Output("the level to order up to", {"column": None})}
        axes: Any = {"ago": np.arange(self.review), "column": None}
        return {name: Output("the orders that were placed since the last review", axes)}

    def decision_entries(self) -> list[Entry]:
        """Ask for the user's own orders, each in the row of the period that it followed."""
        return [Entry("order", (), Target(0))]

    def is_history(self, model_name: str) -> bool:
        return model_name == "column"

    def can_blend(self, model_name: str) -> bool:
        return model_name not in RULES

    def takes_columns_apart(self, model: Model) -> bool:
        return False

    def decisions_without_cost(
        self, model: Any, series: Series, origins: Ints, memo: Memo
    ) -> Variables:
        """Gather the user's own orders from every period, since they need not keep to reviews."""
        if not isinstance(model, Supplied):
            return super().decisions_without_cost(model, series, origins, memo)
        placed = (origins[:, None] - np.arange(self.review)).clip(1)
        orders = model.values(self.decision_entries()[0], series, placed.ravel())
        return {"order": orders.reshape(*placed.shape, 1)}

    def model_decisions(self, model: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        results = self._fan(model, series, origins, memo).statistics(origins, LEVELS)
        results["demand"] = results.pop("decision")[:, :, :-1].clip(0)
        return results

    def rule_of_thumb_warm_up(self) -> int:
        return 0

    def rule_of_thumb(self, rule: Naive, series: Series, origins: Ints, memo: Memo) -> Variables:
        """Order up to `cover` periods of demand, each the average of its last like periods."""
        cover = rule.cover or self.lead_time + self.review
        total = np.zeros(len(origins))
        for ahead in range(1, math.ceil(cover) + 1):
            alike = rule.like_periods(series, origins, Target(ahead), rule.size)
            sums = np.where(alike >= 0, series.values[alike, 0], 0).sum(axis=1)
            total += min(cover - ahead + 1, 1) * sums / (alike >= 0).sum(axis=1)
        return {"order_up_to": total.clip(0)[:, None]}

    def _demands(self, series: Series, origins: Ints) -> Floats:
        """Return the demand as (origin, period ahead); NaN if unobserved or still to come."""
        return np.hstack(
            [target.after(series.outcomes, origins) for target in self.decision_targets()]
        )

    def unscored(self, series: Series, origins: Ints) -> Bools:
        served = slice(self.lead_time - 1, self.lead_time + self.review - 1)
        return np.asarray(np.isnan(self._demands(series, origins)[:, served]).all(axis=1))

    def column_costs(self, decisions: Floats, series: Series, origins: Ints) -> Floats:
        surplus = decisions[..., 0] - self._demands(series, origins)[:, :, None]
        losses = (surplus * ((surplus > 0) - LEVELS)).mean(axis=2)
        return (np.nansum(losses, axis=1) / (~np.isnan(losses)).sum(axis=1).clip(1))[:, None]

    def costs_at(
        self, decisions: Variables, series: Series, origins: Ints, memo: Memo
    ) -> Variables:
        """Return the pinball loss of the demand's quantiles. A rule has none, and gets 0."""
        losses = np.zeros(len(origins))
        if "demand" in decisions:
            losses = self.column_costs(decisions["demand"], series, origins)[:, 0]
        is_open = origins + len(self.decision_targets()) > len(series)
        return {"cost": np.where(is_open | self.unscored(series, origins), np.nan, losses)}

    def blend_feedback(self, series: Series, origins: Ints, h: int, memo: Memo) -> Feedback:
        demands = self._demands(series, origins)
        levels = np.tile(LEVELS, demands.shape[1])
        outcomes = demands.repeat(len(LEVELS), axis=1)
        return Feedback(int(Loss.PINBALL), outcomes, levels, np.ones(len(levels)))

    # From the cells to orders, and what those cost.

    def policy_grid(self, model_name: str) -> dict[str, list[float]]:
        if model_name in RULES:
            return {}
        ratio = USUAL_RATIO if self._costs_differ else self.shortage / self.holding
        risks = (1 / (1 + factor * ratio / self.review) for factor in ODDS_FACTORS)
        levels = (round(1 - float(f"{min(risk, 0.99):.2g}"), 12) for risk in risks)
        return {"service_level": self.service_level or list(dict.fromkeys(levels))}

    @property
    def _costs_differ(self) -> bool:
        """Return whether the holding or the shortage cost differs from item to item."""
        return bool(self.by_item.keys() & {"holding", "shortage"})

    def item_levels(self, levels: Floats) -> Floats:
        """Return the service levels with their odds in proportion to this item's costs."""
        if not self._costs_differ:
            return levels
        odds = levels / (1 - levels) * self.shortage / self.holding / USUAL_RATIO
        return np.asarray(odds / (1 + odds))

    @property
    def terms(self) -> Terms:
        """Return how the item is supplied."""
        least = max(math.ceil(self.min_order / self.pack - 1e-9), 1)
        return Terms(self.lead_time, self.review, float(self.pack), least, self.backorders)

    @property
    def draws(self) -> Draws:
        """Return the random draws from which paths of demand are simulated."""
        highest = self.item_levels(np.array(self.policy_grid("")["service_level"])).max()
        paths = MANY_PATHS if highest > HIGH_LEVEL else PATHS
        return stratified_draws(self.lead_time + self.review - 1, paths)

    def stock_paths(self, paths: Paths, series: Series) -> list[StockPath]:
        """Replay each of the paths. An order is NaN where the method has made no decision."""
        item = self.for_series(series)
        (name,) = paths.cells  # a method stores just one of the replayed variables
        demands = np.ascontiguousarray(series.outcomes[:, 0])
        if series.given is not None:  # goods were sold then, though it is not known how many
            stand_ins = np.minimum(series.given[:, 0], series.values[:, 0])
            demands = np.where(np.isnan(demands), stand_ins, demands)
        cells = paths.along(name)[..., 0]
        if name == "order":
            return [item._replay_placed(orders, paths.origins, demands) for orders in cells]
        cells = cells if name == "demand" else cells[:, :, None, None]
        levels = item.item_levels(paths.policy.get("service_level", np.zeros(cells.shape[:2])))
        draws = item.draws
        return [
            item._carry(CONTENTS[name], path_cells, path_levels, paths.origins, demands, draws)
            for path_cells, path_levels in zip(cells, levels, strict=True)
        ]

    def _carry(
        self,
        content: CellContent,
        cells: Floats,
        levels: Floats,
        origins: Ints,
        demands: Floats,
        draws: Draws,
    ) -> StockPath:
        """Replay one path from its first decision on.

        The opening stock is the recent mean demand for each period until the first order arrives.
        """
        decided = ~np.isnan(cells[:, 0, 0])
        first = int(decided.argmax())
        past = demands[: origins[first]]
        opening = round((self.lead_time - 1) * past[~np.isnan(past)][-RECENT:].clip(0).mean())
        cells, levels, origins = cells[first:].copy(), levels[first:].copy(), origins[first:].copy()
        orders, closing, unmet = carry_stock(
            int(content), cells, levels, origins, demands, float(opening), self.terms, draws
        )
        return StockPath(np.where(decided, np.pad(orders, (first, 0)), np.nan), closing, unmet)

    def _replay_placed(self, orders: Floats, origins: Ints, demands: Floats) -> StockPath:
        """Replay the user's own orders (origin, periods ago), each from the day it was placed."""
        all_origins = np.arange(origins[0], origins[-1] + 1)
        by_period = np.zeros(origins[-1] + 1)
        by_period[(origins[:, None] - np.arange(self.review)).clip(0)] = orders
        cells = by_period[all_origins, None, None]
        path = self._carry(
            CellContent.ORDER, cells, np.zeros(len(all_origins)), all_origins, demands, self.draws
        )
        return path._replace(orders=orders.sum(axis=1))

    def replay(self, paths: Paths, series: Series) -> Replay:
        item = self.for_series(series)
        demands = series.outcomes[:, 0].clip(0)
        orders, closing, unmet = map(np.array, zip(*self.stock_paths(paths, series), strict=True))
        # The periods from each order's arrival to the next order's, as (origin, period).
        served = paths.origins[:, None] + item.lead_time - 1 + np.arange(self.review)
        is_closed = served[:, -1] < len(series)
        served = served.clip(max=len(series) - 1)
        counted = ~np.isnan(demands[served]) & is_closed[:, None] & ~np.isnan(orders)[..., None]
        periods = np.where(counted.any(axis=2), counted.sum(axis=2), np.nan)

        def total(by_period: Any) -> Floats:
            """Sum (..., period) over the periods that each order serves, as (path, origin)."""
            return np.asarray(np.where(counted, by_period[..., served], 0.0).sum(axis=2))

        held, wanted = total(closing.clip(0)), total(demands)
        short = total((-closing).clip(0) if self.backorders else unmet)
        return Replay(
            (item.holding * held + item.shortage * short) / periods,
            {
                "fill_rate": (wanted - total(unmet), wanted),
                "mean_stock": (held, periods),
                "out_of_stock": (total(unmet > 1e-9), periods),
                "mean_demand": (wanted, periods),
            },
        )

    def panel_metrics(self, metrics: dict[str, Floats]) -> dict[str, float]:
        """Return the share of all demand that is met, all stock, and the share out of stock."""
        if np.isnan(metrics.get("mean_stock", np.nan)).all():
            return dict.fromkeys(("fill_rate", "mean_stock", "out_of_stock"), math.nan)
        demands = np.nan_to_num(metrics["mean_demand"])
        met = np.nansum(demands * metrics["fill_rate"])
        return {
            "fill_rate": float(met / demands.sum()) if demands.any() else math.nan,
            "mean_stock": float(np.nansum(metrics["mean_stock"])),
            "out_of_stock": float(np.nanmean(metrics["out_of_stock"])),
        }

    def without_demand(self, cell: Variables, steps: list[int]) -> Variables:
        if "order_up_to" not in cell:
            return super().without_demand(cell, steps)
        covered = np.arange(1, self.lead_time + self.review + 1)
        return cell | {"order_up_to": cell["order_up_to"] * (~np.isin(covered, steps)).mean()}

    def largest_decision(self, largest_value: float) -> float:
        return largest_value * (self.lead_time + self.review) + self.pack + self.min_order

    def read_decision(
        self, cell: Variables, columns: list[str], levels: Floats
    ) -> list[dict[str, Any]]:
        """Return the order, if the cell comes with "on_hand" and "due"; else the level to reach."""
        if "on_hand" in cell:
            name, amount = "order", self._order(cell, self.terms)
        else:
            whole_units = Terms(self.lead_time, self.review, min(self.pack, 1.0), 1, True)
            empty = {"on_hand": np.zeros(()), "due": np.zeros(0)}
            name, amount = "order_up_to", self._order(cell | empty, whole_units)
        amount = round(amount, 9)
        return [{"column": columns[0], name: int(amount) if amount.is_integer() else amount}]

    def _order(self, cell: Variables, terms: Terms) -> float:
        """Return the order for one cell, given its stock "on_hand" and its deliveries "due"."""
        on_hand = float(cell["on_hand"])
        window = self.lead_time + self.review - 1
        due = np.append(cell["due"], np.zeros(window))[:window]
        if "order_up_to" in cell:
            return float(order_up_to(float(cell["order_up_to"][0]), on_hand + due.sum(), terms))
        quantiles = np.array(cell["demand"][..., 0], float, order="C")
        needs = needs_on_paths(quantiles, on_hand, due, terms, self.draws)
        level = float(self.item_levels(cell["service_level"]))
        return float(best_order(needs, level, terms.pack, terms.least))

"""The long-only mean-CVaR portfolio problem."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.base import DataNeeds, Model, Variables
from wpfmodels.memo import Memo
from wpfmodels.problems.decision import DecisionProblem
from wpfmodels.problems.replayed import Paths, Replay, ReplayedProblem
from wpfmodels.problems.trading import (
    NOT_SHARES,
    are_shares,
    drifted_holdings,
    largest_drawdown,
    net_losses,
    turnover,
    wealth,
)
from wpfmodels.rules.blend import Blend, Feedback, Loss
from wpfmodels.rules.naive import Naive
from wpfmodels.scenarios.recipe import split_model
from wpfmodels.scenarios.weighing import Decider
from wpfmodels.scoring import Scoring
from wpfmodels.series import Series

HABIT = 2  # gaps that an asset must have come back from before it counts as sometimes shut


def traded(returns: Floats) -> Bools:
    """Return whether each asset may be held after each period, as (period, asset).

    Only the returns up to that period count. An asset may be held if it has a return in the period.
    An asset that is often shut, as at weekends, may also be held through a gap of up to twice its
    longest so far. A period without any return changes nothing.
    """
    has_return = ~np.isnan(returns)
    if has_return.all():
        return has_return
    is_open = has_return.any(axis=1)
    has_return = has_return[is_open]
    rows = np.arange(len(has_return))[:, None]
    latest = np.maximum.accumulate(np.where(has_return, rows, -1))
    gap_so_far = np.where(latest >= 0, rows - latest, 0)
    ended_gaps = np.where(has_return, np.vstack([gap_so_far[:1], gap_so_far[:-1]]), 0)
    habitual = (ended_gaps > 0).cumsum(axis=0) >= HABIT
    shut = habitual & (gap_so_far <= 2 * np.maximum.accumulate(ended_gaps))
    before_any = np.zeros((1, has_return.shape[1]), bool)
    return np.vstack([before_any, has_return | shut])[is_open.cumsum()]


def filled_returns(returns: Floats) -> Floats:
    """Return the (period, asset) returns with every NaN filled.

    A missing return becomes 0. Before an asset's start it becomes a typical return instead: the
    mean of the assets traded then, in turn plus and minus their standard deviation. Zeros would
    make a newcomer look riskless.
    """
    has_return = ~np.isnan(returns)
    if has_return.all():
        return returns
    filled = np.nan_to_num(returns)
    counts = np.maximum(has_return.sum(axis=1, keepdims=True), 1)
    mean = filled.sum(axis=1, keepdims=True) / counts
    spread = np.sqrt((has_return * (filled - mean) ** 2).sum(axis=1, keepdims=True) / counts)
    typical = mean + spread * (-1) ** np.arange(len(returns))[:, None]
    return np.where(np.logical_or.accumulate(has_return), filled, typical)


class Portfolio(DecisionProblem, ReplayedProblem):
    """Picks the long-only portfolio that minimises (1 - ρ) E[loss] + ρ CVaR_β[loss].

    ρ is `risk_aversion`, and β is `tail`. The columns are returns, and the cost is the realised
    loss. Tuning and the score use the same mean-CVaR of realised losses.

    Only an asset that is still `traded` is held. In a period for which it has no return, as at a
    weekend or in the period of its delisting, the holding earns 0.

    `trading_cost` is the share of each purchase and sale that is lost. Cells know nothing of it;
    tuning and the score count it. A radius is that of a W₁ ball, under the L1 distance, of
    returns of at least -100%.

    The holdings are reset every `rebalance_every` periods, counted from the start of the test, and
    drift with the returns in between. No asset is bought beyond `max_weight`, unless too few are
    traded to fill the portfolio otherwise.

    Where many portfolios are optimal, it takes the one that puts most into the first columns.
    Turnover is the share of wealth bought plus the share sold, against the previous portfolio after
    it has drifted; the first portfolio of the test is no trade. Log returns are turned into simple
    ones. The default risk aversion and tail are the WPF paper's.
    """

    accepts: ClassVar[tuple[type[Model], ...]] = (*DecisionProblem.accepts, Blend)
    data_needs: ClassVar[DataNeeds] = DataNeeds(returns=True, assets=True)
    replayed_variables: ClassVar[tuple[str, ...]] = ("decision", "cost")
    replay_keys: ClassVar[tuple[str, ...]] = ("trading_cost", "rebalance_every")
    path_figure_names: ClassVar[tuple[str, ...]] = ("final_wealth", "largest_drawdown")

    risk_aversion: float = Field(0.9, ge=0, le=1)
    tail: float = Field(0.05, gt=0, le=1)
    trading_cost: float = Field(0.0, ge=0, lt=0.5)
    rebalance_every: int = Field(1, ge=1, le=10_000)
    max_weight: float = Field(1.0, gt=0, le=1)

    def scoring(self) -> Scoring:
        return Scoring("mean-CVaR", risk_aversion=self.risk_aversion, tail=self.tail)

    def replay_changes_costs(self) -> bool:
        return self.trading_cost > 0 or self.rebalance_every > 1

    def looks_back(self) -> int:
        return 2 * (self.rebalance_every - 1)

    def periods_between_origins(self) -> int | None:
        return 1 if self.rebalance_every > 1 else None

    def advice(self, known: int, train: int) -> list[str]:
        if not (wait := (train - known) % self.rebalance_every):
            return []
        return [
            f"The next rebalancing is due in {wait} periods, and the backtest holds until then; "
            "these are the weights for a rebalancing now."
        ]

    def check(self, series: Series) -> None:
        if self.max_weight * (assets := series.values.shape[1]) < 1 - 1e-9:
            raise ValueError(
                f"{assets} assets of at most {self.max_weight:g} each do not fill a portfolio; "
                f"raise problem.max_weight to {1 / assets:.3g} or more."
            )
        if self.rebalance_every > 1 and not are_shares(series):
            raise ValueError(f"holdings cannot drift between rebalancings. {NOT_SHARES}")

    def replay(self, paths: Paths, series: Series) -> Replay:
        """Count the trades between one portfolio and the next, and take off what they cost."""
        returns = self.decision_targets()[0].after(series.returns, paths.origins)
        holdings = paths.along("decision")[..., : returns.shape[1]]
        losses = paths.along("cost")
        if self.rebalance_every > 1:
            resets = (paths.origins - paths.train) % self.rebalance_every == 0
            holdings = drifted_holdings(holdings, returns, resets)
            is_open = np.isnan(returns).all(axis=1) & np.isnan(losses)
            losses = np.where(is_open, np.nan, -(holdings * np.nan_to_num(returns)).sum(axis=-1))
        trades = np.full(losses.shape, np.nan)
        if self.trading_cost or are_shares(series):
            trades = turnover(holdings, returns)
        if self.trading_cost:
            losses = net_losses(losses, trades, self.trading_cost)
        after_the_first = np.broadcast_to(paths.origins > paths.origins[0], losses.shape)
        return Replay(losses, {"turnover": (trades, after_the_first.astype(float))})

    def path_figures(self, costs: Floats, series: Series) -> Floats:
        """Return the final wealth and the largest drawdown, unless the values are no returns."""
        if not are_shares(series):
            return np.full((2, len(costs)), np.nan)
        path = wealth(costs)
        return np.array([path[:, -1], largest_drawdown(path)])

    def seconds(self, periods: int, width: int) -> float:
        return 2e-4 + 4e-8 * periods * width

    def warnings(self, series: Series) -> list[str]:
        if are_shares(series):
            return []
        if self.trading_cost:
            return [f"Warning: the turnover and the cost of trading are wrong. {NOT_SHARES}"]
        return [f"No wealth or turnover is given. {NOT_SHARES}"]

    def observations(self, series: Series) -> Floats:
        return np.nan_to_num(series.values)

    def decider(self, series: Series, memo: Memo) -> Decider:
        from wpfmodels.problems.cvar_program import CVaRProgram

        program = CVaRProgram(
            -filled_returns(series.returns), self.risk_aversion, self.tail, self.max_weight
        )
        allowed = traded(series.values)
        return lambda weights: (program.solve(weights, allowed[len(weights) - 1]), False)

    def check_radius(self, series: Series) -> None:
        if (lowest := np.nanmin(series.returns)) < -1:
            raise ValueError(
                f"a radius needs returns of at least -1, and one is {lowest:g}; if they are in "
                "percent, set data.scale = 0.01."
            )

    def _decider_for(self, model: Model, series: Series, memo: Memo) -> Decider:
        if not (radius := split_model(model)[1].radius):
            return self.decider(series, memo)
        from wpfmodels.problems.robust_program import RobustProgram

        program = RobustProgram(
            -filled_returns(series.returns), self.risk_aversion, self.tail, radius, self.max_weight
        )
        allowed = traded(series.values)
        return lambda weights: (program.solve(weights, allowed[len(weights) - 1]), False)

    def rule_of_thumb(self, rule: Naive, series: Series, origins: Ints, memo: Memo) -> Variables:
        """Hold equal weights of the assets that are traded."""
        allowed = traded(series.values)[origins - 1]
        return {"decision": allowed / allowed.sum(axis=1, keepdims=True)}

    def blend_feedback(self, series: Series, origins: Ints, h: int, memo: Memo) -> Feedback:
        returns = np.nan_to_num(self.decision_targets()[0].after(series.returns, origins))
        returns[self.unscored(series, origins)] = np.nan
        risk = np.array([self.risk_aversion, self.tail])
        return Feedback(int(Loss.RETURNS), returns, risk, np.ones(returns.shape[1]))

    def costs(self, decisions: Floats, series: Series, periods: Ints) -> Floats:
        return np.asarray(-(decisions * np.nan_to_num(series.returns[periods])).sum(axis=1))

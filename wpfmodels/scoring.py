"""Tells tuning and the tests how to read a problem's costs.

The cube keeps a copy of the `Scoring` for its readers.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.targets import Target

FEW_IN_TAIL = 10  # a CVaR tail with fewer test periods than this earns a caveat
EXTRA_TAIL_LOSSES = 4  # the tests widen the tail by this many losses, to judge its spread


class Cost(StrEnum):
    """What kind of number a cost is, and so how series of different sizes add up."""

    AMOUNT = "amount"  # adds up across series as it is, as money does
    ERROR = "error"  # grows with the data's scale, and is divided by that across series
    SQUARED_ERROR = "squared error"
    SQUARED_DISTANCE = "squared distance"  # is tested as it is, but reported as its root


POWERS = {Cost.AMOUNT: 0, Cost.ERROR: 1, Cost.SQUARED_ERROR: 2, Cost.SQUARED_DISTANCE: 2}


@dataclass(frozen=True)
class Scoring:
    """A problem's targets, each of which has a cost at every origin.

    Attributes:
        name: What the summary calls the score.
        targets: What each cost is about, nearest first.
        in_sample: Whether the only origin is the last, and is scored on the data that it has seen.
        cost: What kind of number a cost is.
        risk_aversion: The share ρ of the score that is the costs' CVaR.
        tail: The share β of the worst costs over which the CVaR is taken.
        decision: The variable that holds the decision or forecast.
        in_data_units: Whether that variable is in the units of the prepared data.
        metrics: Stored variables whose means over the test stand beside the score.
        measured: Stored variables from which the problem works out further metrics.
        caveats: What any reader of the summary should be told.
    """

    name: str = "mean cost"
    targets: tuple[Target, ...] = (Target(),)
    in_sample: bool = False
    cost: Cost = Cost.AMOUNT
    risk_aversion: float = 0.0
    tail: float = 1.0
    decision: str = "decision"
    in_data_units: bool = False
    metrics: tuple[str, ...] = ()
    measured: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Scoring":
        """Read the record that a cube keeps. Before format 3 it had no field `targets`."""
        fields: dict[str, Any] = {
            key: tuple(value) if type(value) is list else value for key, value in record.items()
        }
        for older_key in ("trading_cost", "pointwise", "carries_over"):
            fields.pop(older_key, None)  # the problem itself now says these
        by_power = (Cost.AMOUNT, Cost.ERROR, Cost.SQUARED_ERROR)[fields.pop("power", 0)]
        older_cost = Cost.SQUARED_DISTANCE if fields.pop("rooted", False) else by_power
        fields["cost"] = Cost(fields.get("cost", older_cost))
        if "targets" in fields:
            fields["targets"] = tuple(Target(*target) for target in fields["targets"])
            return cls(**fields)
        pairs = zip(fields.pop("horizons"), fields.pop("delays"), strict=True)
        is_horizon = fields.pop("by_horizon")
        return cls(
            **fields, targets=tuple(Target(h, 1, delay - h, is_horizon) for h, delay in pairs)
        )

    @property
    def is_error(self) -> bool:
        """Return whether a cost is a forecast's error, and so is scaled before series add up."""
        return self.cost != Cost.AMOUNT

    @property
    def power(self) -> int:
        """Return p such that multiplying the data by c multiplies an error by c to the power p.

        It is 1 for plain errors and 2 for squared ones. It is 0 for an amount, such as money.
        """
        return POWERS[self.cost]

    @property
    def rooted(self) -> bool:
        """Return whether the score is the mean of the costs' square roots."""
        return self.cost == Cost.SQUARED_DISTANCE

    @property
    def reach(self) -> int:
        """Return the number of periods after an origin at which all its costs are final."""
        return self.targets[-1].delay

    @property
    def summed(self) -> int:
        """Return the number of periods whose sum one decision covers."""
        return self.targets[0].periods

    @property
    def has_horizons(self) -> bool:
        """Return whether the cube and the summary have the dimension "horizon"."""
        return self.targets[0].is_horizon

    @property
    def labels(self) -> Ints | None:
        """Return the labels of the dimension "horizon", or None if there is no such dimension."""
        return np.array([target.reach for target in self.targets]) if self.has_horizons else None

    def losses(self, costs: Floats) -> Floats:
        """Return the losses whose means tuning and the tests compare, as (..., origin).

        The loss of a cost c is (1 - ρ) c + ρ (τ + max(c - τ, 0) / β), where τ is the (1 - β)
        quantile of the costs along the last axis.
        """
        if not self.risk_aversion:
            return costs
        return self._with_shortfall(costs, 0)

    def _with_shortfall(self, costs: Floats, extra_losses: int) -> Floats:
        """Return the mean-CVaR losses, with the tail widened by `extra_losses` costs."""
        n = costs.shape[-1]
        rank = n - min(int(self.tail * n + 1e-9) + extra_losses, n - 1) - 1
        threshold = np.sort(costs, axis=-1)[..., rank : rank + 1]
        share = (
            np.sqrt(self.tail * min(self.tail + extra_losses / n, 1)) if extra_losses else self.tail
        )
        shortfall = threshold + np.maximum(costs - threshold, 0) / share
        return np.asarray((1 - self.risk_aversion) * costs + self.risk_aversion * shortfall)

    def tested_losses(self, costs: Floats) -> Floats:
        """Return the losses that the tests use, as (..., origin), with the mean of `losses`.

        Their spread comes from a wider tail, because a tail of two losses cannot show its own.
        """
        if not self.risk_aversion:
            return costs
        wider = self._with_shortfall(costs, EXTRA_TAIL_LOSSES)
        return np.asarray(wider + (self.losses(costs) - wider).mean(axis=-1, keepdims=True))

    def in_table_units(self, costs: Floats) -> Floats:
        """Return the costs as the summary's score counts them."""
        return np.sqrt(costs) if self.rooted else costs

    def remarks(self, periods: int) -> list[str]:
        """Return the caveats on a test of this many periods."""
        thin_tail_caveat = (
            f"The CVaR tail holds only {self.tail * periods:.3g} of the {periods} test periods, "
            "so the scores and tests rest on very few losses."
        )
        is_thin = self.risk_aversion > 0 and self.tail * periods < FEW_IN_TAIL
        return [*self.caveats, thin_tail_caveat] if is_thin else [*self.caveats]

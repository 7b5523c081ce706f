"""A blend mixes other methods' decisions online, by a variant of ML-Poly on the linearised cost.

An offer is the decision of one of the things that are mixed: a setting, or a whole member. A
decision is a vector of entries, such as one quantile for each column.

In ML-Poly (Gaillard, Stoltz and van Erven, 2014) an offer's weight is its total regret, where that
is positive, over 1 + Σr², where r is its regret at each origin. The 1 suits losses between 0 and 1.
We leave it out, so that the weights do not depend on the data's units. The price is paid early:
after one outcome the weights go as 1 / r, so an offer that barely beat the mix outweighs one that
beat it by far.
"""

from enum import IntEnum
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, field_validator, model_validator

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Model
from wpfmodels.jit import kernel, lean_kernel, passing_signals

# A difference under this share of a decision's size is only the rounding that warm starts leave.
ROUNDING = 1e-9


class Blend(Model):
    """A mix of other methods' decisions, in shares that follow their past costs.

    It first mixes each member's settings and then mixes the members, so that a method with one
    setting is not outweighed by a method with a large grid. The weights come from a variant of
    ML-Poly (Gaillard, Stoltz and van Erven, 2014) on the linearised cost, which has no parameter
    and learns only from costs already final. Let r be the regret of a setting or member at one
    origin, that is, how much lower its linearised cost was than the cost of the mix. Its weight is
    proportional to Σr / Σr² where that is positive, and is 0 otherwise. The paper divides by 1 +
    Σr², which suits losses between 0 and 1. We leave out the 1, so that the weights do not depend
    on your units. The drawback is that the first weights are proportional to 1 / r. This effect
    fades as origins add up. Mixed quantiles are a Wasserstein barycentre.

    With `shared = "horizons"` the weights follow the stored costs instead, and are learnt from all
    horizons together. That suits a sweep with a few origins that are far apart. Horizons are
    grouped into tiers: 1, 2 to 3, 4 to 7 and so on. A setting's relative loss is its loss divided
    by the mean loss of the settings. In each tier, a setting is judged by the average of its
    relative loss in that tier and its relative loss over all horizons. After n outcomes that do not
    overlap, a relative loss that is higher by d divides the setting's weight by exp(4 d √n), and by
    exp(40 d) at most. Every method starts with the same share, whatever the size of its grid. Where
    settings with over half of the weight forecast exactly 0, and no forecast is negative, this
    blend forecasts 0 too. With "panel", a setting's losses over the whole panel count as much as up
    to 50 of a series' own outcomes.

    Attributes:
        of: The members' names; by default all the other methods that can be blended.
        shared: "none" learns each horizon's shares from its own regrets. "horizons" learns from the
            losses at all horizons, and "panel" from all series too.
        balanced: Each kind of base, and not each member, starts with an equal share, and the shares
            move half as fast. So unlike forecasts stay near equal shares while origins are few.
    """

    listed: ClassVar[tuple[str, ...]] = ("of",)

    of: list[str] | None = Field(None, min_length=1)
    shared: Literal["none", "horizons", "panel"] = "none"
    balanced: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> "Blend":
        if self.balanced and self.shared == "none":
            raise ValueError('balanced needs shared = "horizons" or "panel"; set one, or remove it')
        return self

    @field_validator("of", mode="before")
    @classmethod
    def _one_name(cls, names: object) -> object:
        return [names] if isinstance(names, str) else names


class Loss(IntEnum):
    """How the entries of a decision are scored against the outcomes."""

    SQUARED = 0  # the squared error of each entry against its own outcome
    PINBALL = 1  # the pinball loss of each entry, at its level, against its own outcome
    POOLED = 2  # the pinball loss of each entry against every reading of a pooled period
    RETURNS = 3  # the mean-CVaR of a portfolio, whose entries are holdings


class Feedback(NamedTuple):
    """What a blend learns from at one horizon.

    Attributes:
        loss: The value of a `Loss`.
        outcomes: What happened, as (origin, entry or reading); NaN where that is unknown.
        levels: Each entry's quantile level, as (entry,). For `Loss.RETURNS` it holds the risk
            aversion and the tail instead.
        gains: How much each entry counts, as (entry,).
    """

    loss: int
    outcomes: Floats
    levels: Floats
    gains: Floats


@lean_kernel
def _slope(feedback: Feedback, t: int, e: int, value: float) -> float:
    """Return the derivative of origin t's cost in entry e, at this value. At a kink it is 0."""
    if feedback.loss == Loss.SQUARED:
        return feedback.gains[e] * (value - feedback.outcomes[t, e])
    start, stop = (e, e + 1) if feedback.loss == Loss.PINBALL else (0, feedback.outcomes.shape[1])
    total, count = 0.0, 0
    for i in range(start, stop):
        surplus = value - feedback.outcomes[t, i]
        count += surplus == surplus  # counts the outcomes that are not NaN
        if abs(surplus) > ROUNDING * abs(value):
            total += (surplus > 0) - feedback.levels[e]
    return feedback.gains[e] * total / max(count, 1)


@lean_kernel
def _holding_slopes(
    feedback: Feedback, t: int, holdings: Floats, losses: Floats, slopes: Floats
) -> None:
    """Fill `slopes` with the derivative of mean-CVaR in each holding at origin t.

    `losses` keeps the mix's loss at each origin so far, and losses[t] is set here. The earlier
    losses decide how far this one lies in the tail.
    """
    losses[t], worse, count = 0.0, 0, 1
    for e in range(len(slopes)):
        losses[t] -= holdings[e] * feedback.outcomes[t, e]
    for s in range(t):
        worse += losses[s] > losses[t]
        count += not np.isnan(losses[s])
    aversion, tail = feedback.levels[0], feedback.levels[1]
    gain = 1 - aversion + aversion / tail * min(max(tail * count - worse, 0.0), 1.0)
    for e in range(len(slopes)):
        slopes[e] = -gain * feedback.outcomes[t, e]


@lean_kernel
def _weigh(offers: Floats, t: int, regret: Floats, squares: Floats, shares: Floats) -> None:
    """Fill `shares` with the weights of the offers that were made at origin t, which sum to 1.

    The weights are equal while no offer has been better than the mix.
    """
    total, made = 0.0, 0
    for k in range(len(offers)):
        is_made = not np.isnan(offers[k, t, 0])
        beats_mix = is_made and regret[k] > ROUNDING * np.sqrt(squares[k])
        shares[k] = regret[k] / squares[k] if beats_mix else 0.0
        total, made = total + shares[k], made + is_made
    for k in range(len(offers)):
        if total > 0:
            shares[k] /= total
        elif not np.isnan(offers[k, t, 0]):
            shares[k] = 1 / made


@passing_signals
@kernel
def mix(offers: Floats, feedback: Feedback, final: Ints) -> tuple[Floats, Floats]:
    """Average the offers at each origin, with weights that come from their past regret.

    An offer is one setting's decision, and an entry is one number of a decision. Returns the
    average as (origin, entry), and each offer's share in it as (origin, offer).

    Args:
        offers: The decisions as (offer, origin, entry), NaN where none was made. Entries beyond the
            feedback's, such as an interval's ends, are averaged too but do not affect the weights.
        feedback: The outcomes, and the loss by which an offer is judged against them.
        final: For each origin, how many of the first origins have their outcome by then.
    """
    count, origins, entries = offers.shape
    mixed, shares = np.full((origins, entries), np.nan), np.zeros((origins, count))
    regret, squares, learnt = np.zeros(count), np.zeros(count), 0
    slopes, losses = np.zeros(len(feedback.gains)), np.zeros(origins)
    # `regret` and `squares` sum each offer's regrets, and their squares, over `learnt` origins.
    for t in range(origins):
        for s in range(learnt, final[t]):
            if feedback.loss == Loss.RETURNS:
                _holding_slopes(feedback, s, mixed[s], losses, slopes)
            else:
                for e in range(len(slopes)):
                    slopes[e] = _slope(feedback, s, e, mixed[s, e])
            for k in range(count):
                step_regret = 0.0
                for e in range(len(slopes)):
                    difference = mixed[s, e] - offers[k, s, e]
                    if abs(difference) > ROUNDING * abs(mixed[s, e]):
                        step_regret += slopes[e] * difference
                if not np.isnan(step_regret):
                    regret[k], squares[k] = regret[k] + step_regret, squares[k] + step_regret**2
        learnt = final[t]
        _weigh(offers, t, regret, squares, shares[t])
        for e in range(entries):
            total = weight = 0.0
            for k in range(count):
                if shares[t, k] > 0 and not np.isnan(offers[k, t, e]):
                    total, weight = total + shares[t, k] * offers[k, t, e], weight + shares[t, k]
            if weight > 0:
                mixed[t, e] = total / weight
    return mixed, shares


def compile_mix() -> None:
    """Compile `mix` ahead of its first use, by running it on a tiny input."""
    feedback = Feedback(int(Loss.SQUARED), np.zeros((2, 2)), np.ones(2), np.ones(2))
    mix(np.zeros((2, 2, 2)), feedback, np.arange(2))

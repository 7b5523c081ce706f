"""Mixes offers by their past losses, which neighbouring horizons share.

An offer is the decision of one setting of a blend's member. A few overlapping origins say little
about one horizon. So horizons form tiers (1; 2 to 3; 4 to 7 and so on), and an offer is judged half
by its tier and half by all horizons. Its weight falls exponentially with its loss over the mean
offer's, and falls more steeply as more outcomes are seen.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.jit import kernel, passing_signals
from wpfmodels.targets import Target

# After n separate outcomes, a loss that is 10% higher divides the weight by exp(0.4 √n).
STEEPNESS = 4.0
STEEPEST = 40.0
BALANCED_PACE = 0.5  # of that steepness
PANEL_EVIDENCE = 50.0  # the whole panel counts as at most this many of a series' own outcomes


class LossRecord(NamedTuple):
    """How well each offer has done, as far as is known at each origin.

    Attributes:
        losses: The offer's losses over the mean offer's on the same occasions, as (origin, tier,
            offer).
        evidence: About how many separate outcomes those losses rest on, as (origin, tier).
        judged: Whether the offer has had a cost at all, as (origin, offer).
    """

    losses: Floats
    evidence: Floats
    judged: Bools

    def weighed(self) -> Floats:
        """Return the losses times their evidence, and that evidence, as (2, origin, tier, offer).

        These add up over series, and `with_panel` takes their sums.
        """
        weights = self.evidence[..., None] * self.judged[:, None]
        return np.array([weights * self.losses, weights])

    def with_panel(self, sums: Floats) -> "LossRecord":
        """Return the record, drawn towards the whole panel's record at the same origins.

        `sums` is the sum of `weighed` over the panel's series.
        """
        trust = np.minimum(sums[1], PANEL_EVIDENCE)
        total, weight = self.weighed() + np.array([trust * sums[0] / sums[1].clip(1e-300), trust])
        losses = np.where(weight > 0, total / weight.clip(1e-300), 1.0)
        return LossRecord(losses, weight.max(axis=-1), (weight > 0).any(axis=1))


def tiers_of(targets: Sequence[Target]) -> Ints:
    """Return each target's tier, counted from 0."""
    return np.unique([target.reach.bit_length() for target in targets], return_inverse=True)[1]


@passing_signals
@kernel
def _sums(costs: Floats, final: Ints, tiers: Ints) -> tuple[Floats, Floats, Floats]:
    """Sum the (offer, origin, horizon) costs by tier, and by the origin at which each is final.

    Return each offer's sums and the mean offer's sums on the same occasions, both as (origin, tier,
    offer), and the counts of occasions as (origin, tier). One extra origin at the end takes the
    costs that are never final. An occasion counts only if two or more offers have a cost.
    """
    shape = costs.shape[1] + 1, tiers.max() + 1, len(costs)
    offer_sums, mean_sums, counts = np.zeros(shape), np.zeros(shape), np.zeros(shape[:2])
    for o in range(costs.shape[1]):
        for h in range(costs.shape[2]):
            total, count, at = 0.0, 0, (final[o, h], tiers[h])
            for k in range(len(costs)):
                if not np.isnan(costs[k, o, h]):
                    total, count = total + costs[k, o, h], count + 1
            counts[at] += count > 1
            for k in range(len(costs) if count > 1 else 0):
                if not np.isnan(costs[k, o, h]):
                    offer_sums[at[0], at[1], k] += costs[k, o, h]
                    mean_sums[at[0], at[1], k] += total / count
    return offer_sums, mean_sums, counts


def record_of(costs: Floats, origins: Ints, targets: Sequence[Target], step: int) -> LossRecord:
    """Return the record of (offer, origin, horizon) costs, at origins `step` periods apart."""
    tiers, delays = tiers_of(targets), np.array([target.delay for target in targets])
    final = np.searchsorted(origins, origins[:, None] + delays)
    offer_sums, mean_sums, counts = (
        sums[:-1].cumsum(axis=0) for sums in _sums(costs, final, tiers)
    )

    def relative(offer_sums: Floats, mean_sums: Floats, otherwise: Floats | float) -> Floats:
        return np.where(
            mean_sums > 0, offer_sums / np.where(mean_sums > 0, mean_sums, 1), otherwise
        )

    overall = relative(
        offer_sums.sum(axis=1, keepdims=True), mean_sums.sum(axis=1, keepdims=True), 1.0
    )
    sizes = np.bincount(tiers)
    separate = counts / sizes * np.minimum(step * sizes / np.bincount(tiers, delays), 1)
    evidence = (separate + separate.mean(axis=1, keepdims=True)) / 2
    losses = (relative(offer_sums, mean_sums, overall) + overall) / 2
    return LossRecord(losses, evidence, mean_sums.sum(axis=1) > 0)


def weights_of(record: LossRecord, prior: Floats, pace: float = 1.0) -> Floats:
    """Return the unnormalised weights as (origin, tier, offer); at first they are the `prior`."""
    steepness = pace * np.minimum(STEEPNESS * np.sqrt(record.evidence), STEEPEST)[..., None]
    excess = record.losses - record.losses.min(axis=-1, keepdims=True)
    return np.asarray(prior * np.exp(-np.minimum(steepness * excess, 500)))


@passing_signals
@kernel
def weighted_mix(offers: Floats, weights: Floats, tiers: Ints) -> tuple[Floats, Floats]:
    """Mix the (offer, origin, horizon, entry) offers, which are NaN where an entry is lacking.

    `weights` is (origin, tier, offer). Return the mix as (origin, horizon, entry), and the shares
    as (origin, horizon, offer). Where no offer is negative, an entry is 0 if most of the weight is
    on exactly 0, as it may be for an item that seldom sells.
    """
    count, origins, horizons, entries = offers.shape
    mixed, shares = np.zeros((origins, horizons, entries)), np.zeros((origins, horizons, count))
    totals, on_zero = np.zeros(mixed.shape), np.zeros(mixed.shape)
    has_negative = np.zeros((origins, horizons, 1), np.bool_)
    for k in range(count):
        for o in range(origins):
            for h in range(horizons):
                weight = weights[o, tiers[h], k]
                for e in range(entries):
                    if not np.isnan(offers[k, o, h, e]):
                        mixed[o, h, e] += weight * offers[k, o, h, e]
                        totals[o, h, e] += weight
                        on_zero[o, h, e] += weight if offers[k, o, h, e] == 0 else 0.0
                    if offers[k, o, h, e] < 0:
                        has_negative[o, h] = True
                shares[o, h, k] = 0.0 if np.isnan(offers[k, o, h, 0]) else weight
    mixed = np.where((on_zero > 0.5 * totals) & ~has_negative, 0.0, mixed / totals)
    return mixed, shares / np.maximum(totals[:, :, :1], 1e-300)

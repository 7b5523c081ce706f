"""Quantiles and means at a whole path of origins in one pass, under weights that go by age.

The latest `size` values count, each (1 - decay) times the one after it. Values are ranked among
the distinct ones, and a result has a row per origin: the quantiles at the levels, then the mean.
"""

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import kernel, lean_kernel
from wpfmodels.quantiles import REACHED
from wpfmodels.scenarios.context import NOTHING, Context, likeness

LARGE = 1e100


@lean_kernel
def _walk(mass: Floats, at: int, below: float, need: float) -> tuple[int, float]:
    """Move to the first rank whose mass, with all before it, is `need`; `below` stays that sum."""
    while at > 0 and below - mass[at] >= need:
        below -= mass[at]
        at -= 1
    while below < need and at < len(mass) - 1:
        at += 1
        below += mass[at]
    return at, below


@kernel
def running_pass(
    distinct: Floats, ranks: Ints, counts: Ints, size: int, decay: float, levels: Floats
) -> Floats:
    """Weights need no renewal: each new one is larger instead, and a pointer follows each level."""
    result, mass = np.empty((len(counts), len(levels) + 1)), np.zeros(len(distinct))
    at, below = np.zeros(len(levels), np.int64), np.zeros(len(levels))
    newest, total, moment, done = 1.0, 0.0, 0.0, max(counts[0] - size, 0)
    first, centre = done, distinct[ranks[counts[0] - 1]]
    for k in range(len(counts)):
        for t in range(done, counts[k]):
            gone = ranks[t - size] if t - size >= first else -1  # only a window, which has no decay
            mass[ranks[t]] += newest
            moment += newest * (distinct[ranks[t]] - centre)
            total += newest
            if gone >= 0:
                mass[gone] -= 1.0
                moment -= distinct[gone] - centre
                total -= 1.0
            for j in range(len(levels)):
                below[j] += newest * (ranks[t] <= at[j]) - (0 <= gone <= at[j])
            newest /= 1 - decay
            if newest > LARGE:
                for i in range(len(mass)):
                    mass[i] /= newest
                for j in range(len(levels)):
                    below[j] /= newest
                total, moment, newest = total / newest, moment / newest, 1.0
        done = counts[k]
        for j in range(len(levels)):
            need = max(levels[j] - REACHED, REACHED) * total
            at[j], below[j] = _walk(mass, at[j], below[j], need)
            result[k, j] = distinct[at[j]]
        result[k, -1] = centre + moment / total
    return result


@kernel
def context_pass(
    distinct: Floats,
    ranks: Ints,
    counts: Ints,
    ages: Floats,
    levels: Floats,
    context: Context,
    first: int,
    reach: int,
) -> Floats:
    """`ages` has the weight of each age from 0. The first value is that of period `first`."""
    result, mass = np.empty((len(counts), len(levels) + 1)), np.empty(len(distinct))
    alike, kinds = np.empty(len(context.features)), context.kinds[first:]
    for k in range(len(counts)):
        likeness(context, first + counts[k] + reach - 1, alike)
        total = plain = moment = 0.0
        for _ in range(2):
            mass[:] = 0.0
            total = plain = moment = 0.0
            for age in range(min(counts[k], len(ages))):
                t = counts[k] - 1 - age
                weight = ages[age] * alike[kinds[t]]
                mass[ranks[t]] += weight
                moment += weight * distinct[ranks[t]]
                total += weight
                plain += ages[age]
            if total > NOTHING * plain:
                break
            alike[:] = 1.0
        at, below = 0, mass[0]
        for j in range(len(levels)):
            at, below = _walk(mass, at, below, max(levels[j] - REACHED, REACHED) * total)
            result[k, j] = distinct[at]
        result[k, -1] = moment / total
    return result

"""The one engine for the weighted quantiles and means of errors.

A line holds the errors of one target and column. The statistics are the quantiles at the rising
`levels`, then the mean. `counts` is (origin,): the number of errors so far at each origin.
"""

from typing import NamedTuple

import numpy as np

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.jit import inner_kernel, kernel, lean_kernel
from wpfmodels.quantiles import REACHED
from wpfmodels.scenarios.context import NOTHING, Context, likeness

LARGE = 1e100  # growing weights are scaled down once they pass this
FORGOTTEN = 1e-30  # a weight this small changes no sum
SHIFT = 5  # 2 ** SHIFT ranks are a stretch, which the search for a quantile passes in one step


class Ranked(NamedTuple):
    """Lines of values as ranks: line c is distinct[c, ranks[c]].

    Attributes:
        distinct: (line, rank): the first sizes[c] entries of row c rise; the rest is padding.
        ranks: (line, row).
        sizes: (line,).
    """

    distinct: Floats
    ranks: Ints
    sizes: Ints


class PeriodWeights(NamedTuple):
    """Each period's weight, as a table or as a formula of the period's age.

    Attributes:
        explicit: (origin, period): the weights. If it is empty, `size` and `decay` apply.
        oldest: (origin,): the first period that has an explicit weight.
        offsets: (target,): an error has the explicit weight of the period that lies this many
            periods after those known at its origin.
        size: How many of the latest errors have weight.
        decay: Each error weighs (1 - decay) times as much as the error after it.
    """

    explicit: Floats
    oldest: Ints
    offsets: Ints
    size: int
    decay: float


@kernel
def _rank_counts(lines: Floats, result: Ranked) -> None:
    """Rank the lines of whole numbers in a narrow range, where a rank is the value less the least.

    Any other line is left with a size of 0.
    """
    for c in range(len(lines)):
        line, low, high, are_whole = lines[c], lines[c, 0], lines[c, 0], True
        for value in line:
            low, high, are_whole = min(low, value), max(high, value), value == np.rint(value)
            if not are_whole:
                break
        result.sizes[c] = int(high - low) + 1 if are_whole and high - low < len(line) else 0
        for rank in range(result.sizes[c]):
            result.distinct[c, rank] = low + rank
        for row in range(len(line) if result.sizes[c] else 0):
            result.ranks[c, row] = int(line[row] - low)


@kernel
def _rank_sorted(lines: Floats, chosen: Ints, order: Ints, result: Ranked) -> None:
    """Rank the `chosen` lines. Each row of `order` sorts one of them."""
    for k in range(len(chosen)):
        c, count = chosen[k], 0
        for row in order[k]:
            count += count == 0 or lines[c, row] != result.distinct[c, count - 1]
            result.distinct[c, count - 1], result.ranks[c, row] = lines[c, row], count - 1
        result.sizes[c] = count


def ranked(lines: Floats) -> Ranked:
    """Rank the values of each line. `lines` is (line, row)."""
    result = Ranked(
        np.empty(lines.shape), np.empty(lines.shape, np.int64), np.empty(len(lines), np.int64)
    )
    _rank_counts(lines, result)
    chosen = np.flatnonzero(result.sizes == 0)
    unranked = lines if len(chosen) == len(lines) else lines[chosen]
    _rank_sorted(lines, chosen, unranked.argsort(axis=1), result)
    return result


def lasting(size: int, decay: float) -> int:
    """Return how many of the latest values have a weight that is not negligible."""
    return size if decay < 1e-9 else min(size, int(np.log(FORGOTTEN) / np.log1p(-decay)) + 2)


@lean_kernel
def _walk(mass: Floats, at: int, below: float, need: float) -> tuple[int, float]:
    """Move from rank `at` to the first rank whose cumulative mass reaches `need`.

    `below` is always the mass up to and including rank `at`. Return the new values of both.
    """
    while at > 0 and below - mass[at] >= need:
        below -= mass[at]
        at -= 1
    while below < need and at < len(mass) - 1:
        at += 1
        below += mass[at]
    return at, below


@inner_kernel
def _running_line(
    distinct: Floats,
    ranks: Ints,
    counts: Ints,
    size: int,
    decay: float,
    levels: Floats,
    result: Floats,
) -> None:
    """Fill `result`, which is (origin, statistic), in one pass over a line, with weights by age.

    Old weights are not decayed: each new weight is larger instead. The pointer at[j] follows the
    quantile at level j, and below[j] is always the mass up to and including that rank. Until the
    first origin the pointers rest before the first rank.
    """
    mass, growth, last_share = np.zeros(len(distinct)), 1 / (1 - decay), (1 - decay) ** size
    at, below = np.full(len(levels), -1), np.zeros(len(levels))
    newest, total, moment, done = 1.0, 0.0, 0.0, max(counts[0] - size, 0)
    first, centre = done, distinct[ranks[counts[0] - 1]]
    for k in range(len(counts)):
        for t in range(done, counts[k]):
            gone, leaving = (
                (ranks[t - size], newest * last_share) if t - size >= first else (0, 0.0)
            )
            mass[ranks[t]] += newest
            moment += newest * (distinct[ranks[t]] - centre)
            total += newest
            if leaving:
                mass[gone] -= leaving
                moment -= leaving * (distinct[gone] - centre)
                total -= leaving
            for j in range(len(levels) if k else 0):
                below[j] += newest * (ranks[t] <= at[j]) - leaving * (gone <= at[j])
            newest *= growth
            if newest > LARGE:
                for i in range(len(mass)):
                    mass[i] /= newest
                for j in range(len(levels)):
                    below[j] /= newest
                total, moment, newest = total / newest, moment / newest, 1.0
        done = counts[k]
        for j in range(len(levels)):
            if k == 0 and j:
                at[j], below[j] = at[j - 1], below[j - 1]
            need = max(levels[j] - REACHED, REACHED) * total
            at[j], below[j] = _walk(mass, at[j], below[j], need)
            result[k, j] = distinct[at[j]]
        result[k, -1] = centre + moment / total


@lean_kernel
def _weighed_line(
    distinct: Floats,
    ranks: Ints,
    weights: Floats,
    levels: Floats,
    mass: Floats,
    stretches: Floats,
    result: Floats,
) -> None:
    """Fill `result`, which is (statistic,), from the values at `ranks` and their weights.

    `mass` (rank,) and `stretches` (stretch,) are scratch space, which is 0 before and after.
    """
    total = moment = 0.0
    for t in range(len(ranks)):
        mass[ranks[t]] += weights[t]
        stretches[ranks[t] >> SHIFT] += weights[t]
        total, moment = total + weights[t], moment + weights[t] * distinct[ranks[t]]
    stretch, before, last = 0, 0.0, len(distinct) - 1
    for j in range(len(levels)):
        need = max(levels[j] - REACHED, REACHED) * total
        while stretch < last >> SHIFT and before + stretches[stretch] < need:
            stretch, before = stretch + 1, before + stretches[stretch]
        at = stretch << SHIFT
        below = before + mass[at]
        while below < need and at < last:
            at += 1
            below += mass[at]
        result[j] = distinct[at]
    result[-1] = moment / total
    for t in range(len(ranks)):
        mass[ranks[t]] = stretches[ranks[t] >> SHIFT] = 0.0


@inner_kernel
def _in_context(
    weights: Floats, context: Context, periods: Ints, target: int, alike: Floats
) -> None:
    """Multiply the weights of `periods` by their likeness to `target`, unless none is then left."""
    likeness(context, target, alike)
    total = plain = 0.0
    for t in range(len(weights)):
        total, plain = total + weights[t] * alike[context.kinds[periods[t]]], plain + weights[t]
    for t in range(len(weights) if total > NOTHING * plain else 0):
        weights[t] *= alike[context.kinds[periods[t]]]


@kernel
def error_statistics(
    errors: Ranked,
    usable: Bools,
    made: Ints,
    reaches: Ints,
    origins: Ints,
    weights: PeriodWeights,
    context: Context,
    levels: Floats,
) -> Floats:
    """Return the usable errors' statistics, as (target, column, origin, statistic).

    The first four arguments are those of an `ErrorTable`. A statistic is NaN where the target has
    no usable error yet. Where none of them has an explicit weight, the newest gets all the weight.
    """
    width = len(errors.sizes) // len(usable)
    result = np.full((len(usable), width, len(origins), len(levels) + 1), np.nan)
    mass, stretches = np.zeros(len(made)), np.zeros((len(made) >> SHIFT) + 1)
    shares, alike = np.empty(len(made)), np.empty(len(context.features))
    is_running = not len(weights.explicit) and not len(context.factors)
    by_age = (1 - weights.decay) ** np.arange(0.0 if is_running else weights.size)
    for k in range(len(usable)):
        rows = np.flatnonzero(usable[k])
        known = made[rows]
        periods, places = known + reaches[k] - 1, known + weights.offsets[k]
        counts = np.searchsorted(periods, origins)
        first = np.searchsorted(counts, 1)
        for c in range(width if first < len(origins) else 0):
            line = k * width + c
            distinct, ranks = errors.distinct[line, : errors.sizes[line]], errors.ranks[line][rows]
            if is_running:
                size, decay, into = weights.size, weights.decay, result[k, c, first:]
                _running_line(distinct, ranks, counts[first:], size, decay, levels, into)
                continue
            for o in range(first, len(origins)):
                stop = counts[o]
                start, total = max(stop - weights.size, 0), 0.0
                if len(weights.explicit):
                    start = min(np.searchsorted(places, weights.oldest[o]), stop - 1)
                for t in range(start, stop):
                    is_explicit = len(weights.explicit) > 0
                    shares[t] = (
                        weights.explicit[o, places[t]] if is_explicit else by_age[stop - 1 - t]
                    )
                    total += shares[t]
                if not total:
                    shares[stop - 1] = 1.0
                if len(context.factors):
                    target = origins[o] + reaches[k] - 1
                    _in_context(shares[start:stop], context, periods[start:stop], target, alike)
                _weighed_line(
                    distinct,
                    ranks[start:stop],
                    shares[start:stop],
                    levels,
                    mass,
                    stretches,
                    result[k, c, o],
                )
    return result

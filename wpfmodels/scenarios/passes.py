"""This module gives quantiles and means at many origins in one pass, under weights by age.

The latest `size` values count, and each weighs (1 - decay) times as much as the value after it.
`counts` is (origin,): the number of values so far at each origin. The statistics are the quantiles
at the rising `levels`, then the mean.
"""

from typing import NamedTuple

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import inner_kernel, kernel, lean_kernel
from wpfmodels.quantiles import REACHED
from wpfmodels.scenarios.context import NOTHING, Context, likeness

LARGE = 1e100  # growing weights are scaled down once they pass this
FORGOTTEN = 1e-30  # a weight this small changes no sum


class Ranked(NamedTuple):
    """This tuple holds columns of values as ranks: column c is distinct[c, ranks[c]].

    Attributes:
        distinct: (column, rank): the first sizes[c] entries of row c rise; the rest is padding.
        ranks: (column, period).
        sizes: (column,).
    """

    distinct: Floats
    ranks: Ints
    sizes: Ints


def ranked(values: Floats) -> Ranked:
    """Rank each column of `values`, which is (period, column).

    Whole numbers in a narrow range need no sorting: the rank is the value less the minimum.
    """
    columns = np.ascontiguousarray(values.T)
    low, high = columns.min(axis=1, keepdims=True), columns.max(axis=1, keepdims=True)
    sizes = np.minimum(high - low + 1, len(values)).ravel().astype(np.int64)
    is_count = ((high - low).ravel() < len(values)) & (np.rint(columns) == columns).all(axis=1)
    ranks = np.where(is_count[:, None], columns - low, 0).astype(np.int64)
    distinct = low + np.arange(sizes.max() if is_count.all() else len(values))
    for c in np.flatnonzero(~is_count).tolist():
        unique, ranks[c] = np.unique(columns[c], return_inverse=True)
        distinct[c, : len(unique)] = unique
        sizes[c] = len(unique)
    return Ranked(distinct, ranks, sizes)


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
def running_row(
    distinct: Floats,
    ranks: Ints,
    counts: Ints,
    size: int,
    decay: float,
    levels: Floats,
    result: Floats,
) -> None:
    """Fill `result`, which is (origin, statistic), for one column of ranked values.

    Old weights are not decayed: each new weight is larger instead. The pointer at[j] follows the
    quantile at level j, and below[j] is always the mass up to and including that rank.
    """
    mass, growth = np.zeros(len(distinct)), 1 / (1 - decay)
    at, below = np.zeros(len(levels), np.int64), np.zeros(len(levels))
    newest, total, moment, done = 1.0, 0.0, 0.0, max(counts[0] - size, 0)
    first, centre = done, distinct[ranks[counts[0] - 1]]
    for k in range(len(counts)):
        for t in range(done, counts[k]):
            gone = ranks[t - size] if t - size >= first and decay == 0 else -1
            mass[ranks[t]] += newest
            moment += newest * (distinct[ranks[t]] - centre)
            total += newest
            if gone >= 0:
                mass[gone] -= 1.0
                moment -= distinct[gone] - centre
                total -= 1.0
            for j in range(len(levels)):
                below[j] += newest * (ranks[t] <= at[j]) - (0 <= gone <= at[j])
            newest *= growth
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


@kernel
def running_pass(values: Ranked, counts: Ints, size: int, decay: float, levels: Floats) -> Floats:
    """Return the statistics of every column, as (column, origin, statistic).

    With a decay, values older than `size` are not removed, so their weight must be negligible.
    """
    result = np.empty((len(values.sizes), len(counts), len(levels) + 1))
    for c in range(len(result)):
        running_row(
            values.distinct[c, : values.sizes[c]],
            values.ranks[c],
            counts,
            size,
            decay,
            levels,
            result[c],
        )
    return result


@kernel
def context_pass(
    distinct: Floats,
    ranks: Ints,
    counts: Ints,
    ages: Floats,
    levels: Floats,
    context: Context,
    kinds: Ints,
    targets: Ints,
) -> Floats:
    """Return one column's statistics as (origin, statistic), weighing by age and by context.

    `ages` has each age's weight, `kinds` each value's kind of period, and `targets` the period that
    each origin decides for. Where the context would leave no weight, it is ignored.
    """
    result, mass = np.empty((len(counts), len(levels) + 1)), np.empty(len(distinct))
    alike = np.empty(len(context.features))
    for k in range(len(counts)):
        likeness(context, targets[k], alike)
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

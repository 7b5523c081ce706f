"""Tests that hold their level on short, autocorrelated and skewed losses.

The losses' first cosine terms (Lazarus, Lewis, Stock and Watson, 2018) are nearly independent and
alike, and term 0 is proportional to the mean. So term 0, divided by the root mean square of the
other terms, follows Student's t. Among equally good methods, any rotation of the terms is as likely
as the terms themselves, whatever the methods' correlations. That gives the null distribution of the
largest t.

Losses are (..., method, period), and `count` is the number of terms besides term 0.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from wpfmodels.arrays import Floats, Ints
from wpfmodels.stats.rounding import SAME

FEWEST_PERIODS = 8
MOST_TERMS = 200
MOST_CORRELATION = 0.97
# A one-sided test multiplies the sample's skew by this, as it has no other tail to make up for it.
ONE_SIDED = 1.7
WORKING_NUMBERS = 400_000  # about the most numbers in a temporary array


def fewest_periods(overlap: int) -> int:
    """Return the fewest periods that the tests need, if `overlap` successive outcomes overlap."""
    return max(FEWEST_PERIODS, 3 * overlap)


def term_count(periods: int, overlap: int = 1, independent: bool = False) -> int:
    """Return the number of cosine terms to use, which is the tests' degrees of freedom.

    More terms give more power, and let in more autocorrelation.
    """
    count = min(round(0.4 * periods ** (2 / 3)), periods // (4 * overlap))
    return int(min(max(periods - 1 if independent else count, 2), MOST_TERMS))


def terms_of(losses: Floats, count: int) -> Floats:
    """Return the cosine terms 0 to `count` of (..., period), as (..., term)."""
    n = losses.shape[-1]
    if n * count > WORKING_NUMBERS:
        from scipy.fft import dct

        return np.asarray(dct(losses, norm="ortho")[..., : count + 1])
    return np.asarray(losses @ basis(n, count))


@lru_cache(maxsize=32)
def basis(n: int, count: int) -> Floats:
    """Return the orthonormal cosine basis on n periods, as (period, term)."""
    waves = np.cos(np.pi * np.outer(np.arange(n) + 0.5, np.arange(count + 1)) / n)
    return np.asarray(waves / np.linalg.norm(waves, axis=0))


@lru_cache(maxsize=32)
def _rotations(count: int, replications: int, seed: int) -> Floats:
    """Return random unit vectors as (term, draw). All series with `count` terms share them."""
    draws = np.random.default_rng(seed).normal(size=(count + 1, replications))
    return np.asarray(draws / np.linalg.norm(draws, axis=0))


class Contrast(NamedTuple):
    """A contrast holds the test of a difference in losses; positive means the first is worse.

    Attributes:
        statistic: The t statistic, before any correction for skew.
        pvalue: The two-sided p-value.
        cosine: The ratio of term 0 to the length of all the terms that would give this p-value.
        direction: (..., term): the terms divided by their length; 0 if the losses are the same.
    """

    statistic: Floats
    pvalue: Floats
    cosine: Floats
    direction: Floats


def _spectrum_lift(centred: Floats, count: int) -> Floats:
    """Return the factors, (..., term), that make each term as large as term 0 under an AR(1).

    The correlation is estimated with a correction for its bias in short samples, and then raised
    by one standard error, since guessing too low costs far more than guessing too high.
    """
    n = centred.shape[-1]
    power = (centred * centred).sum(axis=-1, keepdims=True)
    sample_correlation = (centred[..., 1:] * centred[..., :-1]).sum(
        axis=-1, keepdims=True
    ) / power.clip(1e-300)
    correlation = (
        sample_correlation
        + (1 + 4 * sample_correlation) / n
        + np.sqrt((1 - sample_correlation**2).clip(0) / n)
    ).clip(0, MOST_CORRELATION)
    angles = np.pi * np.arange(count + 1) / n
    return np.asarray(
        np.sqrt(1 + correlation**2 - 2 * correlation * np.cos(angles)) / (1 - correlation)
    )


def contrast(
    first: Floats, second: Floats, count: int, skew_factor: float = 1.0, persistent: bool = False
) -> Contrast:
    """Run Diebold and Mariano's test on two arrays of losses, along their last axis.

    A sample that has missed its rare large losses has a mean that is too good and too sure. So a
    result that goes against the differences' skew is weakened, by Hall's (1992) transformation,
    with `skew_factor` times the sample's skew. Where losses are `persistent`, as the costs of stock
    are, even the first terms are smaller than term 0, and are lifted to allow for that.
    """
    difference = first - second
    n = first.shape[-1]
    floor = SAME * np.minimum(np.abs(first).mean(axis=-1), np.abs(second).mean(axis=-1))
    size = np.abs(difference).max(axis=-1)
    same = size <= floor
    difference /= np.where(same, np.inf, size)[..., None]  # so that no power of it overflows
    terms = terms_of(difference, count)
    centred = difference - difference.mean(-1, keepdims=True)
    if persistent:
        terms = terms * _spectrum_lift(centred, count)
    squares = centred * centred
    constant = np.ptp(difference, axis=-1) * size <= floor
    spread = np.where(constant, 0, np.sqrt((terms[..., 1:] ** 2).mean(axis=-1)))
    same |= np.abs(terms).max(axis=-1) < SAME * np.sqrt(n)  # they differ, but cancel out at once
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = np.where(same, 0.0, terms[..., 0] / spread)
        skew = np.nan_to_num((squares * centred).sum(axis=-1) / squares.sum(axis=-1) ** 1.5)
        a = skew_factor * np.minimum(skew * np.sign(statistic), 0) * ~constant
        z = -ndtri(stdtr(count, -np.abs(statistic)))
        weakened = np.where(np.isinf(z), z, z + a * z**2 / 3 + a**2 * z**3 / 27 + a / 6)
        tail = ndtr(-weakened.clip(0))
        t = np.where(tail > 1e-100, stdtrit(count, tail.clip(1e-100)), np.inf)
        cosine = np.sign(statistic) / np.sqrt(1 + count / t**2)
        length = np.where(same, np.inf, np.linalg.norm(terms, axis=-1))
    return Contrast(statistic, 2 * tail, cosine, terms / length[..., None])


def _elimination(worse: Floats, means: Floats) -> tuple[Ints, Floats]:
    """Return the order in which the methods leave the set, and the statistic at each step.

    `worse` is (series, method, method): by how much each method is worse than each other. It is
    overwritten. `means` is (series, method), and breaks ties. Both results are (series, step).
    """
    rows = np.arange(len(worse))
    order = []
    statistics = []
    for _ in range(worse.shape[1]):
        worst = worse.max(axis=2)
        statistics.append(worst.max(axis=1))
        order.append(np.where(worst == statistics[-1][:, None], means, -np.inf).argmax(axis=1))
        worse[rows, order[-1]] = worse[rows, :, order[-1]] = -np.inf
    return np.column_stack(order), np.column_stack(statistics)


def _confidence_set(losses: Floats, count: int, draws: Floats, persistent: bool) -> Floats:
    """Return the p-values of `confidence_set` for a few series, from (term, draw) rotations."""
    series, methods = losses.shape[:2]
    worse = np.zeros((series, methods, methods))
    directions = np.zeros((series, methods, methods, count + 1))
    for k in range(1, methods):
        tested = contrast(losses[:, k : k + 1], losses[:, :k], count, persistent=persistent)
        worse[:, k, :k] = tested.cosine
        worse[:, :k, k] = -tested.cosine
        directions[:, k, :k] = directions[:, :k, k] = tested.direction
    order, statistics = _elimination(worse, losses.mean(axis=-1))
    rows = np.arange(series)[:, None]
    largest = np.zeros((series, draws.shape[1]))
    steps = np.ones((series, methods))
    for k in range(methods - 2, -1, -1):
        for other in range(k + 1, methods):
            drawn = directions[rows[:, 0], order[:, k], order[:, other]] @ draws
            np.maximum(largest, np.abs(drawn, out=drawn), out=largest)
        steps[:, k] = (largest >= statistics[:, k, None]).mean(axis=1)
    pvalues = np.empty((series, methods))
    pvalues[rows, order] = np.maximum.accumulate(steps, axis=1)
    return pvalues


def confidence_set(
    losses: Floats, count: int, replications: int, seed: int, persistent: bool = False
) -> Floats:
    """Return the Model Confidence Set's p-values by the range statistic, as (series, method).

    `losses` is (series, method, period).
    """
    draws = _rotations(count, replications, seed)
    size = max(WORKING_NUMBERS // max(losses[0].size, 4 * replications), 1)
    parts = (losses[k : k + size] for k in range(0, len(losses), size))
    return np.vstack([_confidence_set(part, count, draws, persistent) for part in parts])


def best_of_many(
    baseline: Floats,
    rivals: Floats,
    count: int,
    replications: int,
    seed: int,
    biased: bool = False,
    persistent: bool = False,
) -> float:
    """Return the p-value of "no rival beats the baseline", allowing for their number (SPA).

    `baseline` is (period,), and `rivals` is (rival, period). If the losses may be `biased` towards
    a rival, the null distribution counts both sides, which doubles the p-value.
    """
    tested = contrast(baseline, rivals, count, ONE_SIDED, persistent)
    if tested.cosine.max() <= 0:
        return 1.0
    draws = _rotations(count, replications, seed)
    largest = np.zeros(replications)
    size = max(WORKING_NUMBERS // replications, 1)
    for k in range(0, len(rivals), size):
        drawn = tested.direction[k : k + size] @ draws
        largest = np.maximum(largest, (np.abs(drawn) if biased else drawn).max(axis=0))
    return float((largest >= tested.cosine.max()).mean())


def false_discovery(pvalues: Floats) -> Floats:
    """Return Benjamini and Hochberg's adjusted p-values, without the slow import of scipy.stats."""
    order = np.argsort(pvalues)[::-1]
    adjusted = np.empty(len(pvalues))
    scaled = pvalues[order] * len(pvalues) / np.arange(len(pvalues), 0, -1)
    adjusted[order] = np.minimum.accumulate(scaled)
    return adjusted

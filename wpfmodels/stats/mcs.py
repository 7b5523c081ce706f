"""Finds the Model Confidence Set of Hansen, Lunde and Nason (2011), through arch."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wpfmodels.arrays import Bools, Floats, as_rows
from wpfmodels.stats.rounding import noise_floor

MIN_PERIODS = 3


@dataclass(frozen=True)
class ModelConfidenceSet:
    """Each method's p-value, and whether the method is in the set.

    Both arrays are (method,), in the order of the losses' columns.
    """

    pvalues: Floats
    included: Bools


def model_confidence_set(
    losses: ArrayLike,
    seed: int = 0,
    *,
    level: float = 0.9,
    replications: int = 1000,
    block_length: int | None = None,
) -> ModelConfidenceSet:
    """Return the set of methods that cannot be told from the best, by the range statistic.

    Identical methods share a p-value. A method that is worse than another by a constant gets 0,
    and a single method gets 1.

    Args:
        losses: (period, method).
        seed: Seeds the stationary bootstrap.
        level: The probability that the set holds the best method.
        replications: The number of bootstrap samples.
        block_length: Their mean block length; by default the cube root of the number of
            periods, which holds the level better than arch's square root.
    """
    table = as_rows(losses, "losses")
    if not 0 < level < 1:
        raise ValueError(f"level is {level}; give a probability such as 0.9.")
    twin = np.full(table.shape[1], -1)  # whose p-value each method takes; -1 for a p-value of 0
    distinct: list[int] = []
    for k in np.argsort(table.mean(axis=0), kind="stable"):
        for other in distinct:
            difference = table[:, k] - table[:, other]
            floor = noise_floor(table[:, k], table[:, other])
            if np.abs(difference).max() <= floor:
                twin[k] = other
                break
            if len(table) >= MIN_PERIODS and np.ptp(difference) <= floor:
                break
        else:
            twin[k] = k
            distinct.append(k)
    pvalues = np.ones(table.shape[1])
    if len(distinct) > 1:
        pvalues[distinct] = _bootstrap(table[:, distinct], seed, replications, block_length)
    pvalues = np.where(twin < 0, 0.0, pvalues[twin])
    return ModelConfidenceSet(pvalues, pvalues > 1 - level + 1e-12)


def default_block(periods: int) -> int:
    """Return the default mean block length of the stationary bootstrap."""
    return round(float(periods ** (1 / 3)))


def _bootstrap(table: Floats, seed: int, replications: int, block_length: int | None) -> Floats:
    """Return arch's p-value for each method of (period, method), whose losses must all differ."""
    from arch.bootstrap import MCS

    if len(table) < MIN_PERIODS:
        raise ValueError(f"The MCS needs at least {MIN_PERIODS} periods, and has {len(table)}.")
    # arch cannot choose among methods whose statistics tie exactly, as they often do on counts.
    nudge = 1e-12 * table.std(axis=0).min() * np.sqrt(np.arange(table.shape[1]))
    block_length = block_length or default_block(len(table))
    test = MCS(table + nudge, 0.1, replications, block_length, "r", "stationary", seed=seed)
    test.compute()
    return np.asarray(test.pvalues["Pvalue"].sort_index(), dtype=float)

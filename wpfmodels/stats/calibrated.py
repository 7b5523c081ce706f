"""The tests that `summary` runs, for anyone's losses. `cosine` says how they work."""

import numpy as np
from numpy.typing import ArrayLike

from wpfmodels.arrays import Floats, as_finite, as_rows
from wpfmodels.stats import cosine
from wpfmodels.stats.diebold_mariano import DieboldMariano
from wpfmodels.stats.mcs import ModelConfidenceSet


def check_length(periods: int, horizon: int, fewest: int) -> None:
    """Raise a ValueError unless the horizon is positive, and there are enough periods."""
    if horizon < 1:
        raise ValueError(f"horizon is {horizon}; give 1 or more.")
    if periods < fewest:
        raise ValueError(f"The test needs {fewest} periods at this horizon, and has {periods}.")


def as_pair(loss_a: ArrayLike, loss_b: ArrayLike) -> tuple[Floats, Floats]:
    """Return two finite vectors of one length, or raise a ValueError."""
    a, b = as_finite(loss_a, "loss_a"), as_finite(loss_b, "loss_b")
    if a.ndim != 1 or a.shape != b.shape:
        raise ValueError(f"The losses have shapes {a.shape} and {b.shape}; give two equal vectors.")
    return a, b


def calibrated_diebold_mariano(
    loss_a: ArrayLike, loss_b: ArrayLike, *, horizon: int = 1, persistent: bool = False
) -> DieboldMariano:
    """Test whether two methods have the same expected loss, as `summary` does.

    It holds its level on short, autocorrelated and skewed losses, where the classical test finds
    too many differences. The result's `lag` is the number of cosine terms.

    Args:
        loss_a: One loss per period.
        loss_b: The other method's losses, on the same periods.
        horizon: How many successive losses share an outcome.
        persistent: Each loss depends on the earlier ones, as the cost of stock does.
    """
    a, b = as_pair(loss_a, loss_b)
    check_length(len(a), horizon, cosine.fewest_periods(horizon))
    terms = cosine.term_count(len(a), horizon)
    test = cosine.contrast(a[None], b[None], terms, persistent=persistent)
    return DieboldMariano(test.statistic.item(), test.pvalue.item(), terms)


def calibrated_confidence_set(
    losses: ArrayLike,
    seed: int = 0,
    *,
    level: float = 0.9,
    horizon: int = 1,
    persistent: bool = False,
    replications: int = 1000,
) -> ModelConfidenceSet:
    """Return the methods that cannot be told from the best, as `summary` does.

    Args:
        losses: (period, method), such as a DataFrame with a column for each method.
        seed: Seeds the draws from the null distribution.
        level: The probability that the set holds the best method.
        horizon: How many successive losses share an outcome.
        persistent: Each loss depends on the earlier ones, as the cost of stock does.
        replications: The number of draws.
    """
    table = as_rows(losses, "losses")
    check_length(len(table), horizon, cosine.fewest_periods(horizon))
    if not 0 < level < 1 or replications < 100:
        raise ValueError("Give a level between 0 and 1, and 100 replications or more.")
    terms = cosine.term_count(len(table), horizon)
    by_method = np.ascontiguousarray(table.T)[None]
    (pvalues,) = cosine.confidence_set(by_method, terms, replications, seed, persistent)
    return ModelConfidenceSet(pvalues, pvalues > 1 - level + 1e-12)

"""The tests that `summary` runs, for anyone's losses.

They divide the mean of the n losses by a standard error that is estimated from the first B = 0.4
n^(2/3) terms of the losses' cosine transform (Lazarus, Lewis, Stock and Watson, 2018), which gives
Student's t with B degrees of freedom. Where k successive outcomes overlap, B is at most n / 4k; B
is always at least 2. For a test across replications, B is n - 1, up to 200. We add four things:

- The MCS and SPA take the null distribution of their largest t statistic from random rotations of
  those terms. That keeps the methods' own correlations, and series of one length share the draws.
- A result that goes against the skew of the differences is weakened by Hall's (1992)
  transformation: a short sample that has missed its rare large losses looks too good and too sure.
- For mean-CVaR, the spread and the standard error are estimated from a tail that is widened by four
  losses. We do not use a permutation test that swaps blocks of two portfolios' returns, because it
  would be exact only if the portfolios had the same distribution, and not merely the same score.
- The costs of stock carry over from period to period, so even their first cosine terms understate
  the variance of the mean. We scale the terms up according to the spectrum of an AR(1) process. Its
  correlation is the estimated autocorrelation of the loss differences, plus one standard error.
  This correction costs power. At a correlation of 0.9, the test needs about 50 origins to hold its
  level.
"""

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

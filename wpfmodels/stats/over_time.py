"""Tests of whether one method's lead over another changes: with time, or with a condition.

Both take the mean difference out first. So a method that is always better by the same amount is
stable, and whether it is better at all is the Diebold-Mariano test's question.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc

from wpfmodels.arrays import Floats, Ints, as_rows
from wpfmodels.stats import cosine
from wpfmodels.stats.calibrated import as_pair, check_length
from wpfmodels.stats.rounding import noise_floor

WINDOW = 0.3  # of the test, as in Giacomini and Rossi's application
FEWEST_BINS, MOST_BINS = 16, 64
SLOW_TERMS = 3  # cosine terms that a change of lead would fill, which the variance leaves out
CORRELATIONS = np.arange(-4, 10) / 10
DRAWS = 4000
CLEAR_LEAD = 1.5  # standard errors of a window's mean


@dataclass(frozen=True)
class Fluctuation:
    """The result of a fluctuation test.

    Attributes:
        statistic: The largest departure of a window's mean difference from the whole mean, in
            standard errors.
        pvalue: The chance of one as large, if the expected difference never changes.
        changes: The first period, counted from 0, of each stretch in which the other method leads.
        path: The mean of loss_a - loss_b over the window around each period.
    """

    statistic: float
    pvalue: float
    changes: Ints
    path: Floats


def fewest_periods(horizon: int) -> int:
    """Return the fewest periods that these tests need, if so many successive losses overlap."""
    return FEWEST_BINS * horizon


def _studentised(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the statistic, the lag-1 correlation and the long-run deviation of (case, bin)."""
    count = values.shape[1]
    slow = cosine.basis(count, SLOW_TERMS)
    rest = values - values @ slow @ slow.T
    squares = (rest**2).sum(axis=1).clip(1e-300)
    correlation = ((rest[:, 1:] * rest[:, :-1]).sum(axis=1) / squares).clip(-0.6, 0.9)
    deviation = np.sqrt(squares / (count - SLOW_TERMS - 1) * (1 + correlation) / (1 - correlation))
    sums = np.pad((values - values.mean(axis=1, keepdims=True)).cumsum(axis=1), ((0, 0), (1, 0)))
    size = round(WINDOW * count)
    largest = np.abs(sums[:, size:] - sums[:, :-size]).max(axis=1)
    return largest / (np.sqrt(size) * deviation), correlation, deviation


@lru_cache(maxsize=MOST_BINS)
def _null(count: int) -> tuple[Floats, Floats]:
    """Simulate stable AR(1) differences at each of the CORRELATIONS.

    Return the sorted statistics as (correlation, draw), and the mean estimate of each correlation.
    """
    values = np.random.default_rng(0).normal(size=(count, 1, DRAWS)).repeat(len(CORRELATIONS), 1)
    values[0] /= np.sqrt(1 - CORRELATIONS**2)[:, None]
    for k in range(1, count):
        values[k] += CORRELATIONS[:, None] * values[k - 1]
    statistics, estimates, _ = np.reshape(
        _studentised(values.reshape(count, -1).T), (3, len(CORRELATIONS), DRAWS)
    )
    return np.sort(statistics), estimates.mean(axis=1)


def _lead_changes(difference: Floats, path: Floats, margin: float) -> Ints:
    """Return where the lead changed: the turn of the running sum between two clear leads."""
    clear = np.flatnonzero(np.abs(path) > margin)
    signs, sums = np.sign(path[clear]), np.append(0, difference.cumsum())
    runs = np.split(clear, np.flatnonzero(np.diff(signs)) + 1) if len(clear) else []
    peaks = [int(run[np.abs(path[run]).argmax()]) for run in runs]
    turns = [
        start + (np.sign(path[start]) * sums[start : stop + 1]).argmax()
        for start, stop in pairwise(peaks)
    ]
    return np.unique(np.array(turns, np.int64))


def fluctuation_test(loss_a: ArrayLike, loss_b: ArrayLike, *, horizon: int = 1) -> Fluctuation:
    """Test whether the difference of two methods' losses is stable (Giacomini and Rossi, 2010).

    Windows of 30% of the periods are compared with the whole. The p-value is simulated, for this
    length and this autocorrelation, as the paper's table is too lenient on short samples.

    Args:
        loss_a: One loss per period.
        loss_b: The other method's losses, on the same periods.
        horizon: How many successive losses share an outcome.
    """
    a, b = as_pair(loss_a, loss_b)
    check_length(len(a), horizon, fewest_periods(horizon))
    difference, count = a - b, min(len(a) // horizon, MOST_BINS)
    if np.ptp(difference) <= noise_floor(a, b):
        return Fluctuation(0.0, 1.0, np.zeros(0, np.int64), difference)
    sums, size = np.append(0, difference.cumsum()), round(WINDOW * len(a))
    path = (sums[size:] - sums[:-size])[
        (np.arange(len(a)) - size // 2).clip(0, len(a) - size)
    ] / size
    edges = np.linspace(0, len(a), count + 1)
    bins = np.diff(np.interp(edges, np.arange(len(sums)), sums)) / np.ptp(difference)
    statistic, correlation, deviation = (part.item() for part in _studentised(bins[None]))
    statistics, estimates = _null(count)
    shares = [(DRAWS + 1 - np.searchsorted(row, statistic)) / (DRAWS + 1) for row in statistics]
    margin = CLEAR_LEAD * deviation * np.ptp(difference) * np.sqrt(WINDOW * count) / size
    pvalue = float(np.interp(correlation, estimates, shares))
    return Fluctuation(statistic, pvalue, _lead_changes(difference, path, margin), path)


def conditional_test(
    loss_a: ArrayLike, loss_b: ArrayLike, given: ArrayLike | None = None, *, horizon: int = 1
) -> float:
    """Return the p-value of "what is known beforehand does not tell which method will do better".

    It is Giacomini and White's (2006) test of the difference's covariance with the conditions,
    whose variance comes from cosine terms. Conditions that never vary give 1.

    Args:
        loss_a: One loss per period.
        loss_b: The other method's losses, on the same periods.
        given: (period,) or (period, condition), as known when each forecast was made. By default
            it is the rank of the latest difference that was complete then.
        horizon: How many successive losses share an outcome.
    """
    a, b = as_pair(loss_a, loss_b)
    check_length(len(a), horizon, fewest_periods(horizon))
    difference = a - b
    if np.ptp(difference) <= noise_floor(a, b):
        return 1.0
    if given is None:
        earlier, difference = difference[:-horizon], difference[horizon:]
        given = np.searchsorted(np.sort(earlier), earlier)
    conditions = as_rows(given, "given")
    if len(conditions) != len(difference):
        raise ValueError(
            f"given has {len(conditions)} rows; give one for each of {len(a)} periods."
        )
    centred = conditions - conditions.mean(axis=0)
    directions, sizes, _ = np.linalg.svd(centred / np.abs(conditions).max(0).clip(1e-300), False)
    products = directions[:, sizes > 1e-9].T * (difference - difference.mean()) / np.ptp(difference)
    if not (width := len(products)):
        return 1.0
    count = cosine.term_count(len(difference), horizon) + width - 1
    terms = cosine.terms_of(products, count)
    covariance = terms[:, 1:] @ terms[:, 1:].T / count
    wald = terms[:, 0] @ np.linalg.pinv(covariance) @ terms[:, 0]
    freedom = count - width + 1
    return float(fdtrc(width, freedom, wald * freedom / (count * width)))

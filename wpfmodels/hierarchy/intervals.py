"""Intervals of totals and sums, from the errors that the same totals and sums had in the backtest.

So they allow for series that move together, and for errors that last from period to period. A line
is one total or one series. Errors are (line, origin, window), each in units of a scale that was
known at its origin, and NaN where there is none.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from wpfmodels.arrays import Floats, Ints

PRIOR_OUTCOMES = 4.0  # that the scale is right counts as this many separate outcomes
SHAPE_OUTCOMES = 30.0  # with this many, the errors' own quantiles count as much as Student's
MOST_ERRORS = 100_000  # an even sample of the lines stands for more
MOST_TESTED = 60  # origins at which the interval is backtested


class Timing(NamedTuple):
    """When errors were made: the periods `known` at each origin, and the periods that they span."""

    known: Ints
    reach: int
    memory: float  # origins that lie this many periods apart have unrelated errors

    def finished_by(self, origin: int) -> int:
        """Return how many of the first origins have all their errors at this origin."""
        return int(np.searchsorted(self.known, self.known[origin] - self.reach, "right"))

    def separate(self, errors: Floats) -> float:
        """Return about how many separate outcomes some first origins' errors stand for."""
        has_error = ~np.isnan(errors)
        known = self.known[: errors.shape[1]][has_error.any(axis=(0, 2))]
        if not len(known):
            return 0.0
        stretches = min(np.ptp(known) / self.memory + 1, len(known) * errors.shape[2])
        return float(stretches * np.sqrt(has_error.any(axis=(1, 2)).sum()))  # lines share shocks


def interval_ends(errors: Floats, timing: Timing, interval: float) -> Floats:
    """Return the scaled error at the lower and the upper end of a central interval, as (2,)."""
    outcomes, levels = timing.separate(errors), 0.5 + np.array([-0.5, 0.5]) * interval
    sample = errors[:: errors.size // MOST_ERRORS + 1]
    sample = sample[~np.isnan(sample)]
    if not len(sample):
        return np.asarray(stdtrit(PRIOR_OUTCOMES, levels))
    own = np.quantile(sample, levels)
    variance = np.mean(sample.clip(*np.quantile(sample, [0.005, 0.995])) ** 2)
    freedom = outcomes + PRIOR_OUTCOMES
    student = stdtrit(freedom, levels) * np.sqrt((outcomes * variance + PRIOR_OUTCOMES) / freedom)
    ends = (outcomes * own + SHAPE_OUTCOMES * student) / (outcomes + SHAPE_OUTCOMES)
    return np.array([min(ends[0], 0), max(ends[1], 0)])


def backtested_coverage(errors: Floats, timing: Timing, interval: float) -> Floats:
    """Return how often each line's interval held, and was tried, as (2, line).

    At each origin the interval is made from the errors that were complete by then.
    """
    tested = [k for k in range(errors.shape[1]) if timing.finished_by(k)]
    counts = np.zeros((2, len(errors)))
    for origin in tested[:: len(tested) // MOST_TESTED + 1]:
        low, high = interval_ends(errors[:, : timing.finished_by(origin)], timing, interval)
        later = errors[:, origin]
        counts += np.array([(later >= low) & (later <= high), ~np.isnan(later)]).sum(axis=2)
    return counts

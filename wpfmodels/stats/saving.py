"""Estimates how much one method saves on another.

The interval around a saving comes from inverting a test of the two methods' losses.

The interval contains every share s for which DM cannot tell the method's losses from 1 - s times
the losses of the rule of thumb (Fieller, 1954), so it may be lopsided or open. With few origins and
a few large losses, DM can hardly tell a method's losses from 0, and the interval then reaches
nearly 100%, even for a method that lost.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wpfmodels.arrays import Bools, Floats
from wpfmodels.stats.rounding import noise_floor

# A test takes two methods' losses as (case, period), and returns each case's two-sided p-value.
Test = Callable[[Floats, Floats], Floats]
STEPS = np.append(0, 2.0 ** np.arange(-12, 12))  # the distances tried in search of an end
REFINEMENTS = 3  # how often the step that holds an end is divided, by POINTS points
POINTS = 17


class Saving(NamedTuple):
    """A saving and its interval.

    Attributes:
        low: The interval's lower end. Either end may be infinite; both are NaN without a test.
        relative: The saving is a share of the reference's mean loss, and not in the loss's units.
    """

    estimate: float
    low: float = math.nan
    high: float = math.nan
    relative: bool = True

    @property
    def tested(self) -> bool:
        """Return whether the saving has an interval."""
        return not math.isnan(self.low)

    @property
    def sign(self) -> int:
        """Return 1 if the whole interval is a gain, -1 if it is a loss, and otherwise 0."""
        if self.low > 0:
            return 1
        return -1 if self.high < 0 else 0


def mean_saving(losses: Floats, reference: Floats, relative: bool) -> Saving:
    """Return the saving without an interval, from two methods' losses as (period,)."""
    difference = float(np.mean(reference - losses))
    return Saving(difference / float(reference.mean() if relative else 1), relative=relative)


def _last_accepted(accepts: Callable[[Floats], Bools], points: Floats) -> float:
    """Return the last saving that the test accepts along `points`, starting from `points[0]`.

    If the test never rejects, return infinity with the sign of the direction of the search.
    """
    for _ in range(REFINEMENTS + 1):
        rejected = np.flatnonzero(~accepts(points[1:]))
        if not len(rejected):
            break
        points = np.linspace(points[rejected[0]], points[rejected[0] + 1], POINTS)
    else:
        return float(points[0])
    return math.copysign(math.inf, points[-1] - points[0])


def tested_saving(
    losses: Floats, reference: Floats, relative: bool, test: Test, size: float
) -> Saving:
    """Return the saving, with the interval of savings that the test accepts at this size.

    A share s is accepted if the losses cannot be told from (1 - s) times the reference's, as in
    Fieller's (1954) method. The interval holds 0 exactly when the test accepts the losses as they
    are. Both arrays are (period,).
    """
    spread = float(np.abs(reference - losses).max())
    if spread <= noise_floor(losses, reference):
        return Saving(0.0, 0.0, 0.0, relative)
    estimate = mean_saving(losses, reference, relative).estimate
    unit = reference if relative else np.ones(len(reference))

    def accepts(savings: Floats) -> Bools:
        lowered = reference - savings[:, None] * unit
        return test(np.broadcast_to(losses, lowered.shape), lowered) >= size

    steps = STEPS * spread / unit.mean()
    if accepts(np.zeros(1))[0]:
        paths = min(estimate, 0) - steps, max(estimate, 0) + steps
    else:
        paths = np.linspace(estimate, 0, POINTS), estimate + np.sign(estimate) * steps
    low, high = sorted(_last_accepted(accepts, path) for path in paths)
    return Saving(estimate, low, min(high, 1.0) if relative else high, relative)

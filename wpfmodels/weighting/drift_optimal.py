"""Gives the weights of Keehan, Anderson and Wiesemann for a known rate of drift."""

from functools import lru_cache

import numpy as np
from pydantic import Field
from scipy.optimize import brentq

from wpfmodels.arrays import Floats
from wpfmodels.weighting.base import WeightingModel

SCAN = 1000  # the number of trial slopes between which stationary points are bracketed


@lru_cache(maxsize=1 << 16)
def _slope(periods: int, ratio: float, order: float) -> float:
    """Return the best slope θ for the weights w ∝ max(1 - θ age^p, 0).

    With m = Σ w age^p, the objective is stationary where θ = k m^(1/p - 1). That equation may have
    two roots, so all roots are compared.
    """
    powers = np.arange(1.0, periods + 1) ** order
    power_sums, square_sums = powers.cumsum(), (powers**2).cumsum()

    def moments(slope: Floats) -> tuple[Floats, Floats]:
        """Return Σ w age^p and Σ w² for each slope, with weights that sum to 1."""
        n = np.searchsorted(powers, 1 / slope) - 1
        total = n + 1 - slope * power_sums[n]
        squares = (total - slope * (power_sums[n] - slope * square_sums[n])) / total**2
        return (power_sums[n] - slope * square_sums[n]) / total, squares

    def excess(slope: Floats) -> Floats:
        return slope / ratio - moments(slope)[0] ** (1 / order - 1)

    scan = np.geomspace(ratio * float(periods) ** (1 - order) / 2, ratio, SCAN)
    rising = np.flatnonzero(np.diff(np.sign(excess(scan))) > 0)
    roots = [brentq(excess, scan[k], scan[k + 1], xtol=1e-300) for k in rising]
    slopes = np.array([*roots, ratio])
    mean, squares = moments(slopes)
    return float(slopes[((1 - ratio * mean ** (1 / order)) ** (2 * order) / squares).argmax()])


class DriftOptimal(WeightingModel):
    """Chooses the weights w that are best for a known rate of drift.

    They maximise (1 - k (Σ w age^p)^(1/p))^(2p) / Σ w², where the latest period has age 1. k is
    `ratio`, the drift per period over the ball's radius, and p is `order`. A ratio of 0 gives SAA,
    and a ratio of 1 or more takes the latest period alone.
    """

    ratio: float = Field(ge=0)
    order: float = Field(1.0, ge=1, le=10)

    def weigh(self, history: Floats) -> Floats:
        ages = np.arange(len(history), 0.0, -1)
        if self.ratio >= 1:
            return np.where(ages == 1, 1.0, 0.0)
        curved = self.ratio > 1e-100 and self.order > 1
        slope = _slope(len(history), self.ratio, self.order) if curved else self.ratio
        return np.maximum(1 - slope * ages**self.order, 0)

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        return 5e-5 + 2e-8 * periods * (width if pooled else 1)

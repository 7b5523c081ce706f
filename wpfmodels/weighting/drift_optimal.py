"""The weights that Keehan, Anderson and Wiesemann derive for a known rate of drift."""

from functools import lru_cache

import numpy as np
from pydantic import Field
from scipy.optimize import brentq

from wpfmodels.arrays import Floats
from wpfmodels.weighting.base import WeightingModel

SCAN = 1000  # values of the cut-off among which its stationary points are bracketed


@lru_cache(maxsize=1 << 16)
def _slope(periods: int, ratio: float, order: float) -> float:
    """The best θ in w ∝ max(1 - θ age^p, 0).

    With m = Σ w age^p, the objective is stationary where θ = k m^(1/p - 1). That may hold twice.
    """
    powers = np.arange(1.0, periods + 1) ** order
    first, second = powers.cumsum(), (powers**2).cumsum()

    def moments(slope: Floats) -> tuple[Floats, Floats]:
        n = np.searchsorted(powers, 1 / slope) - 1
        total = n + 1 - slope * first[n]
        squares = (total - slope * (first[n] - slope * second[n])) / total**2
        return (first[n] - slope * second[n]) / total, squares

    def excess(slope: Floats) -> Floats:
        return slope / ratio - moments(slope)[0] ** (1 / order - 1)

    scan = np.geomspace(ratio * float(periods) ** (1 - order) / 2, ratio, SCAN)
    rising = np.flatnonzero(np.diff(np.sign(excess(scan))) > 0)
    roots = [brentq(excess, scan[k], scan[k + 1], xtol=1e-300) for k in rising]
    slopes = np.array([*roots, ratio])
    mean, squares = moments(slopes)
    return float(slopes[((1 - ratio * mean ** (1 / order)) ** (2 * order) / squares).argmax()])


class DriftOptimal(WeightingModel):
    """Maximise (1 - k (Σ w age^p)^(1/p))^(2p) / Σ w², where the latest period has age 1.

    k is `ratio`, the drift per period over the ball's radius, and p is `order`. A ratio of 0 is
    SAA, and one of 1 or more takes the latest period alone.
    """

    ratio: float = Field(ge=0)
    order: float = Field(1.0, ge=1, le=10)

    def weigh(self, history: Floats) -> Floats:
        ages = np.arange(len(history), 0.0, -1)
        if self.ratio >= 1:
            return 1.0 * (ages == 1)
        curved = self.ratio > 1e-100 and self.order > 1
        slope = _slope(len(history), self.ratio, self.order) if curved else self.ratio
        return np.maximum(1 - slope * ages**self.order, 0)

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        return 5e-5 + 2e-8 * periods * (width if pooled else 1)

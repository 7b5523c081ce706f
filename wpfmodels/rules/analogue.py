"""The kernel analogue, a benchmark of Anderson and Keehan's."""

from functools import partial
from typing import Any

import numpy as np
from pydantic import PositiveFloat
from scipy.spatial.distance import pdist

from wpfmodels import pulse
from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Variables
from wpfmodels.memo import Memo, Slot
from wpfmodels.rules.base import Rule
from wpfmodels.series import Series

MAX_PERIODS = 5000
MEDIAN_DISTANCE = Slot[float]("the median distance among the periods before an origin")


def _median_distance(periods: Floats) -> float:
    return float(np.median(pdist(periods))) or 1.0


class Analogue(Rule):
    """Forecasts the latest values plus the changes that followed similar periods.

    The forecast is x_T + Σ w_t (x_{t+1} - x_t), with w_t ∝ exp(-|x_T - x_t|² / 2 (c s)²). c is
    `bandwidth`, and s the median distance among the earlier periods, or 1 if that is 0.
    """

    bandwidth: PositiveFloat = 1.0

    def fewest_periods(self, problem: Any) -> int:
        return 3

    def check(self, series: Series, pooled: bool) -> None:
        if len(series) > MAX_PERIODS:
            raise ValueError(
                f"it compares every pair of periods, and takes at most {MAX_PERIODS:,}; "
                "use less of the data, or another model."
            )

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        return 5e-5 + 2e-9 * periods**2

    def rule_decisions(self, problem: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        changes = np.diff(series.values, axis=0)
        forecasts = []
        for known in origins.tolist():
            pulse.beat()
            past, now = series.values[: known - 1], series.values[known - 1]
            usual_distance = MEDIAN_DISTANCE.get(memo, partial(_median_distance, past), known)
            squared_distances = (((past - now) / usual_distance) ** 2).sum(axis=1)
            closeness = squared_distances.min() - squared_distances
            weights = np.exp(closeness / self.bandwidth / self.bandwidth / 2)
            forecasts.append(now + weights @ changes[: known - 1] / weights.sum())
        return {"decision": np.array(forecasts)}

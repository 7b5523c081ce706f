"""A target says which coming periods a decision is about, and when its cost is final."""

from typing import NamedTuple

import numpy as np

from wpfmodels.arrays import Floats, Ints


class Target(NamedTuple):
    """The coming period, or sum of periods, that a decision is about.

    Attributes:
        reach: How many steps after the origin its last period lies. The next period is 1.
        periods: How many periods it sums.
        wait: The further periods that pass before its cost is final.
        is_horizon: Whether the cube and the summary show it along the dimension "horizon".
    """

    reach: int = 1
    periods: int = 1
    wait: int = 0
    is_horizon: bool = False

    @property
    def delay(self) -> int:
        """Return the number of periods after an origin at which the target's cost is final."""
        return self.reach + self.wait

    @property
    def steps(self) -> range:
        """Return the steps after the origin of the periods that the target sums."""
        return range(self.reach - self.periods + 1, self.reach + 1)

    def outcomes(self, values: Floats) -> Floats:
        """Return the target's value that ends in each period, as (period, column).

        A sum that would start before the data is NaN.
        """
        if self.periods == 1:
            return values
        sums = np.full(values.shape, np.nan)
        if len(values) >= self.periods:
            windows = np.lib.stride_tricks.sliding_window_view(values, self.periods, axis=0)
            sums[self.periods - 1 :] = windows.sum(axis=-1)
        return sums

    def after(self, values: Floats, origins: Ints) -> Floats:
        """Return the target's value after each origin, as (origin, column); NaN if yet to come."""
        last = origins + self.reach - 1
        outcomes = self.outcomes(values)[np.minimum(last, len(values) - 1)]
        return np.where((last < len(values))[:, None], outcomes, np.nan)

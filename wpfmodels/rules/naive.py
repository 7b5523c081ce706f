"""Each problem's rule of thumb."""

from typing import Any

import numpy as np
from pydantic import Field

from wpfmodels.arrays import Ints
from wpfmodels.base import Inputs, Memo, Variables
from wpfmodels.rules.base import Rule
from wpfmodels.scenarios.errors import Target
from wpfmodels.series import Series


class Naive(Rule):
    """What people do with no model; each problem's `rule_of_thumb` says what that is.

    Periods are alike if they have the same place in the `season`. A rule that needs a sample
    takes the last `size` like ones.
    """

    season: int = Field(1, ge=1, le=100_000)
    size: int = Field(12, ge=1, le=10_000)

    def decisions(self, problem: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        return dict(problem.rule_of_thumb(self, series, origins, memo))

    def fewest_periods(self, problem: Any) -> int:
        return int(self.season + problem.thumb_waits())

    def inputs_used(self) -> Inputs:
        return Inputs(calendar=self.season > 1)

    def like_periods(self, series: Series, origins: Ints, target: Target, size: int) -> Ints:
        """(origin, size): the last periods of the latest known targets that are like the next.

        They are newest first, and padded with -1. Where none is alike, the latest stands in.
        """
        rows = len(series) + target.reach
        ends = np.arange(target.periods - 1, rows)
        places = series.periods.places(self.season, rows)[ends - target.periods + 1]
        keys = np.sort(places * rows + ends)
        wanted = places[origins + target.reach - target.periods]
        at = np.searchsorted(keys, wanted * rows + origins)[:, None] - np.arange(1, size + 1)
        alike = (at >= 0) & (keys[at.clip(0)] // rows == wanted[:, None])
        found = np.where(alike, keys[at.clip(0)] % rows, -1)
        found[:, 0] = np.where(alike[:, 0], found[:, 0], origins - 1)
        return found

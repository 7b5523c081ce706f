"""The model that follows each problem's rule of thumb."""

from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Inputs, Variables
from wpfmodels.memo import Memo
from wpfmodels.rules.base import Rule
from wpfmodels.seasons import Season, check_dated, lengths, matched_cycles
from wpfmodels.series import Series
from wpfmodels.targets import Target


class Naive(Rule):
    """Does what people do with no model, as each problem's `rule_of_thumb` defines.

    "Like periods" are those that have the same place in the `season`, or in the longest of several
    seasons. A rule that needs a sample takes the last `size` like periods. For stock, the rule
    orders up to `cover` periods of their average. A forecast's interval comes from the rule's past
    errors: all of them, or the latest `max_history`.

    With a `season` the rule uses only like periods. By problem, it gives:

    - `forecast`, `regression`: the last value. For changes and returns without a `season`, it is 0.
    - `newsvendor`, and your own: the decision on the last `size` (12) periods.
    - `portfolio`: equal weights.
    - `distribution`: the last period's distribution.

    Quantiles of a forecast come from the rule's own past errors. For the interval around a point
    forecast, each error is counted with both signs, so that the forecast is the middle of its
    interval.
    """

    season: Season = 1
    size: int = Field(12, ge=1, le=10_000)
    cover: float | None = Field(None, gt=0, le=2000)
    max_history: PositiveInt | None = None

    def rule_decisions(self, problem: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        return dict(problem.rule_of_thumb(self, series, origins, memo))

    def fewest_periods(self, problem: Any) -> int:
        return int(max(lengths(self.season), default=1) + problem.rule_of_thumb_warm_up())

    def check(self, series: Series, pooled: bool) -> None:
        check_dated(self.season, series.periods.calendar)

    def inputs_used(self) -> Inputs:
        return Inputs(calendar=self.season != 1)

    def expects_no_change(self, series: Series) -> bool:
        """Return whether the values are changes or returns, and the rule forecasts none."""
        return series.units.prepared_are != "levels" and self.season == 1

    def point_forecasts(self, series: Series, origins: Ints, target: Target) -> Floats:
        """Return no change, or else the value of the last like period, as (origin, column)."""
        if self.expects_no_change(series):
            return series.units.no_change(origins + target.reach - 1, series.values.shape[1])
        return series.values[self.like_periods(series, origins, target, 1)[:, 0]]

    def like_periods(self, series: Series, origins: Ints, target: Target, size: int) -> Ints:
        """Return the indices of the latest periods that are like the target, as (origin, size).

        A target that is a sum is matched by its first period, and indexed by its last. Only
        observed periods that have passed count. The indices are newest first, and padded with -1.
        Where no period is alike, the latest period stands in.
        """
        rows = len(series) + target.reach
        ends = np.arange(target.periods - 1, rows)
        cycle = matched_cycles(self.season)[-1]
        places = series.periods.places(cycle, rows)[ends - target.periods + 1]
        keys = places * rows + ends  # these sort by place in the season, and then by time
        observed = series.observed_sums(target.periods)
        if observed is not None:
            keys = np.delete(keys, np.flatnonzero(~observed[target.periods - 1 :]))
        keys = np.sort(keys)
        wanted_places = places[origins + target.reach - target.periods]
        at = np.searchsorted(keys, wanted_places * rows + origins)[:, None] - np.arange(1, size + 1)
        alike = (at >= 0) & (keys[at.clip(0)] // rows == wanted_places[:, None])
        periods = np.where(alike, keys[at.clip(0)] % rows, -1)
        periods[:, 0] = np.where(alike[:, 0], periods[:, 0], origins - 1)
        return periods

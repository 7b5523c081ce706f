"""Bases that forecast the last value, the same season's last value, or no change."""

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.bases.base import Base
from wpfmodels.jit import kernel
from wpfmodels.seasons import matched_cycles
from wpfmodels.series import Series


@kernel
def last_in_place(places: Ints, values: Floats, steps: Ints, first: int) -> Floats:
    """Return the latest value in the target's place of the season, as (origin from `first`, step).

    If that place has no value yet, take the latest value of any place. NaN is passed over. `values`
    is (period,), and `places` (period,) goes on to the furthest target.
    """
    forecasts = np.empty((len(values) + 1 - first, len(steps)))
    by_place, latest = np.full(places.max() + 1, np.nan), values[0]
    for t in range(len(values) + 1):
        for k in range(len(steps) if t >= first else 0):
            alike = by_place[places[t + steps[k] - 1]]
            forecasts[t - first, k] = latest if np.isnan(alike) else alike
        if t < len(values) and not np.isnan(values[t]):
            by_place[places[t]] = latest = values[t]
    return forecasts


class Last(Base):
    """Forecasts the latest value in the same place of the season.

    Of several seasons it uses the longest. With no season it forecasts the latest value.
    """

    def forecasts(self, series: Series, values: Floats, steps: Ints, first: int = 0) -> Floats:
        cycle = matched_cycles(self.season)[-1]
        places = series.periods.places(cycle, len(values) + int(steps.max()))
        return last_in_place(places, values, steps, first)


class NoChange(Base):
    """Forecasts that the level stays as it is, for values that are changes or returns.

    It is the rule of thumb for such values.
    """

    def forecasts(self, series: Series, values: Floats, steps: Ints, first: int = 0) -> Floats:
        return np.zeros((len(values) + 1 - first, len(steps)))

    def forecast_columns(
        self, series: Series, values: Floats, steps: Ints, first: int = 0
    ) -> Floats:
        known = np.arange(first, len(values) + 1)
        width = values.shape[1]
        return np.stack([series.units.no_change(known + step - 1, width) for step in steps], 1)

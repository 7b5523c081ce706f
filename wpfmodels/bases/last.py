"""These bases forecast the last value, the same season's last value, or no change."""

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.bases.base import Base
from wpfmodels.seasons import matched_cycles
from wpfmodels.series import Series


def last_in_place(places: Ints, values: Floats, steps: Ints) -> Floats:
    """Return the latest value in the target's place of the season, as (periods known, step).

    If that place has no value yet, take the latest value of any place. NaN is passed over. `values`
    is (period,), and `places` (period,) goes on to the furthest target.
    """
    known = np.arange(len(values) + 1)[:, None]
    size = len(places) + 1
    observed = np.flatnonzero(~np.isnan(values))
    # The keys sort by place and then by period, so one search finds a place's latest period.
    keys = np.sort(places[observed] * size + observed)
    wanted = places[known + steps - 1]
    nearest = keys[np.searchsorted(keys, wanted * size + known) - 1]
    has_alike = (nearest // size == wanted) & (nearest % size < known)
    latest = observed[(np.searchsorted(observed, known) - 1).clip(0)]
    return np.asarray(values[np.where(has_alike, nearest % size, latest)])


class Last(Base):
    """This base forecasts the latest value in the same place of the season.

    Of several seasons it uses the longest. With no season it forecasts the latest value.
    """

    def forecasts(self, series: Series, values: Floats, steps: Ints) -> Floats:
        cycle = matched_cycles(self.season)[-1]
        places = series.periods.places(cycle, len(values) + int(steps.max()))
        return last_in_place(places, values, steps)


class NoChange(Base):
    """This base forecasts that the level stays as it is, for values that are changes or returns.

    It is the rule of thumb for such values.
    """

    def forecasts(self, series: Series, values: Floats, steps: Ints) -> Floats:
        return np.zeros((len(values) + 1, len(steps)))

    def forecast_columns(self, series: Series, values: Floats, steps: Ints) -> Floats:
        known = np.arange(len(values) + 1)
        width = values.shape[1]
        return np.stack([series.units.no_change(known + step - 1, width) for step in steps], 1)

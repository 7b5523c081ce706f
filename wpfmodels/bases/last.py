"""No change, or the same season's last value."""

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.bases.base import Base
from wpfmodels.series import Series


def last_alike(places: Ints, periods: int, steps: Ints) -> Ints:
    """(periods known, step): the latest known period in the target's place, or else the latest."""
    known, size = np.arange(periods + 1)[:, None], len(places) + 1
    keys = np.sort(places * size + np.arange(len(places)))
    wanted = places[known + steps - 1]
    found = keys[np.searchsorted(keys, wanted * size + known) - 1]
    alike = (found // size == wanted) & (found % size < known)
    return np.where(alike, found % size, np.maximum(known - 1, 0))


class Last(Base):
    """The latest value in the same place of the season."""

    def forecasts(self, series: Series, values: Floats, steps: Ints) -> Floats:
        places = series.periods.places(self.season, len(values) + int(steps.max()))
        return values[last_alike(places, len(values), steps)]

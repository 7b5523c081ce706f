"""A base's forecasts where they were made beforehand, and exist only at some origins."""

from dataclasses import dataclass

import numpy as np

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.quantiles import at_levels


@dataclass(frozen=True)
class PremadeForecasts:
    """The forecasts of one series.

    Attributes:
        known: (origin,): the periods known at each, rising.
        teaches: (origin,): whether its errors are among those that get weight.
        centre: (origin, target, column).
        spread: The same shape: what the errors are measured in, if the base says.
        shapes: (shape, level): the quantiles of the panel's scaled errors, at even levels.
        shape_of: (origin, target, column): the shape that goes with each forecast.
    """

    known: Ints
    teaches: Bools
    centre: Floats
    spread: Floats | None = None
    shapes: Floats | None = None
    shape_of: Ints | None = None

    def by_periods_known(self, values: Floats, periods: int) -> Floats:
        """Lay (origin, target, column) out as (target, periods known, column), with 0 elsewhere."""
        table, kept = (
            np.zeros((values.shape[1], periods + 1, values.shape[2])),
            self.known <= periods,
        )
        table[:, self.known[kept]] = values[kept].swapaxes(0, 1)
        return table

    def panel_statistics(self, origins: Ints, levels: Floats) -> Floats:
        """Return (origin, target, statistic, column): the panel's quantiles, then their mean."""
        assert self.shapes is not None and self.shape_of is not None
        wanted = self.shape_of[np.searchsorted(self.known, origins)]
        distinct, places = np.unique(wanted, return_inverse=True)
        shapes = self.shapes[distinct]
        found = np.column_stack([at_levels(shapes, levels), shapes.mean(axis=1)])
        return np.asarray(found[places.reshape(wanted.shape)].swapaxes(2, 3))

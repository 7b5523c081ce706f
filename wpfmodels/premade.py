"""A base's forecasts that were made beforehand, at some origins only."""

from dataclasses import dataclass

import numpy as np

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.quantiles import at_levels


@dataclass(frozen=True)
class PremadeForecasts:
    """One base's forecasts of one series.

    Attributes:
        known: The number of periods known at each origin, rising, as (origin,).
        teaches: Whether an origin's errors may get weight, as (origin,).
        centre: The point forecasts, as (origin, target, column).
        spread: The scale in which each forecast's error is measured, if the base gives one. It has
            the shape of `centre`.
        shapes: The quantiles of the panel's scaled errors at even levels, as (shape, level).
        shape_of: The row of `shapes` that goes with each forecast, as (origin, target, column).
        quantiles: A forecaster's own quantiles, as (origin, target, column, level).
        failure: The first error that a forecaster raised, if it lacks an origin for that reason.
    """

    known: Ints
    teaches: Bools
    centre: Floats
    spread: Floats | None = None
    shapes: Floats | None = None
    shape_of: Ints | None = None
    quantiles: Floats | None = None
    failure: str = ""

    def panel_statistics(self, origins: Ints, levels: Floats) -> Floats:
        """Return the quantiles of the panel's scaled errors at `levels`, and then their mean.

        The result is (origin, target, statistic, column).
        """
        assert self.shapes is not None and self.shape_of is not None
        wanted = self.shape_of[np.searchsorted(self.known, origins)]
        distinct, places = np.unique(wanted, return_inverse=True)
        shapes = self.shapes[distinct]
        statistics = np.column_stack([at_levels(shapes, levels), shapes.mean(axis=1)])
        return np.asarray(statistics[places.reshape(wanted.shape)].swapaxes(2, 3))

"""The family of models that forecast a density at any horizon."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

from pydantic import NonNegativeInt, PositiveInt

from wpfmodels.arrays import Floats, Ints
from wpfmodels.refit import Refitted
from wpfmodels.series import Series


class DensityForecast(NamedTuple):
    """The forecast made at one origin.

    Attributes:
        log_density: Takes the points x and the horizons, and returns (horizon, point).
        degenerate: Whether the data was too poor for a proper fit, as constant data is.
    """

    log_density: Callable[[Floats, Ints], Floats]
    degenerate: bool


class DensityModel(Refitted):
    """The base class of the models that forecast a density.

    To write such a model, declare its parameters as annotated fields, and define `densities`. At
    each origin, train on the periods from `oldest(known)` up to `known`; `fits` says when to refit.
    `EDD.densities` is a short example.

    Attributes:
        max_history: The most periods that the model trains on.
        skip: The first periods of the series, which are left out once enough others have passed.
    """

    max_history: PositiveInt | None = None
    skip: NonNegativeInt = 0

    def oldest(self, known: int) -> int:
        """Return the first period of the training window after `known` periods."""
        skipped = self.skip if known >= self.skip + self.min_history() else 0
        return max(known - max(self.max_history or known, self.min_history()), skipped, 0)

    @abstractmethod
    def densities(self, series: Series, origins: Ints) -> Iterator[DensityForecast]:
        """Yield the forecast at each origin."""

"""The family of models that forecast a density at any horizon."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

from pydantic import NonNegativeInt, PositiveInt

from wpfmodels.arrays import Floats, Ints
from wpfmodels.refit import Refitted
from wpfmodels.series import Series


class DensityForecast(NamedTuple):
    """`log_density(x, horizons)` has a row per horizon."""

    log_density: Callable[[Floats, Ints], Floats]
    degenerate: bool


class DensityModel(Refitted):
    """It trains on at most `max_history` periods, and forgets the first `skip` once past them."""

    max_history: PositiveInt | None = None
    skip: NonNegativeInt = 0

    def oldest(self, known: int) -> int:
        """The first period of the training window."""
        skipped = self.skip if known >= self.skip + self.min_history() else 0
        return max(known - max(self.max_history or known, self.min_history()), skipped, 0)

    @abstractmethod
    def densities(self, series: Series, origins: Ints) -> Iterator[DensityForecast]:
        """The forecast at each origin."""

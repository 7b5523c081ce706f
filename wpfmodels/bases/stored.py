"""The bases whose forecasts are made before the cells: by a forecaster, the panel or a file."""

import hashlib
from collections.abc import Sequence
from functools import cached_property

from wpfmodels.base import Inputs
from wpfmodels.bases.base import Base
from wpfmodels.forecasters.base import Forecaster
from wpfmodels.premade import PremadeForecasts
from wpfmodels.series import Series
from wpfmodels.targets import Target


class StoredBase(Base):
    """A base that has forecasts at some origins only, which were made beforehand and stored.

    To write one, define `key`, and have the learn stage put its forecasts in the series under that.
    """

    @property
    def key(self) -> str | None:
        """Return a digest that names what the learn stage makes; None if it makes nothing."""
        return None

    @property
    def needs_own_errors(self) -> bool:
        """Return whether a decision must wait for the series to have an error."""
        return True

    def min_periods(self, step: int) -> int:
        return 1

    def premade(self, series: Series, targets: Sequence[Target]) -> PremadeForecasts:
        return series.premade_by_base[self.key or ""]


class ForecasterBase(StoredBase):
    """A forecaster as a base. With `as_given` its output is the decision, and is not corrected."""

    forecaster: Forecaster
    as_given: bool = False

    @cached_property
    def key(self) -> str:
        text = repr((type(self.forecaster).__module__, self.forecaster))
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @property
    def needs_own_errors(self) -> bool:
        return not self.as_given

    @property
    def takes_errors(self) -> bool:
        """Return whether its past errors are used: to be weighed, or to give a point its spread."""
        return not (self.as_given and self.forecaster.gives_quantiles)

    def min_periods(self, step: int) -> int:
        return self.forecaster.min_history()

    def inputs_used(self) -> Inputs:
        return self.forecaster.inputs_used()

    def check(self, series: Series) -> None:
        self.forecaster.check(series, False)

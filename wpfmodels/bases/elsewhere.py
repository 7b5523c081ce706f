"""Another model's forecasts from a file as a base, so that its errors can be weighed."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from wpfmodels.base import Inputs
from wpfmodels.bases.stored import StoredBase
from wpfmodels.premade import PremadeForecasts
from wpfmodels.rules.supplied import Entry, SuppliedBase
from wpfmodels.series import Series
from wpfmodels.targets import Target


class FileForecasts(StoredBase):
    """The forecasts in the `cross_validation` file at `forecasts_path`.

    `forecasts_column` names the model's column. The method decides at the file's cutoffs, from the
    errors that were made at earlier cutoffs.
    """

    forecasts_path: str = ""
    forecasts_column: str = ""

    @cached_property
    def source(self) -> SuppliedBase:
        """Return the reader of the file's forecasts."""
        return SuppliedBase(column=self.forecasts_column, path=self.forecasts_path, as_order=True)

    def inputs_used(self) -> Inputs:
        return self.source.inputs_used()

    def premade(self, series: Series, targets: Sequence[Target]) -> PremadeForecasts:
        known = np.arange(1, len(series) + 1)
        by_target = [
            self.source.values(Entry("base", (), target), series, known) for target in targets
        ]
        centre = np.stack(by_target, axis=1)
        complete = ~np.isnan(centre).any(axis=(1, 2))
        return PremadeForecasts(
            known[complete], np.ones(np.count_nonzero(complete), bool), centre[complete]
        )

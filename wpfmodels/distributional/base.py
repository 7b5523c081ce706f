"""The family of models that forecast a quantile function."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Variables
from wpfmodels.memo import Memo
from wpfmodels.refit import Refitted
from wpfmodels.series import Series


class QuantileModel(Refitted):
    """The base of a model that forecasts the next period's quantiles.

    To write one: declare its parameters as annotated fields, and define `forecast`.
    A history has a row per period, oldest first, of quantiles at the levels (i + ½) / m.
    """

    _instead: ClassVar[dict[str, str]] = {"forecast": "forecast_origins"}

    def fit(self, history: Floats) -> dict[str, Any]:
        """Estimate parameters, every `refit_every` periods. Those in `outputs` are stored."""
        return {}

    @abstractmethod
    def forecast(self, history: Floats, fitted: dict[str, Any]) -> Floats:
        """The next row. The problem sorts it, so it need not be monotone."""

    def forecast_origins(
        self, series: Series, quantiles: Floats, origins: Ints, memo: Memo
    ) -> Variables:
        """The variable "forecast", and the model's outputs, at each origin."""
        stored: dict[str, list[Any]] = {name: [] for name in self.outputs()}
        forecasts = np.empty((len(origins), quantiles.shape[1]))
        fits = self.fits(origins, lambda known: self.fit(quantiles[:known]), self.min_history())
        for k, (known, fitted) in enumerate(fits):
            forecasts[k] = self.forecast(quantiles[:known], fitted)
            for name, values in stored.items():
                values.append(fitted[name])
        return {"forecast": forecasts, **{name: np.array(own) for name, own in stored.items()}}

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        return 3e-5 + 3e-9 * periods * width

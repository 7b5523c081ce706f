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
    """The base class of the models that forecast the next period's quantiles.

    To write such a model, declare its parameters as annotated fields, and define `forecast`. Define
    `fit` too if it has something to estimate. A history is (period, level), oldest first: a row
    holds m quantiles, at the levels (i + ½) / m.

    Example:
        class RecentMean(QuantileModel):
            size: int = 5

            def forecast(self, history, fitted):
                return history[-self.size :].mean(axis=0)
    """

    _instead: ClassVar[dict[str, str]] = {"forecast": "forecast_origins"}

    def fit(self, history: Floats) -> dict[str, Any]:
        """Return the parameters estimated from a history, by name.

        It is called every `refit_every` periods. The parameters named in `outputs` are stored.
        """
        return {}

    @abstractmethod
    def forecast(self, history: Floats, fitted: dict[str, Any]) -> Floats:
        """Return the next period's quantiles, as (level,).

        `fitted` is the latest result of `fit`. The problem sorts the quantiles, so they need not
        rise.
        """

    def forecast_origins(
        self, series: Series, quantiles: Floats, origins: Ints, memo: Memo
    ) -> Variables:
        """Return "forecast" as (origin, level), and the model's outputs at each origin.

        `quantiles` is (period, level). Override this, in place of `forecast`, to share work between
        origins.
        """
        stored: dict[str, list[Any]] = {name: [] for name in self.outputs()}
        forecasts = np.empty((len(origins), quantiles.shape[1]))
        fits = self.fits(origins, lambda known: self.fit(quantiles[:known]), self.min_history())
        for k, (known, fitted) in enumerate(fits):
            forecasts[k] = self.forecast(quantiles[:known], fitted)
            for name, values in stored.items():
                values.append(fitted[name])
        return {"forecast": forecasts, **{name: np.array(rows) for name, rows in stored.items()}}

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        return 3e-5 + 3e-9 * periods * width

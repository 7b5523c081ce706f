"""Makes WES a model that a sweep can use."""

from typing import Literal

import numpy as np
from pydantic import Field

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Inputs, Output, Variables
from wpfmodels.distributional.base import QuantileModel
from wpfmodels.memo import Memo
from wpfmodels.refit import latest_refit
from wpfmodels.series import Series
from wpfmodels.wes.filter import Extras, estimate, run_filter


class WESModel(QuantileModel):
    """Wasserstein exponential smoothing; `WES` describes the parameters.

    WES: M_1 = Q_1 and M_{t+1} = θ Q_t + (1 - θ) M_t, with θ in [0, 1] minimising the mean squared
    W₂ error. For each of 64 values of θ, one pass over the data gives the loss at every origin.
    Newton's method then refines the best of these values. Our own extension, off by default, adds a
    damped trend B and a cycle S: with the error e = Q - (L + φB + S), L gains φB + θe, B becomes φB
    + θβe, and S gains (1 - θ)γe. β is `trend`, φ `damping` and γ `seasonal`. A period's place in
    the cycle is found by counting the periods that are present, so a missing day shifts the cycle,
    unless `cycle = "calendar"`.

    By default a trend fades in about ten periods, and a cycle remembers about its last twenty
    repetitions.
    """

    smoothing: float | None = Field(None, ge=0, le=1)
    trend: float = Field(0.0, ge=0, le=1)
    damping: float = Field(0.9, ge=0, le=1)
    season: int = Field(1, ge=1, le=100_000)
    seasonal: float = Field(0.05, ge=0, le=1)
    cycle: Literal["count", "calendar"] = "count"

    def inputs_used(self) -> Inputs:
        return Inputs(calendar=self.cycle == "calendar")

    def outputs(self) -> dict[str, Output]:
        return {"fitted_smoothing": Output("the θ in use")}

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        return 1e-5 + 3e-10 * periods * width * (10 if self.smoothing is None else 1)

    def extras(self, series: Series | None = None) -> Extras:
        """Return the filter's trend and season. A calendar cycle takes its places from `series`."""
        places = np.zeros(0, np.int64)
        if series is not None and self.cycle == "calendar":
            places = series.periods.places(self.season, len(series) + 1)
        seasonal = self.seasonal if self.season > 1 else 0.0
        return Extras(self.trend, self.damping, self.season, seasonal, places)

    def roll(
        self, quantiles: Floats, origins: Ints, series: Series | None = None
    ) -> tuple[Floats, Floats]:
        """Return the smoothing θ as (origin,), and the forecasts as (origin, level).

        `quantiles` is (period, level).
        """
        history = np.array(quantiles[: origins[-1]], order="C")
        extras = self.extras(series)
        if self.smoothing is None:
            refits = [latest_refit(known, self.refit_every, 1) for known in origins.tolist()]
            distinct, which = np.unique(refits, return_inverse=True)
            smoothing = estimate(history, distinct, extras)[which]
        else:
            smoothing = np.full(len(origins), self.smoothing)
        scratch = np.empty(len(history))
        pairs = zip(origins, smoothing, strict=True)
        return smoothing, np.array(
            [run_filter(history[:n], gain, extras, scratch) for n, gain in pairs]
        )

    def forecast_origins(
        self, series: Series, quantiles: Floats, origins: Ints, memo: Memo
    ) -> Variables:
        smoothing, forecasts = self.roll(quantiles, origins, series)
        return {"forecast": forecasts, "fitted_smoothing": smoothing}

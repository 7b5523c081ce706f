"""Makes TDX and the static basis models that a sweep can use."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Variables
from wpfmodels.density.base import DensityForecast, DensityModel
from wpfmodels.density.mixture import Mixture, fit_mixture
from wpfmodels.distributional.base import QuantileModel
from wpfmodels.memo import Memo
from wpfmodels.quantiles import midpoints
from wpfmodels.refit import latest_refit
from wpfmodels.series import Series


class BasisModel(DensityModel, QuantileModel):
    """The base class of the models that fit a mixture of fixed Gaussian bumps.

    A subclass overrides `dynamics` and `clock` to say how the weights move with time. Every
    `restart_every` periods the fit starts afresh; in between, it starts warm from that fit.

    The objective is not concave, so a fit depends on its start. Tying the start to a fixed
    origin, and not to the last one computed, keeps each cell independent of the blocks.
    """

    n_basis: int = Field(12, ge=2, le=200)
    bandwidth: PositiveFloat | None = None
    spread: PositiveFloat = 0.8
    restart_every: PositiveInt = 8

    def dynamics(self) -> dict[str, Any]:
        """Return the arguments of `fit_mixture` that concern time and restarts."""
        return {"order": 0, "ridge": 0.0, "half_life": np.inf, "n_init": 1, "seed": 0}

    def clock(self, times: Floats, window: Floats) -> Floats:
        """Return `times` on the model's time scale.

        `window` holds the times of the training window. Both count from the start of the series.
        """
        return times

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        readings = (periods - self.oldest(periods)) * width
        starts = 1 + self.dynamics()["n_init"] / self.restart_every
        return 3e-4 + starts * (3e-3 + 7e-8 * readings * self.n_basis) / self.refit_every

    def _fits(self, series: Series, origins: Ints) -> Iterator[tuple[Mixture, Any]]:
        """Yield each origin's mixture, and a function from horizons to that mixture's times."""
        times = series.times - series.times[0]

        def fit(known: int) -> tuple[Mixture, Floats]:
            oldest = self.oldest(known)
            restart = latest_refit(known, self.restart_every, 1)
            window = times[oldest:known]
            warm = None
            if restart < known:
                earlier, earlier_window = cold_fit(restart)
                warm = earlier.log_weights(self.clock(window, earlier_window))
            t = np.repeat(self.clock(window, window), series.counts[oldest:known])
            shape = {key: getattr(self, key) for key in ("n_basis", "bandwidth", "spread")}
            return fit_mixture(
                series.sample(oldest, known), t, **shape, **self.dynamics(), warm=warm
            ), window

        def times_ahead(known: int, window: Floats, horizons: Ints) -> Floats:
            past = times[:known]  # the next periods' own times are not known yet
            step = np.ptp(past) / (known - 1) if known > 1 else 1.0
            return self.clock(past[-1] + step * horizons, window)

        cold_fit = lru_cache(1)(fit)

        def fit_or_reuse(known: int) -> tuple[Mixture, Floats]:
            return (cold_fit if latest_refit(known, self.restart_every, 1) == known else fit)(known)

        for known, (mixture, window) in self.fits(origins, fit_or_reuse, 1):
            yield mixture, partial(times_ahead, known, window)

    def densities(self, series: Series, origins: Ints) -> Iterator[DensityForecast]:
        def log_density(mixture: Mixture, clock: Any, x: Floats, horizons: Ints) -> Floats:
            return mixture.logpdf(x, clock(horizons)[:, None])

        for mixture, clock in self._fits(series, origins):
            yield DensityForecast(partial(log_density, mixture, clock), mixture.degenerate)

    def forecast_origins(
        self, series: Series, quantiles: Floats, origins: Ints, memo: Memo
    ) -> Variables:
        fits = list(self._fits(series, origins))
        levels = midpoints(quantiles.shape[1])
        return {
            "forecast": np.array([mixture.quantiles(levels, clock(1)) for mixture, clock in fits]),
            "degenerate": np.array([mixture.degenerate for mixture, _ in fits]),
        }


class StaticBasis(BasisModel):
    """Fits TDX's basis with constant weights, with no regard to time."""


class TDXModel(BasisModel):
    """Temporal density extrapolation; `TDX` describes the parameters.

    t runs from 0 to 1 over the training window. With `time_unit` it is instead the time in
    that many days (or periods, where they are numbered) since the series began.

    The fit takes damped Newton steps with the exact Hessian; the paper's gradient of the penalty
    lacks a factor 2. The objective is not concave, so there are seeded restarts every
    `restart_every` periods, and the origins between start from the latest restart's fit.
    `half_life` is in units of t, and by default half the window. The bandwidth is `spread` times
    the range from the 1st to the 99th percentile, over `n_basis`. `skip` is a number of first
    periods to ignore. The defaults lie in the ranges that the paper searches.
    """

    order: int = Field(2, ge=0, le=8)
    ridge: float = Field(1.0, ge=0)
    half_life: float | None = Field(None, gt=0, allow_inf_nan=True)
    time_unit: PositiveFloat | None = None
    n_init: int = Field(4, ge=1, le=1000)
    seed: NonNegativeInt = 0

    def dynamics(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in super().dynamics()}

    def clock(self, times: Floats, window: Floats) -> Floats:
        if self.time_unit is not None:
            return times / self.time_unit
        return np.asarray((times - window[0]) / (np.ptp(window) or 1.0))

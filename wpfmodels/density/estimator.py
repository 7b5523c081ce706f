"""TDX with scikit-learn's conventions."""

import datetime as dt
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from wpfmodels.arrays import Floats, as_finite
from wpfmodels.density.basis_model import TDXModel
from wpfmodels.density.mixture import fit_mixture


class TDX(BaseEstimator):
    """Fits temporal density extrapolation: f(x | t) = Σ_j γ_j(t) φ_j(x).

    The φ_j are Gaussians from the 1st to the 99th percentile of the data, and the ilr coordinates
    of γ are polynomials in t. Numeric times are used as they are. Timestamps are scaled to run
    from 0 to 1 over the training data. A single time gives constant weights; constant data gives
    a very narrow bump. In every method, x and t broadcast together.

    Args:
        n_basis: M, the number of Gaussians.
        bandwidth: h, their standard deviation. By default `spread` times their range over M.
        order: R, the degree of the polynomials.
        ridge: λ, the penalty on the squares of all coefficients but the constant.
        half_life: κ, the age at which an observation counts half: a number in units of t, or
            a timedelta. By default half the training window.
        spread: See `bandwidth`. The paper searches from 0.5 to 1.2.
        n_init: The number of starts. The first is equal weights; the rest are random.
        random_state: The seed of the random starts.

    Attributes:
        objective_: The weighted, penalised log-likelihood.
        coef_: The paper's B: (M - 1, R + 1).
        centers_: The Gaussians' means.
        bandwidth_: The h in use.
    """

    def __init__(
        self,
        n_basis: int = 12,
        bandwidth: float | None = None,
        order: int = 2,
        ridge: float = 1.0,
        half_life: float | dt.timedelta | None = None,
        *,
        spread: float = 0.8,
        n_init: int = 4,
        random_state: int | None = 0,
    ) -> None:
        self.n_basis = n_basis
        self.bandwidth = bandwidth
        self.order = order
        self.ridge = ridge
        self.half_life = half_life
        self.spread = spread
        self.n_init = n_init
        self.random_state = random_state

    def fit(self, x: ArrayLike, t: ArrayLike) -> Self:
        """Fit to values and their times, in any order. NaN is an error."""
        values = as_finite(x, "x")
        stamps = _timestamps(t)
        settings = self.get_params()
        self._span = (
            None if stamps is None else (stamps.min(), np.ptp(stamps) or np.timedelta64(1, "D"))
        )
        times = self._clock(t)
        if values.size != len(values) or times.size != values.size:
            raise ValueError(
                f"x has shape {values.shape} and t {times.shape}; give two equal vectors."
            )
        if isinstance(self.half_life, dt.timedelta | np.timedelta64):
            if self._span is None:
                raise ValueError("half_life is a timedelta, but t is numeric; give a number.")
            settings["half_life"] = pd.Timedelta(self.half_life) / self._span[1]
        seed = settings.pop("random_state")
        TDXModel(**settings)  # refuses bad settings
        self._mixture = mixture = fit_mixture(values.ravel(), times.ravel(), **settings, seed=seed)
        self.objective_ = mixture.objective
        self.coef_ = mixture.coefficients
        self.centers_ = mixture.centres
        self.bandwidth_ = mixture.bandwidth
        return self

    def _clock(self, t: ArrayLike) -> Floats:
        """Return t on the model's time scale, refusing a kind of time that was not fitted."""
        stamps: Any = _timestamps(t)
        if (stamps is None) != (self._span is None):
            raise ValueError("t must be of the kind that was fitted: timestamps, or numbers.")
        return _shaped(t if self._span is None else (stamps - self._span[0]) / self._span[1], "t")

    def weights(self, t: ArrayLike) -> Floats:
        """Return the weight paths γ(t), with the Gaussians along the last axis."""
        check_is_fitted(self)
        return np.exp(self._mixture.log_weights(self._clock(t)))

    def logpdf(self, x: ArrayLike, t: ArrayLike) -> Floats:
        """Return the log-density, which stays finite far out in the tails."""
        check_is_fitted(self)
        return self._mixture.logpdf(_shaped(x, "x"), self._clock(t))

    def pdf(self, x: ArrayLike, t: ArrayLike) -> Floats:
        """Return the density at x and time t."""
        return np.exp(self.logpdf(x, t))

    def cdf(self, x: ArrayLike, t: ArrayLike) -> Floats:
        """Return the distribution function at x and time t."""
        check_is_fitted(self)
        return self._mixture.cdf(_shaped(x, "x"), self._clock(t))

    def quantiles(self, levels: ArrayLike, t: ArrayLike) -> Floats:
        """Return the quantiles at these levels and time t, by inverting `cdf`."""
        check_is_fitted(self)
        levels = _shaped(levels, "levels")
        if not ((levels > 0) & (levels < 1)).all():
            raise ValueError("Some levels are not probabilities; give them between 0 and 1.")
        return self._mixture.quantiles(levels, self._clock(t))


def _shaped(values: ArrayLike, name: str) -> Floats:
    """Return the values as finite floats, in their original shape."""
    return as_finite(values, name).reshape(np.shape(values))


def _timestamps(t: ArrayLike) -> Any:
    """Return the times as timestamps in UTC, or None if they are numbers."""
    array = np.asarray(t)
    if array.dtype.kind in "iufb":
        return None
    stamps = pd.to_datetime(array.ravel(), utc=True).tz_convert(None)
    return stamps.to_numpy("datetime64[us]").reshape(array.shape)

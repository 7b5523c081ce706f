"""WES with scikit-learn's conventions."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from wpfmodels.arrays import Floats, as_rows
from wpfmodels.wes.filter import run_filter
from wpfmodels.wes.model import WESModel


class WES(BaseEstimator):
    """Applies Wasserstein exponential smoothing to quantile functions.

    The forecasts are M_1 = Q_1 and M_{t+1} = θ Q_t + (1 - θ) M_t.

    Args:
        smoothing: θ. By default, the value in [0, 1] with the least mean squared W₂ error.
        trend: The gain of a damped trend, as a share of θ; 0 for none.
        damping: The share of the trend that carries over to the next period.
        season: The length of an additive seasonal cycle, in periods; 1 for none.
        seasonal: The gain of the cycle, as a share of 1 - θ.

    Attributes:
        smoothing_: The θ in use.
        loss_: The mean squared W₂ error of its forecasts of periods 2 to T; 0 if T is 1.

    Example:
        >>> WES(smoothing=0.5).fit([[0, 2], [2, 6]]).predict()
        array([1., 4.])
    """

    def __init__(
        self,
        smoothing: float | None = None,
        *,
        trend: float = 0.0,
        damping: float = 0.9,
        season: int = 1,
        seasonal: float = 0.05,
    ) -> None:
        self.smoothing = smoothing
        self.trend = trend
        self.damping = damping
        self.season = season
        self.seasonal = seasonal

    def fit(self, quantiles: ArrayLike, y: None = None) -> Self:
        """Fit to quantiles at equally spaced levels, as (period, level). NaN is an error."""
        history = np.array(as_rows(quantiles, "quantiles"), order="C")
        model = WESModel(**self.get_params())
        falling = np.diff(history, axis=1) < -1e-9 * np.abs(history).max()
        if falling.any():
            raise ValueError(f"Row {np.argwhere(falling)[0][0]} of quantiles falls; sort each row.")
        self.smoothing_ = float(model.roll(history, np.array([len(history)]))[0][0])
        losses = np.empty(len(history))
        self._forecast = np.sort(run_filter(history, self.smoothing_, model.extras(), losses))
        self.loss_ = float(losses[-1] / max(history[1:].size, 1))
        return self

    def predict(self) -> Floats:
        """Return the next period's quantiles, as (level,)."""
        check_is_fitted(self)
        return self._forecast.copy()

"""Any scikit-learn regressor as a base."""

from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, PositiveInt

from wpfmodels import pulse
from wpfmodels.arrays import Floats, Ints
from wpfmodels.bases.base import MaybeLogged
from wpfmodels.bases.design import check_yearly, covariate_columns, yearly_waves
from wpfmodels.bases.last import last_alike
from wpfmodels.lazy import load
from wpfmodels.refit import anchor
from wpfmodels.series import Series

FEWEST_EXAMPLES = 10
LONGEST_CODED = 60  # a longer season is one column of its places, not one column for each


class Regressor(MaybeLogged):
    """A regression on the last `lags` values, the same season's last, the calendar and covariates.

    Each step ahead has its own fit, made again every `refit_every` periods. A key
    `regressor_NAME` sets the estimator's parameter NAME.
    """

    takes_covariates: ClassVar[bool] = True

    regressor: str = "sklearn.linear_model:Ridge"
    lags: int = Field(7, ge=1, le=1000)
    refit_every: PositiveInt = 50
    yearly: int = Field(0, ge=0, le=26)
    options: tuple[tuple[str, Any], ...] = ()

    def _estimator(self) -> Any:
        from sklearn.base import BaseEstimator, is_regressor

        name = self.regressor
        cls = load(name if ":" in name else ":".join(name.rsplit(".", 1)))
        if not (isinstance(cls, type) and issubclass(cls, BaseEstimator)):
            raise TypeError("it is no scikit-learn estimator")
        estimator: Any = cls(**dict(self.options))
        if not is_regressor(estimator):
            raise TypeError("it is no regressor")
        if estimator.get_params().get("random_state", 0) is None:
            estimator.set_params(random_state=0)
        return estimator

    def check(self, series: Series) -> None:
        check_yearly(series, self.yearly)
        try:
            getattr(self._estimator(), "_validate_params", lambda: None)()
        except (ImportError, AttributeError, TypeError, ValueError) as error:
            raise ValueError(
                f"cannot use the regressor {self.regressor!r} ({error}); name one such as "
                '"sklearn.linear_model:Ridge", and its parameters as regressor_alpha = 1.'
            ) from None

    def least(self, step: int) -> int:
        return max(self.lags, self.season) + step + FEWEST_EXAMPLES

    def seconds(self, periods: int) -> float:
        return (periods / self.refit_every + 5) * (2e-3 if "linear" in self.regressor else 0.1)

    def plain_forecasts(self, series: Series, values: Floats, steps: Ints) -> Floats:
        rows, forecasts = len(values) + int(steps.max()), np.zeros((len(values) + 1, len(steps)))
        places = series.periods.places(self.season, rows)
        coded = (
            places[:, None] == np.arange(self.season) if self.season <= LONGEST_CODED else places
        )
        ahead = np.column_stack(
            [coded, yearly_waves(series, rows, self.yearly), covariate_columns(series, rows)]
        )
        lagged = sliding_window_view(np.append(np.zeros(self.lags), values), self.lags)
        alike, first = values[last_alike(places, len(values), steps)], max(self.lags, self.season)
        for k, step in enumerate(steps.tolist()):
            features = np.column_stack([lagged, alike[:, k], ahead[step - 1 :][: len(lagged)]])
            origins = np.arange(self.least(step), len(values) + 1)
            refits = np.array(
                [anchor(n, self.refit_every, self.least(step)) for n in origins.tolist()]
            )
            for known in np.unique(refits).tolist():
                pulse.beat()
                past, own = features[first : known - step + 1], origins[refits == known]
                varies = np.append(True, np.ptp(past[:, 1:], axis=0) > 0)
                fitted = self._estimator().fit(past[:, varies], values[first + step - 1 : known])
                forecasts[own, k] = np.ravel(fitted.predict(features[own][:, varies]))
        return forecasts

"""Makes a base of any scikit-learn regressor."""

from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, PositiveInt

from wpfmodels import pulse
from wpfmodels.arrays import Floats, Ints
from wpfmodels.bases.base import MaybeLogged
from wpfmodels.bases.design import YEARLY_WAVES, check_yearly, covariate_columns, yearly_waves
from wpfmodels.bases.estimators import check_estimator, make_estimator
from wpfmodels.bases.last import last_in_place
from wpfmodels.refit import latest_refit
from wpfmodels.seasons import YEAR, cycles, matched_cycles, periods_in
from wpfmodels.series import Series

FEWEST_EXAMPLES = 10  # that the first fit waits for
LONGEST_CODED = 60  # a season up to this length gets a 0/1 column for each of its places


class Regressor(MaybeLogged):
    """Regresses on past values, the calendar and the covariates.

    The past values are the last `lags`, and the latest in the target's place of the season.

    Each step ahead has its own fit, made again every `refit_every` periods. A key
    `regressor_NAME` sets the estimator's parameter NAME. Each fit measures values from their
    mean, in units of their typical change, so that no penalty depends on the data's units.
    """

    takes_covariates: ClassVar[bool] = True

    regressor: str = "sklearn.linear_model:Ridge"
    lags: int = Field(7, ge=1, le=1000)
    refit_every: PositiveInt = 50
    yearly: int = Field(0, ge=0, le=26)
    options: tuple[tuple[str, Any], ...] = ()

    def check(self, series: Series) -> None:
        check_yearly(series, self.yearly)
        check_estimator(self.regressor, self.options)

    def min_periods(self, step: int) -> int:
        return max(self.lags, super().min_periods(step)) + step + FEWEST_EXAMPLES

    def seconds(self, periods: int) -> float:
        return (periods / self.refit_every + 5) * (2e-3 if "linear" in self.regressor else 0.1)

    def _calendar_columns(self, series: Series, rows: int) -> list[Floats]:
        """Return (period, column) for each season, and for the yearly waves."""
        columns = []
        yearly = self.yearly
        for cycle in cycles(self.season) or (1,):
            length = periods_in(cycle, series.periods.calendar)
            if length <= LONGEST_CODED:
                columns.append(np.eye(length)[series.periods.places(cycle, rows)])
            elif cycle == YEAR:
                yearly = yearly or YEARLY_WAVES
            else:
                columns.append(series.periods.places(cycle, rows)[:, None].astype(float))
        return [*columns, yearly_waves(series, rows, yearly)]

    def plain_forecasts(self, series: Series, values: Floats, steps: Ints, first: int) -> Floats:
        rows = len(values) + int(steps.max())
        forecasts = np.zeros((len(values) + 1, len(steps)))
        places = series.periods.places(matched_cycles(self.season)[-1], rows)
        covariates = covariate_columns(series, rows, self.season)
        in_advance = np.column_stack([*self._calendar_columns(series, rows), covariates])
        # With a single place, `last_in_place` carries the latest observed value over the gaps.
        latest = last_in_place(np.zeros(len(values) + 1, np.int64), values, np.ones(1, np.int64), 0)
        lagged = sliding_window_view(np.append(np.zeros(self.lags), latest[1:]), self.lags)
        alike = last_in_place(places, values, steps, 0)
        oldest = max(self.lags, super().min_periods(1))  # the first origin that gives an example
        for k, step in enumerate(steps.tolist()):
            features = np.column_stack([lagged, alike[:, k], in_advance[step - 1 :][: len(lagged)]])
            origins = np.arange(max(self.min_periods(step), first), len(values) + 1)
            refits = np.array(
                [
                    latest_refit(n, self.refit_every, self.min_periods(step))
                    for n in origins.tolist()
                ]
            )
            for known in np.unique(refits).tolist():
                pulse.beat()
                past = features[oldest : known - step + 1]
                served = origins[refits == known]
                outcomes = values[oldest + step - 1 : known]
                forecasts[served, k] = self._fitted_forecasts(past, outcomes, features[served])
        return forecasts[first:]

    def _fitted_forecasts(self, past: Floats, outcomes: Floats, later: Floats) -> Floats:
        """Fit the estimator to the observed outcomes, and return its forecasts as (origin,).

        `past` is (example, feature), `outcomes` is (example,), and `later` holds the features to
        forecast from, as (origin, feature). The first `lags` + 1 features are values of the series.
        """
        past, outcomes = past[~np.isnan(outcomes)], outcomes[~np.isnan(outcomes)]
        if len(outcomes) < 2 or not np.ptp(outcomes):
            return np.full(len(later), outcomes[0]) if len(outcomes) else later[:, self.lags]
        mean = outcomes.mean()
        unit = np.sqrt((np.diff(outcomes) ** 2).mean())
        is_value = np.arange(past.shape[1]) <= self.lags
        varies = np.append(True, np.ptp(past[:, 1:], axis=0) > 0)
        past, later = (np.where(is_value, (x - mean) / unit, x)[:, varies] for x in (past, later))
        fitted = make_estimator(self.regressor, self.options).fit(past, (outcomes - mean) / unit)
        return np.asarray(mean + unit * np.ravel(fitted.predict(later)))

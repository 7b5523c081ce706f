"""Forecasters as a user might write them."""

import numpy as np

from wpfmodels import Forecaster

CALLS = []  # the name and length of each history that `Recent` was shown in this process


class Recent(Forecaster):
    span: int = 4

    def forecast(self, history, steps):
        CALLS.append((history.name, len(history.values)))
        return np.full(steps, history.values[-self.span :].mean())


class Spread(Forecaster):
    def quantiles(self, history, steps, levels):
        coming = history.covariates.get("price", np.zeros(steps))[-steps:]
        return np.quantile(history.values[-12:], levels) + coming[:, None]


class Together(Forecaster):
    """Each series is drawn towards the others' last values."""

    def series_together(self):
        return 100

    def quantiles_together(self, histories, steps, levels):
        last = np.array([history.values[-1] for history in histories])
        return np.zeros((steps, 1)) + (last + last.mean())[:, None, None] / 2 + levels


class Fragile(Forecaster):
    def forecast(self, history, steps):
        return np.full(steps, np.nan if len(history.values) == 30 else 20.0)

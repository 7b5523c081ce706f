"""A new origin needs only the latest errors, and gives what the whole history would."""

from dataclasses import replace

import numpy as np
import pytest

from wpfmodels.problems.forecast import Forecast
from wpfmodels.problems.regression import Regression
from wpfmodels.rules.naive import Naive
from wpfmodels.scenarios.horizons import Fan
from wpfmodels.scenarios.recipe import conditioned
from wpfmodels.series import Series
from wpfmodels.weighting.base import WeightingModel
from wpfmodels.weighting.saa import SAA
from wpfmodels.weighting.smoothing import Smoothing
from wpfmodels.weighting.window import Window
from wpfmodels.wpf.model import WPF

PROBLEM = Forecast(horizons=list(range(1, 29))).without_weights()
SEASONAL = {"base": "holt_winters", "season": 7}
BOUNDED = [
    (SAA, {"max_history": 90, "scale": "root", **SEASONAL}),
    (Smoothing, {"decay": 0.01, "max_history": 90, "base": "structural", "logs": True}),
    (Window, {"size": 80, "scale": "base", "unlike_season": 0.3, "keep_zeros": True, **SEASONAL}),
    (Window, {"size": 80, "scale": "volatility", "volatility_rate": 0.3}),
    (
        WPF,
        {
            "penalty": 30,
            "max_history": 25,
            "shared_weights": True,
            "scale": "volatility",
            **SEASONAL,
        },
    ),
    (WPF, {"penalty": 30, "max_history": 10, "base": "last"}),
]


def model_of(cls, keys):
    return conditioned(cls, keys)(**keys)


def sales(periods, seed=0, gaps=False):
    random = np.random.default_rng(seed)
    values = random.poisson(6 + 3 * (np.arange(periods) % 7 > 4)) + 0.0
    series = Series(values[:, None], np.arange(periods) + 0.0)
    observed = random.random(periods) > 0.2
    observed[-150:-40], observed[0] = False, True
    return replace(series, observed=observed) if gaps else series


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("case", [*BOUNDED, (Naive, {"season": 7, "max_history": 90})])
def test_the_last_origins_alone_give_what_they_give_after_an_early_one(case, gaps):
    series, model = sales(1700, gaps=gaps), model_of(*case)
    late = np.array([1690, 1699, 1700])
    alone = PROBLEM.evaluate(model, series, late, {})
    together = PROBLEM.evaluate(model, series, np.append(70, late), {})
    for name in ("decision", "lower", "upper", "cost"):
        np.testing.assert_allclose(alone[name], together[name][1:], rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("case", BOUNDED)
def test_a_longer_history_makes_no_larger_table(case):
    def rows(periods):
        targets = PROBLEM.decision_targets()
        fan = Fan.of(model_of(*case), sales(periods), targets, periods, {}, stores_weights=False)
        return len(fan.table.made)

    assert rows(2000) == rows(8000) < 130


class Halving(WeightingModel):
    """Smoothing's weights within a window, by a route that shares no code with it."""

    def weigh(self, history):
        weights = np.zeros(len(history))
        weights[-6:] = 0.5 ** np.arange(6.0)[::-1][-len(history) :]
        return weights


@pytest.mark.parametrize("problem", [Forecast(horizons=[1, 3], loss="squared"), Regression()])
@pytest.mark.parametrize(
    "pair",
    [(Smoothing(decay=0.5, max_history=6), Halving()), (SAA(max_history=9), Window(size=9))],
)
def test_max_history_gives_older_periods_no_weight(problem, pair):
    values = np.random.default_rng(1).normal(size=(400, 1))
    series, origins = Series(values, np.arange(400.0)), np.arange(5, 401)
    ours, theirs = (problem.evaluate(model, series, origins, {}) for model in pair)
    for name in ours.keys() & {"decision", "lower", "upper", "weights"}:
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-9, err_msg=name)

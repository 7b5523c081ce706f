"""Bases, scales and context against plain loops, and the compiled passes against one by one."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from wpfmodels import DecisionProblem, WeightingModel
from wpfmodels.bases.holt_winters import HoltWinters
from wpfmodels.bases.last import Last
from wpfmodels.bases.regressor import Regressor
from wpfmodels.bases.structural import Structural
from wpfmodels.calendars import Calendar
from wpfmodels.problems.forecast import Forecast
from wpfmodels.problems.newsvendor import Newsvendor
from wpfmodels.problems.portfolio import Portfolio
from wpfmodels.problems.regression import Regression
from wpfmodels.rules.naive import Naive
from wpfmodels.scenarios.recipe import conditioned
from wpfmodels.series import Covariates, Series, Timeline
from wpfmodels.weighting.saa import SAA
from wpfmodels.weighting.smoothing import Smoothing
from wpfmodels.weighting.window import Window
from wpfmodels.wes.model import WESModel

ONE = np.array([1])


def daily(values, flags=None, days=None):
    values = np.reshape(values, (len(values), -1)).astype(float)
    days = np.arange(len(values)) if days is None else days
    labels = (np.datetime64("2021-03-01") + days).astype("datetime64[us]")
    known = None if flags is None else Covariates(("flag",), (False,), 1.0 * flags[:, None])
    return Series.on(Timeline(labels, Calendar.of("1D")), values, covariates=known)


def model(cls, **keys):
    return conditioned(cls, keys)(**keys)


class Plain(WeightingModel):
    """A formula's weights, which the product can only take one origin at a time."""

    size: int = 10_000
    decay: float = 0.0

    def weigh(self, history):
        ages = np.arange(len(history))[::-1]
        return (ages < self.size) * (1 - self.decay) ** ages


@pytest.mark.parametrize("seed", range(60))
def test_one_pass_equals_origin_by_origin(seed):
    random = np.random.default_rng(seed)
    tied = random.poisson(random.choice([0.3, 4]), (90, 2))
    series = daily(tied if seed % 2 else random.normal(size=(90, 2)), random.integers(0, 3, 90))
    cls, model_keys = [
        (SAA, {}),
        (Window, {"size": int(random.choice([1, 5, 10, 200]))}),
        (Smoothing, {"decay": float(random.choice([0, 0.02, 0.5, 0.99, 1]))}),
    ][seed % 3]
    model_keys |= random.choice([{}, {"base": "last"}, {"base": "holt_winters", "scale": "root"}])
    model_keys |= random.choice(
        [{}, {"season": 7, "unlike_season": 0.0}, {"unlike_covariate": 0.25}]
    )
    problem = [
        Newsvendor(),
        Newsvendor(underage=1, lead_time=3),
        Forecast(loss="squared", horizons=[1, 4]),
        Forecast(loss="pinball", levels=[0.2, 0.5, 0.8], interval=0.8),
    ][seed // 3 % 4]
    origins = np.sort(random.choice(np.arange(15, 91), 30, replace=False))
    quick, slow = (
        problem.evaluate(model(c, **model_keys), series, origins, {}) for c in (cls, Plain)
    )
    for name in quick:
        np.testing.assert_allclose(quick[name], slow[name], atol=1e-10, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_the_regression_in_one_pass_equals_origin_by_origin(seed):
    random = np.random.default_rng(seed)
    values = 1e3 * (seed % 2) + random.normal(size=(300, 3)).cumsum(axis=0)
    values[:, 2] = [values[:, 2], 7.0, 2 * values[:, 0], random.poisson(0.1, 300)][seed % 4]
    values[40] *= 1 + 1e6 * (seed % 5 == 0)
    cls, model_keys = [
        (SAA, {}),
        (Window, {"size": int(random.choice([1, 4, 12, 50]))}),
        (Smoothing, {"decay": float(random.choice([0.01, 0.2, 0.9, 1]))}),
    ][seed % 3]
    model_keys |= random.choice([{}, {}, {"base": "last"}, {"base": "last", "scale": "volatility"}])
    model_keys |= random.choice(
        [{}, {}, {"season": 7, "unlike_season": float(random.choice([0, 0.3]))}]
    )
    origins = np.sort(random.choice(np.arange(15, 301), 200, replace=False))
    quick, slow = (
        Regression().evaluate(model(c, **model_keys), daily(values), origins, {})
        for c in (cls, Plain)
    )
    for name in ("decision", "weights", "degenerate"):
        np.testing.assert_allclose(quick[name], slow[name], rtol=1e-7, atol=1e-8, err_msg=name)


def exact_regression(values, weights):
    """Return the weighted least-squares forecast, from the normal equations in fractions."""
    rows = np.array([[Fraction(1), *map(Fraction, row)] for row in values.tolist()])
    weighted = rows[:-1].T * np.array([Fraction(weight) for weight in weights.tolist()])
    system, size = weighted @ np.hstack([rows[:-1], rows[1:, 1:]]), rows.shape[1]
    for pivot in range(size):
        system[pivot] /= system[pivot, pivot]
        for other in set(range(size)) - {pivot}:
            system[other] -= system[other, pivot] * system[pivot]
    return (rows[-1] @ system[:, size:]).astype(float)


@pytest.mark.parametrize("cls", [Smoothing, Plain])
@pytest.mark.parametrize("seed", range(5))
def test_a_huge_last_value_without_weight_costs_the_regression_no_digits(cls, seed):
    values = np.random.default_rng(seed).normal(size=(41, 3)).cumsum(axis=0)
    values[-1] *= 1e6
    weekly = model(cls, decay=0.2, season=7, unlike_season=0.0)
    cell = Regression().evaluate(weekly, daily(values), np.array([41]), {})
    assert cell["weights"][0, -1] == 0
    exact = exact_regression(values, cell["weights"][0, 1:])
    assert abs(cell["decision"][0] - exact).max() < 1e-11 * abs(exact).max()


def test_a_scenario_is_the_base_plus_a_scaled_error():
    demand = np.random.default_rng(0).poisson(30, 60).astype(float)
    errors = (demand[7:] - demand[:-7]) / np.sqrt(demand[:-7] + 1)
    order = demand[-7] + np.sqrt(demand[-7] + 1) * np.quantile(errors, 0.8, method="inverted_cdf")
    weighting = model(SAA, base="last", season=7, scale="root")
    cells = Newsvendor().evaluate(weighting, daily(demand), np.array([60]), {})
    assert cells["decision"].item() == pytest.approx(order)
    assert cells["weights"][0].tolist() == pytest.approx([0] * 7 + [1 / 53] * 53)


def test_a_users_problem_is_handed_the_scenarios():
    class Worst(DecisionProblem):
        def decide(self, history, weights):
            return history.max(axis=0)

        def cost(self, decision, outcome):
            return 0.0

    values = np.array([5.0, 9, 8, 10, 3])
    cells = Worst().evaluate(model(SAA, base="last"), daily(values), np.array([5]), {})
    assert cells["decision"].item() == 3 + 4


def test_a_volatility_scale_is_filtered_historical_simulation():
    random = np.random.default_rng(0)
    returns = random.normal(0, 0.01, (200, 2))
    returns[:, 1] *= np.where(np.arange(200) < 160, 0.5, 2.5)  # the safe asset has turned wild
    spread = np.sqrt(pd.DataFrame(returns**2).ewm(alpha=0.06).mean().values)
    filtered = spread[-1] * returns[5:] / spread[4:-1]
    ours, by_hand = (
        Portfolio().evaluate(weighting, daily(values), np.array([len(values)]), {})["decision"][0]
        for weighting, values in ((model(SAA, scale="volatility"), returns), (SAA(), filtered))
    )
    assert ours == pytest.approx(by_hand)
    assert ours[1] < 0.3


@pytest.mark.parametrize("season", [1, 4])
def test_holt_winters_against_its_recursion(season):
    """The reference is Winters' component form; the product corrects by errors."""
    times, steps = np.arange(80), np.arange(1, 7)
    values = 0.5 * times + 3 * (times % season) + np.random.default_rng(0).normal(size=80)
    level, trend, wanted = values[:season].mean(), 0.0, []
    effects = list(values[:season] - level)
    for t in range(season, 81):
        ahead = np.take(effects[-season:], steps - 1, mode="wrap")
        wanted.append(level + np.cumsum(0.9**steps) * trend + ahead)
        if t < 80:
            alpha, gamma = max(0.08, 1 / (t + 1)), max(0.15, 1 / (t // season + 1))
            before, effect = level, effects[-season]
            level = alpha * (values[t] - effect) + (1 - alpha) * (before + 0.9 * trend)
            trend = 0.2 * (level - before) + 0.8 * 0.9 * trend
            effects.append(gamma * (values[t] - level) + (1 - gamma) * effect if season > 1 else 0)
    base = HoltWinters(
        season=season, level_rate=0.08, trend_rate=0.2, season_rate=0.15, damping=0.9
    )
    np.testing.assert_allclose(base.forecasts(daily(values), values, steps)[season:], wanted)


@pytest.mark.slow
@pytest.mark.parametrize("cls", [Last, HoltWinters, Structural, Regressor])
def test_a_missing_day_shifts_no_season(cls):
    days = np.delete(np.arange(200), [40, 150, 151, 195])
    values = 10 + 5.0 * (days % 7)
    base = cls(season=7, **({"lags": 1, "refit_every": 1} if cls is Regressor else {}))
    forecast = base.forecasts(daily(values, days=days), values, np.arange(1, 8))[-1]
    assert forecast == pytest.approx(10 + 5 * (np.arange(200, 207) % 7), abs=0.2)


def test_wes_can_take_its_cycle_from_the_calendar():
    days = np.delete(np.arange(120), 110)
    quantiles = np.tile(5.0 * (days % 7)[:, None], 3)
    errors = {}
    for cycle in ("count", "calendar"):
        wes = WESModel(smoothing=0.1, season=7, seasonal=0.5, cycle=cycle)
        forecast = wes.roll(quantiles, np.array([119]), daily(quantiles, days=days))[1]
        errors[cycle] = abs(forecast - 5 * (120 % 7)).max()
    assert errors["calendar"] < 0.1 < 1 < errors["count"]


def test_the_structural_base_learns_a_covariates_effect():
    random = np.random.default_rng(0)
    flags = random.random(301) < 0.1
    flags[-1] = True
    values = 20 + 15 * flags[:300] + random.normal(size=300)
    series = daily(values, flags, np.arange(301))
    assert Structural().forecasts(series, values, ONE)[-1].item() == pytest.approx(35, abs=1.5)


def test_the_regressor_is_scikit_learns():
    values = np.random.default_rng(0).normal(size=57).cumsum()
    base = Regressor(lags=2, refit_every=10, options=(("alpha", 3.0),))
    mean, unit = values[2:50].mean(), np.sqrt(np.mean(np.diff(values[2:50]) ** 2))
    standard = (values - mean) / unit
    rows = np.column_stack([standard[:-1], standard[1:], standard[1:]])
    fitted = Ridge(alpha=3.0).fit(rows[:48], standard[2:50])
    assert base.forecasts(daily(values), values, ONE)[-1] == pytest.approx(
        mean + unit * fitted.predict(rows[-1:])
    )


def test_context_multiplies_the_weights():
    flags = np.arange(30) % 4 == 0
    weighting = model(SAA, season=7, unlike_season=0.5, unlike_covariate=0.1)
    cells = Newsvendor().evaluate(
        weighting, daily(np.ones(29), flags, np.arange(30)), np.array([28]), {}
    )
    wanted = np.where(np.arange(28) % 7, 0.5, 1) * np.where(flags[:28], 1, 0.1)
    assert cells["weights"][0] == pytest.approx(wanted / wanted.sum())


@pytest.mark.parametrize("scale", ["none", "root", "base", "volatility"])
@pytest.mark.parametrize("base", ["last", "holt_winters", "structural"])
def test_zeros_and_negatives_work_and_no_order_is_negative(base, scale):
    random = np.random.default_rng(0)
    sparse = random.poisson(3, 80) * (random.random(80) < 0.2)
    values = np.column_stack([np.zeros(80), sparse, random.normal(-5, 3, 80), np.arange(80)[::-1]])
    weighting = model(SAA, base=base, scale=scale, season=7, logs=base != "last")
    cells = Newsvendor(underage=0.2).evaluate(weighting, daily(values), np.arange(20, 80), {})
    assert np.isfinite(cells["cost"]).all()
    assert cells["decision"].min() == 0 == cells["decision"][:, 0].max()


def test_the_rules_of_thumb():
    values, origin = np.random.default_rng(0).poisson(20, (120, 2)), np.array([110])
    series, weekly = daily(values), Naive(season=7)

    def decided(problem, rule):
        return problem.evaluate(rule, series, origin, {})["decision"][0].tolist()

    like = values[110 - 7 * np.arange(1, 13)]
    assert decided(Newsvendor(), weekly) == np.sort(like, axis=0)[9].tolist()
    assert decided(Forecast(horizons=[1, 9]), weekly) == values[[103, 104]].tolist()
    assert decided(Forecast(horizons=[9]), Naive()) == [values[109].tolist()]
    assert decided(Portfolio(), Naive()) == [0.5, 0.5]


def test_an_order_covers_its_lead_time():
    values = np.random.default_rng(0).poisson(20, 50)
    sums = pd.Series(values).rolling(3).sum()
    cells = Newsvendor(lead_time=3).evaluate(SAA(), daily(values), np.array([40, 48]), {})
    order = np.quantile(sums[2:40], 0.8, method="inverted_cdf")
    assert cells["decision"][0].item() == order
    assert cells["cost"][0] == max(order - sums[42], 4 * (sums[42] - order))
    assert np.isnan(cells["cost"][1])

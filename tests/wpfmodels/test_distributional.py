import numpy as np
import pytest
from scipy import optimize, signal, stats
from sklearn.base import clone
from sklearn.isotonic import IsotonicRegression

from examples import models_for
from support import prepared
from wpfmodels import WES, registry
from wpfmodels.distributional.atm import ATM
from wpfmodels.distributional.dodrm import DoDRM
from wpfmodels.distributional.maps import fit_isotonic
from wpfmodels.distributional.odam import ODAM
from wpfmodels.distributional.persistence import Persistence
from wpfmodels.distributional.war import WAR
from wpfmodels.generators.wes_process import WESProcess
from wpfmodels.lazy import load
from wpfmodels.problems.distribution import Distribution
from wpfmodels.quantiles import midpoints, sample_quantiles
from wpfmodels.series import Series
from wpfmodels.weighting.window import Window
from wpfmodels.wpf.model import WPF

NORMAL = stats.norm.ppf(midpoints(40))


def process(seed, **settings):
    return WESProcess(readings=20, **settings).draw(np.random.default_rng(seed)).values


def plain_loss(history, smoothing):
    forecast, total = history[0], 0
    for row in history[1:]:
        total += np.mean((row - forecast) ** 2)
        forecast = smoothing * row + (1 - smoothing) * forecast
    return total / (len(history) - 1)


def evaluate(model, samples, origins, **settings):
    series = Series(np.sort(np.array(samples, float)), np.arange(len(samples), dtype=float))
    return Distribution(**settings).evaluate(model, series, np.array(origins), {})


@pytest.mark.parametrize("seed", range(24))
def test_wes_finds_the_least_loss(seed):
    history = process(seed, periods=[4, 12, 80][seed % 3], smoothing=[0, 0.02, 0.5, 1][seed % 4])
    fitted = WES().fit(history * 10.0 ** (seed - 12))
    best = min(np.linspace(0, 1, 101), key=lambda theta: plain_loss(history, theta))
    bounds = max(best - 0.01, 0), min(best + 0.01, 1)
    exact = optimize.minimize_scalar(
        lambda theta: plain_loss(history, theta), bounds=bounds, options={"xatol": 1e-9}
    )
    assert fitted.smoothing_ == pytest.approx(exact.x, abs=1e-6)
    assert fitted.loss_ == pytest.approx(exact.fun * 100.0 ** (seed - 12), rel=1e-6)


@pytest.mark.parametrize("kind", ["shift", "sine"])
def test_wes_recovers_theta_ever_more_closely(kind):
    paths = [process(seed, map=kind, smoothing=0.4) for seed in range(40)]
    short, long = ([WES().fit(path[:n]).smoothing_ for path in paths] for n in (100, 1000))
    assert np.mean(long) == pytest.approx(0.4, abs=0.015)
    assert np.std(long) < 0.5 * np.std(short)


def test_wes_follows_a_trend_and_a_season_when_asked():
    rising = NORMAL + np.arange(61)[:, None]
    assert WES(trend=0.5, damping=1).fit(rising[:-1]).predict() == pytest.approx(
        rising[-1], abs=1e-3
    )
    weekly = NORMAL * (1 + np.arange(423) % 7)[:, None]
    assert WES(season=7, seasonal=0.5).fit(weekly[:-1]).predict() == pytest.approx(
        weekly[-1], abs=1e-3
    )
    assert WES().fit(rising[:-1]).predict() == pytest.approx(rising[-2])


def test_wes_as_an_estimator():
    assert clone(WES(0.3)).smoothing == 0.3
    assert WES().fit([[1, 2]]).predict().tolist() == [1, 2]
    with pytest.raises(ValueError, match="sort each row"):
        WES().fit([[1, 2], [2, 1]])
    with pytest.raises(ValueError, match="smoothing"):
        WES(1.5).fit([[1, 2]])


def test_war_recovers_its_coefficients():
    shocks = np.random.default_rng(0).normal(size=(4000, 2)) @ np.array([np.ones(40), 0.1 * NORMAL])
    history = NORMAL + signal.lfilter([1], [1, -0.5, 0.3], shocks, axis=0)
    assert WAR(order=2).fit(history)["coefficients"] == pytest.approx([0.5, -0.3], abs=0.03)


def extended(x, knots, images):
    return np.interp(x, knots, images) + x - np.clip(x, knots[0], knots[-1])


def scaled(alpha, source, target, x):
    """α ⊙ T at x, for the map T from source to target."""
    if alpha >= 0:
        return x + alpha * (extended(x, source, target) - x)
    return x + alpha * (x - extended(x, target, source))


def jolt(random, x, size=0.1):
    return x + size * (random.normal() + random.uniform(-1, 1) * np.sin(x + random.uniform(0, 7)))


@pytest.mark.parametrize("reference", ["mean", "previous"])
@pytest.mark.parametrize("alpha", [0.6, -0.5])
def test_atm_recovers_its_coefficient(reference, alpha):
    random, history = np.random.default_rng(1), [NORMAL, NORMAL]
    for _ in range(2000):
        source, start = (NORMAL, NORMAL) if reference == "mean" else history[-2:]
        history.append(jolt(random, scaled(alpha, source, history[-1], start), 0.03))
    fitted = ATM(reference=reference).fit(np.array(history))
    assert fitted["coefficient"] == pytest.approx(alpha, abs=0.05)


def bend(x):
    return 0.5 * x + 0.4 * np.tanh(2 * x)


def test_dodrm_recovers_its_map():
    random, history = np.random.default_rng(2), [NORMAL]
    for _ in range(30000):
        history.append(np.sort(bend(history[-1]) + 0.2 * random.normal()))
    x = np.linspace(-0.9, 0.9, 20)
    assert DoDRM().fit(np.array(history))["map"](x) == pytest.approx(bend(x), abs=0.04)


@pytest.mark.parametrize("alpha", [0.6, -0.4])
def test_odam_recovers_its_coefficient_and_map(alpha):
    random, mean = np.random.default_rng(3), NORMAL
    for _ in range(8):  # the model's reference is the mean of the data that it generates
        history = [mean]
        for _ in range(500):
            moved = scaled(alpha, mean, history[-1], mean)
            history.append(jolt(random, moved + 0.02 * np.sin(2 * moved)))
        used, mean = mean, np.mean(history, axis=0)
    assert mean == pytest.approx(used, abs=0.08)
    fitted, x = ODAM().fit(np.array(history)), np.linspace(-1, 1, 9)
    assert fitted["coefficient"] == pytest.approx(alpha, abs=0.08)
    assert fitted["map"](x) == pytest.approx(x + 0.02 * np.sin(2 * x), abs=0.06)


def test_isotonic_regression_agrees_with_scikit_learn_on_ties():
    random = np.random.default_rng(4)
    x = random.poisson(5, 300).astype(float)
    y = np.sqrt(x) + random.normal(size=300)
    ours = fit_isotonic(x, y)
    assert ours(x) == pytest.approx(IsotonicRegression().fit_transform(x, y))
    assert ours(np.array([x.max() + 2])) == pytest.approx(ours.images[-1] + 2)


def test_sample_quantiles_are_the_inverse_cdf():
    for size in (1, 2, 7, 48, 78):
        sample = np.sort(np.random.default_rng(size).normal(size=size))
        ours = sample_quantiles(sample[None], np.array([size]), 16)[0]
        assert ours.tolist() == np.quantile(sample, midpoints(16), method="inverted_cdf").tolist()


def test_the_losses_against_their_definitions():
    before, after = np.sort(np.random.default_rng(5).normal(size=(2, 10)))

    def cell(loss, name="cost"):
        return evaluate(
            Persistence(), [before, after], [1], quantiles=10, loss=loss, levels=[0.25]
        )[name][0]

    assert cell("w2") == pytest.approx(np.mean((before - after) ** 2))
    assert cell("w1") == pytest.approx(stats.wasserstein_distance(before, after))
    spread = abs(before[:, None] - before).mean()
    assert cell("crps") == pytest.approx(abs(before[:, None] - after).mean() - spread / 2)
    assert cell("pinball") == pytest.approx(
        np.maximum(0.25 * (after - before[2]), 0.75 * (before[2] - after)).mean()
    )
    assert cell("w2", "coverage") == np.mean((after >= before[0]) & (after <= before[-1]))


def test_weighting_models_pool_periods_of_unequal_size():
    samples = [[9, 9, 9, 9], [0, 1, 2, 3], [10, 20, np.nan, np.nan]]
    assert evaluate(Window(size=2), samples, [3], quantiles=8)["forecast"][0].tolist() == [
        0,
        1,
        2,
        3,
        10,
        10,
        20,
        20,
    ]
    latest = evaluate(WPF(penalty=0), samples, [3], quantiles=2)
    assert latest["forecast"][0].tolist() == [10, 20]
    assert latest["weights"][0] == pytest.approx([0, 0, 1])


def test_refit_every_holds_parameters_but_not_the_history():
    history = process(0, periods=30)
    rare = evaluate(WAR(refit_every=5), history, range(20, 26), quantiles=20)
    always = evaluate(WAR(), history, [20, 25], quantiles=20)
    assert rare["coefficients"][:, 0].tolist() == [always["coefficients"][0, 0]] * 5 + [
        always["coefficients"][1, 0]
    ]
    assert len(np.unique(rare["forecast"][:, 0])) == 6


@pytest.mark.parametrize("name", [n for n in models_for("distribution") if n != "blend"])
@pytest.mark.parametrize("kind", ["constant", "counts", "wild"])
def test_every_forecast_is_a_quantile_function(name, kind):
    random = np.random.default_rng(6)
    samples = {
        "constant": np.full((14, 9), 2.5),
        "counts": random.poisson(1, (14, 9)),
        "wild": random.standard_cauchy((14, 9)),
    }[kind]
    required = {"window": {"size": 3}, "smoothing": {"decay": 0.2}, "wpf": {"penalty": 3}}
    required["drift_optimal"] = {"ratio": 0.1}
    model = load(registry.MODELS[name])(**required.get(name, {}))
    forecasts = evaluate(model, samples, range(model.min_history(), 15), quantiles=12)["forecast"]
    assert np.isfinite(forecasts).all()
    assert (np.diff(forecasts) >= 0).all()
    if kind == "constant":
        assert forecasts == pytest.approx(2.5, abs=0.01)


def shifted(coefficients, periods=3000):
    """Normal quantiles whose location is autoregressive, so that every map is a shift."""
    noise = np.random.default_rng(0).normal(size=periods)
    return signal.lfilter([1], [1, *np.negative(coefficients)], noise)[:, None] + np.linspace(
        -2, 2, 9
    )


def test_atm_of_higher_order_finds_an_autoregression():
    fitted = ATM(order=2, bounded=False).fit(shifted([1.3, -0.6]))
    np.testing.assert_allclose(fitted["coefficients"], [1.3, -0.6], atol=0.04)


def test_an_unbounded_atm_follows_a_growing_shift():
    history = 1.5 ** np.arange(12)[:, None] + np.linspace(-2, 2, 9)
    assert ATM(reference="previous").fit(history)["coefficient"] == 1
    model = ATM(reference="previous", bounded=False)
    np.testing.assert_allclose(model.forecast(history[:-1], model.fit(history[:-1])), history[-1])


def test_the_pointwise_atm_has_a_coefficient_for_each_level():
    history = np.column_stack([shifted([0.2])[:, 0] - 50, shifted([0.8])[:, 0] + 50])
    fitted = ATM(pointwise=True).fit(history)
    np.testing.assert_allclose(fitted["coefficients"][0], [0.2, 0.8], atol=0.04)


def test_atm_beside_its_source_on_london(data):
    days = prepared(data / "london-MAC000060.csv", "distribution", period="1D", baseline_days=120)
    history = days.panel[0].series.values[:-1]
    fitted = [
        ATM(**keys).fit(history)["coefficient"]
        for keys in ({}, {"integrate": "x", "bounded": False})
    ]
    assert fitted == pytest.approx([0.547, 0.486], abs=1e-3)

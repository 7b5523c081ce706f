"""Many horizons from one run of the base, one set of weights and one blend."""

import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from examples import COVARIATES, RECIPES, informed
from flows import read_forecast, starter_sweep
from storage import InputError, open_cube
from support import DIRECT, assert_same_cube, cells_of, drifting, prepared, run, sweep_of
from tasks.sweep.file import load_sweep
from wpfmodels.bases.holt_winters import HoltWinters
from wpfmodels.problems.forecast import Forecast
from wpfmodels.rules.by_loss import STEEPNESS, record_of, weights_of
from wpfmodels.targets import Target

HORIZONS = [1, 2, 5]
PINBALL = {"loss": "pinball", "levels": [0.1, 0.5, 0.8]}


def models(keys):
    sweep = load_sweep(sweep_of("forecast", {"only": keys}))
    return sweep.methods[0].models(sweep.folder)


def series_with(gaps, **keys):
    frame = informed(60)
    frame.iloc[gaps, 0] = np.nan
    return prepared(frame, missing="unobserved", covariates=COVARIATES, **keys).panel[0].series


@pytest.mark.slow
@pytest.mark.parametrize("transform", ["none", "diff"])
@pytest.mark.parametrize("gaps", [[], [3, 15, 16, 40]])
@pytest.mark.parametrize("name", [*sorted(RECIPES.keys() - {"blend"}), "window", "naive"])
def test_horizons_together_equal_each_alone(name, gaps, transform):
    keys = RECIPES.get(name) or {"model": name, "size": 7}
    series, origins = series_with(gaps, transform=transform), np.array([30, 31, 37, 52, 59])
    for model in models(keys):
        together = Forecast(horizons=HORIZONS, **PINBALL).evaluate(model, series, origins, {})
        for h, horizon in enumerate(HORIZONS):
            alone = Forecast(horizons=[horizon], **PINBALL).evaluate(model, series, origins, {})
            for variable in ("decision", "lower", "upper", "cost"):
                np.testing.assert_allclose(together[variable][:, h], alone[variable][:, 0])


@pytest.mark.parametrize("gaps", [[], [3, 15, 16, 40]])
def test_shared_weights_are_the_first_horizons(gaps):
    keys = {"model": "wpf", "penalty": 5, "base": "last", "max_history": 20}
    (shared,), (apart,) = models(keys | {"shared_weights": True}), models(keys)
    series, origins = series_with(gaps), np.array([30, 37, 52])
    problem = Forecast(horizons=HORIZONS, loss="squared")
    together = problem.evaluate(shared, series, origins, {})
    np.testing.assert_allclose(
        together["weights"], problem.evaluate(apart, series, origins, {})["weights"]
    )
    values = pd.DataFrame(series.outcomes).ffill().to_numpy()
    for k, known in enumerate(origins):
        for h, horizon in enumerate(HORIZONS):
            errors = values[horizon:known] - values[: known - horizon]
            mean = np.average(errors, 0, together["weights"][k, horizon:known])
            np.testing.assert_allclose(together["decision"][k, h], values[known - 1] + mean)


def test_a_base_runs_once_for_all_horizons_and_settings(tmp_path, monkeypatch):
    calls, plain = [], HoltWinters.plain_forecasts
    monkeypatch.setattr(
        HoltWinters, "plain_forecasts", lambda *given: calls.append(1) or plain(*given)
    )
    keys = {"model": "window", "size": [5, 9], "base": "holt_winters", "scale": ["none", "base"]}
    run(
        sweep_of("forecast", {"only": keys}, problem={"horizons": HORIZONS}),
        tmp_path,
        drifting(40, 1),
    )
    assert len(calls) == 1


def test_weights_by_loss_follow_the_costs_that_are_final():
    costs, known = np.random.default_rng(0).exponential(size=(3, 6, 2)), np.arange(10, 22, 2)
    weights = weights_of(record_of(costs, known, [Target(1), Target(3)], 2), np.ones(3))
    near, far = costs[:, :5, 0].sum(axis=1), costs[:, :4, 1].sum(axis=1)
    losses = (far / far.mean() + (near + far) / (near + far).mean()) / 2
    evidence = (4 * 2 / 3 + (5 + 4 * 2 / 3) / 2) / 2
    expected = np.exp(-STEEPNESS * np.sqrt(evidence) * (losses - losses.min()))
    np.testing.assert_allclose(weights[5, 1], expected)
    np.testing.assert_allclose(weights[0], 1)


def weekly(days):
    dates = pd.date_range("2023-01-02", periods=days)
    sales = np.random.default_rng(0).poisson(np.c_[20 + 30 * (dates.day_of_week == 5)], (days, 3))
    return pd.DataFrame(sales, dates, ["a", "b", "c"])


@pytest.mark.slow
def test_the_starter_for_many_horizons_grows_like_a_fresh_cube(tmp_path):
    sweep = starter_sweep(
        weekly(200), horizon=14, keys={"output.report": False, "output.precision": "single"}
    )
    assert (sweep["problem"]["horizons"], sweep["backtest"]["step"]) == ([*range(1, 15)], 2)
    for days in (200, 202):
        run(sweep, tmp_path / "grown", weekly(days))
    run(sweep, tmp_path / "fresh", weekly(202))
    assert_same_cube(tmp_path / "grown", tmp_path / "fresh")
    assert open_cube(tmp_path / "fresh")["methods/saa"].decision.dtype == np.float32
    answer = read_forecast(tmp_path / "fresh", recommended=True)
    truth = np.where(answer.period.dt.day_of_week == 5, 50, 20)
    np.testing.assert_allclose(answer.forecast, truth, rtol=0.25)
    shares = cells_of(tmp_path / "fresh", "blend").share.isel(origin=-1)
    np.testing.assert_allclose(shares.sum("member"), 1)


def test_a_horizon_needs_a_problem_that_has_them():
    with pytest.raises(InputError, match="lead_time"):
        starter_sweep(weekly(100), problem="newsvendor", horizon=3)
    with pytest.raises(InputError, match="give 1 to 1,000"):
        starter_sweep(weekly(100), horizon=0)


def test_a_run_that_cannot_fit_is_refused_before_it_starts(cli, monkeypatch, tmp_path):
    weekly(200).to_csv("sales.csv")
    cli("init", "sales.csv", "--horizon", 14)
    assert "horizons = { start = 1, stop = 14, step = 1 }" in (tmp_path / "sweep.toml").read_text()
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=50_000))
    assert "MB of disk" in cli("run", "sweep.toml", "--out", "cube", "--dry-run").out
    assert "Free some" in cli("run", "sweep.toml", "--out", "cube", *DIRECT, code=2).err
    assert not (tmp_path / "cube").exists()

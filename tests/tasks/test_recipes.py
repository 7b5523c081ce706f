"""Bases, context and steps as a sweep file gives them."""

import json

import numpy as np
import pytest

from examples import COVARIATES, informed
from storage import InputError
from support import DIRECT, drifting, group, run, sweep_of


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"base": "last", "season": 52}, "too short a history.*method 'own' needs"),
        ({"model": "naive", "season": 52}, "too short a history.*method 'own' needs"),
        ({"base": "holt"}, "choose from none, last, holt_winters"),
        ({"scale": "root"}, "needs a base"),
        ({"unlike_season": 0.5}, "needs a season"),
        ({"unlike_covariate": 0.5}, "needs covariates"),
        ({"base": "structural", "covariates": "price"}, "add that to data.covariates"),
        ({"base": "last", "level_rate": 0.5}, "key of no base that it has"),
        ({"base": "regressor", "lags": 1, "regressor": "os:system"}, "no scikit-learn estimator"),
        ({"base": "regressor", "lags": 1, "regressor_alfa": 1}, "cannot use the regressor"),
    ],
)
def test_a_recipe_that_cannot_work_is_refused_first(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        run(sweep_of(methods={"own": {"model": "saa", **keys}}), tmp_path / "cube", drifting())
    assert not (tmp_path / "cube").exists()


@pytest.mark.parametrize("coming", [0, 1])
def test_a_missing_coming_covariate_is_said(tmp_path, capsys, coming):
    methods = {"own": {"model": "saa", "unlike_covariate": 0.1, "covariates": "holiday"}}
    sweep = sweep_of(methods=methods, data={"covariates": COVARIATES})
    assert run(sweep, tmp_path / "cube", informed(40, coming)).failed == 0
    assert ("coming period lacks 'holiday'" in capsys.readouterr().err) == (not coming)


def test_a_regressors_parameters_are_swept(tmp_path):
    recipe_keys = {
        "model": "saa",
        "base": "regressor",
        "regressor": "sklearn.tree:DecisionTreeRegressor",
        "regressor_max_depth": [1, 4],
        "lags": 1,
    }
    run(sweep_of("forecast", {"own": recipe_keys}), tmp_path / "cube", drifting())
    cells = group(tmp_path / "cube", "methods/own").decision
    assert not np.allclose(*(cells.sel(regressor_max_depth=depth) for depth in (1, 4)))


def test_a_step_takes_every_kth_origin_and_the_last(tmp_path):
    run(sweep_of(), tmp_path / "all", drifting(60))
    result = run(sweep_of(backtest={"step": 4}), tmp_path / "some", drifting(60))
    every, some = (group(tmp_path / name, "methods/wpf").cost for name in ("all", "some"))
    np.testing.assert_allclose(some, every.isel(origin=[*range(0, 47, 4), 46]))
    assert result.summary[0]["periods"] == 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "flags", "train", "most"),
    [
        ("yaz.csv", ["--problem", "newsvendor"], 535, 61.5),
        ("m3-monthly.csv", ["--problem", "forecast"], 90, None),
    ],
)
def test_the_starters_blend_beats_the_rule_of_thumb(cli, data, file, flags, train, most):
    cli(
        "init",
        data / file,
        *flags,
        "--set",
        f"backtest.train={train}",
        "--set",
        "output.report=false",
    )
    cli("run", "sweep.toml", "--out", "cube", *DIRECT)
    scores = group("cube", "summary").score
    blend, naive = (scores.sel(method_name=name).values for name in ("blend", "naive"))
    assert np.log(blend / naive).mean() < -0.04
    assert most is None or blend.sum() < most
    assert json.loads(cli("forecast", "cube", "--method", "blend", "--format", "json").out)

"""Under backtest.min_gain, the recommendation leaves the blend only for a gain that matters."""

import numpy as np
import pandas as pd
import pytest

from flows import read_forecast, read_summary, starter_sweep
from support import assert_same_cube, drifting, run, sweep_of

pytestmark = pytest.mark.slow


def rising(count):
    """On a steady rise, a window's error is in proportion to its length."""
    noise = np.random.default_rng(0).normal(0, 0.1, (150, count))
    return pd.DataFrame(noise + np.arange(150)[:, None]).add_prefix("item ")


def sweep_with_rival(size, min_gain):
    """A blend of windows of 80 periods, and a rival that is no member of it."""
    methods = {name: {"model": "window", "size": 80} for name in ("long", "twin")}
    methods["rival"] = {"model": "window", "size": size}
    methods["blend"] = {"model": "blend", "of": ["long", "twin"]}
    backtest = {"warm_up": 80, "train": 90, "min_gain": min_gain}
    return sweep_of("forecast", methods, data={"each_column": True}, backtest=backtest)


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 3])
def test_a_small_sure_gain_moves_the_recommendation_only_without_the_key(tmp_path, count):
    cube = tmp_path / "cube"
    for min_gain, method in ((None, "rival"), (0.05, "blend"), (0.01, "rival")):
        run(sweep_with_rival(79, min_gain), cube, rising(count))  # it saves 1/41
        assert set(read_forecast(cube, recommended=True).method) == {method}
        verdict = read_summary(cube, spa=False).attrs["verdict"]
        assert f"{method} is recommended" in verdict
        assert ("no method is shown to save 5% on blend" in verdict) == (method == "blend")


@pytest.mark.parametrize("count", [1, 3])
def test_a_much_better_method_is_still_recommended(tmp_path, count):
    run(sweep_with_rival(60, 0.05), tmp_path / "cube", rising(count))
    assert set(read_forecast(tmp_path / "cube", recommended=True).method) == {"rival"}


def test_a_grown_cube_recommends_what_a_fresh_one_does(tmp_path):
    run(sweep_with_rival(79, 0.01), tmp_path / "grown", rising(1)[:130])
    for name in ("grown", "fresh"):
        run(sweep_with_rival(79, 0.05), tmp_path / name, rising(1))
        assert set(read_forecast(tmp_path / name, recommended=True).method) == {"blend"}
    assert_same_cube(tmp_path / "grown", tmp_path / "fresh")


def test_init_sets_the_key_unless_the_user_does():
    assert starter_sweep(drifting())["backtest"]["min_gain"] == 0.02
    assert starter_sweep(drifting(), keys={"backtest.min_gain": 0.0})["backtest"]["min_gain"] == 0

"""A key that would exhaust the memory is refused before anything of its size is made."""

import numpy as np
import pandas as pd
import pytest

from storage import InputError
from support import drifting, prepared, run, sweep_of
from tasks.prepare.holidays import with_holidays
from tasks.sweep import grids
from tasks.sweep.file import load_sweep

SAA = {"saa": {"model": "saa"}}


@pytest.mark.parametrize(
    ("kind", "model", "limit"), [("forecast", "saa", 1_000_000), ("density", "edd", 10_000)]
)
def test_a_horizon_has_a_limit(kind, model, limit):
    def sweep(horizon):
        return sweep_of(kind, {"m": {"model": model}}, problem={"horizons": [1, horizon]})

    assert load_sweep(sweep(limit)).scoring.reach == limit
    with pytest.raises(
        InputError, match=rf"100,000,000 .* limit is {limit:,}; .*problem\.horizons"
    ):
        load_sweep(sweep(100_000_000))


@pytest.mark.parametrize("keys", [{"tuning_window": 10**10}, {"step": 10**10}])
def test_a_tuning_window_that_sets_the_first_origin_has_a_limit(keys):
    load_sweep(sweep_of(backtest=keys))  # its warm_up sets the first origin
    with pytest.raises(InputError, match=r"tuning_window .* limit is 1,000,000"):
        load_sweep(sweep_of(backtest={"warm_up": None, **keys}))


def test_a_long_grid_is_refused_before_it_is_expanded():
    def parts():
        yield from [{"start": 1, "stop": 6000, "step": 1}] * 2
        pytest.fail("the grid was read beyond its limit")

    with pytest.raises(InputError, match="over 10,000 values"):
        grids.expand(parts(), "methods.window.size")


def test_holidays_far_ahead_of_many_series_are_refused(monkeypatch):
    monkeypatch.setattr("tasks.prepare.holidays.MAX_NUMBERS", 500)
    dataset = prepared(drifting(), each_column=True)
    with pytest.raises(InputError, match=r"600 numbers .* lower problem\.horizons"):
        with_holidays(dataset, "SE", 100)


def test_decisions_too_large_to_tune_are_refused(tmp_path):
    sales = pd.DataFrame(np.ones((40, 30)), drifting().index).add_prefix("item")
    levels = np.arange(1, 1001) / 1001
    problem = {"horizons": range(1, 1001), "loss": "pinball", "levels": levels}
    with pytest.raises(InputError, match=r"810,000,000 numbers .*1,000 horizon x 1,000 level"):
        run(sweep_of("forecast", SAA, problem=problem), tmp_path / "cube", sales, dry_run=True)

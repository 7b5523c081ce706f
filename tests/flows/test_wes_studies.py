import json

import pandas as pd
import pytest

from support import DIRECT, group, write_sweep

METHODS = {name: {"model": name} for name in ("wes", "war", "persistence", "barycenter")}


def check_row(cli, tmp_path, keys, quantiles, thetas, scores, statistic):
    sweep = {
        "data": {"period": "1D", **keys},
        "problem": {"kind": "distribution", "quantiles": quantiles},
        "backtest": {"train": 0.7, "warm_up": 0.7, "baseline": "wes", "tests": "classical"},
        "methods": METHODS,
        "output": {"report": False},
    }
    cli("run", write_sweep(tmp_path / "sweep.toml", sweep), "--out", "cube", *DIRECT)
    records = json.loads(cli("summary", "cube", "--format", "json").out)
    assert [record["score"] for record in records] == pytest.approx(scores, rel=5e-4)
    assert records[1]["dm_statistic"] == pytest.approx(statistic, abs=0.01)
    assert group("cube", "methods/wes").fitted_smoothing.values[0, [0, -2]] == pytest.approx(
        thetas, abs=1e-3
    )


def test_the_spy_row(cli, tmp_path, data):
    keys = {"path": str(data / "spy-5min.csv"), "transform": "log_return", "min_share": 0.8}
    scores = [5.02416e-4, 5.38572e-4, 5.78059e-4, 7.36794e-4]
    check_row(cli, tmp_path, keys, 100, [0.42532, 0.43805], scores, 1.9162)


def test_the_london_row(cli, tmp_path, data):
    """The reference takes every seventh day present as one weekday, though three are missing.

    Dating the days consecutively makes the calendar agree with it.
    """
    frame = pd.read_csv(data / "london-MAC000060.csv", index_col=0, parse_dates=True)
    frame.index = pd.date_range(frame.index[0], periods=len(frame), freq="30min")
    frame.to_csv(tmp_path / "london.csv")
    keys = {"path": "london.csv", "baseline_days": 120}
    scores = [0.063357, 0.0705495, 0.0820817, 0.0804803]
    check_row(cli, tmp_path, keys, 48, [0.15253, 0.13532], scores, 4.4339)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "file", "score"),
    [
        ("wes-equity", "spy-5min.csv", "0.00057806"),
        ("wes-electricity", "london-MAC000060.csv", "0.07339"),
    ],
)
def test_the_protocols_run_on_a_users_data(cli, data, study, file, score):
    assert "not at hand" in cli("reproduce", study, "--out", "cube", code=2).err
    table = cli("reproduce", study, "--data", data / file, "--out", "cube", "--quick", *DIRECT).out
    assert "not at hand" in table
    assert f" {score} " in next(
        line for line in table.splitlines() if line.startswith("persistence")
    )


@pytest.mark.slow
def test_wes_consistency(cli):
    table = cli("reproduce", "wes-consistency", "--out", "cube", "--quick", *DIRECT).out
    rows = [line.split() for line in table.splitlines() if line.startswith("map=")]
    for short, long in zip(rows[::4], rows[3::4], strict=True):
        assert float(long[2]) == pytest.approx(float(long[0][-3:]), abs=0.03)
        assert float(long[3]) < float(short[3])
    assert len(rows) == 24

import json

import numpy as np
import pytest

from support import DIRECT, group, readings, run, sweep_of, write_sweep


@pytest.mark.slow
def test_tdx_beats_both_benchmarks_under_drift(cli):
    table = cli("reproduce", "tdx-drift", "--quick", "--out", "cube", *DIRECT).out
    assert table.count(" against ") == 8
    scores = group("cube", "summary").score.mean("horizon")
    for stream in ("weightdrift", "meandrift"):
        of_stream = scores.sel(comparison=f"stream={stream}/0").to_series()
        assert of_stream.filter(like="tdx").min() < of_stream.filter(regex="static|edd").min()
    records = json.loads(cli("summary", "cube", "--format", "json").out)
    last = next(
        r
        for r in records
        if (r["series"], r["method"], r["horizon"]) == ("stream=weightdrift/0", "tdx_36", 24)
    )
    assert last["wilcoxon_pvalue"] < 0.01


def test_tuning_at_a_horizon_uses_only_final_costs(tmp_path):
    problem = {"horizons": [1, 3], "loss": "mae", "points": 30}
    methods = {"edd": {"model": "edd", "bandwidth": [0.5, 0.7, 1.0]}}
    run(
        sweep_of(
            "density",
            methods,
            problem=problem,
            data={"period": "1D"},
            backtest={"tuning_window": 1},
        ),
        tmp_path / "cube",
        readings(),
    )
    costs = group(tmp_path / "cube", "methods/edd").cost[0]
    tuned = group(tmp_path / "cube", "summary").tuned_bandwidth[0, 0]
    for horizon in (1, 3):  # the histogram baseline waits for four more periods
        expected = (
            costs.sel(horizon=horizon)
            .shift(origin=horizon + 4)
            .sel(origin=tuned.origin)
            .idxmin("bandwidth")
        )
        assert tuned.sel(horizon=horizon).values.tolist() == expected.values.tolist()
        assert len(set(expected.values)) > 1


@pytest.mark.slow
@pytest.mark.parametrize(("study", "least"), [("regimes-gbm", 93), ("regimes-merton", 98)])
def test_the_regime_tables(cli, study, least):
    table = cli("reproduce", study, "--quick", "--out", "cube", *DIRECT).out
    assert (
        float(next(line for line in table.splitlines() if line.startswith("wkmeans")).split()[1])
        >= least
    )
    cells = group("cube", "methods/wkmeans").isel(series=0, origin=0)
    assert (cells.label >= 0).sum() == 5036
    assert cells.membership.sum("cluster").values == pytest.approx(1, abs=1e-6)
    assert cells.centroid[0].std() < cells.centroid[1].std()


def test_accuracy_levels_off_with_the_window(cli):
    table = cli("reproduce", "regimes-window", "--quick", "--out", "cube", *DIRECT).out
    totals = [float(line.split()[1]) for line in table.splitlines() if "±" in line]
    assert totals[0] < 97 < min(totals[2:])


def test_walking_forward_against_a_users_own_truth(tmp_path):
    import pandas as pd

    bear = np.arange(400) // 50 % 2
    frame = pd.DataFrame(
        {"x": np.random.default_rng(0).normal(size=400) * (1 + 5 * bear), "bear": bear}
    )
    methods = {
        "wkmeans": {"model": "wkmeans", "window": [6, 10], "seed": [0, 1], "refit_every": 20}
    }
    sweep = sweep_of(
        "regimes",
        methods,
        problem={"mode": "walk_forward"},
        data={"truth": "bear"},
        backtest={"warm_up": 100, "train": 150},
    )
    (record,) = run(sweep, tmp_path / "cube", frame).summary
    assert 0.8 < record["accuracy"] == pytest.approx(1 - record["score"])
    assert group(tmp_path / "cube", "summary").attrs["score"].startswith("walk-forward")


def test_four_families_meet_in_one_mcs_on_spy(cli, data, tmp_path):
    sweep = {
        "data": {
            "path": str(data / "spy-5min.csv"),
            "period": "1D",
            "transform": "log_return",
            "min_share": 0.8,
        },
        "problem": {"kind": "distribution"},
        "backtest": {"train": 650, "tuning_window": 10},
        "methods": {
            "wpf": {"model": "wpf", "penalty": 1e5, "max_history": 4},
            "wes": {"model": "wes"},
            "tdx": {"model": "tdx", "order": 1, "max_history": 5},
            "wkmeans": {"model": "wkmeans", "n_clusters": 4, "refit_every": 20},
        },
        "output": {"report": False},
    }
    cli("run", write_sweep(tmp_path / "sweep.toml", sweep), "--out", "cube", *DIRECT)
    records = json.loads(cli("summary", "cube", "--format", "json").out)
    assert [record["periods"] for record in records] == [98] * 4
    assert all(
        1e-4 < record["score"] < 1e-3 and record["mcs_pvalue"] is not None for record in records
    )


@pytest.mark.slow
def test_the_demo_shows_every_family(cli, tmp_path):
    shown = cli("demo", "--out", "demo", *DIRECT).out
    assert all(f"\n{name} " in shown for name in ("wpf", "wes", "tdx", "wkmeans", "hmm"))
    assert "holds something else" in cli("demo", "--out", tmp_path, code=2).err


@pytest.mark.slow
def test_regimes_on_real_prices_need_no_data(cli):
    table = cli("reproduce", "regimes-prices", "--quick", "--out", "cube", *DIRECT).out
    scores = group("cube", "summary").silhouette.squeeze(drop=True).to_series()
    assert scores["mkmeans"] > scores["wkmeans"] > 0.4  # as in the paper's Table 1
    assert "arch's sp500.csv" in table
    regimes = group("cube", "methods/wkmeans").membership.squeeze().sel(cluster=1).to_series()
    assert regimes["2008-10"].min() == 1
    assert regimes["2005"].max() == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "stream", "expected", "tolerance"),
    [
        ("tdx-drift", "meandrift", (0.0132, 0.0164, 0.0168), 1e-4),
        ("tdx-drift", "weightdrift", (0.0099, 0.0162, 0.0181), 1e-4),
        ("tdx-port", "weightdrift", (0.0099, 0.0162, 0.0181), 5e-4),  # it has half the ridge
    ],
)
def test_tdx_on_the_ports_streams(cli, monkeypatch, study, stream, expected, tolerance):
    """The errors of TDX, the static model and EDD, each on its best window."""
    from flows.studies.catalog import STUDIES

    monkeypatch.setitem(STUDIES[study].quick, "data.stream", [stream])
    monkeypatch.setitem(STUDIES[study].quick, "data.parameters", "port")
    table = cli("reproduce", study, "--quick", "--out", "cube", *DIRECT).out
    lines = table.partition("TDX's MAE")[0].splitlines()
    means = [float(line.split()[-1]) for line in lines if line.startswith(stream)]
    assert [min(means[k : k + 3]) for k in (0, 3, 6)] == pytest.approx(expected, abs=tolerance)

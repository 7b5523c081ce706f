import io
import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

from examples import PROBLEMS, data_for, sweep_for
from flows.stages.run import Run
from processes import faulty_sweep
from storage.cubes.folder import Folder
from support import DIRECT, ROOT, command, drifting, group, run, snapshot, sweep_of
from wpfmodels import registry, solve_wpf
from wpfmodels.stats import superior_predictive_ability


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    path = tmp_path_factory.mktemp("answers") / "cube"
    run(sweep_of(data={"each_column": True}), path, drifting(60))
    return path


def rows(cli, *arguments):
    return json.loads(cli(*arguments, "--format", "json").out)


def test_query_selects_reduces_and_ranks(cli, cube):
    costs = group(cube, "methods/wpf").cost.sel(series="b", origin=slice("2017", "2018-03"))
    flags = ("query", cube, "--method", "wpf", "--series", "b", "--from", "2017", "--to", "2018-03")
    listed = rows(cli, *flags, "--where", "penalty=inf")
    assert [row["cost"] for row in listed] == costs.sel(penalty=np.inf).values.tolist()
    assert (listed[0]["origin"], listed[0]["status"]) == ("2017-01-01", "done")
    means = costs.sel(penalty=[2, 10]).mean("origin").to_series().sort_values()
    ranked = rows(cli, *flags, "--where", "penalty=1:10", "--rank")
    assert [(row["rank"], row["penalty"], row["count"]) for row in ranked] == [
        (1, means.index[0], 15),
        (2, means.index[1], 15),
    ]
    assert [row["cost"] for row in ranked] == pytest.approx(means.values)
    (worst,) = rows(
        cli, *flags, "--reduce", "max", "--over", "origin", "--over", "penalty", "--over", "series"
    )
    assert worst["cost"] == costs.max()
    assert [row["series"] for row in rows(cli, "query", cube, "--top", 1)] == ["a", "b"]


def test_query_writes_every_format(cli, cube):
    for name in ("out.csv", "out.json", "out.parquet"):
        cli("query", cube, "--variable", "decision", "--from", "2019-12", "--out", name)
    frames = (
        pd.read_csv("out.csv"),
        pd.read_json("out.json", precise_float=True),
        pd.read_parquet("out.parquet"),
    )
    assert len(frames[0]) == 16
    assert frames[0].decision.tolist() == frames[1].decision.tolist() == frames[2].decision.tolist()


def test_query_reads_only_the_chunks_it_needs(cli, monkeypatch):
    monkeypatch.setattr("tasks.compute.layouts.BLOCK_SECONDS", 1e-3)
    run(sweep_of(), "cube", drifting(60))
    get, keys = Folder.read, []
    monkeypatch.setattr(Folder, "read", lambda self, key: keys.append(key) or get(self, key))
    assert (
        len(
            rows(
                cli,
                "query",
                "cube",
                "--method",
                "wpf",
                "--where",
                "penalty=10",
                "--where",
                "origin=2018-01",
            )
        )
        == 1
    )
    read = [key.split("/")[-2] for key in keys if key.count(".") > 1 and "/c." in key]
    assert read == ["present", "status", "cost"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--method", "wfp"), "Did you mean 'wpf'"),
        (("--method", "../data"), "no method"),
        (("--series", "q"), "no series 'q'"),
        (("--where", "penalti=2"), "Did you mean 'penalty'"),
        (("--where", "penalty=3"), "No cell"),
        (("--where", "penalty=low"), "not a number"),
        (("--from", "someday"), "not a date"),
        (("--variable", "costs"), "Did you mean 'cost'"),
        (("--format", "parquet"), "--out"),
        (("--weights", "--to", "2016-05"), "--where size"),
    ],
)
def test_a_bad_query(cli, cube, flags, message):
    assert message in cli("query", cube, *flags, code=2).err


@pytest.mark.parametrize("stored", [True, False])
def test_the_weights_behind_a_decision(cli, stored):
    frame = drifting()
    run(sweep_of(output={"weights": stored}), "cube", frame)
    listed = pd.DataFrame(
        rows(cli, "query", "cube", "--weights", "--method", "wpf", "--to", "2017-06")
    )
    penalty = (
        group("cube", "summary").tuned_penalty.sel(method_name="wpf", origin="2017-06-01").item()
    )
    expected = pd.Series(
        solve_wpf(frame[:"2017-06"], penalty).weights, frame[:"2017-06"].index.astype(str)
    )
    assert dict(zip(listed.observation, listed.weight, strict=True)) == pytest.approx(
        expected[expected > 0].to_dict()
    )


def test_the_weights_of_an_outdated_cell_are_not_listed(cli):
    run(sweep_of(), "cube", drifting())
    revised = drifting()
    revised.iloc[35:] += 3
    stopped = Run(sweep_of(), "cube", revised)
    stopped.prepare()
    with stopped.holding():
        stopped.plan()
    listed = rows(cli, "query", "cube", "--weights", "--where", "penalty=2")
    expected = solve_wpf(revised, 2).weights
    assert [row["weight"] for row in listed] == pytest.approx(expected[expected > 0])


def test_a_failed_cell_is_named_in_place_of_its_weights(cli, tmp_path):
    (tmp_path / "marker").touch()
    touchy = {"model": "faulty:Touchy", "marker": str(tmp_path / "marker")}
    run(faulty_sweep(tmp_path, touchy), "cube")
    assert "'own on all'" in cli("query", "cube", "--weights", "--to", "2017-06").err
    assert not cli("query", "cube", "--weights").err


def test_the_forecast_is_the_tuned_last_decision(cli, cube):
    listed = rows(cli, "forecast", cube, "--series", "b")
    tuned = group(cube, "summary").sel(series="b", comparison="b")
    size = tuned.tuned_size.sel(method_name="window")[-1]
    (window,) = (row for row in listed if row["method"] == "window")
    assert window["value"] == drifting(60).b.tail(int(size)).quantile(0.8, interpolation="lower")
    assert [row["method"] for row in listed if row["best"]] == [tuned.score.idxmin().item()]


@pytest.mark.slow
@pytest.mark.parametrize("problem", PROBLEMS)
def test_every_problem_has_a_forecast(cli, problem):
    sweep = sweep_for(problem)
    kept = [*list(sweep["methods"])[:2], "naive", "blend"]
    sweep["methods"] = {name: keys for name, keys in sweep["methods"].items() if name in kept}
    run(sweep, "cube", data_for(problem))
    frame = pd.DataFrame(rows(cli, "forecast", "cube", "--quantile", 0.1, "--quantile", 0.9))
    assert set(frame.method) == set(sweep["methods"])
    assert set(frame.origin) == {str(data_for(problem).index[-1].date())}
    if "level" in frame:
        assert (frame.value.values[::2] <= frame.value.values[1::2]).all()


def test_another_summary_needs_no_new_cell(cli, cube):
    before = snapshot(cube)
    changed = rows(
        cli, "summary", cube, "--baseline", "wpf", "--tuning-window", 3, "--level", 0.5, "--no-spa"
    )
    sweep = sweep_of(
        data={"each_column": True}, backtest={"baseline": "wpf", "tuning_window": 3, "level": 0.5}
    )
    assert changed == run(sweep, "fresh", drifting(60)).summary
    year = rows(cli, "summary", cube, "--from", "2018", "--to", "2018")[0]
    assert year["periods"] == 12
    assert year["score"] == pytest.approx(
        group(cube, "methods/saa").cost[0].sel(origin="2018").mean().item()
    )
    assert "fewer origins before the test" in cli("summary", cube, "--tuning-window", 20).out
    assert "the test runs from 2016-10-01" in cli("summary", cube, "--to", "2015", code=2).err
    assert len(pd.read_csv(io.StringIO(cli("summary", cube, "--format", "csv").out))) == 8
    assert snapshot(cube) == before


def test_spa_covers_the_whole_grid(cli, cube):
    cells = [
        group(cube, f"methods/{name}").cost[0].values[..., 8:-1]
        for name in ("saa", "window", "smoothing", "wpf")
    ]
    assert rows(cli, "summary", cube, "--tests", "classical")[0][
        "spa_pvalue"
    ] == superior_predictive_ability(cells[0], np.vstack(cells[1:]).T)


def test_spa_tells_luck_from_skill():
    losses = np.random.default_rng(0).normal(size=(150, 101))
    baseline, rivals = losses[:, 0] - losses[:, 0].mean(), losses[:, 1:]
    assert rivals.mean(axis=0).min() < -0.15
    assert superior_predictive_ability(baseline, rivals, replications=200) > 0.1
    rivals[:, 7] -= 0.6
    assert superior_predictive_ability(baseline, rivals, replications=200) < 0.02
    assert superior_predictive_ability(baseline, np.c_[baseline, baseline + 1]) == 1


@pytest.mark.slow
def test_own_methods_run_on_workers_and_no_reader_imports_them(cli, tmp_path, monkeypatch):
    for file in (ROOT / "examples").glob("own_methods.*"):
        shutil.copy(file, tmp_path)
    done = command(
        "run", "own_methods.toml", "--out", "cube", "--direct", "--workers", 2, cwd=tmp_path
    )
    assert "similar" in done.stdout
    orders = group("cube", "methods/similar").decision.sum("column")
    assert orders.max() == pytest.approx(500, abs=1e-4)
    (tmp_path / "own_methods.py").write_text("raise SystemExit('a reader ran this')")
    monkeypatch.syspath_prepend(tmp_path)
    for reader in ("summary", "status", "verify", "forecast", "report", "query"):
        assert cli(reader, "cube").out
    assert "similar" in cli("query", "cube", "--weights").out
    assert "own_methods" not in sys.modules


FILES = {
    "dairy-prices": "regression",
    "stock-returns": "portfolio",
    "sp500-379-returns": "portfolio",
    "london-MAC000060": "distribution",
    "spy-5min": "distribution",
    "beijing-pm25": "distribution",
}


@pytest.mark.slow
@pytest.mark.parametrize("file", FILES)
def test_init_run_report(cli, data, tmp_path, file):
    head = (data / f"{file}.csv").read_text().splitlines(keepends=True)[:4000]
    (tmp_path / "data.csv").write_text("".join(head))
    assert f"a {FILES[file]} sweep" in cli("init", "data.csv").out
    assert "exists already" in cli("init", "data.csv", code=2).err
    assert "wpf " in cli("run", "sweep.toml", "--out", "cube", *DIRECT).out
    assert "<img" in (tmp_path / cli("report", "cube").out.strip()).read_text()


@pytest.mark.slow
def test_init_finds_long_files_and_states_its_policies(cli, tmp_path):
    demand = np.random.default_rng(0).poisson(20, (2, 50)).astype(float)
    demand[0, 9] = np.nan
    days = pd.date_range("2020-01-01", periods=50).strftime("%d/%m/%Y")
    frame = pd.DataFrame(
        {"day": [*days, *days], "store": np.repeat([7, 9], 50), "sold": demand.ravel()}
    )
    frame.drop(70).to_csv(tmp_path / "sales.csv", index=False)
    (tmp_path / "sweeps").mkdir()
    assert (
        "missing = 'unobserved'"
        in cli("init", "sales.csv", "--out", "sweeps/a.toml", "--set", "day_first=true").err
    )
    text = (tmp_path / "sweeps/a.toml").read_text()
    assert all(
        line in text for line in ('series = "store"', 'kind = "newsvendor"', 'gaps = "unobserved"')
    )
    assert {record["series"] for record in run("sweeps/a.toml", "cube").summary} == {"7", "9"}


@pytest.mark.parametrize("problem", registry.PROBLEMS)
def test_init_writes_any_problem(cli, tmp_path, problem):
    drifting(200).to_csv(tmp_path / "data.csv")
    (tmp_path / "sweep.toml").write_text(
        cli("init", "data.csv", "--problem", problem, "--out", "-").out
    )
    assert "Total" in cli("run", "sweep.toml", "--out", "cube", "--dry-run").out

"""A campaign's points equal lone sweeps, share their weights, and are read as one."""

import json
import signal
import subprocess
import time

import numpy as np
import pytest
import xarray as xr

from flows import read_forecast, read_query, read_summary, report_figures
from storage import InputError, open_cube
from storage.cubes.address import location_of
from storage.cubes.campaign import read_points
from support import (
    DIRECT,
    WPFSWEEP,
    assert_same_cube,
    command,
    drifting,
    run,
    sweep_of,
    write_sweep,
)
from tasks.campaign.pooling import gains, in_baseline_units, pooled
from tasks.reduce.judge import Judge
from tasks.reduce.occasions import OccasionLosses
from tasks.sweep.file import load_sweep
from tasks.sweep.vary import varied_values

OWN = """
import os, time
import numpy as np
from wpfmodels import Generator, WeightingModel

class Counted(WeightingModel):
    def weigh(self, history):
        with open(os.path.join(os.path.dirname(__file__), "calls"), "a") as calls:
            calls.write("x")
        time.sleep(float(os.environ.get("PAUSE", 0)))
        if history[0, 0] > 1000:
            raise RuntimeError("too large")
        return np.arange(1.0, len(history) + 1)

class Walk(Generator):
    step: float = 1.0
    def draw(self, random):
        return 100 + random.normal(0, self.step, self.periods).cumsum()

class Short(Generator):
    def draw(self, random):
        return np.ones(3)
"""


def cubes(store):
    location = location_of(store)
    return [(point.values, point.cube(location).url) for point in read_points(location)]


def alone(sweep, values):
    tables = {name: dict(table) for name, table in sweep.items() if name != "vary"}
    for name, value in values.items():
        owner, key = name.split(".")
        tables.setdefault(owner, {})[key] = value
    return tables


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = f"own_{tmp_path.name}"
    (tmp_path / f"{module}.py").write_text(OWN)
    drifting().to_csv("north.csv")
    drifting(seed=1).to_csv("south.csv")
    return module


def test_products_and_listed_combinations():
    product = varied_values(
        {"problem.underage": [1, 2], "data": {"seed": {"start": 0, "stop": 1, "step": 1}}}
    )
    assert [tuple(point.values()) for point in product] == [(1, 0), (1, 1), (2, 0), (2, 1)]
    listed = varied_values([{"data.a": 1, "data.b": [[1], [1, 2]]}, {"data.b": [[3]], "data.a": 2}])
    assert [tuple(point.values()) for point in listed] == [(1, [1]), (1, [1, 2]), (2, [3])]


@pytest.mark.slow
def test_points_equal_lone_sweeps_and_are_read_as_one(folder, cli):
    vary = {"problem.underage": [1, 4], "data.path": ["north.csv", "south.csv"]}
    sweep = sweep_of(vary=vary, output={"report": True})
    first = run(sweep, "store")
    sweep["vary"]["problem.underage"] = [19, 1, 4.0]
    grown = run(sweep, "store")
    assert (grown.reused, grown.computed) == (first.cells, first.cells // 2)
    for k, (values, cube) in enumerate(cubes("store")[:3]):
        run(alone(sweep, values) | {"output": {"report": False}}, f"lone{k}")
        assert_same_cube(cube, f"lone{k}")
    rows = json.loads(cli("summary", "store", "--format", "json").out)
    assert list(rows[0])[:2] == list(vary) and len(rows) == len(grown.summary) == 24
    scores = read_summary("lone0").set_index("method").score
    assert [row["score"] for row in rows[:4]] == scores.tolist()
    at = {"problem.underage": 19, "data.path": "north.csv"}
    tree = open_cube("store")
    np.testing.assert_array_equal(
        tree["methods/wpf"].cost.sel(at), open_cube("lone0")["methods/wpf"].cost
    )
    gain = xr.open_zarr("store", group="summary").gain.sel(at).sel(method_name="wpf")
    assert float(gain) == pytest.approx(1 - scores["wpf"] / scores["saa"])
    board = read_summary("store", overall=True).set_index("method")
    assert board.gain["wpf"] == pytest.approx(
        float(tree["summary"].gain.sel(method_name="wpf").mean())
    )
    assert len(read_summary("store", by="data.path")) == 8
    chosen = read_query("store", method="saa", where={"problem.underage": 19}, reduce="mean")
    assert chosen["data.path"].tolist() == vary["data.path"]
    assert len(read_forecast("store", recommended=True)) == 12
    assert len(report_figures("store")) == 3
    assert (
        "Gain by problem.underage and data.path"
        in location_of("store").read("report.html").decode()
    )
    assert cli("status", "store").out.count("finished") == 7
    assert "sound" in cli("verify", "store").out
    assert "is read by" in cli("query", "store", "--out", "north.csv", code=2).err


def test_weights_are_solved_once_even_for_a_later_value(folder, tmp_path):
    methods = {"own": {"model": f"{folder}:Counted"}}
    sweep = sweep_of(methods=methods, data={"path": "north.csv"}, vary={"problem.underage": [1, 4]})
    first = run(sweep, "store")
    sweep["vary"]["problem.underage"].append(9)
    run(sweep, "store")
    assert len((tmp_path / "calls").read_text()) == first.cells // 2


def test_a_failing_point_stops_no_other(folder, cli, tmp_path):
    (1000 * drifting()).to_csv("south.csv")
    methods = {"saa": {"model": "saa"}, "own": {"model": f"{folder}:Counted"}}
    sweep = sweep_of(methods=methods, vary={"data.path": ["south.csv", "north.csv"]})
    done = cli("run", write_sweep(tmp_path / "s.toml", sweep), "--out", "store", *DIRECT, code=1)
    assert "data.path=south.csv: failed" in done.err and "too large" in done.err
    assert "1 points are not ranked" in done.out or "failed" in done.out
    assert read_summary(cubes("store")[1][1]).score.notna().all()
    assert "too large" in cli("status", "store", code=1).out


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"vary": {"problem.underage": [1, -4]}}, "problem.underage=-4.*greater than 0"),
        ({"vary": {"data.path": ["north.csv", "gone.csv"]}}, "data.path=gone.csv"),
        ({"vary": {"problem.underge": [1]}}, "underage"),
        ({"vary": {"methods.wpf.penalty": [1]}}, "method's own table"),
        ({"vary": {"underage": [1]}}, "with its table"),
        ({"vary": {"problem.underage": []}}, "no value"),
        ({"vary": {f"problem.k{k}": [1, 2] for k in range(20)}}, "limit is 10,000"),
        ({"vary": {"problem.underage": [1]}, "output": {"forecast": "f.csv"}}, "output.forecast"),
    ],
)
def test_a_mistake_is_refused_before_any_point_starts(folder, tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        run(sweep_of(data={"path": "north.csv"}, **tables), "store")
    assert not (tmp_path / "store").exists()


def test_a_cube_and_a_campaign_are_not_mistaken_for_each_other(folder, cli, tmp_path):
    lone = sweep_of(methods={"saa": {"model": "saa"}}, data={"path": "north.csv"})
    many = lone | {"vary": {"problem.underage": [1]}}
    priced = cli("run", write_sweep(tmp_path / "s.toml", many), "--out", "store", "--dry-run")
    assert "problem.underage=1" in priced.out and not (tmp_path / "store").exists()
    run(lone, "cube"), run(many, "store")
    for sweep, place in ((many, "cube"), (lone, "store")):
        with pytest.raises(InputError, match="campaign"):
            run(sweep, place, start_over=True)


def test_a_users_own_generator(folder):
    data = {"generator": f"{folder}:Walk", "periods": 40, "replications": 2}
    run(sweep_of(methods={"saa": {"model": "saa"}}, data=data, vary={"data.step": [1, 2]}), "store")
    values = open_cube("store")["data"]["values"]
    np.testing.assert_allclose(values[1] - 100, 2 * (values[0] - 100))
    with pytest.raises(InputError, match="return 100 rows"):
        run(sweep_of(data={"generator": f"{folder}:Short"}), "other")


def test_points_that_share_data_are_not_counted_twice():
    judge, random = Judge.of(load_sweep(sweep_of()), 0), np.random.default_rng(0)
    rejected = 0
    for _ in range(200):
        shared = random.exponential(size=(2, 60))
        points = [
            OccasionLosses(
                ["a", "b"],
                np.arange(60),
                k * shared + 0.1 * random.random((2, 60)),
                np.ones(60),
                judge,
            )
            for k in range(1, 11)
        ]
        together = pooled([in_baseline_units(point, ["a", "b"], "a") for point in points])
        rejected += gains(together, "a")["b"].sign != 0
    assert 8 <= rejected <= 34  # of 200, at the level of 10%


@pytest.mark.drill
def test_a_killed_campaign_shows_its_progress_resumes_and_grows(folder, tmp_path, monkeypatch):
    methods = sweep_of()["methods"] | {"own": {"model": f"{folder}:Counted"}}
    sweep = sweep_of(methods=methods, data={"generator": f"{folder}:Walk", "periods": 40})
    sweep["vary"] = {"data.seed": list(range(6)), "problem.underage": [4]}
    path = write_sweep(tmp_path / "s.toml", sweep)
    monkeypatch.setenv("PAUSE", "0.25")
    arguments = "run", str(path), "--out", "store", "--workers", "2"
    with subprocess.Popen([WPFSWEEP, *arguments, "--direct"], stderr=subprocess.DEVNULL) as process:
        record = tmp_path / "store/_run/last-run.json"
        while not (
            record.exists()
            and '"seconds_left": null' not in record.read_text()
            and "share" in record.read_text()
        ):
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(signal.SIGSTOP)
        shown = command("status", "store").stdout
        process.kill()
    assert "It is in stage compute" in shown and "s left" in shown
    while any(
        point["running"]
        for point in json.loads(command("status", "store", "--format", "json").stdout)["points"]
    ):
        time.sleep(0.2)  # the workers follow the run
    monkeypatch.setenv("PAUSE", "0")
    sweep["vary"]["problem.underage"] = [4, 9]
    write_sweep(path, sweep)
    assert "0 cells computed" in command(*arguments).stderr
    for k, (values, cube) in enumerate(cubes("store")[::3]):
        run(alone(sweep, values), f"lone{k}")
        assert_same_cube(cube, f"lone{k}")
    usage = json.loads(command("status", "store", "--format", "json").stdout)["last_run"]["usage"]
    assert usage["methods"]["wpf"]["seconds"] > 0 and usage["stages"]["compute"]["peak_bytes"] > 1e7


@pytest.mark.slow
def test_several_studies_make_one_page_that_says_what_is_lacking(cli, tmp_path, monkeypatch, data):
    monkeypatch.setenv("WPFSWEEP_DATA_URL", (tmp_path / "empty").as_uri())
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    (tmp_path / "files").mkdir()
    (tmp_path / "files/dairy-prices.csv").write_bytes((data / "dairy-prices.csv").read_bytes())
    names = "dairy", "portfolio", "wes-equity", "regimes-prices"
    done = cli("reproduce", *names, "--quick", "--data", "files", "--out", "out", *DIRECT)
    page = (tmp_path / "out/reproductions.html").read_text()
    assert "agrees, 6 of 6" in done.out and "agrees, 7 of 7" in page
    for lacking in ("portfolio did not run", "wes-equity did not run", "stock-returns.csv"):
        assert lacking in done.out and lacking in page
    assert "Figure 2" in page and "Figure 14" in page

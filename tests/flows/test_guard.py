"""The guard on the data, and the notice of a night."""

import configparser
import json
import os
import re
import shlex
import shutil
import subprocess
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from wsgiref.simple_server import make_server

import numpy as np
import pandas as pd
import pytest

from flows import run_sweep, starter_sweep
from flows.stages.run import Run
from processes import started, wait_for
from storage import InputError, open_cube
from support import DIRECT, ROOT, drifting, readings, run, snapshot, sweep_of, write_sweep

DAYS = 70
NAMES = list("abcdefgh")
ZERO = {"gaps": "zero"}
SAA = {"saa": {"model": "saa"}}


def sales(days=DAYS + 1, names=NAMES):
    """Return daily sales, sorted by date. More days extend the same history."""
    units = np.random.default_rng(0).integers(100, 200, (days, len(NAMES))).astype(float)
    dates = pd.date_range("2023-10-16", periods=days, name="date")  # day 71 is Christmas
    wide = pd.DataFrame(units, dates, pd.Index(NAMES, name="item"))[names]
    return wide.stack().rename("units").reset_index()


def in_last(frame, days=1):
    return frame.date > frame.date.max() - pd.Timedelta(days=days)


def scaled(frame, factor, rows=True):
    return frame.assign(units=frame.units * np.where(rows, factor, 1))


def half_stop(frame, days):
    return frame[~(in_last(frame, days) & (frame.item > "d"))]


def half_blank(frame):
    return scaled(frame, np.nan, in_last(frame) & (frame.item > "d"))


def guarded(keys=None, **guard):
    sweep = sweep_of(methods=SAA, data={"series": "item", **(keys or {})}, guard=guard)
    return sweep | {"backtest": {"warm_up": 14, "train": 22, "short_series": "skip"}}


def check(sweep, cube, data, **options):
    """Run the guard alone, and return the run."""
    job = Run(sweep, cube, data, workers=1, in_process=True, log=lambda line: None, **options)
    job.prepare()
    with job.holding():
        job.check_data()
    return job


def kinds(warnings):
    return [warning.split(": ")[1] for warning in warnings]


def contents(cube):
    """Return the cube's files, apart from those that taking the lock writes."""
    files = snapshot(cube).items()
    return {path: content for path, content in files if not re.search("lock|token", path.name)}


@pytest.fixture(scope="module")
def cube_of(tmp_path_factory):
    """Return a function that gives last night's cube for some keys of [data]. Do not change it."""
    cubes = {}

    def make(keys, names=NAMES):
        key = repr((keys, names))
        if key not in cubes:
            cubes[key] = tmp_path_factory.mktemp("night") / "cube"
            run(guarded(keys), cubes[key], sales(DAYS, names))
        return cubes[key]

    return make


@pytest.fixture
def inbox(monkeypatch):
    """Return the notices that arrive. A path with "broken" in it refuses them."""
    notices = []

    def receive(request, respond):
        notices.append(json.loads(request["wsgi.input"].read(int(request["CONTENT_LENGTH"]))))
        respond("500 Broken" if "broken" in request["PATH_INFO"] else "200 OK", [])
        return []

    with make_server("127.0.0.1", 0, receive) as server, ThreadPoolExecutor(1) as pool:
        pool.submit(server.serve_forever, 0.02)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("WPFSWEEP_NOTIFY", f"json://127.0.0.1:{server.server_port}/topic")
        yield notices
        server.shutdown()


BAD = {
    "cut by date": ({}, lambda f: f[: len(f) // 40 * 32], "ends at 2023-12-10"),
    "cut by series": ({}, lambda f: f.sort_values(["item", "date"])[:340], "4 of 8 series"),
    "half absent": ({}, lambda f: f[f.item < "e"], "4 of 8 series"),
    "half lack the last day": ({}, lambda f: half_stop(f, 1), "4 of 8 series"),
    "half lack the last day, as zeros": (ZERO, lambda f: half_stop(f, 1), "4 of 8 series"),
    "half stop early, as zeros": (ZERO, lambda f: half_stop(f, 9), "4 of 8 series"),
    "half blank, as zeros": ({"missing": "zero"}, half_blank, "4 of 8 series"),
    "half blank, unobserved": ({"missing": "unobserved"}, half_blank, "4 of 8 series"),
    "the start is gone": ({}, lambda f: f[8 * 35 :], "50% of the history"),
    "all in grams": ({}, lambda f: scaled(f, 1000), "100% of the history"),
    "all in grams, as returns": ({"transform": "log_return"}, lambda f: scaled(f, 1000), "100%"),
    "last day in grams": ({}, lambda f: scaled(f, 1000, in_last(f)), "far outside"),
    "last day in tonnes": ({}, lambda f: scaled(f, 0.001, in_last(f)), "far outside"),
    "last day in grams, as logs": (
        {"transform": "log"},
        lambda f: scaled(f, 1000, in_last(f)),
        "far outside",
    ),
    "a known day in grams": ({}, lambda f: scaled(f, 1000, in_last(f, 2))[:-8], "far outside"),
    "a week of zeros": ({}, lambda f: scaled(g := sales(DAYS + 7), 0, in_last(g, 7)), "is 0"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_export_is_refused_and_the_cube_stays(cube_of, name):
    keys, spoil, words = BAD[name]
    cube = cube_of(keys)
    before = contents(cube)
    with pytest.raises(InputError, match=f"(?s){words}.*--accept-change"):
        run(guarded(keys), cube, spoil(sales()))
    assert contents(cube) == before


@pytest.mark.parametrize("name", ["the start is gone", "all in grams", "last day in tonnes"])
def test_a_lone_series_is_guarded(cube_of, name):
    frame = BAD[name][1](sales())
    with pytest.raises(InputError, match=BAD[name][2]):
        check(guarded(), cube_of({}, ["a"]), frame[frame.item == "a"])


ORDINARY = {
    "a new day": ({}, lambda f: f),
    "Christmas": ({}, lambda f: scaled(f, 0, in_last(f))),
    "Easter": ({}, lambda f: scaled(g := sales(DAYS + 4), 0, in_last(g, 4))),
    "half are closed, and say so": (ZERO, lambda f: scaled(f, 0, in_last(f) & (f.item > "d"))),
    "a rush": ({}, lambda f: scaled(f, 8, in_last(f))),
    "one series leaps": ({}, lambda f: scaled(f, 1000, in_last(f) & (f.item == "a"))),
    "one series is dropped": ({}, lambda f: f[f.item != "a"]),
    "a week is corrected": ({}, lambda f: scaled(f, 1.2, in_last(f, 7))),
    "the window moves on": ({}, lambda f: f[8:]),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_night_passes(cube_of, name):
    keys, change = ORDINARY[name]
    warnings = check(guarded(keys), cube_of(keys), change(sales())).warnings
    assert kinds(warnings) == (
        ["new wild values"] if name in ("a rush", "one series leaps") else []
    )


@pytest.mark.parametrize("gaps", ["zero", "unobserved"])
def test_series_that_often_close_together_are_not_lost(tmp_path, gaps):
    frame, sweep = sales(), guarded({"gaps": gaps, "frequency": "1D"})
    frame = frame[~((frame.date == "2023-11-01") & (frame.item > "d"))]
    run(sweep, tmp_path / "cube", frame[~in_last(frame)])
    assert not check(sweep, tmp_path / "cube", half_stop(frame, 1)).warnings
    with pytest.raises(InputError, match="4 of 8 series"):
        check(sweep, tmp_path / "cube", frame[~(in_last(frame) & frame.item.isin(list("aceg")))])


def test_a_closure_trips_once_when_it_outlasts_a_holiday(tmp_path):
    def closed_for(days):
        frame = sales(DAYS + days)
        return scaled(frame, 0, in_last(frame, days))

    run(guarded(), tmp_path / "cube", closed_for(4))
    with pytest.raises(InputError, match="last 5 periods"):
        run(guarded(), tmp_path / "cube", closed_for(5))
    run(guarded(), tmp_path / "cube", closed_for(5), accept_change=True)
    assert not check(guarded(), tmp_path / "cube", closed_for(6)).warnings


def test_pooled_readings_are_guarded(tmp_path):
    methods = {"persistence": {"model": "persistence"}}
    sweep = sweep_of("distribution", methods, data={"period": "1D"}, guard={})
    frame = readings(41)
    run(sweep, tmp_path / "cube", frame[:"2021-04-09"])
    assert not check(sweep, tmp_path / "cube", frame).warnings
    with pytest.raises(InputError, match="100% of the history"):
        check(sweep, tmp_path / "cube", frame * 1000)


def test_a_file_cut_inside_its_last_number_is_refused(tmp_path):
    export, cube = tmp_path / "sales.csv", tmp_path / "cube"
    sales(DAYS).to_csv(export, index=False)
    run(guarded(), cube, export)
    export.write_text(sales().to_csv(index=False)[:-4])
    with pytest.raises(InputError, match="middle of a line"):
        run(guarded(), cube, export)
    run(guarded(), cube, export, accept_change=True)
    export.write_text(sales(DAYS + 2).to_csv(index=False).rstrip())  # as this exporter always does
    assert not check(guarded(), cube, export).warnings


def test_age_counts_from_the_end_of_the_last_period_and_only_if_asked(tmp_path):
    frame = sales()
    frame["date"] += pd.Timestamp.now("UTC").tz_localize(None).normalize() - frame.date.max()
    frame["date"] -= pd.Timedelta(days=5)
    assert not check(guarded(max_age_days=6), tmp_path / "cube", frame).warnings
    with pytest.raises(InputError, match=r"guard\.max_age_days"):
        check(guarded(max_age_days=3), tmp_path / "cube", frame)
    with pytest.raises(InputError, match="needs dates"):
        check(guarded(max_age_days=3), tmp_path / "cube", frame.drop(columns="date"))


def test_a_changed_sweep_is_no_bad_export(tmp_path):
    def sweep(train=22, **keys):
        data = {"each_column": True, "transform": "boxcox", **keys}
        return sweep_of(methods=SAA, data=data, guard={}, backtest={"warm_up": train - 8})

    frame, cube = drifting(columns=4), tmp_path / "cube"
    run(sweep(), cube, frame)
    assert not check(sweep(train=28), cube, frame).warnings  # Box-Cox learns other exponents
    assert not check(sweep(last_period="unfinished", frequency="1M"), cube, frame[:-1]).warnings
    with pytest.raises(InputError, match="100% of the history"):
        check(sweep(columns=["a"]), cube, frame * 1000)
    run(sweep(columns=["a"]), cube, frame)
    assert not check(sweep(columns=["a"]), cube, drifting(41, columns=4)).warnings


def test_the_keys_move_the_limits_and_leave_the_cube_alone(cube_of, tmp_path):
    cube = shutil.copytree(cube_of({}), tmp_path / "cube")
    for name, keys in {
        "half absent": {"max_lost": 0.5},
        "the start is gone": {"max_revised": 0.6},
        "last day in grams": {"max_jump": 5000},
        "cut by date": {"action": "off"},
    }.items():
        warnings = check(guarded(**keys), cube, BAD[name][1](sales())).warnings
        assert kinds(warnings) == (["new wild values"] if name == "last day in grams" else [])
    assert run(guarded(max_lost=0.9), cube, sales(DAYS)).computed == 0
    assert open_cube(cube).attrs == open_cube(cube_of({})).attrs
    assert run(guarded(), cube, sales(40), start_over=True).computed


def test_init_writes_the_guard_and_one_flag_accepts(cli, inbox):
    drifting(60, 1).to_csv("data.csv")
    cli("init", "data.csv")
    tables = tomllib.loads(Path("sweep.toml").read_text())
    write_sweep(
        Path("sweep.toml"), sweep_of(methods=SAA, guard=tables["guard"], data=tables["data"])
    )
    arguments = ("run", "sweep.toml", "--out", "cube", *DIRECT)
    cli(*arguments)
    drifting(50, 1).to_csv("data.csv")
    assert "ends at 2019-02-01" in cli(*arguments, code=2).err
    cli(*arguments, "--accept-change")
    cli(*arguments)
    assert [notice["type"] for notice in inbox] == ["success", "failure", "success", "success"]
    assert ["ends at 2019-02-01" in n["message"] for n in inbox] == [False, True, True, False]
    assert ["no new period" in n["message"] for n in inbox] == [False, False, False, True]
    assert "last period known is 2019-12-01" in inbox[0]["message"]
    assert "History was revised" in inbox[2]["message"]


def test_a_sweep_without_the_table_only_warns(tmp_path, inbox, monkeypatch, capsys):
    monkeypatch.setenv("WPFSWEEP_NOTIFY_ON", "failure")
    sweep = starter_sweep(sales()) | {"methods": SAA, "backtest": {"train": 22}}
    sweep["output"]["report"] = False
    for frame in (sales(DAYS), half_stop(sales(), 1)):
        assert run_sweep(sweep, tmp_path / "cube", data=frame, direct=True, workers=1).computed
    (notice,) = inbox
    assert notice["type"] == "warning"
    assert "4 of 8 series" in notice["message"]
    assert "These end before the data does" in notice["message"]
    assert "4 of 8 series" in capsys.readouterr().err


def test_a_name_stays_text_in_a_notice(tmp_path, inbox):
    frame = sales().replace({"item": {"h": "[a](//x) <!channel> @all"}})
    run(guarded(), tmp_path / "[b](c)", frame[:-1])
    text = inbox[0]["title"] + inbox[0]["message"]
    assert "[a](//x) <!channel> @all" in text.replace("\u200b", "")
    assert [markup for markup in ("](", "<!", "@a") if markup in text] == []


def test_a_night_that_is_stuck_in_compiled_code_says_so(tmp_path, inbox):
    write_sweep(tmp_path / "sweep.toml", guarded() | {"run": {"stall_seconds": 0.2}}, sales())
    (tmp_path / "script.py").write_text(
        "import itertools\nfrom flows.cli import main\nfrom flows.process import last_resort\n"
        "from flows.stages.run import Run\nlast_resort.GRACE_SECONDS = 0.1\n"
        "def loop(run):\n    with last_resort.exit_after_silence(0.1):\n"
        "        sum(itertools.repeat(0))\nRun.plan = loop\nmain()"
    )
    arguments = ("script.py", "run", "sweep.toml", "--out", "cube", *DIRECT)
    with started("python", *arguments, cwd=tmp_path) as process:
        assert process.wait(200) == 1
        wait_for(lambda: inbox, 60)
    assert [(n["type"], "stuck" in n["message"]) for n in inbox] == [("failure", True)]


def test_systemd_is_silent_only_if_a_notice_of_failure_went(cli, tmp_path, inbox, monkeypatch):
    def setting(unit, key):
        parser = configparser.ConfigParser(interpolation=None)
        parser.read(ROOT / "deploy" / unit)
        return parser["Service"].get(key, "").replace("%t", str(tmp_path)).replace("$$", "$")

    def systemd_speaks(*flags, code):
        subprocess.run(shlex.split(setting("wpfsweep.service", "ExecStartPre") or "true"))
        cli("run", "sweep.toml", "--out", "cube", *DIRECT, *flags, code=code)
        condition = shlex.split(setting("wpfsweep-failed.service", "ExecCondition"))
        status = os.environ | {"MONITOR_EXIT_STATUS": str(code)}
        return subprocess.run(condition, env=status).returncode == 0

    for assignment in setting("wpfsweep.service", "Environment").split():
        monkeypatch.setenv(*assignment.split("="))
    write_sweep(tmp_path / "sweep.toml", sweep_of(methods=SAA), drifting())
    assert not systemd_speaks("--data", "absent.csv", code=2)
    assert systemd_speaks("--no-such-flag", code=2)
    assert systemd_speaks(code=0)  # had it crashed after its notice of success
    monkeypatch.setenv("WPFSWEEP_NOTIFY", os.environ["WPFSWEEP_NOTIFY"] + "/broken")
    assert systemd_speaks("--data", "absent.csv", code=2)

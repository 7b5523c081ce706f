import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from support import (
    DIRECT,
    assert_same_cube,
    command,
    drifting,
    group,
    run,
    snapshot,
    sweep_of,
    write_sweep,
)


@pytest.mark.slow
def test_every_way_of_running_gives_the_same_cube(tmp_path):
    sweep = write_sweep(
        tmp_path / "sweep.toml", sweep_of("portfolio", data={"transform": "return"}), drifting(60)
    )
    (tmp_path / "tasks.py").write_text("raise SystemExit('the user has a tasks.py')")
    (tmp_path / "flows").mkdir()
    (tmp_path / "flows" / "__init__.py").write_text("raise SystemExit('the user has flows')")
    ways = {"direct": DIRECT, "one": ("--workers", 1), "two": ("--workers", 2)}
    for name, flags in ways.items():
        done = command("run", sweep, "--out", name, *flags, cwd=tmp_path)
        assert "MCS p" in done.stdout
        assert len(done.stderr.splitlines()) < 7, done.stderr
        for path in ("methods/wpf", "methods/window", "summary"):
            xr.testing.assert_identical(
                group(tmp_path / name, path), group(tmp_path / "direct", path)
            )


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_workers_import_no_prefect(tmp_path):
    (tmp_path / "probe.py").write_text(
        "import sys, wpfmodels\n"
        "class Probe(wpfmodels.WeightingModel):\n"
        "    def weigh(self, history):\n"
        "        assert 'prefect' not in sys.modules\n"
        "        return [1] * len(history)\n"
    )
    write_sweep(
        tmp_path / "sweep.toml", sweep_of(methods={"probe": {"model": "probe:Probe"}}), drifting()
    )
    (tmp_path / "script.py").write_text(
        "from flows import run_sweep\nr = run_sweep('sweep.toml', "
        "'cube')\nprint(r.computed, r.failed)"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.stdout == "27 0\n", done.stderr


def test_blocks_do_not_change_the_cube(tmp_path, monkeypatch):
    run(sweep_of("regression"), tmp_path / "large", drifting())
    monkeypatch.setattr("tasks.compute.layouts.BLOCK_SECONDS", 1e-3)
    run(sweep_of("regression"), tmp_path / "small", drifting())
    assert len(list((tmp_path / "small/methods/wpf/status").glob("c.*"))) > 5
    assert_same_cube(tmp_path / "large", tmp_path / "small")


@pytest.mark.filterwarnings("error")
def test_plain_xarray_opens_the_cube(tmp_path):
    frame = drifting()
    run(sweep_of(), tmp_path / "cube", frame)
    cells = xr.open_zarr(tmp_path / "cube", group="methods/window").sel(size=5, series="all")
    known = cells.sel(origin="2017-01-01")
    order = frame[:"2017-01-01"].tail(5).quantile(0.8, interpolation="lower")
    assert known.decision.values == pytest.approx(order.values)
    surplus = order - frame.loc["2017-02-01"]
    assert known.cost.values == pytest.approx(np.maximum(surplus, -4 * surplus).sum())
    assert known.weights.sel(observation=slice("2016-09", "2017-01")).values == pytest.approx(
        [0.2] * 5
    )
    assert cells.status.values.tolist() == [1] * 26 + [2]


def test_series_of_different_lengths_are_independent(tmp_path):
    frames = {
        "long": drifting(45),
        "late": drifting(50, seed=1)[12:] * 100,
        "holey": drifting(45, seed=2).drop(pd.Timestamp("2015-06-01")),
    }
    methods = {"saa": {"model": "saa"}, "wpf": {"model": "wpf", "penalty": "auto"}}
    long = pd.concat(frames, names=["shop"])
    together = run(
        sweep_of(methods=methods, data={"series": "shop", "gaps": "ignore"}), tmp_path / "all", long
    )
    for name, frame in frames.items():
        alone = run(sweep_of(methods=methods, data={"gaps": "ignore"}), tmp_path / name, frame)
        apart = {"series": None, "dm_adjusted_pvalue": None}  # which counts the series
        assert [r | apart for r in together.summary if r["series"] == name] == [
            r | apart for r in alone.summary
        ]
        wpf_cells = group(tmp_path / name, "methods/wpf").squeeze("series", drop=True)
        shared = group(tmp_path / "all", "methods/wpf").sel(series=name, drop=True)
        xr.testing.assert_allclose(wpf_cells, shared.reindex_like(wpf_cells))
        assert (shared.status != 6).sum() == wpf_cells.status.size


def test_auto_penalties_span_the_range_at_any_scale(tmp_path):
    for scale in (1e-6, 1e6):
        run(
            sweep_of(methods={"wpf": {"model": "wpf", "penalty": "auto"}}),
            tmp_path / str(scale),
            drifting() * scale,
        )
        largest = (
            group(tmp_path / str(scale), "methods/wpf")
            .weights.isel(series=0, origin=0)
            .max("observation")
        )
        assert largest[0] > 0.5
        assert largest[-2] < 2.01 / 14


def test_weights_can_be_thinned_or_left_out(tmp_path):
    run(sweep_of(output={"weights_every": 10}), tmp_path / "thin", drifting())
    totals = group(tmp_path / "thin", "methods/saa").weights.sum("observation")[0]
    assert totals.values == pytest.approx(1.0 * (np.arange(14, 41) % 10 == 0))
    run(sweep_of(output={"weights": False}), tmp_path / "none", drifting())
    assert "weights" not in group(tmp_path / "none", "methods/saa")


def test_a_dry_run_counts_and_writes_nothing(cli, tmp_path):
    write_sweep(tmp_path / "sweep.toml", sweep_of(), drifting())
    total = cli("run", "sweep.toml", "--out", "cube", "--dry-run").out.splitlines()[-3].split()
    assert total[:3] == ["Total", str(8 * 27), "4"]
    assert not (tmp_path / "cube").exists()


def damaged_blocks(row, value):
    frame = drifting()
    frame.iloc[row, 1] = value
    return frame


BAD = {
    "file": (sweep_of(data={"path": "nowhere.csv"}), None, "no file"),
    "column": (sweep_of(data={"columns": ["a", "bb"]}), drifting(), "no column 'bb'"),
    "cell": (sweep_of(), damaged_blocks(9, np.nan), "row 11 (2015-10-01), column 'b' has no value"),
    "gap": (sweep_of(), drifting().drop(pd.Timestamp("2015-06-01")), "follows 2015-05-01"),
    "log": (
        sweep_of(data={"transform": "log"}),
        damaged_blocks(3, 0),
        "row 5 (2015-04-01), column 'b' is 0",
    ),
    "short": (sweep_of(), drifting(20), "too short"),
    "key": (sweep_of(backtest={"tuning_windw": 3}), drifting(), "Did you mean 'tuning_window'"),
    "table": (sweep_of(backtests={}), drifting(), "Did you mean 'backtest'"),
    "parameter": (
        sweep_of(methods={"w": {"model": "wpf", "penalti": 1}}),
        drifting(),
        "Did you mean 'penalty'",
    ),
    "value": (
        sweep_of(methods={"w": {"model": "wpf", "penalty": [1, -2]}}),
        drifting(),
        "methods.w.penalty is -2",
    ),
    "model": (sweep_of(methods={"w": {"model": "wfp"}}), drifting(), "Did you mean 'wpf'"),
    "kind": (sweep_of("regresion"), drifting(), "Did you mean 'regression'"),
    "baseline": (sweep_of(backtest={"baseline": "sa"}), drifting(), "Did you mean 'saa'"),
    "range": (
        sweep_of(methods={"w": {"model": "window", "size": {"start": 1, "stop": 1e9, "step": 1}}}),
        drifting(),
        "longer step",
    ),
    "untuned": (sweep_of(backtest={"warm_up": 22}), drifting(), "no cost is realised"),
    "huge": (
        sweep_of(data={"generator": "multimodal", "replications": 10**9}),
        None,
        "the limit is",
    ),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_input_gets_a_short_message(cli, tmp_path, name):
    sweep, frame, message = BAD[name]
    write_sweep(tmp_path / "sweep.toml", sweep, frame)
    before = snapshot(tmp_path)
    done = cli("run", "sweep.toml", "--out", "cube", code=2)
    assert message in done.err
    assert len(done.err.splitlines()) == 1
    assert not done.out
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("out", ["taken", "taken/notes.txt", "other.zarr"])
def test_a_place_that_holds_something_else_is_left_alone(cli, tmp_path, out):
    write_sweep(tmp_path / "sweep.toml", sweep_of(), drifting())
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken/notes.txt").write_text("mine")
    xr.Dataset({"x": [1]}).to_zarr(tmp_path / "other.zarr", consolidated=False)
    before = snapshot(tmp_path)
    assert "name a" in cli("run", "sweep.toml", "--out", out, "--start-over", code=2).err
    assert snapshot(tmp_path) == before


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-c", "from flows.cli import main; main()", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {
        "numpy",
        "pandas",
        "numba",
        "prefect",
        "dask",
        "zarr",
        "pydantic",
        "scipy",
    }


def test_a_worker_imports_neither_prefect_nor_pandas():
    code = "import sys, tasks.worker; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "zarr" in loaded
    assert not {"prefect", "pandas"} & set(loaded)

"""What makes many series quick changes no result."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from examples import PROBLEMS
from support import ROOT, assert_same_cube, command, drifting, group, run, sweep_of, write_sweep
from tasks.reduce import tune
from wpfmodels.problems.apart import ColumnsApart

METHODS = {
    "naive": {"model": "naive", "season": [1, 4]},
    "window": {"model": "window", "size": [3, 8], "base": ["none", "holt_winters"]},
    "smoothing": {"model": "smoothing", "decay": [0.1, 0.5], "season": 4, "unlike_season": 0.5},
}


def shops(periods=40, count=7):
    """Counts and decimals; most have the same months, and the last has stopped."""
    frames = {k: drifting(periods, 2, k).round(k % 2)[3 * (k % 3 == 0) :] for k in range(count)}
    frames[count] = drifting(45)[:periods]
    return pd.concat(frames, names=["shop"])


@pytest.mark.slow
@pytest.mark.parametrize("problem", ["newsvendor", "lead_time", "forecast", "pinball"])
def test_series_side_by_side_equal_one_by_one(tmp_path, monkeypatch, problem):
    sweep = sweep_of(methods=METHODS, problem=PROBLEMS[problem], data={"series": "shop"})
    with monkeypatch.context() as patch:
        patch.setattr(
            "tasks.compute.cells.BlockFiller._fill_series", None
        )  # no series is left to it
        run(sweep, tmp_path / "together", shops())
    monkeypatch.setattr(ColumnsApart, "takes_columns_apart", lambda *_: False)
    run(sweep, tmp_path / "alone", shops())
    assert_same_cube(tmp_path / "together", tmp_path / "alone")


@pytest.fixture
def short_blocks(monkeypatch):
    monkeypatch.setattr("tasks.compute.layouts.BLOCK_ORIGINS", 10)
    monkeypatch.setattr("storage.cubes.layout.BAND_CELLS", 1)
    monkeypatch.setattr("tasks.compute.layouts.BLOCK_SERIES", 4)
    monkeypatch.setattr("tasks.compute.layouts.FEW_CELLS", 1)


@pytest.mark.slow
@pytest.mark.parametrize("problem", ["forecast", "portfolio"])
def test_a_night_tunes_only_what_is_new(tmp_path, monkeypatch, short_blocks, problem):
    sweep = sweep_of(methods=METHODS, problem=PROBLEMS[problem], data={"series": "shop"})
    sweep["methods"].pop("smoothing")
    sweep["problem"] |= {"trading_cost": 0.05} if problem == "portfolio" else {}
    cube, read, firsts = tmp_path / "cube", tune.read_cells, []
    monkeypatch.setattr(tune, "read_cells", lambda *given: firsts.append(given[-1]) or read(*given))

    def night(frame):
        firsts.clear()
        result, first = run(sweep, cube, frame), min(firsts)
        assert result.notes == run(sweep, tmp_path / "fresh", frame, start_over=True).notes
        assert_same_cube(cube, tmp_path / "fresh")
        return first

    run(sweep, cube, shops(58))
    assert night(shops(59)) >= 36
    revised = shops(59)
    revised.iloc[30] += 1
    assert night(revised) == 0
    sweep["backtest"]["tuning_window"] = 4
    assert night(revised) == 0
    for k, entry in enumerate(filter(Path.is_file, (cube / "_run/cache").rglob("*"))):
        entry.write_bytes(entry.read_bytes()[: 100 * k])
    assert night(revised) == 0
    assert night(revised) >= 36
    shutil.rmtree(cube / "_run")
    assert night(revised) == 0


@pytest.mark.slow
def test_workers_reduce_the_portions(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, tasks.reduce.results as r, tasks.reduce.summary as s\n"
        "r.PORTION_NUMBERS, compare = 100, s.compare\n"
        "s.compare = lambda *a: open(f'pid-{os.getpid()}', 'w').close() or compare(*a)\n"
    )
    methods = {**METHODS, "blend": {"model": "blend"}}
    sweep = sweep_of(methods=methods, data={"series": "shop"}, backtest={"tune_by": "panel"})
    file = write_sweep(tmp_path / "sweep.toml", sweep, shops(count=60))
    env = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    command("run", file, "--out", "workers", "--direct", "--workers", 2, cwd=tmp_path, env=env)
    assert len(list(tmp_path.glob("pid-*"))) == 2
    run(file, tmp_path / "here")
    assert_same_cube(tmp_path / "workers", tmp_path / "here")


def test_weights_that_a_formula_gives_need_not_be_stored(cli):
    run(sweep_of(output={"weights": "solved"}), "cube", drifting())
    assert "weights" in group("cube", "methods/wpf")
    assert "weights" not in group("cube", "methods/window")
    listed = cli("query", "cube", "--weights", "--method", "window", "--where", "size=5").out
    assert listed.count(" 0.2\n") == 5


@pytest.mark.slow
def test_a_dry_run_estimates_billions_of_cells_and_refuses_too_many(cli, tmp_path):
    frame = pd.DataFrame(np.ones((1100, 1000))).add_prefix("s")
    for size, code in ((9000, 0), (10_000, 2)):
        methods = {"window": {"model": "window", "size": {"start": 1, "stop": size, "step": 1}}}
        sweep = sweep_of(methods=methods, data={"each_column": True}, output={"weights": False})
        done = cli(
            "run",
            write_sweep(tmp_path / "s.toml", sweep, frame),
            "--out",
            "c",
            "--dry-run",
            code=code,
        )
        if code:
            assert "the limit is 10,000,000,000" in done.err
        else:
            cells, _, _, files, _ = done.out.splitlines()[-3].split()[1:]
            assert (int(cells), int(files) < 100_000) == (9000 * 1000 * 1087, True)
            assert all(words in done.out for words in ("on one core", "of memory", "of disk"))

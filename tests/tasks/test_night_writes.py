"""A night leaves finished chunks alone, and a crash within it loses nothing."""

import os
import shutil

import pandas as pd
import pytest
import xarray as xr

from storage.cubes import groups
from support import assert_same_cube, drifting, run, sweep_of


@pytest.fixture(autouse=True)
def short_chunks(monkeypatch):
    monkeypatch.setattr("tasks.compute.layouts.CHUNK_BYTES", 1)


def sweep(step):
    methods = {"saa": {"model": "saa", "base": "last"}}
    backtest = {"step": step, "warm_up": 14, "train": 22}
    problem = {"kind": "forecast", "horizons": [1, 2]}
    return sweep_of(methods=methods, problem=problem, backtest=backtest, output={"weights": False})


def chunks(cube):
    """Each chunk of the costs, by its place along the origins, with what a rewrite would change."""
    files = (cube / "methods/saa/cost").glob("c.*")
    return {int(path.name.split(".")[2]): path.stat().st_ino for path in files}


@pytest.mark.parametrize("step", [1, 3, 7])
def test_a_night_rewrites_only_the_chunks_of_open_origins(tmp_path, step):
    cube = tmp_path / "cube"
    run(sweep(step), cube, drifting(80))
    for periods in range(81, 85):
        before = chunks(cube)
        shutil.copytree(cube, tmp_path / str(periods), copy_function=os.link)  # no inode is reused
        run(sweep(step), cube, drifting(periods))
        rewritten = [place for place, inode in before.items() if chunks(cube)[place] != inode]
        assert len(before) > 8
        assert min(rewritten, default=len(before)) >= len(before) - 2
    run(sweep(step), tmp_path / "fresh", drifting(84))
    assert_same_cube(cube, tmp_path / "fresh")


@pytest.mark.parametrize("step_name", ["seal", "write_labels"])
def test_a_crash_while_the_last_origin_is_replaced_loses_nothing(tmp_path, monkeypatch, step_name):
    cube, real = tmp_path / "cube", getattr(groups, step_name)
    first = run(sweep(7), cube, drifting(80))

    def crash(location, path, layout):
        real(location, path, layout)
        if path.startswith("methods/"):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(groups, step_name, crash)
        run(sweep(7), cube, drifting(81))
    assert run(sweep(7), cube, drifting(81)).reused == first.computed - 1
    run(sweep(7), tmp_path / "fresh", drifting(81))
    assert_same_cube(cube, tmp_path / "fresh")


def test_a_replaced_origin_keeps_no_value_of_a_series_that_has_passed_it(tmp_path, monkeypatch):
    """Both series end at 80. The next night, one ends at 81 and the other at 83."""
    monkeypatch.setattr("tasks.compute.layouts.BLOCK_SERIES", 1)
    monkeypatch.setattr("tasks.compute.layouts.FEW_CELLS", 1)
    tables = sweep(7)
    tables["data"] = tables.get("data", {}) | {"series": "item", "time": "day", "columns": "sold"}

    def sales(*ends):
        rows = [(day, f"s{k}", day * 7 % 11) for k, end in enumerate(ends) for day in range(end)]
        return pd.DataFrame(rows, columns=["day", "item", "sold"])

    run(tables, tmp_path / "grown", sales(80, 80))
    run(tables, tmp_path / "grown", sales(81, 83))
    run(tables, tmp_path / "fresh", sales(81, 83))
    grown, fresh = (
        xr.open_zarr(tmp_path / name, group="methods/saa") for name in ("grown", "fresh")
    )
    xr.testing.assert_allclose(grown, fresh)


def test_a_night_keeps_the_finished_chunks_of_data_and_a_revision_changes_only_its_own(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("tasks.prepare.stored.SHORTEST_SPAN", 32)
    cube, frame = tmp_path / "cube", drifting(82)

    def rewritten_by(data):
        files = sorted((cube / "data/values").glob("c.*"))
        before = [path.stat().st_mtime_ns for path in files]
        run(sweep(1), cube, data)
        return [path.stat().st_mtime_ns != old for path, old in zip(files, before, strict=True)]

    run(sweep(1), cube, frame[:80])
    assert rewritten_by(frame) == [False, False, True]
    frame.iloc[40] += 1
    assert rewritten_by(frame) == [False, True, False]
    run(sweep(1), tmp_path / "fresh", frame)
    assert_same_cube(cube, tmp_path / "fresh")


def test_a_file_system_without_hard_links_gets_the_same_data(tmp_path, monkeypatch):
    def refuse(*paths):
        raise PermissionError

    run(sweep(1), tmp_path / "cube", drifting(80))
    monkeypatch.setattr(os, "link", refuse)
    run(sweep(1), tmp_path / "cube", drifting(81))
    run(sweep(1), tmp_path / "fresh", drifting(81))
    assert_same_cube(tmp_path / "cube", tmp_path / "fresh")

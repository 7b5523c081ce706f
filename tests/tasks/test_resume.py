import os
import shutil
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from examples import PROBLEMS, WEIGHED, data_for, informed, is_pooled, recipe_sweep, sweep_for
from storage import InputError
from support import assert_same_cube, drifting, group, run, snapshot, sweep_of

WAITING = {
    "log_score": 3,
    "histogram": 6,
    "in_sample": 0,
    "lead_time": 3,
    "forecast": 3,
    "pinball": 2,
}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    run(sweep_of(), folder, drifting())
    return folder


@pytest.fixture
def cube(tmp_path, undisturbed):
    return shutil.copytree(undisturbed, tmp_path / "cube")


def assert_fresh(cube, sweep, frame):
    run(sweep, cube.with_name("fresh"), frame, start_over=True)
    assert_same_cube(cube, cube.with_name("fresh"))


@pytest.mark.slow
@pytest.mark.parametrize("problem", PROBLEMS)
def test_adding_rows_night_by_night(tmp_path, problem):
    sweep, frame, cube = sweep_for(problem), data_for(problem), tmp_path / "cube"
    days = frame.index.normalize().unique()
    waiting = WAITING.get(problem, 1)
    first = run(sweep, cube, frame[frame.index < days[-2]])
    settings = sum(
        group(cube, f"methods/{name}").status[0, ..., -1].size
        for name in sweep["methods"].keys() - {"blend"}
    )
    for end in (days[-1], pd.Timestamp.max):
        result = run(sweep, cube, frame[frame.index < end])
        assert result.computed == settings * (1 + waiting)  # the new origin, and those left open
    assert result.cells == first.cells + 2 * settings * (problem != "in_sample")
    assert run(sweep, cube, frame).computed == 0
    assert_fresh(cube, sweep, frame)


@pytest.mark.slow
@pytest.mark.parametrize(("problem", "coming"), [(p, 3 * (k % 2)) for k, p in enumerate(WEIGHED)])
def test_bases_and_blends_night_by_night(tmp_path, problem, coming):
    sweep, cube = recipe_sweep(problem), tmp_path / "cube"
    for periods in (38, 39, 40):
        frame = informed(periods, coming)
        if is_pooled(problem):
            frame = data_for(problem)[: f"2021-04-{periods - 31 - coming:02}"]
        result = run(sweep, cube, frame)
    assert result.reused > 2 * result.computed > 0
    assert_fresh(cube, sweep, frame)


@pytest.mark.slow
def test_a_revised_covariate_outdates_only_the_cells_that_used_it(tmp_path):
    methods = {
        "blind": {"model": "saa", "base": "last"},
        "flags": {"model": "saa", "unlike_covariate": 0.1, "covariates": "holiday"},
        "prices": {"model": "saa", "base": "structural", "covariates": "price"},
    }
    sweep = sweep_of(methods=methods, data={"covariates": ["holiday", "price", "weather"]})
    frame, cube = informed(40, 1), tmp_path / "cube"
    run(sweep, cube, frame)
    for column, value, row, outdated in [
        ("weather", "hail", 5, 0),
        ("price", 9, 35, 6),
        ("holiday", 2, 40, 1),
    ]:
        frame.loc[frame.index[row], column] = value
        assert run(sweep, cube, frame).computed == outdated
        assert_fresh(cube, sweep, frame)


@pytest.mark.slow
def test_a_new_horizon_or_a_base_extends_the_cube(tmp_path):
    sweep, cube = sweep_of(problem={"kind": "forecast", "horizons": [2]}), tmp_path / "cube"
    run(sweep, cube, drifting())
    sweep["methods"]["window"]["base"] = ["none", "last"]
    assert run(sweep, cube, drifting()).computed == 2 * 27
    sweep["problem"]["horizons"] = [1, 2, 4]
    run(sweep, cube, drifting())
    assert_fresh(cube, sweep, drifting())
    with pytest.raises(InputError, match=r"problem.horizons.*--start-over"):
        run(sweep_of(problem={"kind": "forecast", "horizons": [2]}), cube, drifting())


def test_growing_past_the_chunks(cube):
    assert run(sweep_of(), cube, drifting(150)).reused == 8 * 26
    assert_fresh(cube, sweep_of(), drifting(150))


def test_fractions_move_the_splits_but_keep_the_cells(tmp_path):
    sweep = sweep_of(backtest={"train": 0.6, "warm_up": 14})
    run(sweep, tmp_path / "cube", drifting(36))
    assert run(sweep, tmp_path / "cube", drifting()).computed == 8 * 5
    assert_fresh(tmp_path / "cube", sweep, drifting())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "table", "new"),
    [
        ("window", {"model": "window", "size": [5, 10, 20]}, 1),
        ("window", {"model": "window", "size": [3, 5, 7, 10]}, 2),
        ("wpf", {"model": "wpf", "penalty": [2, 10, np.inf], "metric": ["l2", "l1"]}, 3),
        ("another", {"model": "window", "size": 4}, 1),
    ],
)
def test_a_wider_grid_or_a_new_method(cube, method, table, new):
    sweep = sweep_of()
    sweep["methods"][method] = table
    assert run(sweep, cube, drifting()).computed == 27 * new
    assert_fresh(cube, sweep, drifting())


@pytest.mark.slow
def test_a_narrower_sweep_leaves_its_cells(cube):
    before = {name: group(cube, f"methods/{name}") for name in ("window", "wpf", "smoothing")}
    narrow = sweep_of(
        methods={
            "window": {"model": "window", "size": 10},
            "wpf": {"model": "wpf", "penalty": [10, 2]},
        }
    )
    result = run(narrow, cube, drifting())
    assert result.computed == 0
    assert result.summary == run(narrow, cube.with_name("fresh"), drifting()).summary
    for name, cells in before.items():
        xr.testing.assert_equal(group(cube, f"methods/{name}"), cells)
    revised = drifting(44)
    revised.iloc[30] += 1
    run(narrow, cube, revised)
    assert run(sweep_of(), cube, revised).computed == 5 * 15
    assert_fresh(cube, sweep_of(), revised)


@pytest.mark.slow
def test_new_series_and_retired_ones(tmp_path):
    frames = {
        "m": drifting(),
        "a": drifting(46, seed=1)[3:],
        "z": drifting(seed=2).shift(-4, freq="MS"),
    }
    sweep, cube = sweep_of(data={"series": "shop"}), tmp_path / "cube"

    def long(names):
        return pd.concat({name: frames[name] for name in names}, names=["shop"])

    run(sweep, cube, long("m"))
    assert run(sweep, cube, long("ma")).computed == 8 * 30
    retired = run(sweep, cube, long("az"))
    assert (retired.computed, {record["series"] for record in retired.summary}) == (
        8 * 27,
        {"a", "z"},
    )
    assert run(sweep, cube, long("maz")).computed == 0
    assert_fresh(cube, sweep, long("maz"))


def test_more_replications_and_settings(tmp_path):
    def sweep(replications, goods):
        data = {
            "generator": "multimodal",
            "periods": 30,
            "replications": replications,
            "goods": goods,
        }
        return sweep_of(data=data, backtest={"tuning": "ex_post"})

    first = run(sweep(2, [1]), tmp_path / "cube")
    assert run(sweep(3, [1, 2]), tmp_path / "cube").reused == first.cells
    assert_fresh(tmp_path / "cube", sweep(3, [1, 2]), None)


def test_tuning_and_test_settings_recompute_nothing(cube):
    changed = sweep_of(
        backtest={"tuning_window": 3, "train": 25, "baseline": "wpf", "level": 0.8, "seed": 4}
    )
    assert run(changed, cube, drifting()).computed == 0
    assert_fresh(cube, changed, drifting())
    earlier = sweep_of(backtest={"warm_up": 11})
    assert run(earlier, cube, drifting()).computed == 8 * 3
    assert_fresh(cube, earlier, drifting())


def test_revised_history_is_reported_and_recomputed(cube, capsys):
    revised = drifting()
    revised.loc["2017-09-01", "b"] += 5
    assert run(sweep_of(), cube, revised).computed == 8 * 9
    assert "revised, and is recomputed: 'all' from 2017-09-01" in capsys.readouterr().err
    assert_fresh(cube, sweep_of(), revised)
    assert run(sweep_of(), cube, revised[:35]).computed == 8
    assert_fresh(cube, sweep_of(), revised[:35])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sweep", "key"),
    [
        (sweep_of("regression"), "problem.kind"),
        (sweep_of(problem={"underage": 2}), "problem.underage"),
        (sweep_of(data={"transform": "log"}), "data.transform"),
        (sweep_of(data={"columns": ["a"]}), "data.columns"),
        (sweep_of(methods={"wpf": {"model": "wpf", "penalty": 2, "metric": "l2"}}), "wpf.metric"),
        (sweep_of(methods={"wpf": {"model": "saa"}}), "wpf.model"),
    ],
)
def test_a_changed_meaning_needs_start_over(cube, sweep, key):
    before = snapshot(cube)
    with pytest.raises(InputError, match=f"{key}.*--start-over"):
        run(sweep, cube, drifting())
    assert snapshot(cube) == before
    assert run(sweep, cube, drifting(), start_over=True).reused == 0
    assert_fresh(cube, sweep, drifting())


@pytest.mark.parametrize(
    ("key", "policy", "spoil"),
    [
        ("missing", "unobserved", lambda frame: frame.drop(frame.index[42]).reindex(frame.index)),
        ("gaps", "ignore", lambda frame: frame.drop(frame.index[42])),
        ("duplicates", "last", lambda frame: pd.concat([frame, frame[-1:] + 1])),
    ],
)
def test_the_policy_that_an_error_suggests_keeps_the_cube(cube, key, policy, spoil):
    frame, settled = spoil(drifting(44)), sweep_of(data={key: policy})
    with pytest.raises(InputError, match=f'data.{key} to .*"{policy}"'):
        run(sweep_of(), cube, frame)
    assert run(settled, cube, frame).reused == 8 * 26
    assert_fresh(cube, settled, frame)
    with pytest.raises(InputError, match=f"data.{key}.*--start-over"):
        run(sweep_of(data={key: "mean" if key == "duplicates" else "zero"}), cube, frame)


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "deleted": os.remove,
    "truncated": lambda path: os.truncate(path, path.stat().st_size // 2),
    "flipped": flip,
}


@pytest.mark.slow
@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(
    ("array", "lost"),
    [
        ("methods/wpf/cost", 81),
        ("methods/window/weights", 54),
        ("methods/wpf/status", 81),
        ("methods/wpf/origin", 0),
        ("data/values", 0),
        ("summary/cost", 0),
    ],
)
def test_damage_is_found_and_repaired(cli, cube, undisturbed, damage, array, lost):
    assert "sound" in cli("verify", cube).out
    DAMAGE[damage](min((cube / array).glob("c.*")))
    if damage != "flipped":  # a rerun finds these by itself
        unverified = shutil.copytree(cube, cube.with_name("unverified"))
        assert run(sweep_of(), unverified, drifting()).computed == lost
        assert_same_cube(unverified, undisturbed)
    assert array.rpartition("/")[0] in cli("verify", cube, code=1).out
    assert run(sweep_of(), cube, drifting()).computed == lost
    assert_same_cube(cube, undisturbed)


def test_a_missing_chunk_is_no_silent_nan(cli, cube):
    os.remove(cube / "methods/wpf/cost/c.0.0.0")
    assert "wpfsweep verify" in cli("summary", cube, code=1).err


class Crash(BaseException):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("writes", range(0, 150, int(os.environ.get("WPFSWEEP_TEST_STRIDE", 9))))
def test_a_crash_after_any_write_while_growing(tmp_path, monkeypatch, writes):
    """From the chosen write on, nothing more reaches the disk."""
    methods = {"saa": {"model": "saa"}, "window": {"model": "window", "size": [5, 10]}}
    cube, frame, left = tmp_path / "cube", drifting(70), [writes]
    run(sweep_of(methods=methods), cube, drifting())
    methods["window"]["size"] = [5, 7, 10]
    frame.iloc[35] += 1

    def dying(function):
        def call(*arguments, **options):
            left[0] -= function.__name__ in ("replace", "rename")
            if left[0] < 0:
                raise Crash
            return function(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "unlink", "rmdir"):
            patch.setattr(os, name, dying(getattr(os, name)))
        try:
            run(sweep_of(methods=methods), cube, frame)
        except Crash:
            time.sleep(0.05)  # for Zarr's other writes in flight to die too
    assert run(sweep_of(methods=methods), cube, frame).reused >= 3 * 21
    assert_fresh(cube, sweep_of(methods=methods), frame)

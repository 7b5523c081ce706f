"""A repair never destroys what it merely could not read; a lost file costs at most its block."""

import errno
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from processes import faulty_sweep
from storage import InputError
from storage.cubes import groups, lock
from storage.cubes.address import location_of
from storage.cubes.location import SupersededError
from support import assert_same_cube, drifting, group, run, snapshot, sweep_of
from tasks.compute import code

SWEEP = sweep_of(methods={"saa": {"model": "saa"}, "window": {"model": "window", "size": [5, 10]}})
NEW = 3 * 3  # cells after two more months


@pytest.fixture(scope="module")
def cubes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repair")
    run(SWEEP, folder / "old", drifting())
    run(SWEEP, folder / "new", drifting(42))
    return folder


@pytest.fixture
def cube(tmp_path, cubes):
    return shutil.copytree(cubes / "old", tmp_path / "cube")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "lost"),
    [
        *(
            (f"{path}zarr.json", 0)
            for path in ("", "methods/", "data/", "summary/", "methods/saa/")
        ),
        *((f"{path}/zarr.json", 0) for path in ("data/values", "summary/cost", "methods/saa/cost")),
        *(
            (file, 0)
            for file in ("data/values/c.0.0.0", "data/period/c.0", "methods/saa/origin/c.0")
        ),
        *((f"_run/{file}", 0) for file in ("staged.json", "spare", "lease.json", "last-run.json")),
        ("methods/saa/cost/c.0.0", 26),
    ],
)
def test_an_emptied_file_on_a_night_with_new_rows(cube, cubes, file, lost):
    (cube / file).write_bytes(b"")
    assert run(SWEEP, cube, drifting(42)).computed == NEW + lost
    assert_same_cube(cube, cubes / "new")
    assert not lost or (cube / "_run/damaged/methods--saa--weights--c.0.0.0").stat().st_size


@pytest.mark.slow
@pytest.mark.parametrize("file", ["zarr.json", "_run/staged.json", "_run/spare", "_run/digests"])
def test_a_file_of_zeros_as_some_file_systems_leave_after_a_power_cut(cube, cubes, file):
    (cube / file).write_bytes(bytes(64))
    assert run(SWEEP, cube, drifting(42)).computed == NEW
    assert_same_cube(cube, cubes / "new")


def test_a_revision_is_seen_though_the_old_data_is_lost(cube, tmp_path):
    (cube / "data/values/c.0.0.0").write_bytes(b"")
    revised = drifting(42)
    revised.iloc[3] += 1
    assert run(SWEEP, cube, revised).reused == 0
    run(SWEEP, tmp_path / "fresh", revised)
    assert_same_cube(cube, tmp_path / "fresh")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "name", "part", "error"),
    [
        (os, "scandir", "data/values", OSError(errno.EIO, "Input/output error")),
        (os, "scandir", "methods/window/cost", OSError(errno.EIO, "Input/output error")),
        (groups, "read_labels", "window/origin", RuntimeError("can't start new thread")),
    ],
)
def test_a_passing_error_deletes_nothing(cube, cubes, monkeypatch, owner, name, part, error):
    real = getattr(owner, name)

    def failing(first=".", *rest):
        if part in str((first, *rest)):
            raise error
        return real(first, *rest)

    with monkeypatch.context() as patch, pytest.raises(type(error)):
        patch.setattr(owner, name, failing)
        run(SWEEP, cube, drifting(42))
    assert run(SWEEP, cube, drifting(42)).computed == NEW
    assert_same_cube(cube, cubes / "new")


def test_verify_finds_an_old_cost_beside_a_new_status(cli, cube, cubes):
    run(SWEEP, cube, drifting(42))
    shutil.copy(cubes / "old/methods/saa/cost/c.0.0", cube / "methods/saa/cost")
    assert "older than its status" in cli("verify", cube, code=1).out
    assert run(SWEEP, cube, drifting(42)).computed == 29
    assert_same_cube(cube, cubes / "new")


def test_each_file_and_its_name_are_synced_before_the_next(cube, monkeypatch):
    events, fsync, replace = [], os.fsync, os.replace
    monkeypatch.setattr(os, "fsync", lambda fd: events.append(os.fstat(fd).st_ino) or fsync(fd))

    def renaming(source, target):
        events.append((os.stat(source).st_ino, os.stat(os.path.dirname(target)).st_ino))
        replace(source, target)

    monkeypatch.setattr(os, "replace", renaming)
    run(SWEEP, cube, drifting(42))
    renames = [k for k, event in enumerate(events) if isinstance(event, tuple)]
    assert len(renames) > 50
    assert all(events[k] == (events[k - 1], events[k + 1]) for k in renames)


@pytest.mark.parametrize(("owner", "step"), [(Path, "open"), (os, "replace")], ids=["open", "move"])
def test_a_stalled_write_of_an_earlier_run_cannot_land(cube, monkeypatch, owner, step):
    location, real = location_of(cube), getattr(owner, step)
    first = lock.exclusive(location)
    stale = location.held_by(first.__enter__())

    def stalling(*arguments):
        monkeypatch.setattr(owner, step, real)
        first.__exit__(None, None, None)
        run(SWEEP, cube, drifting(42))
        after.update(snapshot(cube))
        return real(*arguments)

    after = {}
    monkeypatch.setattr(owner, step, stalling)
    for change in (
        lambda: stale.write("methods/saa/cost/c.0.0", b"late"),
        lambda: stale.delete("methods/saa/cost/c.0.0"),
        lambda: stale.clear("summary"),
        lambda: stale.set_aside("methods/saa"),
    ):
        with pytest.raises(SupersededError):
            change()
    assert snapshot(cube) == after


def test_another_scipy_or_processor_outdates_nothing(tmp_path, monkeypatch):
    sweep, search = sweep_of(data={"transform": "boxcox"}), stats.boxcox_normmax
    first = run(sweep, tmp_path / "cube", drifting())
    monkeypatch.setattr(stats, "boxcox_normmax", lambda *a, **k: search(*a, **k) + 1e-7)
    assert run(sweep, tmp_path / "cube", np.nextafter(drifting(41), 99)).reused == first.cells - 8
    assert run(sweep, tmp_path / "cube", drifting(41) * (1 + 1e-8)).reused == 0


def test_a_lost_connection_to_a_bucket_is_an_io_error(monkeypatch):
    from botocore.exceptions import EndpointConnectionError

    def lost(*arguments, **options):
        raise EndpointConnectionError(endpoint_url="http://me:hunter2@127.0.0.1/cube")

    location = location_of("memory://cube")
    monkeypatch.setattr(type(location._remote[0]), "cat_file", lost)
    with pytest.raises(OSError, match=r"EndpointConnectionError.*//127"):
        location.read("zarr.json")


def test_changed_code_is_recorded_and_said(tmp_path, capsys):
    sweep = faulty_sweep(tmp_path, {"model": "edited:Mine"})
    (tmp_path / "edited.py").write_text("from faulty import Recent\nclass Mine(Recent): pass\n")
    run(sweep, tmp_path / "cube")
    old = code.code_of(["edited:Mine"])
    with (tmp_path / "edited.py").open("a") as file:
        file.write("Mine.weigh = lambda self, history: [1] * len(history)\n")
    with pytest.raises(InputError, match="another version of 'edited:Mine'"):
        code.load_afresh(old, str(tmp_path))
    for flags, warned in (({}, True), ({}, True), ({"start_over": True}, False)):
        capsys.readouterr()
        run(sweep, tmp_path / "cube", **flags)
        assert ("code of 'edited:Mine' has changed" in capsys.readouterr().err) == warned
    costs = (group(tmp_path / "cube", f"methods/{name}").cost for name in ("own", "saa"))
    np.testing.assert_allclose(*costs)
    del sys.modules["edited"]

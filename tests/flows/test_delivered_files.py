"""No output replaces an input or another cube's delivery, and a replaced file keeps its access."""

import os
import shutil
import stat
from pathlib import Path

import fsspec
import pytest

from storage import InputError
from storage.cubes.address import location_of
from storage.cubes.bucket import Bucket
from support import DIRECT, drifting, run, sweep_of, write_sweep
from tasks.answer.frames import replace_file
from tasks.publish.inputs import check_output, full_name, remember_inputs

SAA = {"saa": {"model": "saa"}}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def remote(tmp_path):
    address = f"memory://{tmp_path.name}"
    fsspec.filesystem("memory").pipe(f"{address}/in/sales.csv", drifting().to_csv().encode())
    yield address
    fsspec.filesystem("memory").rm(address, recursive=True)


def delivering(path="orders.csv", methods=SAA, **data):
    return sweep_of(methods=methods, data=data, output={"forecast": path})


def save_sales(path):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    drifting().to_csv(path)


@pytest.mark.parametrize(
    "method",
    [
        {"model": "column", "column": "ETS", "as_order": True, "path": "theirs.csv"},
        {
            "model": "column",
            "column": "ETS",
            "as_order": True,
            "path": ["others.csv", "theirs.csv"],
        },
        {"model": "saa", "base": "file", "forecasts_column": "ETS", "forecasts_path": "theirs.csv"},
    ],
)
def test_a_methods_file_is_not_delivered_to(method):
    sales = drifting(columns=1)
    rows = sales.reset_index().rename(columns={"month": "ds", "a": "y"})
    rows = rows.assign(unique_id="a", cutoff=rows.ds.shift(), ETS=20.0)[1:]
    for name in ("theirs.csv", "others.csv"):
        rows.to_csv(name, index=False)
    with pytest.raises(InputError, match="reads as its data"):
        run(delivering("theirs.csv", {"m": method}), "cube", sales, dry_run=True)


@pytest.mark.parametrize(
    ("data", "output"),
    [
        ("in/**/*.csv", "in/a/b/sales.csv"),
        ("in/**/*.csv", "in/tomorrow.csv"),
        ("in/**/sales.csv", "in/a/sales.csv"),
        ("in/a/b/s**.csv", "in/a/b/sales.csv"),
        ("in/*", "in/a/b/tomorrow.csv"),
        ("in", "in/a/tomorrow.csv"),
        ("links/*.csv", "in/a/b/sales.csv"),
        ("file://{here}/in/a/b/sales.csv", "in/a/b/sales.csv"),
    ],
)
def test_no_file_that_the_data_names_is_delivered_to(tmp_path, data, output):
    save_sales("in/a/b/sales.csv")
    Path("links").mkdir()
    Path("links/latest.csv").symlink_to(tmp_path / "in/a/b/sales.csv")
    with pytest.raises(InputError, match="reads as its data"):
        run(delivering(output), "cube", data.format(here=tmp_path), dry_run=True)


@pytest.mark.parametrize(
    ("data", "output"),
    [("in[1]/*.csv", "in[1]/orders.json"), ("in[1]/*.csv", "in[1]/out/orders.csv")],
)
def test_a_file_that_the_data_does_not_name_may_be_delivered_to(data, output):
    save_sales("in[1]/sales.csv")
    Path("in[1]/out").mkdir()
    assert run(delivering(output), "cube", data, dry_run=True).cells
    with pytest.raises(InputError, match="reads as its data"):
        run(delivering("in[1]/orders.csv"), "cube", data, dry_run=True)


@pytest.mark.parametrize("data", ["in/sales.csv", "in", "**/*.csv"])
def test_remote_data_is_not_delivered_to(remote, data):
    with pytest.raises(InputError, match="reads as its data"):
        run(delivering(f"{remote}/in/sales.csv"), "cube", f"{remote}/{data}", dry_run=True)


def test_the_sweeps_own_data_is_not_delivered_to_when_other_data_is_given():
    path = write_sweep(Path("sweep.toml"), delivering("sweep.csv"), drifting())
    with pytest.raises(InputError, match="reads as its data"):
        run(path, "cube", drifting(), dry_run=True)


def test_the_sweep_file_is_not_delivered_to():
    path = write_sweep(Path("sweep.json"), delivering("sweep.json"), drifting())
    with pytest.raises(InputError, match="reads as its data"):
        run(path, "cube", dry_run=True)


def test_a_remote_destination_is_tried_before_the_work(remote, monkeypatch):
    def refuse(self, key, content):
        raise PermissionError("Access Denied")

    monkeypatch.setattr(Bucket, "write", refuse)
    with pytest.raises(InputError, match=r"cannot be written \(Access Denied\)"):
        run(delivering(f"{remote}/orders.csv"), "cube", drifting())
    assert not Path("cube").exists()


@pytest.mark.slow
def test_an_answer_is_not_written_over_the_cube_or_what_it_was_made_from():
    run(write_sweep(Path("sweep.toml"), delivering(), drifting()), "cube")
    for path in ("sweep.csv", "sweep.toml", "cube/zarr.json", "cube/data/zarr.json"):
        with pytest.raises(InputError, match="name another file"):
            check_output(path, "cube")
    for path in ("orders.csv", "cube/report.html", "/dev/stdout", None):
        check_output(path, "cube")
    Path("cube/_run/inputs.json").unlink()  # as in a cube of an earlier release
    with pytest.raises(InputError, match="name another file"):
        check_output("sweep.csv", "cube")


@pytest.mark.slow
def test_no_reading_command_writes_over_the_data(cli):
    run(write_sweep(Path("sweep.toml"), delivering(), drifting()), "cube")
    data = Path("sweep.csv").read_bytes()
    for name in ("forecast", "query", "report"):
        assert "name another file" in cli(name, "cube", "--out", "sweep.csv", code=2).err
    assert Path("sweep.csv").read_bytes() == data


def test_a_new_answer_among_the_data_gets_a_warning(capsys):
    remember_inputs(location_of("cube"), [full_name("*.csv")])
    check_output("next.csv", "cube")
    assert "next run would read next.csv" in capsys.readouterr().err


@pytest.mark.slow
def test_a_trial_leaves_the_live_file_unless_it_is_asked_to_deliver(cli):
    path = write_sweep(Path("sweep.toml"), delivering(), drifting(30))
    drifting(33).to_csv("other.csv")
    orders = Path("orders.csv")
    run(path, "live", drifting(30))
    live = orders.read_text()
    shutil.copytree("live", "copy")
    trial = "run", path, "--data", "other.csv", *DIRECT, "--out"
    for cube in ("copy", "fresh"):
        said = cli(*trial, cube).err
        assert orders.read_text() == live
        assert "--deliver" in said
    cli(*trial, "copy", "--deliver")
    assert "2017-10-01" in orders.read_text()
    run(path, "live", drifting(31))
    assert "2017-08-01" in orders.read_text()
    shutil.rmtree("live")
    cli(*trial, "fresh")
    assert "2017-10-01" in orders.read_text()


@pytest.mark.slow
def test_a_new_cube_for_each_night_of_the_same_files_delivers():
    for periods, due in ((30, "2017-07-01"), (31, "2017-08-01")):
        run(write_sweep(Path("sweep.toml"), delivering(), drifting(periods)), f"night-{periods}")
        assert due in Path("orders.csv").read_text()


@pytest.mark.slow
def test_a_cube_of_an_earlier_release_keeps_its_delivery_after_a_trial():
    run(sweep_of(methods=SAA), "live", drifting(30))
    Path("live/_run/published/sources").write_text('{"patterns": [], "stamps": {}}')
    run(delivering(), "trial", drifting(35))
    for periods, due in ((31, "2017-08-01"), (32, "2017-09-01")):
        run(delivering(), "live", drifting(periods))
        assert due in Path("orders.csv").read_text()


def another_group():
    groups = set(os.getgroups()) - {os.getegid()}
    return min(groups, default=os.getegid() + 1 if os.geteuid() == 0 else os.getegid())


def test_the_group_and_the_mode_are_set_before_the_rename(monkeypatch):
    (orders := Path("orders.csv")).write_text("old")
    os.chown(orders, -1, another_group())
    orders.chmod(0o640)
    renamed, rename = [], os.replace

    def watch(source, target):
        renamed.append((os.stat(source).st_gid, stat.S_IMODE(os.stat(source).st_mode)))
        rename(source, target)

    monkeypatch.setattr(os, "replace", watch)
    replace_file("orders.csv", b"new")
    assert renamed == [(another_group(), 0o640)]
    assert orders.read_text() == "new"


def test_a_group_that_cannot_be_kept_passes_its_rights_to_no_other(monkeypatch):
    (orders := Path("orders.csv")).write_text("old")
    os.chown(orders, -1, another_group())
    orders.chmod(0o664)

    def refuse(*arguments):
        raise PermissionError

    monkeypatch.setattr(os, "chown", refuse)
    replace_file("orders.csv", b"new")
    is_same_group = orders.stat().st_gid == another_group()
    assert stat.S_IMODE(orders.stat().st_mode) == (0o664 if is_same_group else 0o644)


def test_only_what_a_killed_write_of_this_file_left_is_removed():
    kept = {"a[1].csv.mine.partial", f"a1.csv.{'0' * 32}.partial"}
    for name in (*kept, f"a[1].csv.{'0' * 32}.partial"):
        Path(name).touch()
    replace_file("a[1].csv", b"new")
    assert set(os.listdir()) == {*kept, "a[1].csv"}

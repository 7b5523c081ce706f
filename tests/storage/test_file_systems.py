"""A cube's folder on file systems and platforms that differ from the usual Linux disk."""

import errno
import fcntl
import os
from pathlib import Path

import numpy as np
import pytest

from storage import InputError
from storage.cubes import folder, groups
from storage.cubes.address import location_of
from storage.cubes.layout import Layout, method_path
from storage.cubes.lock import exclusive
from storage.tables.formats import read_sheets
from storage.tables.sheet import Ledger, ReadOptions


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


def make_stale(monkeypatch, name):
    """Fail every `stat` of this name, which `Path` then takes for absence as in Python 3.14."""
    stat = os.stat

    def stale_stat(path, **options):
        if str(path).endswith(name):
            failing(errno.ESTALE)()
        return stat(path, **options)

    monkeypatch.setattr(os, "stat", stale_stat)
    monkeypatch.setattr(Path, "exists", lambda path: os.path.exists(path))
    monkeypatch.setattr(Path, "is_dir", lambda path: os.path.isdir(path))


@pytest.mark.parametrize(
    "change",
    [
        lambda held: held.swap("staged", "summary"),
        lambda held: held.move("staged", "summary"),
        lambda held: held.clear("staged"),
        lambda held: held.write("staged/chunk", b"newer"),
        None,
    ],
    ids=["swap", "move", "clear", "write", "fence"],
)
def test_an_io_error_is_not_taken_for_a_missing_folder(tmp_path, monkeypatch, change):
    location = location_of(tmp_path)
    with exclusive(location) as token, monkeypatch.context() as patch:
        held = location.held_by(token)
        held.write("staged/chunk", b"new")
        make_stale(patch, "staged" if change else token)
        with pytest.raises(OSError, match=os.strerror(errno.ESTALE)):
            change(held) if change else held.delete("staged/chunk")


def test_an_io_error_is_not_taken_for_a_missing_table(tmp_path, monkeypatch):
    (tmp_path / "sales[1].csv").write_text("day,sales\n1,2\n2,3\n")
    (tmp_path / "sales1.csv").write_text("day,sales\n1,7\n2,8\n")  # what it matches as a glob
    make_stale(monkeypatch, "sales[1].csv")
    with pytest.raises(InputError, match=os.strerror(errno.ESTALE)):
        list(read_sheets(tmp_path / "sales[1].csv", ReadOptions(), Ledger()))


def test_macos_flushes_the_drive_where_it_can(tmp_path, monkeypatch):
    calls, location = [], location_of(tmp_path)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("fsync"))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: calls.append(command))
    location.write("chunk", b"1")
    monkeypatch.setattr(fcntl, "fcntl", failing(errno.ENOTSUP))  # as on a network share
    location.write("chunk", b"2")
    assert calls == [51, 51, "fsync", "fsync"]  # the file, then its folder
    monkeypatch.setattr(fcntl, "fcntl", failing(errno.EIO))
    with pytest.raises(OSError, match=os.strerror(errno.EIO)):
        location.write("chunk", b"3")


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_is_refused(tmp_path, monkeypatch, number):
    monkeypatch.setattr(fcntl, "flock", failing(number))
    with pytest.raises(InputError, match="has no working locks"), exclusive(location_of(tmp_path)):
        pass


def test_windows_refuses_a_new_group_with_a_device_name(tmp_path, monkeypatch):
    def make(name):
        with groups.replacing(location, method_path(name), Layout({"x": np.arange(2)}, {})):
            pass

    location = location_of(tmp_path)
    for path in ("", "methods"):
        groups.write_attrs(location, path, {})
    make("prn")
    monkeypatch.setattr(folder, "ON_WINDOWS", True, raising=False)
    for name in ("aux", "Con", "NUL.v2", "com1", "lpt9"):
        with pytest.raises(InputError, match=f"{name}.*rename the method"):
            make(name)
    for name in ("prn", "auxiliary", "com10"):
        make(name)
    assert location.children("methods") == ["auxiliary", "com10", "prn", "zarr.json"]

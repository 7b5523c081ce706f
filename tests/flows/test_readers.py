"""A reader beside a run gives one night's answer, or says that a run is under way."""

import itertools
import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from flows.reading import read_forecast, read_query, read_summary, report_figures
from storage import InputError
from storage.cubes import steady
from storage.cubes.address import location_of
from storage.cubes.cells import Cells
from storage.cubes.location import LEASE
from storage.cubes.lock import exclusive
from support import drifting, run, sweep_of

SWEEP = sweep_of(methods={"window": {"model": "window", "size": [5, 9]}})
READERS = {
    "summary": lambda cube: read_summary(cube, spa=False).to_csv(),
    "query": lambda cube: read_query(cube, reduce="mean").to_csv(),
    "forecast": lambda cube: read_forecast(cube).to_csv(),
}


def night(cube, number):
    """Add a period. Every fourth night revises an earlier one too."""
    frame = drifting(30 + number)
    frame.iloc[24] += number // 4
    run(SWEEP, cube, frame)


@pytest.fixture(scope="module")
def first_night(tmp_path_factory):
    cube = tmp_path_factory.mktemp("readers") / "cube"
    night(cube, 0)
    return cube


@pytest.fixture
def cube(first_night, tmp_path, monkeypatch):
    monkeypatch.setattr(steady, "PATIENCE", 0.05)
    return shutil.copytree(first_night, tmp_path / "cube")


@pytest.mark.drill
def test_readers_beside_fifteen_nights(cube):
    answers = {name: {read(cube)} for name, read in READERS.items()}
    ended, running = threading.Event(), threading.Event()

    def keep_reading():
        outcomes = []
        for name in itertools.takewhile(lambda _: not ended.is_set(), itertools.cycle(READERS)):
            running.wait()
            try:
                outcomes.append((name, READERS[name](cube)))
            except InputError as error:
                assert "A run is under way" in str(error)
        return outcomes + [(name, read(cube)) for name, read in READERS.items()]

    with ThreadPoolExecutor(1) as pool:
        reader = pool.submit(keep_reading)
        try:
            for number in range(1, 16):
                running.set()
                night(cube, number)
                running.clear()
                for name, read in READERS.items():
                    answers[name].add(read(cube))
        finally:
            ended.set()
            running.set()
    assert [name for name, answer in reader.result() if answer not in answers[name]] == []


@pytest.mark.parametrize("name", READERS)
def test_a_whole_night_in_the_middle_of_a_read(cube, monkeypatch, name):
    read_cells = Cells.read

    def after_a_night(cells, variable, *selection):
        if variable == "status":
            monkeypatch.setattr(Cells, "read", read_cells)
            night(cube, 4)
        return read_cells(cells, variable, *selection)

    before = READERS[name](cube)
    monkeypatch.setattr(Cells, "read", after_a_night)
    assert READERS[name](cube) == READERS[name](cube) != before


def test_every_reader_of_cells_says_that_a_run_is_under_way(cube, cli):
    with exclusive(location_of(cube)):
        for command in ("summary", "query", "forecast", "report"):
            assert "A run is under way" in cli(command, cube, code=2).err
        for read in (read_summary, report_figures):
            with pytest.raises(InputError, match=r"A run is under way .*process \d+ on"):
                read(cube)
        assert "A run is writing" in cli("status", cube).out


def test_an_error_is_put_down_to_a_run_only_if_there_was_one(cube):
    location = location_of(cube)

    def fail_beside_a_run():
        with exclusive(location):
            raise IndexError

    with pytest.raises(InputError, match="A run is under way"):
        steady.read_steadily(location, fail_beside_a_run)
    with pytest.raises(IndexError):
        steady.read_steadily(location, [].pop)


def test_a_killed_run_leaves_a_cube_that_is_read_with_its_notes(cube):
    location = location_of(cube)
    with exclusive(location):
        lease = location.lease()
    location.write(LEASE, json.dumps({**lease, "born": 0}).encode())  # of a process that is gone
    location.clear("methods/window/status/c.0.0.0")
    assert "are still pending" in " ".join(read_summary(cube).attrs["notes"])

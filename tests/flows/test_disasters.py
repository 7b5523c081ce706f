import json
import os
import signal
import subprocess
import sys
import time

import pytest

from kill_drill import drill
from processes import blocks_done, faulty_sweep, started, wait_for
from storage import open_cube
from support import (
    DIRECT,
    ROOT,
    WPFSWEEP,
    assert_same_cube,
    command,
    drifting,
    group,
    run,
    sweep_of,
    write_sweep,
)

SLOW = {"model": "faulty:Slow", "power": [1, 2, 3], "pause": 0.05}


@pytest.mark.drill
@pytest.mark.parametrize("seed", [0, 3, 4])
def test_a_killed_run_loses_nothing(tmp_path, seed):
    result = drill(tmp_path, seed)
    assert result.computed + result.reused == result.cells


@pytest.mark.drill
@pytest.mark.parametrize(("arguments", "code"), [((50, 52), 0), ((1, 3, "--no-sync"), 1)])
def test_mixed_faults_lose_nothing_unless_syncs_do_not_hold(tmp_path, arguments, code):
    with started(
        "python", ROOT / "tests/helpers/fault_drill.py", *arguments, cwd=tmp_path
    ) as drill:
        assert drill.wait(600) == code
        assert "cases passed" in drill.output()


@pytest.mark.drill
@pytest.mark.parametrize(("how", "code"), [("die once", 0), ("die always", 1)])
def test_a_killed_worker(tmp_path, how, code):
    marker = tmp_path / "marker"
    sweep = faulty_sweep(tmp_path, {"model": "faulty:Touchy", "marker": str(marker), "how": how})
    marker.touch()
    done = command("run", sweep, "--out", tmp_path / "cube", "--direct", "--workers", 2, code=code)
    assert ("KilledWorker" in done.stderr) == marker.exists() == bool(code)
    marker.unlink(missing_ok=True)
    assert run(sweep, tmp_path / "cube").computed == 27 * code
    run(sweep, tmp_path / "undisturbed")
    assert_same_cube(tmp_path / "cube", tmp_path / "undisturbed")


@pytest.mark.drill
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=str)
def test_a_signal_stops_the_run_and_leaves_no_process(tmp_path, number):
    sweep = faulty_sweep(tmp_path, {"model": "faulty:Stuck"})
    with started(
        "wpfsweep", "run", sweep, "--out", "cube", "--workers", 2, cwd=tmp_path
    ) as process:
        wait_for(lambda: len(list(tmp_path.glob("stuck-*"))) == 2)
        if number == signal.SIGINT:  # Ctrl-C reaches the whole group, perhaps the workers first
            for marker in tmp_path.glob("stuck-*"):
                os.kill(int(marker.name.removeprefix("stuck-")), number)
            time.sleep(1)
            os.killpg(process.pid, number)
        else:
            process.send_signal(number)
        assert process.wait(60) == 128 + number
        wait_for(lambda: not process.family(), 10)
        assert "Traceback" not in process.output()
    assert json.loads((tmp_path / "cube/_run/last-run.json").read_text())["state"] == "interrupted"


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=str)
def test_a_signal_that_lands_in_a_finaliser_is_not_lost(tmp_path, number):
    sweep = faulty_sweep(tmp_path, {"model": "faulty:Signalled", "number": int(number)})
    with started(
        "wpfsweep", "run", sweep, "--out", "cube", "--direct", "--workers", 1, cwd=tmp_path
    ) as process:
        assert process.wait(120) == 128 + number
        assert "Traceback" not in process.output()


@pytest.mark.slow
@pytest.mark.parametrize("hang", [False, True])
def test_a_stop_does_not_depend_on_its_exception(tmp_path, hang):
    sweep = faulty_sweep(tmp_path, {"model": "faulty:Deaf", "hang": hang})
    command("run", sweep, "--out", tmp_path / "cube", *DIRECT, code=143)
    assert blocks_done(tmp_path / "cube") == (not hang)


@pytest.mark.slow
@pytest.mark.parametrize("log", ["closed pipe", "full disk"])
def test_a_run_outlives_its_log(tmp_path, log):
    sweep = write_sweep(tmp_path / "sweep.toml", sweep_of(), drifting())
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, open("/dev/full", "w") as full:
        printed = subprocess.check_output(
            [WPFSWEEP, "run", sweep, "--out", tmp_path / "cube", *DIRECT],
            stderr=pipe if log == "closed pipe" else full,
        )
    assert b"MCS p" in printed


@pytest.mark.slow
def test_a_second_run_is_refused_and_a_reader_sees_only_whole_cells(cli, tmp_path):
    sweep = faulty_sweep(tmp_path, SLOW)
    run(sweep, "undisturbed")
    truth, seen = group("undisturbed", "methods/own"), set()
    with started("wpfsweep", "run", sweep, "--out", "cube", *DIRECT, cwd=tmp_path) as process:
        wait_for(lambda: blocks_done("cube"))
        process.send_signal(signal.SIGSTOP)
        assert f"process {process.pid}" in cli("run", sweep, "--out", "cube", code=2).err
        assert "A run is writing" in cli("status", "cube").out
        assert "A run is under way" in cli("summary", "cube", code=2).err
        process.send_signal(signal.SIGCONT)
        while blocks_done("cube") < 7:
            cells = open_cube("cube")["methods/own"]
            done = cells.status.values > 0
            seen.add(done.sum())
            assert (cells.weights.values[done] == truth.weights.values[done]).all()
        process.kill()
        process.wait()
    assert len(seen) > 1
    assert "state: killed" in cli("status", "cube").out
    assert run(sweep, "cube").reused >= max(seen)


@pytest.mark.parametrize("how", ["raise", "nan"])
def test_a_cell_that_fails_is_recorded_and_tried_again(cli, tmp_path, how):
    marker = tmp_path / "marker"
    sweep = faulty_sweep(
        tmp_path, {"model": "faulty:Touchy", "marker": str(marker), "how": how, "power": [1, 2]}
    )
    marker.touch()
    assert "1 cells failed" in cli("run", sweep, "--out", "cube", *DIRECT, code=1).out
    status = json.loads(cli("status", "cube", "--format", "json", code=1).out)
    assert status["methods"]["own"] == {
        "pending": 0,
        "done": 51,
        "open": 2,
        "degenerate": 0,
        "failed": 1,
        "fallback": 0,
        "unscored": 0,
    }
    (failure,) = status["last_run"]["failures"]
    assert (failure["origin"], failure["parameters"]["power"]) == ("2017-06-01", 1)
    assert ("no weights today" if how == "raise" else "finite") in failure["error"]
    marker.unlink()
    assert run(sweep, "cube").computed == 1
    run(sweep, "undisturbed")
    assert_same_cube("cube", "undisturbed")


def test_a_passing_io_error_is_retried(tmp_path, monkeypatch):
    run(sweep_of(), tmp_path / "undisturbed", drifting())
    replace, errors = os.replace, [OSError(5, "Input/output error")] * 2

    def flaky(source, target):
        if errors and "methods/wpf/cost/c." in str(target):
            raise errors.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", flaky)
    assert not run(sweep_of(), tmp_path / "cube", drifting()).failed
    assert not errors
    assert_same_cube(tmp_path / "cube", tmp_path / "undisturbed")


@pytest.mark.drill
def test_a_full_disk(tmp_path):
    """On a small file system of the test's own, which fills up during the blocks."""
    (tmp_path / "disk").mkdir()
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    if subprocess.run(
        ["sh", "-c", "unshare --map-root-user --mount mount -t tmpfs small disk"], cwd=tmp_path
    ).returncode:
        pytest.skip("needs unshare, to mount a small file system")
    methods = {
        "saa": {"model": "saa"},
        "smooth": {"model": "smoothing", "decay": {"start": 0.01, "stop": 0.3, "num": 60}},
    }
    sweep = write_sweep(tmp_path / "sweep.toml", sweep_of(methods=methods), drifting(200))
    (tmp_path / "unchecked.py").write_text(  # as if the disk had filled after the run's own check
        "from flows.cli import main\nfrom flows.stages.run import Run\n"
        "Run.check_room = lambda self: None\nmain()"
    )
    flags = "run sweep.toml --out disk/cube --direct --workers 1; echo exit $?"
    script = (
        f"mount -t tmpfs -o size=1m small disk; {WPFSWEEP} {flags}; "
        f"{sys.executable} unchecked.py {flags}; cp -r disk/cube ."
    )
    done = subprocess.run([*private, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "exit 2\nexit 1\n"
    assert "No space left" in done.stderr
    assert "Traceback" not in done.stderr
    assert 0 < run(sweep, tmp_path / "cube").computed <= 61 * 187
    run(sweep, tmp_path / "undisturbed")
    assert_same_cube(tmp_path / "cube", tmp_path / "undisturbed")

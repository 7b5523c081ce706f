"""No night lasts for ever, and someone hears how it went."""

import json
import os
import signal
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from apprise import Apprise

from flows.process.deadlines import OverdueError, within
from processes import (
    LOOPBACK,
    blocks_done,
    faulty_sweep,
    free_port,
    started,
    wait_for,
    wait_for_port,
)
from support import (
    DIRECT,
    assert_same_cube,
    command,
    drifting,
    example,
    run,
    shell_lines,
    snapshot,
    sweep_of,
    write_sweep,
)

SLOW = {"model": "faulty:Slow", "power": [1, 2, 3], "pause": 0.05}


def limited(sweep, **limits):
    with sweep.open("a") as file:
        file.writelines(f"run.{key} = {value}\n" for key, value in limits.items())
    return sweep


def test_the_limit_that_passed_is_the_one_that_is_named():
    with pytest.raises(OverdueError, match="outer"), within(0.1, "outer"), within(500, "inner"):
        with suppress(Exception):
            time.sleep(100)
        pytest.fail("the alarm was swallowed")


@pytest.mark.drill
@pytest.mark.parametrize(("how", "workers"), [("loop", 1), ("loop", 2), ("freeze", 2)])
def test_a_stuck_block_fails_and_the_rest_finishes(tmp_path, how, workers):
    marker = tmp_path / "marker"
    sweep = faulty_sweep(tmp_path, {"model": "faulty:Touchy", "marker": str(marker), "how": how})
    run(sweep, tmp_path / "undisturbed")
    marker.touch()
    flags = ("--out", tmp_path / "cube", "--direct", "--workers", workers)
    done = command("run", limited(sweep, stall_seconds=3 if workers == 1 else 20), *flags, code=1)
    assert "run.stall_seconds" in done.stderr
    marker.unlink()
    assert run(sweep, tmp_path / "cube").computed == 27
    assert_same_cube(tmp_path / "cube", tmp_path / "undisturbed")


@pytest.mark.drill
def test_a_stuck_worker_with_no_nanny_is_dropped_and_the_rest_goes_on(tmp_path):
    from distributed import Client

    from flows.clusters import execute
    from flows.clusters.watch import Watch

    def block(number):
        while number == 0:
            time.sleep(1)
        return number

    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    worker = ("dask", "worker", address, "--nthreads", 1, "--no-nanny", *LOOPBACK)
    with (
        started("dask", "scheduler", "--port", port, *LOOPBACK, cwd=tmp_path),
        started(*worker, cwd=tmp_path),
        started(*worker, cwd=tmp_path),
        Client(address, timeout=240, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=240)
        with within(200, "a block waits behind the stuck one"):
            outcomes = dict(execute._as_futures(Watch(client, 5), block, list(range(8)), []))
        assert "run.stall_seconds" in str(outcomes.pop(0))
        assert outcomes == {number: number for number in range(1, 8)}
        assert len(client.nthreads()) == 1


@pytest.mark.drill
@pytest.mark.parametrize("how", ["spin", "spin unlocked"])
def test_a_compiled_loop_in_the_commands_own_process_ends_it(tmp_path, how):
    marker = tmp_path / "marker"
    sweep = faulty_sweep(tmp_path, {"model": "faulty:Touchy", "marker": str(marker), "how": how})
    run(sweep, tmp_path / "undisturbed")
    marker.touch()
    (tmp_path / "script.py").write_text(
        "from flows.cli import main\nfrom flows.process import last_resort\n"
        "last_resort.GRACE_SECONDS = 2\nmain()"
    )
    arguments = ("run", limited(sweep, stall_seconds=15), "--out", "cube", *DIRECT)
    with started("python", "script.py", *arguments, cwd=tmp_path) as process:
        assert process.wait(120) == 1
        assert "in weigh" in process.output()
    marker.unlink()
    run(sweep, tmp_path / "cube")
    assert_same_cube(tmp_path / "cube", tmp_path / "undisturbed")


@pytest.mark.slow
def test_a_slow_block_that_makes_progress_is_left_alone(tmp_path):
    method = {"model": "faulty:Slow", "pause": 0.5}
    assert not run(
        limited(faulty_sweep(tmp_path, method, 25), stall_seconds=3), tmp_path / "c"
    ).failed


@pytest.mark.drill
def test_the_last_resort_waits_while_there_is_a_pulse(tmp_path):
    (tmp_path / "script.py").write_text(
        "import time\nfrom flows.process import last_resort as own\nfrom wpfmodels import pulse\n"
        "own.GRACE_SECONDS = 2\n"
        "with own.exit_after_silence(0):\n    time.sleep(3)  # not the command\n"
        "with own.owning_the_process(), own.exit_after_silence(0):\n"
        "    for _ in range(40):\n        time.sleep(0.1)\n        pulse.beat()\n"
        "time.sleep(3)\n"
    )
    with started("python", "script.py", cwd=tmp_path) as process:
        assert process.wait(120) == 0


@pytest.mark.drill
def test_a_run_stops_at_its_deadline_and_keeps_its_blocks(cli, tmp_path):
    sweep = limited(faulty_sweep(tmp_path, {**SLOW, "pause": 100}), deadline_seconds=8)
    assert "run.deadline_seconds" in cli("run", sweep, "--out", "cube", *DIRECT, code=1).err
    assert "state: stopped" in cli("status", "cube").out


@pytest.mark.drill
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=str)
def test_a_scheduler_that_dies_or_freezes(tmp_path, number):
    sweep, port = limited(faulty_sweep(tmp_path, SLOW), stall_seconds=30), free_port()
    address = f"tcp://127.0.0.1:{port}"
    (tmp_path / "script.py").write_text(
        "from flows.cli import main\nfrom flows.clusters import remote, watch\n"
        "watch.SCHEDULER_SECONDS = remote.CONNECT_SECONDS = 5\nmain()"
    )
    arguments = ("script.py", "run", sweep, "--out", "cube", "--direct", "--scheduler", address)
    with started("dask", "scheduler", "--port", port, *LOOPBACK, cwd=tmp_path) as scheduler:
        wait_for_port(port)
        with (
            started(
                "dask", "worker", address, "--nthreads", 1, "--no-nanny", *LOOPBACK, cwd=tmp_path
            ),
            started("python", *arguments, cwd=tmp_path) as process,
        ):
            wait_for(lambda: blocks_done(tmp_path / "cube"))
            scheduler.send_signal(number)
            assert process.wait(200) == 1
            assert "Stopped: " in process.output()
            assert "Traceback" not in process.output()


@pytest.fixture
def inbox(monkeypatch):
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(500 if "broken" in self.path else 200)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("WPFSWEEP_NOTIFY", f"json://127.0.0.1:{server.server_port}/hunter2")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield received
        server.shutdown()


def test_a_night_says_how_it_went(cli, tmp_path, monkeypatch, inbox, caplog):
    caplog.set_level("DEBUG")
    sweep = write_sweep(tmp_path / "sweep.toml", sweep_of(), drifting())
    arguments = ("run", sweep, "--out", "cube", *DIRECT)
    logs = cli(*arguments).err
    logs += cli(*arguments, "--data", "absent.csv", code=2).err
    printed, _ = shell_lines(example("nightly/deployment.md", "NOTIFY"))
    assert Apprise().add(printed.pop("WPFSWEEP_NOTIFY"))  # it is only parsed; ours stays in use
    monkeypatch.setenv(*printed.popitem())
    logs += cli(*arguments).err
    assert [message["type"] for message in inbox] == ["success", "failure"]
    assert "216 computed" in inbox[0]["message"]
    assert "absent.csv" in inbox[1]["message"]
    monkeypatch.delenv("WPFSWEEP_NOTIFY_ON")
    monkeypatch.setenv("WPFSWEEP_NOTIFY", os.environ["WPFSWEEP_NOTIFY"] + "/broken")
    logs += cli(*arguments).err
    assert "not delivered" in logs
    monkeypatch.setenv("WPFSWEEP_NOTIFY", "nowhere://hunter2")
    logs += cli(*arguments, code=2).err
    assert b"hunter2" not in b"".join([*snapshot("cube").values(), (logs + caplog.text).encode()])

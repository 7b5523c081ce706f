"""Runs reach the right Prefect server, whatever the folder and the environment hold."""

import json
import os
import socket
import subprocess
import sys

import httpx
import pytest

from flows.orchestration.server import TemporaryServer
from processes import started
from support import command, drifting, sweep_of, write_sweep

METHODS = {"saa": {"model": "saa"}, "window": {"model": "window", "size": [2, 5]}}


@pytest.fixture(scope="module")
def server():
    server = TemporaryServer(scheduling=False)
    try:
        server.wait()
        yield server
    finally:
        server.stop()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with a small sweep."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "home"))
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    write_sweep(tmp_path / "sweep.toml", sweep_of(methods=METHODS), drifting())
    return tmp_path


def name_in_prefect_toml(server):
    with open("prefect.toml", "w") as file:
        print(f'api.url = "http://127.0.0.1:{server.port}/api"', file=file)
        print(f'api.auth_string = "{server.password}"', file=file)


def python(script):
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=400
    )
    return done.stdout + done.stderr


@pytest.mark.slow
def test_a_run_appears_on_the_server_of_prefect_toml_with_every_column(folder, server):
    panel = drifting(60, columns=8).melt(var_name="shop", ignore_index=False)
    write_sweep(folder / "sweep.toml", sweep_of(methods=METHODS, data={"series": ["shop"]}), panel)
    name_in_prefect_toml(server)
    printed = command("run", "sweep.toml", "--out", "cube").stdout
    artifacts = httpx.post(
        f"http://127.0.0.1:{server.port}/api/artifacts/filter",
        json={},
        auth=tuple(server.password.split(":")),
        timeout=60,
    ).json()
    tables = {each["key"]: json.loads(each["data"]) for each in artifacts if each["key"]}
    table = tables["wpfsweep-summary"]
    assert len({row["shop"] for row in tables["wpfsweep-forecast"]}) == 8
    header = next(line for line in printed.splitlines() if line.startswith("Method"))
    assert " ".join(table[0]).split() == header.split()
    assert "Interval" in table[0]


def test_no_column_of_an_artifact_hides_another():
    from flows.orchestration.headings import unique_headings

    header = ["Total", "Total", "±", "Wins", "±", "Total"]
    assert unique_headings(header) == [
        *("Total", "Total (2)", "Total (2) ±"),
        *("Wins", "Wins ±", "Total (3)"),
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "text"),
    [
        (".env", "PREFECT_API_URL={}"),
        ("pyproject.toml", "[tool.prefect]\napi.url = '{}'"),
        ("home/profiles.toml", "active = 'work'\n[profiles.work]\nPREFECT_API_URL = '{}'"),
    ],
)
def test_each_of_prefects_files_can_name_the_server(folder, monkeypatch, server, name, text):
    monkeypatch.delenv("PREFECT_PROFILES_PATH")
    url = f"http://127.0.0.1:{server.port}/api"
    (folder / "home").mkdir()
    (folder / name).write_text(text.format(url))
    script = "from flows.orchestration.configured import configured_api\nprint(configured_api())"
    assert python(script).strip() == url


def test_settings_that_prefect_cannot_read_are_bad_input(folder):
    (folder / "prefect.toml").write_text("api.url = ")
    error = command("run", "sweep.toml", "--out", "cube", code=2).stderr
    assert "prefect.toml" in error
    assert "Traceback" not in error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "password", "remedy"),
    [("", None, "ends in /api"), ("/api", "run:hunter2", "PREFECT_API_AUTH_STRING")],
)
def test_a_server_that_refuses_is_bad_input(folder, monkeypatch, server, path, password, remedy):
    monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{server.port}{path}")
    monkeypatch.setenv("PREFECT_API_AUTH_STRING", password or server.password)
    error = command("run", "sweep.toml", "--out", "cube", code=2).stderr
    assert remedy in error
    assert "hunter2" not in error


@pytest.mark.slow
def test_a_scheduled_run_that_cannot_fit_on_the_disk_is_refused(folder, server):
    name_in_prefect_toml(server)
    output = python(
        "import shutil, types\n"
        "from flows.scheduled import scheduled_sweep\n"
        "shutil.disk_usage = lambda path: types.SimpleNamespace(free=0)\n"
        "scheduled_sweep('sweep.toml', 'cube')\n"
    )
    assert "Error: The cube would take about" in output
    assert not (folder / "cube").exists()


@pytest.mark.slow
def test_a_notebook_behind_a_proxy_runs_retries_and_exits_cleanly(folder):
    (folder / "script.py").write_text(
        "import asyncio, os, flows\n"
        "from flows.stages.run import Run\n"
        "tune, errors = Run.tune, [OSError('a passing fault')]\n"
        "def flaky(run):\n"
        "    if errors:\n"
        "        raise errors.pop()\n"
        "    tune(run)\n"
        "Run.tune = flaky\n"
        "async def cell():\n"
        "    print('failed:', flows.run_sweep('sweep.toml', 'cube').failed)\n"
        "asyncio.run(cell())\n"
        "print('afterwards:', os.environ['NO_PROXY'], os.environ.get('no_proxy'))\n"
    )
    with socket.socket() as proxy:  # it refuses every connection
        proxy.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        env = {"HTTP_PROXY": address, "all_proxy": address, "NO_PROXY": "intranet"}
        with started("python", "script.py", cwd=folder, env=env) as process:
            assert process.wait(400) == 0
    assert "failed: 0\nafterwards: intranet None" in process.output()
    for complaint in ("never awaited", "Error logging to API", "Traceback"):
        assert complaint not in process.output()

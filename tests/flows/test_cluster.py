import json
import os
import re
import signal
import socket
import ssl
import time
import tomllib
from collections import Counter
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import httpx
import pytest

from processes import (
    LOOPBACK,
    blocks_done,
    faulty_sweep,
    free_port,
    object_store,
    started,
    wait_for,
    wait_for_port,
)
from storage import InputError
from storage.cubes import lock
from storage.cubes.address import location_of
from support import (
    DIRECT,
    ROOT,
    assert_same_cube,
    command,
    drifting,
    example,
    group,
    run,
    shell_lines,
    snapshot,
    sweep_of,
    write_sweep,
)
from tasks.compute.block import Job
from tasks.worker import preflight


@pytest.mark.drill
def test_separately_started_scheduler_and_workers(tmp_path):
    sweep = faulty_sweep(tmp_path, {"model": "faulty:Slow", "power": [1, 2, 3], "pause": 0.05})
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    worker = ("dask", "worker", address, "--nthreads", 1, "--no-nanny", *LOOPBACK)
    arguments = ("run", sweep, "--out", "cube", "--direct", "--scheduler", address)
    outdated = tmp_path / "old/wpfsweep-0.0.1.dist-info"
    outdated.mkdir(parents=True)
    (outdated / "METADATA").write_text("Metadata-Version: 2.1\nName: wpfsweep\nVersion: 0.0.1\n")
    with started("dask", "scheduler", "--port", port, *LOOPBACK, cwd=tmp_path):
        wait_for_port(port)
        with started(*worker, cwd=tmp_path, env={"PYTHONPATH": str(outdated.parent)}):
            assert "has wpfsweep 0.0.1" in command(*arguments, cwd=tmp_path, code=2).stderr
        with (
            started(*worker, cwd=tmp_path) as doomed,
            started(*worker, cwd=tmp_path),
            started("wpfsweep", *arguments, cwd=tmp_path) as process,
        ):
            wait_for(lambda: blocks_done(tmp_path / "cube") >= 2)
            doomed.kill()
            assert process.wait(240) == 0
            run(sweep, tmp_path / "undisturbed")
            assert_same_cube(tmp_path / "cube", tmp_path / "undisturbed")
            with (tmp_path / "faulty.py").open("a") as file:  # which the worker has imported
                file.write("Slow.weigh = lambda self, history: [1] * len(history)\n")
            command(*arguments, "--start-over", cwd=tmp_path)
    users_model, saa = (group(tmp_path / "cube", f"methods/{name}").cost for name in ("own", "saa"))
    assert abs(users_model - saa).max() == 0


def test_a_worker_that_cannot_see_the_cube_says_so(tmp_path):
    with lock.exclusive(location_of(tmp_path / "cube")) as token:
        jobs = [
            Job(location_of(tmp_path / name).held_by(token), "", "newsvendor", {}, ".")
            for name in ("cube", "elsewhere")
        ]
        assert preflight(jobs[0], ["saa"]) is None
        assert "cannot load 'nowhere:Model'" in preflight(jobs[0], ["nowhere:Model"])
        assert "cannot reach" in preflight(jobs[1], ["saa"])
    with pytest.raises(lock.SupersededError):  # nor may a dead run's workers write
        jobs[0].location.check_lease()


@pytest.fixture
def unheard():
    """A port of our own on which nothing listens."""
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{bound.getsockname()[1]}"


def stored(cube):
    return {path: content for path, content in snapshot(cube).items() if "_run" not in path.parts}


@pytest.mark.slow
@pytest.mark.parametrize("flags", [(), ("--start-over",)])
def test_no_scheduler_is_bad_input(cli, tmp_path, monkeypatch, unheard, flags):
    monkeypatch.setattr("flows.clusters.remote.CONNECT_SECONDS", 1)
    run(sweep_of(), "cube", drifting())
    sweep, before = write_sweep(tmp_path / "sweep.toml", sweep_of(), drifting() + 1), stored("cube")
    arguments = ("run", sweep, "--out", "cube", "--direct", "--scheduler", f"tcp://{unheard}")
    assert "No Dask scheduler" in cli(*arguments, *flags, code=2).err
    assert stored("cube") == before


def test_tls_without_its_settings_is_bad_input(cli, tmp_path, unheard):
    sweep = write_sweep(tmp_path / "sweep.toml", sweep_of(), drifting())
    arguments = ("run", sweep, "--out", "cube", "--direct", "--scheduler", f"tls://{unheard}")
    assert "distributed.comm.tls" in cli(*arguments, code=2).err


@pytest.mark.slow
def test_within_a_users_flow_it_is_a_subflow_that_outlives_its_artifacts(tmp_path):
    write_sweep(tmp_path / "sweep.toml", sweep_of(), drifting())
    (tmp_path / "script.py").write_text(
        "import flows, flows.orchestration.flow as own, prefect\n"
        "own.update_progress_artifact = own.create_table_artifact = None\n"
        "@prefect.flow\n"
        "def nightly():\n"
        "    print(flows.run_sweep('sweep.toml', 'cube', workers=1).computed)\n"
        "    runs = prefect.get_client(sync_client=True).read_flow_runs()\n"
        "    print(sorted(run.parent_task_run_id is None for run in runs))\n"
        "nightly()\n"
    )
    env = {
        "PREFECT_HOME": str(tmp_path / "home"),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "300",
    }
    with started("python", "script.py", cwd=tmp_path, env=env) as process:
        assert process.wait(400) == 0
        assert "216\n[False, True]\n" in process.output()


def test_a_cluster_that_does_not_start_loses_nothing(cli, tmp_path):
    run(sweep_of(), "cube", drifting())
    tables = sweep_of(cluster={"class": "fractions:Fraction", "options": {"cores": 1}})
    sweep, before = write_sweep(tmp_path / "sweep.toml", tables, drifting(41)), stored("cube")
    arguments = ("run", sweep, "--out", "cube", "--direct")
    assert "did not start" in cli(*arguments, "--start-over", code=2).err
    assert stored("cube") == before
    cli(*arguments, code=2)
    status = cli("status", "cube").out
    assert "state: stopped" in status
    assert "did not start" in status


@pytest.mark.slow
def test_no_prefect_server_is_bad_input(tmp_path, unheard):
    sweep = write_sweep(tmp_path / "sweep.toml", sweep_of(), drifting())
    env = {**os.environ, "PREFECT_API_URL": f"http://me:hunter2@{unheard}/api"}
    env["PREFECT_HOME"] = str(tmp_path / "home")
    error = command("run", sweep, "--out", tmp_path / "cube", env=env, code=2).stderr
    assert f"No Prefect server answers at http://{unheard}/api" in error
    assert "hunter2" not in error


@pytest.mark.slow
def test_a_cluster_class_in_the_sweep_file(tmp_path):
    options = {
        "n_workers": 0,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "env": {"TOKEN": "hunter2"},
    }
    sweep = write_sweep(
        tmp_path / "sweep.toml",
        sweep_of(cluster={"class": "distributed.LocalCluster", "options": options}),
        drifting(),
    )
    assert "Computed 216" in command("run", sweep, "--out", tmp_path / "cube", "--direct").stderr
    assert not any(b"hunter2" in content for content in snapshot(tmp_path / "cube").values())


@pytest.mark.parametrize("source", ["deploy", "manual"])
def test_the_slurm_examples_make_job_scripts(source):
    from dask_jobqueue.slurm import SLURMJob

    from flows.clusters.managed import cluster_class
    from tasks.sweep.sections import Cluster

    text = (ROOT / "deploy/slurm.toml").read_text()
    text = text if source == "deploy" else example("nightly/deployment.md", "[cluster]")
    spec = Cluster(**tomllib.loads(text)["cluster"])
    assert cluster_class(spec).job_cls is SLURMJob
    assert "--nthreads 1 " in SLURMJob("tcp://127.0.0.1:1", name="job", **spec.options).job_script()


@pytest.mark.slow
def test_a_job_that_the_queue_refuses_stops_the_run_at_once(tmp_path):
    sbatch = tmp_path / "sbatch"
    sbatch.write_text(f"#!/bin/sh\ncp $1 {tmp_path}/job\necho invalid partition >&2\nexit 1\n")
    sbatch.chmod(0o755)
    options = {"cores": 1, "memory": "1GB", "scheduler_options": {"host": "127.0.0.1"}}
    cluster = {"class": "dask_jobqueue.SLURMCluster", "timeout": 3600, "options": options}
    sweep = write_sweep(tmp_path / "sweep.toml", sweep_of(cluster=cluster), drifting())
    env = {**os.environ, "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    error = command("run", sweep, "--out", tmp_path / "cube", "--direct", env=env, code=2).stderr
    assert "invalid partition" in error
    assert "Traceback" not in error
    for part in ("tls://127.0.0.1", "--tls-key", "--dashboard-address 127.0.0.1:0"):
        assert part in (tmp_path / "job").read_text()
    assert not list(tmp_path.rglob(".keys-*"))


@pytest.mark.slow
def test_a_lost_job_is_replaced(tmp_path, monkeypatch):
    from flows.clusters import managed
    from tasks.sweep.sections import Cluster

    monkeypatch.setattr(managed, "LOST_SECONDS", 0.5)
    options = {"n_workers": 0, "processes": False, "host": "127.0.0.1", "protocol": "tcp://"}
    spec = Cluster(**{"class": "distributed.LocalCluster", "options": options})
    with managed.managed_cluster(spec, tmp_path) as cluster:
        (first,) = cluster.workers.values()
        time.sleep(3)  # for it to be seen
        cluster.sync(first.close)
        wait_for(lambda: set(cluster.scheduler.workers) - {first.address}, 12)


@pytest.mark.drill
def test_a_lost_job_of_several_workers_is_replaced_when_processes_is_left_out(
    tmp_path, monkeypatch
):
    import psutil

    from flows.clusters import managed
    from tasks.sweep.sections import Cluster

    monkeypatch.setattr(managed, "LOST_SECONDS", 0.5)
    options = {
        "cores": 2,
        "memory": "4GB",
        "security": False,
        "local_directory": str(tmp_path),
        "scheduler_options": {"host": "127.0.0.1"},
        "worker_extra_args": ["--host", "127.0.0.1"],
    }
    spec = Cluster(**{"class": "dask_jobqueue.local.LocalCluster", "options": options})
    with managed.managed_cluster(spec, tmp_path) as cluster:
        wait_for(lambda: len(cluster.scheduler.workers) == 2)
        (job,), first = cluster.workers.values(), set(cluster.scheduler.workers)
        time.sleep(3)  # for it to be seen
        leader = psutil.Process(int(job.job_id))
        for process in [leader, *leader.children(recursive=True)]:
            process.kill()
        wait_for(lambda: set(cluster.scheduler.workers) - first, 90)


@pytest.mark.slow
def test_what_a_run_starts_wants_a_certificate_or_a_password(tmp_path):
    sweep = faulty_sweep(tmp_path, {"model": "faulty:Stuck"})
    with started(
        "wpfsweep", "run", sweep, "--out", "cube", "--workers", 1, cwd=tmp_path
    ) as process:
        wait_for(lambda: list(tmp_path.glob("stuck-*")))
        listening = {
            connection.laddr: item
            for item in process.family()
            for connection in item.net_connections()
            if connection.status == "LISTEN"
        }
        answers = Counter()
        for (host, port), item in listening.items():
            assert host == "127.0.0.1"
            url = f"http://{host}:{port}/api/flows/filter"
            try:
                status = httpx.post(url, json={}, trust_env=False, timeout=30).status_code
            except httpx.TransportError:
                unchecked = ssl._create_unverified_context()
                with (
                    pytest.raises(ssl.SSLError, match=r"(?i)certificate|eof"),
                    unchecked.wrap_socket(
                        socket.create_connection((host, port), 30), suppress_ragged_eofs=False
                    ) as link,
                ):
                    link.recv(1)
                status = "TLS"
            answers[status, "flows.orchestration.server" in item.cmdline()] += 1
    assert answers.keys() - {(404, False)} == {(401, True), ("TLS", False)}


@pytest.mark.slow
def test_the_manuals_standing_cluster_with_tls(tmp_path):
    from distributed import Security

    keys, port = Security.temporary(), free_port()
    block = example("nightly/deployment.md", "TLS__").replace("host:8786", f"127.0.0.1:{port}")
    env, (scheduler, worker, (_, *arguments)) = shell_lines(block)
    for role in ("scheduler", "worker"):  # "likewise"
        env |= shell_lines(block.replace("CLIENT", role.upper()).replace("client", role))[0]
    for name, file in env.items():
        key = name.removeprefix("DASK_DISTRIBUTED__COMM__").replace("__", "_").lower()
        (tmp_path / file).write_text(getattr(keys, key))
    write_sweep(tmp_path / "sweep.toml", sweep_of(), drifting())
    where = {"cwd": tmp_path, "env": {**os.environ, **env}}
    with (
        started(*scheduler, "--port", port, *LOOPBACK, **where),
        started(*worker, *LOOPBACK, **where),
    ):
        wait_for_port(port)
        assert "Computed 216" in command(*arguments, "--direct", **where).stderr


@pytest.mark.drill
def test_a_prefect_outage_fails_no_run(tmp_path):
    sweep = faulty_sweep(tmp_path, {"model": "faulty:Slow", "pause": 0.1})
    env = {"PREFECT_CLIENT_MAX_RETRIES": "0"}
    with started(
        "wpfsweep", "run", sweep, "--out", "cube", "--workers", 1, cwd=tmp_path, env=env
    ) as process:
        wait_for(lambda: "to compute" in process.output())
        for item in process.family():
            if "flows.orchestration.server" in item.cmdline():
                item.kill()
        assert process.wait(300) == 0
        assert "Prefect could not be told" in process.output()
        assert "Traceback" not in process.output()


def test_the_compose_file_publishes_only_on_loopback():
    import yaml

    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
    assert [port for service in services.values() for port in service.get("ports", [])] == [
        "127.0.0.1:4200:4200"
    ]


@pytest.fixture
def bucket(tmp_path):
    with object_store(tmp_path) as files:
        yield files


@pytest.mark.drill
def test_a_cube_on_s3(cli, tmp_path, bucket):
    methods, cube = {"window": {"model": "window", "size": [5, 10]}}, "s3://cubes/nightly"
    sweep = write_sweep(tmp_path / "sweep.toml", sweep_of(methods=methods), drifting(36))
    logs = command("run", sweep, "--out", cube, "--direct", "--workers", 2).stderr
    methods["window"]["size"] = [5, 7, 10]
    methods["saa"] = {"model": "saa"}
    write_sweep(sweep, sweep_of(methods=methods), drifting())
    logs += cli("run", sweep, "--out", cube, *DIRECT).err
    assert "44 reused" in logs
    bucket.rm_file("cubes/nightly/methods/saa/cost/c.0.0")
    assert "missing" in cli("verify", cube, code=1).out
    assert run(sweep, cube).computed == 27
    run(sweep, "local")
    assert_same_cube(cube, "local")
    stored = b"".join(bucket.cat(bucket.find("cubes")).values()) + logs.encode()
    assert b"test-secret-key" not in stored
    assert b"test-key-id" not in stored
    refusal = cli("run", sweep, "--out", "s3://id:hunter2@cubes/other", *DIRECT, code=2).err
    assert "credential" in refusal
    assert "hunter2" not in refusal
    assert "find the bucket" in cli("run", sweep, "--out", "s3://none/cube", *DIRECT, code=2).err
    assert "find the bucket" in cli("summary", "s3://none/cube", code=2).err


def test_a_lease_on_s3(bucket):
    location = location_of("s3://cubes/held")
    with (
        lock.exclusive(location),
        pytest.raises(InputError, match="Another run"),
        lock.exclusive(location),
    ):
        pass
    lease = {"host": "elsewhere", "pid": 1, "born": 0, "token": "theirs", "renewed": time.time()}
    location.write(lock.LEASE, json.dumps(lease).encode())
    with pytest.raises(InputError, match="on elsewhere"), lock.exclusive(location):
        pass
    location.write(
        lock.LEASE, json.dumps({**lease, "renewed": time.time() - lock.EXPIRY - 1}).encode()
    )
    with lock.exclusive(location):
        assert str(os.getpid()) in lock.holder(location)


def test_a_run_that_has_lost_its_lease_changes_nothing_on_s3(bucket):
    location = location_of("s3://cubes/fenced")
    with lock.exclusive(location) as token:
        stale = location.held_by(token)
        stale.write("a/chunk", b"kept")
    with lock.exclusive(location):
        for change in (
            lambda: stale.write("a/chunk", b"late"),
            lambda: stale.delete("a/chunk"),
            lambda: stale.clear("a"),
            lambda: stale.set_aside("a"),
        ):
            with pytest.raises(lock.SupersededError):
                change()
    bucket.rm(f"cubes/fenced/{lock.LAST_TOKEN}")
    assert bucket.cat(bucket.find("cubes")) == {"cubes/fenced/a/chunk": b"kept"}


def test_a_lease_is_still_renewed_after_a_dropped_connection(bucket, monkeypatch):
    from botocore.exceptions import EndpointConnectionError

    location = location_of("s3://cubes/held")
    files = location._remote[0]
    read, errors = files.cat_file, [EndpointConnectionError(endpoint_url="http://127.0.0.1")] * 2

    def flaky(path):
        if errors:
            raise errors.pop()
        return read(path)

    monkeypatch.setattr(lock, "HEARTBEAT", 0.05)
    with lock.exclusive(location):
        monkeypatch.setattr(files, "cat_file", flaky)
        wait_for(lambda: not errors, 30)
        since = time.time()
        wait_for(lambda: location.lease()["renewed"] > since, 30)


@pytest.mark.parametrize(
    "flags",
    [
        ("--cron", "at two"),
        ("--cron", "0 2 31 2 *"),
        ("--cron", "0 2 * * *", "--timezone", "Mars/Olympus"),
    ],
)
def test_a_bad_schedule(cli, flags):
    assert flags[-1] in cli("serve", "sweep.toml", "--out", "cube", *flags, code=2).err


@pytest.mark.slow
@pytest.mark.parametrize("named_in", ["flag", "file"])
def test_serve_tries_its_cluster_at_the_start(cli, tmp_path, monkeypatch, unheard, named_in):
    monkeypatch.setattr("flows.clusters.remote.CONNECT_SECONDS", 1)
    monkeypatch.setattr("flows.orchestration.serve.prefect_api", lambda **_: pytest.fail("served"))
    tables = sweep_of(cluster={"class": "fractions:Fraction", "options": {"cores": 1}})
    sweep = write_sweep(tmp_path / "sweep.toml", tables, drifting())
    flags = ("--scheduler", f"tcp://{unheard}") if named_in == "flag" else ()
    error = cli("serve", sweep, "--out", "cube", "--cron", "0 2 * * *", *flags, code=2).err
    assert ("No Dask scheduler" if flags else "did not start") in error


@pytest.mark.slow
def test_the_manuals_schedule_is_served(tmp_path):
    write_sweep(tmp_path / "sweep.toml", sweep_of(), drifting())
    _, (line,) = shell_lines(example("nightly/deployment.md", "wpfsweep serve"))
    with started(*line, cwd=tmp_path) as serving:
        wait_for(lambda: "Serving" in serving.output() or serving.poll() is not None)
        assert re.search(r"first run at \S+ 02:00 (GMT|BST)", serving.output())


@pytest.mark.drill
def test_a_real_prefect_server_fires_the_schedule(tmp_path):
    port, sweep = free_port(), write_sweep(tmp_path / "sweep.toml", sweep_of(), drifting())
    (tmp_path / "tasks.py").write_text("raise SystemExit('the user has a tasks.py')")
    (tmp_path / "flows").mkdir()
    (tmp_path / "flows/__init__.py").write_text("raise SystemExit('the user has a flows/')")
    (tmp_path / "preload.py").write_text("open('preloaded', 'w').close()")
    api = f"http://127.0.0.1:{port}/api"
    env = {
        "DASK_DISTRIBUTED__SCHEDULER__PRELOAD": "['preload.py']",  # a relative path
        "PREFECT_HOME": str(tmp_path / "home"),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_API_URL": api,
    }

    def ask(what):
        try:
            return httpx.post(f"{api}/{what}/filter", json={}, trust_env=False, timeout=30).json()
        except httpx.TransportError as error:  # a busy server drops some; `wait_for` asks again
            raise ConnectionError from error

    hour = datetime.now(ZoneInfo("Asia/Tokyo"))
    schedule = (
        "--cron",
        f"* {hour.hour},{(hour + timedelta(hours=1)).hour} * * *",
        "--timezone",
        "Asia/Tokyo",
    )
    with started(
        "prefect",
        "server",
        "start",
        "--host",
        "127.0.0.1",
        "--port",
        port,
        "--no-ui",
        cwd=tmp_path,
        env=env,
    ):
        wait_for_port(port)
        with started(
            "wpfsweep",
            "serve",
            sweep.name,
            "--out",
            "cube",
            "--workers",
            1,
            *schedule,
            cwd=tmp_path,
            env=env,
        ) as serving:
            wait_for(
                lambda: (
                    time.sleep(1) or any(r["state_type"] == "COMPLETED" for r in ask("flow_runs"))
                ),
                300,
            )
            assert "MCS p" in serving.output()
            assert (tmp_path / "preloaded").exists()
            serving.send_signal(signal.SIGTERM)
            serving.wait(60)
            wait_for(lambda: not serving.family(), 20)
        (deployment,) = ask("deployments")
        assert deployment["global_concurrency_limit"] is None  # a reboot would leave it taken
        artifacts = {each["key"] or each["type"]: each["data"] for each in ask("artifacts")}
        assert artifacts["progress"] == 100
        assert [row["Method"] for row in json.loads(artifacts["wpfsweep-summary"])] == [
            "saa",
            "window",
            "smoothing",
            "wpf",
        ]
        assert {"prepare", "plan", "compute", "tune", "compare"} <= {
            task["name"].split("-")[0] for task in ask("task_runs")
        }
    run(sweep, tmp_path / "by-hand")
    assert_same_cube(tmp_path / "cube", tmp_path / "by-hand")

"""Each private or undocumented interface that wpfsweep uses still behaves as it expects.

The probes run in one child process, because importing Prefect changes its process for good.
"""

import asyncio
import importlib
import inspect
import json
import logging
import multiprocessing
import os
import signal
import subprocess
import sys
import time
import traceback
from contextlib import contextmanager
from pathlib import Path

import pytest

PROBES = {}


def relied_on_by(file):
    def register(probe):
        PROBES[probe.__name__] = probe, file
        return probe

    return register


@relied_on_by("flows/orchestration/server.py")
def prefect_create_app():
    from prefect.server.api.server import create_app

    inspect.signature(create_app).bind(ephemeral=True, final=True)


@relied_on_by("flows/orchestration/server.py")
def prefect_database_metadata():
    from prefect.server.database import provide_database_interface

    database = provide_database_interface()
    assert {"flow_run", "task_run", "artifact", "log"} <= set(database.Base.metadata.tables)
    assert inspect.iscoroutinefunction(database.engine)


@relied_on_by("flows/orchestration/server.py")
def prefect_drain_all():
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        assert not inspect.isawaitable(worker.drain_all(timeout=1))


@relied_on_by("flows/process/signals.py")
def prefect_termination_signal():
    from prefect.exceptions import TerminationSignal

    assert TerminationSignal(signal=signal.SIGTERM).signal == signal.SIGTERM


@contextmanager
def cluster_in_this_process():
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster) as client,
    ):
        yield cluster, client


@relied_on_by("flows/clusters/watch.py")
def distributed_executing_tasks():
    from distributed import get_worker

    def executing():
        return [task.key for task in get_worker().state.executing]

    with cluster_in_this_process() as (_, client):
        assert client.submit(executing, key="block").result() == ["block"]


@relied_on_by("flows/clusters/watch.py")
def distributed_remove_worker():
    from distributed import Scheduler

    inspect.signature(Scheduler.remove_worker).bind(None, "address", stimulus_id="reason")


@relied_on_by("flows/clusters/local.py")
def distributed_nanny_status():
    from distributed import Nanny, Scheduler
    from distributed.core import Status

    async def kill_a_worker():
        async with (
            Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler,
            Nanny(scheduler.address, nthreads=1, host="127.0.0.1") as nanny,
        ):
            nanny.status = Status.closing_gracefully
            os.kill(nanny.pid, signal.SIGKILL)
            await asyncio.wait_for(nanny.finished(), 60)  # it ends, and starts no replacement

    asyncio.run(kill_a_worker())


@relied_on_by("flows/clusters/managed.py")
def distributed_spec_cluster():
    from distributed.core import Status
    from distributed.deploy.spec import ProcessInterface

    async def reconcile():
        await cluster

    assert ProcessInterface().status == Status.created != Status.failed
    with cluster_in_this_process() as (cluster, _):
        ((name, spec),) = cluster.worker_spec.items()
        assert spec == cluster.new_spec
        del cluster.worker_spec[name]
        cluster.sync(reconcile)
        assert not cluster.workers
        cluster.scale(1)
        cluster.sync(reconcile)
        for _ in range(600):
            names = [worker["name"] for worker in cluster.scheduler_info["workers"].values()]
            if names == list(cluster.worker_spec):
                return
            time.sleep(0.1)
        raise AssertionError(f"scheduler_info names {names}")


@relied_on_by("flows/clusters/local.py")
def dask_cpu_count():
    from dask.system import CPU_COUNT

    assert 1 <= CPU_COUNT <= os.cpu_count()


@relied_on_by("flows/clusters/managed.py")
def jobqueue_default_config_name():
    from dask_jobqueue import SLURMCluster

    assert SLURMCluster.job_cls.default_config_name() == "slurm"


@relied_on_by("flows/clusters/managed.py")
def jobqueue_worker_names():
    """The dash and number that Dask adds are covered by test_cluster.py, on a real job."""
    from dask_jobqueue.slurm import SLURMJob

    script = SLURMJob("tcp://127.0.0.1:1", name="job-7", cores=2, memory="1GB").job_script()
    assert "--name job-7 " in script


@relied_on_by("wpfmodels/kernel_cache.py")
def numba_cache_files():
    from wpfmodels.jit import awaits_caching

    source = "from wpfmodels import jit\n@jit.kernel\ndef kernel():\n    return 1\n"
    Path("cached.py").write_text(source)
    importlib.invalidate_caches()
    kernel = importlib.import_module("cached").kernel
    assert awaits_caching(kernel)
    kernel()
    assert any(Path(kernel.stats.cache_path).glob("cached.kernel-*.nbc"))
    assert not awaits_caching(kernel)


@relied_on_by("flows/process/signals.py")
def python_resource_tracker():
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()


@relied_on_by("flows/clusters/quiet.py")
def python_main_module():
    from flows.clusters.quiet import without_main_module

    script = "import sys; sys.exit(hasattr(sys.modules['__main__'], 'PROBES'))"
    child = multiprocessing.get_context("spawn").Process(target=exec, args=(script, {}))
    with without_main_module():
        child.start()
    child.join()
    assert child.exitcode == 0


@relied_on_by("flows/stages/notify.py")
def python_disabled_logging_level():
    logging.disable(logging.INFO)
    assert logging.root.manager.disable == logging.INFO


@relied_on_by("tasks/compute/code.py")
def python_byte_code_path():
    Path("plain.py").touch()
    importlib.invalidate_caches()
    module = importlib.import_module("plain")
    assert vars(module)["__cached__"] == importlib.util.cache_from_source(module.__file__)


@pytest.fixture(scope="module")
def failures(tmp_path_factory):
    folder = tmp_path_factory.mktemp("probes")
    env = {**os.environ, "PREFECT_HOME": str(folder), "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
    subprocess.run([sys.executable, "-P", __file__], cwd=folder, env=env, timeout=400, check=True)
    return json.loads((folder / "failures.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBES)
def test_a_private_interface_is_still_there(failures, name):
    if failures[name]:
        file = PROBES[name][1]
        pytest.fail(f"{file} relies on {name}, which has changed:\n{failures[name]}", pytrace=False)


def failure_of(probe):
    try:
        probe()
    except Exception:
        return traceback.format_exc()
    return None


if __name__ == "__main__":
    sys.path.append(os.getcwd())
    outcomes = {name: failure_of(probe) for name, (probe, _) in PROBES.items()}
    Path("failures.json").write_text(json.dumps(outcomes))

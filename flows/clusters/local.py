"""Starts and stops worker processes on this machine."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from flows.clusters.quiet import quiet_logs, without_main_module
from flows.process.environment import GC_THRESHOLD, environment_defaults
from flows.process.signals import children_deaf_to_ctrl_c

if TYPE_CHECKING:
    from distributed import Client

WORKER_ENVIRONMENT = {
    "PYTHONSAFEPATH": "1",  # the working folder may hold a tasks.py of the user's own
    "PYTHONWARNINGS": "ignore:resource_tracker",  # it warns of killed workers' semaphores
}
WORKER_PRELOAD = f"import gc; gc.set_threshold({GC_THRESHOLD})\n"
LOCAL_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",  # housekeeping takes the cores from the blocks
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.admin.tick.limit": "1h",
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # With Dask's own setting, glibc hands every large temporary array back to the system.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 1 << 27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 1 << 25,
}


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


@contextmanager
def local_client(workers: int) -> Iterator["Client"]:
    """Start single-threaded worker processes on loopback, and yield their client.

    They talk over TLS, with temporary certificates that last only as long as the run.
    """
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        scratch = stack.enter_context(
            TemporaryDirectory(prefix="wpfsweep-", ignore_cleanup_errors=True)
        )
        stack.enter_context(dask.config.set({**LOCAL_CONFIG, "temporary-directory": scratch}))
        stack.enter_context(environment_defaults(WORKER_ENVIRONMENT))
        stack.enter_context(without_main_module())
        stack.enter_context(quiet_logs())
        with children_deaf_to_ctrl_c():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                security=True,
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address=None,
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                preload=[WORKER_PRELOAD],
                silence_logs=logging.CRITICAL,
            )
            stack.callback(_stop_local, cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))


def _stop_local(cluster: Any) -> None:
    """Kill the workers at once. They may be deep in a block, and hold nothing that needs saving."""
    import psutil
    from distributed.core import Status

    for nanny in cluster.workers.values():
        nanny.status = Status.closing_gracefully  # so that it starts no replacement
        with suppress(psutil.Error, TypeError):
            if nanny.pid and nanny.pid != os.getpid():
                worker = psutil.Process(nanny.pid)
                for process in [worker, *worker.children(recursive=True)]:
                    with suppress(psutil.Error):
                        process.kill()
    with suppress(TimeoutError, OSError):
        cluster.close(timeout=10)

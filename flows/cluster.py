"""Starting, reaching and stopping Dask clusters."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from flows.environment import GC_THRESHOLD, environment_defaults
from flows.signals import children_deaf_to_ctrl_c
from storage.errors import InputError, redact
from tasks.sweep.sections import Cluster
from wpfmodels.lazy import load

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 20
WORKER_SECONDS = 120
WORKER_ENVIRONMENT = {
    "PYTHONSAFEPATH": "1",  # the working folder may hold a tasks.py of the user's own
    "PYTHONWARNINGS": "ignore:resource_tracker",  # about the semaphores of workers that were ended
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
    """The cores that this process may use."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


@contextmanager
def _without_main_module() -> Iterator[None]:
    """Keep new workers from running the user's script again, as multiprocessing would."""
    main = sys.modules["__main__"].__dict__
    saved: dict[str, Any] = {key: main[key] for key in ("__file__", "__spec__") if key in main}
    main.pop("__file__", None)
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(saved)


@contextmanager
def _quiet_logs() -> Iterator[None]:
    """What goes wrong with a block is reported by the run, not by Dask's logs."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado.application")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def local_client(workers: int) -> Iterator["Client"]:
    """Single-threaded worker processes on loopback."""
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        scratch = stack.enter_context(
            TemporaryDirectory(prefix="wpfsweep-", ignore_cleanup_errors=True)
        )
        stack.enter_context(dask.config.set({**LOCAL_CONFIG, "temporary-directory": scratch}))
        stack.enter_context(environment_defaults(WORKER_ENVIRONMENT))
        stack.enter_context(_without_main_module())
        stack.enter_context(_quiet_logs())
        with children_deaf_to_ctrl_c():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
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
    """A worker may be deep in a block, and holds nothing that needs saving: end it at once."""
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


@contextmanager
def remote_client(address: str | None, spec: Cluster | None) -> Iterator["Client"]:
    """A running scheduler, or a cluster of the class that the sweep file names."""
    from distributed import Client

    with ExitStack() as stack:
        stack.enter_context(_quiet_logs())
        target: Any = address
        if address is None and spec is not None:
            stack.enter_context(_without_main_module())
            target = stack.enter_context(_start(spec))
            target.scale(spec.workers)
        try:
            client = stack.enter_context(
                Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
            )
        except (OSError, ValueError, TypeError):
            if str(address).startswith(("tls:", "wss:")):
                raise InputError(
                    f"Cannot reach {redact(str(address))} over TLS; check the address, and give "
                    "Dask its settings distributed.comm.tls: ca-file, client.cert and client.key."
                ) from None
            raise InputError(
                f"No Dask scheduler answers at {redact(str(address))}; check the address, "
                "which looks like tcp://host:8786."
            ) from None
        patience = WORKER_SECONDS if address or spec is None else spec.timeout
        try:
            client.wait_for_workers(1, timeout=patience)
        except TimeoutError:
            raise InputError(
                f"No worker joined the cluster in {patience:g} s; start one, or raise "
                "cluster.timeout."
            ) from None
        yield client


def cluster_class(spec: Cluster) -> Any:
    """The class that [cluster] names, as "package:Class" or "package.Class"."""
    name = spec.cluster_class
    try:
        return load(name if ":" in name else ":".join(name.rsplit(".", 1)))
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"cluster.class: cannot load {name!r} ({error}); install it.") from None


def _start(spec: Cluster) -> Any:
    cls = cluster_class(spec)
    try:
        return cls(**spec.options)
    except Exception as error:  # each cluster manager has errors of its own
        raise InputError(
            redact(f"{spec.cluster_class} did not start ({error}); check [cluster.options].")
        ) from None

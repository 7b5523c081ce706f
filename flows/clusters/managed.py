"""This module starts, maintains and closes a cluster of the class that a sweep file names.

A job that the queue refuses stops the run at once, with the queue's reason. A job whose workers
have gone, as at the end of its wall time, is replaced after 20 s; a job that is cancelled while
still queued is not replaced.

Local workers, and any class that takes `security`, use TLS with certificates that last only for the
run. Queued jobs read their certificates from a private folder in the cube's `_run`, or for a cube
on S3 in the working folder. Dashboards stay on loopback. Your own `security` (false for none),
`protocol` or `dashboard_address` in the options overrules these defaults.
"""

import inspect
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from flows.clusters.quiet import without_main_module
from storage.errors import InputError, redact
from tasks.output import tell
from tasks.sweep.sections import Cluster
from wpfmodels.lazy import load

LOOPBACK = "127.0.0.1:0"
LOST_SECONDS = 20.0  # a job is lost after this long with no worker; a nanny restarts one sooner
CLOSE_SECONDS = 60.0


def cluster_class(spec: Cluster) -> Any:
    """Return the class that [cluster] names, as "package:Class" or "package.Class"."""
    name = spec.cluster_class
    try:
        return load(name if ":" in name else ":".join(name.rsplit(".", 1)))
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"cluster.class: cannot load {name!r} ({error}); install it.") from None


def secure_options(cls: Any, user_options: dict[str, Any], key_folder: str) -> dict[str, Any]:
    """Return the user's options for a cluster class, with secure defaults added.

    The defaults are temporary TLS, and dashboards on loopback. Workers in a queue read their
    certificates from `key_folder`.
    """
    import dask

    parameters = inspect.signature(cls).parameters
    options = dict(user_options)
    if "security" in parameters and "protocol" not in user_options:
        options.setdefault("security", True)
    if options.get("security") is False:
        del options["security"]
    if hasattr(cls, "job_cls"):  # a class of dask-jobqueue
        name = user_options.get("config_name") or cls.job_cls.default_config_name()

        def chosen(key: str) -> Any:
            return user_options.get(key) or dask.config.get(f"jobqueue.{name}.{key}", None)

        scheduler = chosen("scheduler_options") or {}
        extra = chosen("worker_extra_args") or []
        options["scheduler_options"] = {"dashboard_address": LOOPBACK, **scheduler}
        options["shared_temp_directory"] = chosen("shared_temp_directory") or key_folder
        if "dashboard" not in " ".join(extra) and "extra" not in user_options:
            options["worker_extra_args"] = [*extra, "--dashboard-address", LOOPBACK]
    elif "dashboard_address" in parameters:
        for key in parameters.keys() & {"dashboard_address", "worker_dashboard_address"}:
            options.setdefault(key, LOOPBACK)
    else:
        for key in parameters.keys() & {"scheduler_options", "worker_options"}:
            options[key] = {"dashboard_address": LOOPBACK, **user_options.get(key, {})}
    return options


@contextmanager
def managed_cluster(spec: Cluster, shared: Path) -> Iterator[Any]:
    """Start the cluster that `spec` describes, yield it, and close it afterwards.

    `shared` is a folder that every worker sees.
    """
    from distributed import SpecCluster

    cls = cluster_class(spec)
    with ExitStack() as stack:
        stack.enter_context(without_main_module())
        try:
            key_folder = stack.enter_context(
                TemporaryDirectory(prefix=".keys-", dir=shared, ignore_cleanup_errors=True)
            )
            options = secure_options(cls, spec.options, key_folder)
            cluster = cls(**options)
            stack.callback(_close, cluster)
            if isinstance(cluster, SpecCluster):
                cluster.sync(_submit, cluster, spec.workers)
                stack.enter_context(_replacing_lost(cluster, spec.workers))
            else:
                cluster = cluster.__enter__()
                cluster.scale(spec.workers)
        except Exception as error:  # each cluster manager has errors of its own
            reason = " ".join(str(error).split())
            raise InputError(
                redact(f"{spec.cluster_class} did not start ({reason}); check [cluster.options].")
            ) from None
        if not (options.get("security") or str(options.get("protocol")).startswith("tls")):
            tell(f"{spec.cluster_class} runs without TLS, unless Dask's own settings give it.")
        yield cluster


async def _submit(cluster: Any, workers: int) -> None:
    """Scale the cluster to `workers`, and raise if the queue refuses a job.

    Without the wait, `scale` would only log the refusal.
    """
    from distributed.core import Status

    cluster.scale(workers)
    try:
        await cluster
    finally:
        for job in cluster.workers.values():
            if job.status == Status.created:
                job.status = Status.failed


def _close(cluster: Any) -> None:
    with suppress(Exception):  # by now the result is stored, or the run has a better error
        cluster.__exit__(None, None, None)


@contextmanager
def _replacing_lost(cluster: Any, workers: int) -> Iterator[None]:
    """Replace each job whose workers have all gone, as happens at the end of its wall time."""
    ended = threading.Event()
    last_seen: dict[Any, float] = {}  # by job: when it last had a worker

    async def replace() -> None:
        now = time.monotonic()
        present = {str(worker["name"]) for worker in cluster.scheduler_info["workers"].values()}
        # A job's workers bear its name, with a number after a dash if there are several.
        present |= {name.rpartition("-")[0] for name in present}
        for name in list(cluster.worker_spec):
            if str(name) in present:
                last_seen[name] = now
            elif now - last_seen.get(name, now) > LOST_SECONDS and cluster.new_spec:
                del cluster.worker_spec[name], last_seen[name]
                try:
                    await cluster  # this closes the old job, whose name the new one may take
                except OSError:  # the queue may refuse to cancel a job that has gone
                    cluster.workers.pop(name, None)
                tell("A job's workers have gone; another is submitted.")
                await _submit(cluster, workers)

    def keep() -> None:
        while not ended.wait(1):
            try:
                cluster.sync(replace)
            except Exception as error:  # the run goes on with the workers that it has
                tell(redact(f"A lost job could not be replaced ({error})."))

    keeper = threading.Thread(target=keep, daemon=True)
    keeper.start()
    try:
        yield
    finally:
        ended.set()
        keeper.join(CLOSE_SECONDS)

"""A standing cluster, or one of the class that a sweep file names."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from flows.clusters.quiet import quiet_logs, without_main_module
from storage.errors import InputError, redact
from tasks.sweep.sections import Cluster
from wpfmodels.lazy import load

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 20
WORKER_SECONDS = 120


@contextmanager
def remote_client(address: str | None, spec: Cluster | None) -> Iterator["Client"]:
    """A running scheduler, or a cluster of the class that the sweep file names."""
    from distributed import Client

    with ExitStack() as stack:
        stack.enter_context(quiet_logs())
        target: Any = address
        if address is None and spec is not None:
            stack.enter_context(without_main_module())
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

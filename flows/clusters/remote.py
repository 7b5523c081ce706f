"""Connects to a running cluster, or to one of the class that a sweep file names."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flows.clusters.managed import managed_cluster
from flows.clusters.quiet import quiet_logs
from flows.process.deadlines import within
from storage.errors import InputError, redact
from tasks.sweep.sections import Cluster

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 20
WORKER_SECONDS = 120


@contextmanager
def remote_client(address: str | None, spec: Cluster | None, shared: Path) -> Iterator["Client"]:
    """Yield a client of the user's cluster, once a worker has joined it.

    The cluster is the scheduler at `address`, or else a new one of the class in `spec`. `shared` is
    a folder that every worker sees.
    """
    with ExitStack() as stack:
        stack.enter_context(quiet_logs())
        target: Any = address
        if address is None and spec is not None:
            target = stack.enter_context(managed_cluster(spec, shared))
        client = stack.enter_context(connected(target))
        patience = WORKER_SECONDS if address or spec is None else spec.timeout
        try:
            with within(patience + CONNECT_SECONDS, "no answer"):
                client.wait_for_workers(1, timeout=patience)
        except TimeoutError:
            raise InputError(
                f"No worker joined the cluster in {patience:g} s; start one, or raise "
                "cluster.timeout."
            ) from None
        yield client


@contextmanager
def connected(target: Any) -> Iterator["Client"]:
    """Connect to a cluster, or to a scheduler's address. One that does not answer is refused."""
    from distributed import Client

    try:
        client = Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        address = redact(str(getattr(target, "scheduler_address", target)))
        if isinstance(target, str) and target.startswith(("tls:", "wss:")):
            raise InputError(
                f"Cannot reach {address} over TLS; check the address, and give "
                "Dask its settings distributed.comm.tls: ca-file, client.cert and client.key."
            ) from None
        raise InputError(
            f"No Dask scheduler answers at {address}; check the address, "
            "which looks like tcp://host:8786."
        ) from None
    try:
        yield client
    finally:
        _leave(client)


def _leave(client: "Client") -> None:
    with suppress(OSError):  # closing times out if the scheduler is frozen
        client.close(timeout=CONNECT_SECONDS)

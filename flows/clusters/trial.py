"""Tries a cluster long before a scheduled run needs it."""

from pathlib import Path
from tempfile import gettempdir

from flows.clusters.managed import managed_cluster
from flows.clusters.quiet import quiet_logs
from flows.clusters.remote import connected
from tasks.sweep.sections import Cluster


def try_cluster(address: str | None, spec: Cluster | None) -> None:
    """Refuse a scheduler that does not answer, or a cluster class that does not start.

    No worker is waited for, since there may be none until the night. A queue is given one job,
    which is cancelled at once.
    """
    if address is not None:
        with quiet_logs(), connected(address):
            pass
    elif spec is not None:
        smallest = spec.model_copy(update={"workers": 1})
        with quiet_logs(), managed_cluster(smallest, Path(gettempdir())):
            pass

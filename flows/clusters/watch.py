"""Finds workers that hold tasks and make no progress."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from flows.process.deadlines import OverdueError, within
from tasks.output import tell
from wpfmodels import pulse

if TYPE_CHECKING:
    from distributed import Client

ANSWER_SECONDS = 60.0  # compiled code may keep a healthy worker from answering for a while
RESTART_SECONDS = 30.0
SCHEDULER_SECONDS = 120.0  # the shortest wait for a scheduler; it covers an answer and a restart
NO_WORKER_SECONDS = 900.0  # the shortest wait for a cluster that has lost all its workers


def stall_message(seconds: float) -> str:
    """Return the message for a block that has made no progress for `seconds`."""
    return f"no progress for {seconds:g} s; if the model is that slow, raise run.stall_seconds"


def scheduler_deadline(stall_seconds: float) -> AbstractContextManager[None]:
    """Return a context that limits the wait for a scheduler, which may be frozen."""
    seconds = max(stall_seconds, SCHEDULER_SECONDS)
    return within(seconds, f"the Dask cluster has not answered for {seconds:g} s")


def _worker_activity(dask_worker: Any) -> tuple[float, list[str]]:
    """Return, on a worker, the seconds since its last pulse and the keys of its running tasks."""
    return pulse.silence(), [task.key for task in dask_worker.state.executing]


@dataclass
class Watch:
    """Finds and ends the stuck workers of a cluster.

    A worker that has finished none of its tasks for a while is asked for a sign of life.

    Attributes:
        stall_seconds: How long a worker may show no progress.
        no_worker_seconds: How long to wait while there is no worker at all.
        threads: The number of worker threads at the last check.
    """

    client: "Client"
    stall_seconds: float
    no_worker_seconds: float = NO_WORKER_SECONDS
    threads: int = 1
    _last_had_workers: float = field(default_factory=time.monotonic)
    # By worker: the keys of its tasks, and the time when it last showed progress.
    _held: dict[str, tuple[set[Any], float]] = field(default_factory=dict)

    def check(self, running: dict[str, Any]) -> Iterator[tuple[str, OverdueError]]:
        """Cancel each stuck task and end its worker. Yield the task's key with an error.

        `running` maps the keys of the run's tasks to their futures, oldest first.
        """
        if self.client.status != "running":
            raise ConnectionError("the Dask scheduler was lost")
        with scheduler_deadline(self.stall_seconds):
            self.threads = sum(self.client.nthreads().values())
            holdings = self.client.processing()
        now = time.monotonic()
        if self.threads:
            self._last_had_workers = now
        if now - self._last_had_workers > self.no_worker_seconds:
            raise OverdueError(f"the cluster has had no worker for {self.no_worker_seconds:g} s")
        for address, keys in holdings.items():
            held_keys = [key for key in running if key in keys]
            held_before, since = self._held.get(address, (set(), now))
            if not held_before or not held_before <= set(
                held_keys
            ):  # it was idle, or a task has left it
                since = now
            self._held[address] = set(held_keys), since
            if now - since > self.stall_seconds:
                with scheduler_deadline(self.stall_seconds):
                    stuck = self._end_if_stuck(address, held_keys, running)
                yield from ((key, OverdueError(stall_message(self.stall_seconds))) for key in stuck)

    def _end_if_stuck(self, address: str, keys: list[str], running: dict[str, Any]) -> list[str]:
        """End a worker that shows no sign of life, and return the keys of its cancelled tasks.

        A worker that does not answer is taken to be stuck in its oldest task.
        """
        silence = float("inf")
        executing = keys[:1]
        with suppress(OSError, KeyError):
            wait = min(ANSWER_SECONDS, self.stall_seconds)
            answers = self.client.run(_worker_activity, workers=[address], callback_timeout=wait)
            silence, executing = answers[address]
        self._held[address] = set(keys), time.monotonic() - min(silence, self.stall_seconds)
        if silence <= self.stall_seconds:
            return []
        stuck = [key for key in executing if key in keys]
        self.client.cancel([running[key] for key in stuck], force=True)
        self._restart_or_drop(address)
        del self._held[address]
        return stuck

    def _restart_or_drop(self, address: str) -> None:
        """Restart a worker, or else remove it, so that no task waits behind the stuck one."""

        async def drop(dask_scheduler: Any) -> None:  # sent by value; a scheduler needs no wpfsweep
            await dask_scheduler.remove_worker(address, stimulus_id="wpfsweep-stall")

        try:
            self.client.restart_workers([address], timeout=RESTART_SECONDS, raise_for_error=False)
        except (ValueError, KeyError, OSError):  # it has no nanny, has left, or cannot be reached
            self.client.run_on_scheduler(drop)
            tell(
                f"The stuck worker {address} could not be restarted, and has left the cluster. "
                "Start it again; Dask does so itself only for a worker with a nanny."
            )

"""Who does a run's work: this process, local workers or the user's cluster."""

import math
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flows.clusters import execute, local, remote
from flows.clusters.watch import NO_WORKER_SECONDS, Watch, scheduler_deadline
from storage.cubes.location import HOUSEKEEPING
from tasks.compute.block import Block, Job
from tasks.compute.kernels import compile_kernels, compile_on_two_cores
from tasks.cube.mapper import map_in_process
from tasks.prepare.stage import Prepared
from tasks.reduce.results import Results
from tasks.worker import reduce_part

if TYPE_CHECKING:
    from distributed import Client

FEW_PORTIONS = 16  # this process reduces up to this many portions before workers could start
LONG_SECONDS = 20.0  # a stage that takes longer than this is worth starting workers for
BRIEF_SECONDS = 3.0  # blocks that take less than this in all get one worker by default


class Crew(ExitStack):
    """The workers to whom a run's tasks are handed: this process, or a Dask cluster.

    A cluster starts when it is first needed, and stays until the crew is closed. With `in_process`,
    work for one worker is done in this process, with no cluster. A `client` that is given is
    used instead, and is left open.
    """

    def __init__(
        self,
        prepared: Prepared,
        job: Job,
        workers: int | None,
        scheduler: str | None,
        in_process: bool,
        client: "Client | None" = None,
    ) -> None:
        super().__init__()
        self._prepared = prepared
        self._job = job
        self._workers = workers
        self._scheduler = scheduler
        # A worker process shields the run from a crash. That is worth its start only if the user
        # asked for workers, or if the sweep runs the user's code.
        self._in_process = in_process or not (workers or job.code)
        self._stall_seconds = prepared.sweep.limits.stall_seconds
        self._client = client

    def reach(self) -> "Client | None":
        """Return the client of the run's cluster, or None if there is no cluster yet.

        If the user named a cluster, the first call connects to it and checks its workers.
        """
        sweep = self._prepared.sweep
        location = self._job.location
        spec = sweep.cluster if self._workers is None else None
        if self._client is None and (self._scheduler is not None or spec is not None):
            shared = Path(location.url, HOUSEKEEPING) if location.is_local else Path.cwd()
            client = self.enter_context(remote.remote_client(self._scheduler, spec, shared))
            with scheduler_deadline(self._stall_seconds):
                execute.check_workers(client, self._job, sorted({m.model for m in sweep.methods}))
            self._keep_client(client)
        return self._client

    def _keep_client(self, client: "Client") -> "Client":
        """Remember the client until the crew is closed, and return it."""
        self._client = client
        self.callback(setattr, self, "_client", None)
        return client

    def watch(self, client: "Client") -> Watch:
        """Return a watch for stuck workers.

        A queue may take as long to replace a lost worker as to start the first, so the watch waits
        for at least `cluster.timeout`.
        """
        spec = self._prepared.sweep.cluster
        return Watch(
            client, self._stall_seconds, max(NO_WORKER_SECONDS, spec.timeout if spec else 0)
        )

    def _worker_count(self, seconds: float, task_count: int) -> int:
        """Return how many local workers to use for tasks that take `seconds` in all."""
        return min(
            self._workers or (1 if seconds < BRIEF_SECONDS else local.available_cores()), task_count
        )

    def start(
        self, seconds: float, task_count: int, methods: set[str], later_modules: list[str]
    ) -> "Client | None":
        """Get ready for tasks of these methods, which take `seconds` in all.

        Return the cluster's client, or None if the tasks are to be done in this process.
        """
        client = self.reach()
        if local.available_cores() > 1:
            compile_on_two_cores(self._prepared, methods, later_modules)
        if client is None:
            workers = self._worker_count(seconds, task_count)
            if workers == 1 and self._in_process:
                return None
            client = self._keep_client(self.enter_context(local.local_client(workers)))
        with scheduler_deadline(self._stall_seconds):
            execute.wake(client)
        compile_kernels(self._prepared, methods)
        return client

    def outcomes(self, job: Job, blocks: list[Block]) -> execute.Outcomes:
        """Compute the blocks, and yield each with its result or error as it finishes."""
        methods = {block.method for block in blocks}
        later_modules = ["tasks.report.page"] if self._prepared.sweep.output.report else []
        seconds = sum(block.seconds for block in blocks)
        if (client := self.start(seconds, len(blocks), methods, later_modules)) is None:
            return execute.run_here(job, blocks, self._stall_seconds)
        return execute.run_on(self.watch(client), job, blocks, later_modules)

    def map(
        self,
        function: Callable[[Results, Any], Any],
        results: Results,
        arguments: list[Any],
        seconds: float = 0,
    ) -> Iterable[Any]:
        """Call `function(results, argument)` for each argument, and yield the answers in order.

        The calls run on the run's cluster if it has one. Local workers start if there are many
        arguments, or if the stage is expected to take many `seconds`.
        """
        if (len(arguments) > FEW_PORTIONS or seconds > LONG_SECONDS) and self.reach() is None:
            workers = self._worker_count(math.inf, len(arguments))
            if workers > 1:
                self._keep_client(self.enter_context(local.local_client(workers)))
        if self._client is None or len(arguments) < 2:
            return map_in_process(function, results, arguments)
        there, here = partial(reduce_part, self._job, function), partial(function, results)
        return execute.in_order(self.watch(self._client), there, here, arguments)

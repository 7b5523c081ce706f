"""The one executor: blocks and reductions run here, or as Dask futures."""

import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from storage.cubes.groups import DamagedError
from storage.cubes.location import SupersededError
from storage.errors import InputError
from tasks.compute.block import Block, BlockResult, Job, run_block
from tasks.compute.provenance import package_version
from tasks.compute.worker import one_thread, preflight, reduce_part, settle_in, work

if TYPE_CHECKING:
    from distributed import Client

Outcome = tuple[Block, BlockResult | BaseException]
Outcomes = Generator[Outcome, None, None]
IN_FLIGHT = 3  # blocks per worker thread
DESERTED_SECONDS = 900
# These would befall every other block too.
FATAL = (OSError, SupersededError)


def run_here(job: Job, blocks: list[Block]) -> Outcomes:
    """In this process, in order."""
    with one_thread():
        for block in blocks:
            try:
                yield block, run_block(job, block)
            except (DamagedError, MemoryError) as error:
                yield block, error


def check_workers(client: "Client", job: Job, models: list[str]) -> None:
    """Refuse to start unless every worker has this version and can reach the cube."""

    def installed() -> str | None:  # sent by value, so it runs where wpfsweep is missing
        from importlib import metadata

        return next((found.version for found in metadata.distributions(name="wpfsweep")), None)

    version = package_version("wpfsweep")
    faults = {
        address: (
            f"has wpfsweep {found or 'not installed'}, and this run has {version}; install that"
        )
        for address, found in client.run(installed).items()
        if (found or "unknown") != version
    }
    try:
        faults = faults or client.run(preflight, job, models)
    except Exception as error:  # whatever the worker raised
        faults = {"": f"cannot import wpfsweep ({error}); start it outside folders with a tasks.py"}
    for address, fault in faults.items():
        if fault:
            raise InputError(f"The worker {address} {fault}.")


def wake(client: "Client") -> None:
    """Have the workers import their modules now, and do not wait for them."""
    from distributed import fire_and_forget

    for address in client.nthreads():
        fire_and_forget(
            client.submit(settle_in, workers=[address], allow_other_workers=True, pure=False)
        )


def _as_futures(
    client: "Client", call: Callable[[Any], Any], items: list[Any], later: list[str]
) -> Generator[tuple[int, Any], None, None]:
    """Each item's place and its result or error, with a bounded number of them in flight.

    Dask moves the tasks of a lost worker to others. The modules that `later` stages need are
    imported while the workers are busy.
    """
    waiting, finished = deque(range(len(items))), queue.SimpleQueue[Any]()
    running: dict[Any, int] = {}
    threads, counted, manned = 1, 0.0, time.monotonic()
    try:
        while waiting or running:
            if time.monotonic() - counted > 5:
                if client.status != "running":
                    raise ConnectionError("the Dask scheduler was lost")
                threads, counted = sum(client.nthreads().values()), time.monotonic()
                manned = counted if threads else manned
                if counted - manned > DESERTED_SECONDS:
                    raise ConnectionError(f"the cluster has had no worker for {DESERTED_SECONDS} s")
            while waiting and len(running) < IN_FLIGHT * max(threads, 1):
                k, key = waiting.popleft(), f"block-{uuid.uuid4().hex}"
                task = partial(call, items[k])  # so that Dask does not search the item for keys
                future = client.submit(task, key=key, priority=len(waiting), retries=1)
                future.add_done_callback(finished.put)
                running[future] = k
            while later:
                import_module(later.pop())
            try:
                future = finished.get(timeout=1)
            except queue.Empty:
                continue
            if future.cancelled():
                raise ConnectionError("the Dask scheduler was lost")
            error = future.exception()
            if isinstance(error, FATAL):
                raise error
            yield running.pop(future), error or future.result()
            future.release()
    finally:
        for future in running:
            future.release()


def run_on(client: "Client", job: Job, blocks: list[Block], later: list[str]) -> Outcomes:
    """On the workers, as each is free."""
    with closing(_as_futures(client, partial(work, job), blocks, later)) as outcomes:
        for k, outcome in outcomes:
            yield blocks[k], outcome


def reduce_on(
    client: "Client", job: Job, function: Callable[[Any, Any], Any], results: Any, items: list[Any]
) -> Iterator[Any]:
    """The workers' answers in the items' order. An item that fails there is tried here."""
    early: dict[int, Any] = {}
    with closing(_as_futures(client, partial(reduce_part, job, function), items, [])) as outcomes:
        for k, item in enumerate(items):
            while k not in early:
                early.update([next(outcomes)])
            outcome = early.pop(k)
            yield function(results, item) if isinstance(outcome, BaseException) else outcome

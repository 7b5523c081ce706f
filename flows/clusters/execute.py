"""The one executor: blocks and reductions run here, or as Dask futures."""

import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import closing
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from flows.clusters.watch import Watch, answering, stalled
from flows.process.deadlines import OverdueError, within
from flows.process.last_resort import exit_after_silence
from storage.cubes.groups import DamagedError
from storage.cubes.location import SupersededError
from storage.errors import InputError
from tasks.compute.block import Block, BlockResult, Job, run_block
from tasks.compute.provenance import package_version
from tasks.compute.worker import one_thread, preflight, reduce_part, settle_in, work
from wpfmodels import pulse

if TYPE_CHECKING:
    from distributed import Client

Outcome = tuple[Block, BlockResult | BaseException]
Outcomes = Generator[Outcome, None, None]
IN_FLIGHT = 3  # blocks per worker thread
LOOK_SECONDS = 2.0
# These would befall every other block too.
FATAL = (OSError, SupersededError)


def run_here(job: Job, blocks: list[Block], stall_seconds: float) -> Outcomes:
    """In this process, in order."""
    with one_thread():
        for block in blocks:
            try:
                with (
                    exit_after_silence(stall_seconds),
                    within(stall_seconds, stalled(stall_seconds), pulse.silence),
                ):
                    outcome: BlockResult | BaseException = run_block(job, block)
            except (DamagedError, MemoryError, OverdueError) as error:
                outcome = error
            yield block, outcome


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
    watch: Watch, call: Callable[[Any], Any], items: list[Any], later: list[str]
) -> Generator[tuple[int, Any], None, None]:
    """Each item's place and its result or error, with a bounded number of them in flight.

    Dask moves the tasks of a lost worker to others. The modules that `later` stages need are
    imported while the workers are busy.
    """
    waiting, finished = deque(range(len(items))), queue.SimpleQueue[Any]()
    running: dict[str, Any] = {}
    places: dict[str, int] = {}
    looked = 0.0
    try:
        while waiting or running:
            if time.monotonic() - looked > LOOK_SECONDS:
                for key, overdue in watch.look(running):
                    del running[key]
                    yield places.pop(key), overdue
                looked = time.monotonic()
            while waiting and len(running) < IN_FLIGHT * max(watch.threads, 1):
                key = f"block-{uuid.uuid4().hex}"
                places[key] = waiting.popleft()
                task = partial(call, items[places[key]])  # so that Dask searches it for no keys
                running[key] = watch.client.submit(task, key=key, priority=len(waiting), retries=1)
                running[key].add_done_callback(finished.put)
            while later:
                import_module(later.pop())
            try:
                future = finished.get(timeout=1)
            except queue.Empty:
                continue
            if running.pop(future.key, None) is not None:
                yield places.pop(future.key), _outcome(future, watch.stall_seconds)
    finally:
        for future in running.values():
            future.release()


def _outcome(future: Any, stall_seconds: float) -> Any:
    if future.cancelled():
        raise ConnectionError("the Dask scheduler was lost")
    try:
        with answering(stall_seconds):
            error = future.exception()
            outcome = error or future.result()
    except CancelledError:
        raise ConnectionError("the Dask scheduler was lost") from None
    except OverdueError as overdue:  # its worker froze with the result in hand
        return overdue
    finally:
        future.release()
    if isinstance(error, FATAL):
        raise error
    return outcome


def run_on(watch: Watch, job: Job, blocks: list[Block], later: list[str]) -> Outcomes:
    """On the workers, as each is free."""
    with closing(_as_futures(watch, partial(work, job), blocks, later)) as outcomes:
        for k, outcome in outcomes:
            yield blocks[k], outcome


def reduce_on(
    watch: Watch, job: Job, function: Callable[[Any, Any], Any], results: Any, items: list[Any]
) -> Iterator[Any]:
    """The workers' answers in the items' order. An item that fails there is tried here."""
    early: dict[int, Any] = {}
    with closing(_as_futures(watch, partial(reduce_part, job, function), items, [])) as outcomes:
        for k, item in enumerate(items):
            while k not in early:
                early.update([next(outcomes)])
            outcome = early.pop(k)
            yield function(results, item) if isinstance(outcome, BaseException) else outcome

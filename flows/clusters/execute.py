"""Runs blocks and reductions, in this process or as Dask futures."""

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

from flows.clusters.watch import Watch, scheduler_deadline, stall_message
from flows.process.deadlines import OverdueError, within
from flows.process.last_resort import exit_after_silence
from storage.cubes.groups import DamagedError
from storage.cubes.location import SupersededError
from storage.errors import InputError
from tasks.compute.block import Block, BlockResult, Job, run_block
from tasks.compute.provenance import package_version
from tasks.worker import (
    limit_threads_once,
    one_thread,
    preflight,
    run_block_on_worker,
)
from wpfmodels import pulse

if TYPE_CHECKING:
    from distributed import Client

Outcome = tuple[Block, BlockResult | BaseException]
Outcomes = Generator[Outcome, None, None]
IN_FLIGHT = 3  # blocks per worker thread
CHECK_SECONDS = 2.0  # between checks for stuck workers
# These errors end the run, because every other block would meet them too.
FATAL = (OSError, SupersededError)


def run_here(job: Job, blocks: list[Block], stall_seconds: float) -> Outcomes:
    """Compute the blocks in this process, in order. Yield each with its result or error."""
    with one_thread():
        for block in blocks:
            try:
                with (
                    exit_after_silence(stall_seconds),
                    within(stall_seconds, stall_message(stall_seconds), pulse.silence),
                ):
                    outcome: BlockResult | BaseException = run_block(job, block)
            except (DamagedError, MemoryError, OverdueError) as error:
                outcome = error
            yield block, outcome


def check_workers(client: "Client", job: Job, models: list[str]) -> None:
    """Refuse to start unless every worker has this version and can reach the cube."""

    def installed() -> str | None:  # sent by value, so it runs where wpfsweep is missing
        from importlib import metadata

        return next((package.version for package in metadata.distributions(name="wpfsweep")), None)

    version = package_version("wpfsweep")
    faults = {
        address: (
            f"has wpfsweep {worker_version or 'not installed'}, and this run has {version}; "
            "install that"
        )
        for address, worker_version in client.run(installed).items()
        if (worker_version or "unknown") != version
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
            client.submit(
                limit_threads_once, workers=[address], allow_other_workers=True, pure=False
            )
        )


def _as_futures(
    watch: Watch, call: Callable[[Any], Any], arguments: list[Any], later_modules: list[str]
) -> Generator[tuple[int, Any], None, None]:
    """Call `call` on the workers for each argument. Yield its index and its result or error.

    Only a few tasks per thread are in flight at once. Dask moves the tasks of a lost worker to
    others. `later_modules`, which later stages need, are imported here while the workers are busy.
    """
    waiting = deque(range(len(arguments)))
    finished = queue.SimpleQueue[Any]()
    running: dict[str, Any] = {}
    index_by_key: dict[str, int] = {}
    last_check = 0.0
    try:
        while waiting or running:
            if time.monotonic() - last_check > CHECK_SECONDS:
                for key, overdue in watch.check(running):
                    del running[key]
                    yield index_by_key.pop(key), overdue
                last_check = time.monotonic()
            while waiting and len(running) < IN_FLIGHT * max(watch.threads, 1):
                key = f"block-{uuid.uuid4().hex}"
                index_by_key[key] = waiting.popleft()
                # A partial hides the argument from Dask, which would search it for task keys.
                task = partial(call, arguments[index_by_key[key]])
                running[key] = watch.client.submit(task, key=key, priority=len(waiting), retries=1)
                running[key].add_done_callback(finished.put)
            while later_modules:
                import_module(later_modules.pop())
            try:
                future = finished.get(timeout=1)
            except queue.Empty:
                continue
            if running.pop(future.key, None) is not None:
                yield index_by_key.pop(future.key), _outcome(future, watch.stall_seconds)
    finally:
        for future in running.values():
            future.release()


def _outcome(future: Any, stall_seconds: float) -> Any:
    """Return a finished future's result or error. Raise an error that must end the run."""
    if future.cancelled():
        raise ConnectionError("the Dask scheduler was lost")
    try:
        with scheduler_deadline(stall_seconds):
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


def run_on(watch: Watch, job: Job, blocks: list[Block], later_modules: list[str]) -> Outcomes:
    """Compute the blocks on the workers. Yield each with its result or error as it finishes."""
    with closing(
        _as_futures(watch, partial(run_block_on_worker, job), blocks, later_modules)
    ) as outcomes:
        for k, outcome in outcomes:
            yield blocks[k], outcome


def in_order(
    watch: Watch, there: Callable[[Any], Any], here: Callable[[Any], Any], arguments: list[Any]
) -> Iterator[Any]:
    """Call `there` on the workers for each argument, and yield the answers in order.

    Where that fails, `here` is called in this process.
    """
    arrived: dict[int, Any] = {}
    with closing(_as_futures(watch, there, arguments, [])) as outcomes:
        for k, argument in enumerate(arguments):
            while k not in arrived:
                arrived.update([next(outcomes)])
            outcome = arrived.pop(k)
            yield here(argument) if isinstance(outcome, BaseException) else outcome

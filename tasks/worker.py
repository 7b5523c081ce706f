"""The functions that run on a Dask worker."""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

from storage.cubes.location import Location, SupersededError
from storage.errors import redact
from tasks.compute.block import Block, BlockResult, Job, run_block
from tasks.compute.code import load_afresh
from tasks.sweep import catalog
from wpfmodels import pulse


def one_thread() -> Any:
    """Limit BLAS to one thread: for good, or until the end of a `with` block on the result."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


@cache
def limit_threads_once() -> None:
    """Load BLAS and limit it to one thread, as the cores are shared out among the workers."""
    one_thread()


_loaded_token: list[str] = []  # the token of the run whose code this worker has loaded, if any


def load_user_code(job: Job) -> None:
    """Import the user's models and problem afresh, once for each run."""
    if _loaded_token != [job.location.token]:
        load_afresh(job.code, job.folder)
        _loaded_token[:] = [job.location.token]


def run_block_on_worker(job: Job, block: Block) -> BlockResult:
    """Run a block on a Dask worker."""
    limit_threads_once()
    load_user_code(job)
    return run_block(job, block)


@lru_cache(maxsize=1)
def _results(location: Location) -> Any:
    """Return the cube's `Results`, which this worker keeps for the run's later tasks."""
    from tasks.reduce.results import Results

    return Results(location)


def reduce_part(job: Job, function: Callable[[Any, Any], Any], part: Any) -> Any:
    """Return `function(results, part)` on a Dask worker, where `results` reads the run's cube."""
    limit_threads_once()
    load_user_code(job)
    pulse.beat()
    return function(_results(job.location), part)


def preflight(job: Job, models: list[str]) -> str | None:
    """Return the reason why this worker cannot take part in the run, or None if it can."""
    try:
        job.location.check_lease()
    except (SupersededError, OSError, ValueError):
        return (
            f"cannot reach {job.location}; put the cube on a file system or object store that "
            "every worker sees at that address, and give the workers its credentials"
        )
    if not job.location.writable():
        return f"cannot write to {job.location}; give it permission"
    try:
        load_user_code(job)
        catalog.problem_class(job.kind, job.folder)
        for model in models:
            catalog.model_class(model, "model", job.folder)
    except ValueError as error:
        return redact(f"fails on {error}").rstrip(".")
    return None

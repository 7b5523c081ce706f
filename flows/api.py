"""Running a sweep from Python."""

import os
import sys
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

from flows.campaigns.campaign import run_of
from flows.orchestration.server import prefect_api
from flows.process.signals import check_stop, repeating_lost_signals
from flows.stages.base import StagedRun
from flows.stages.result import RunResult

__all__ = ["RunResult", "run_sweep"]


def run_sweep(
    sweep: "str | os.PathLike[str] | Mapping[str, Any]",
    out: "str | os.PathLike[str]",
    *,
    data: object = None,
    workers: int | None = None,
    scheduler: str | None = None,
    direct: bool = False,
    dry_run: bool = False,
    start_over: bool = False,
    accept_change: bool = False,
    deliver: bool = False,
) -> RunResult:
    """Compute what the cube lacks, then tune and compare: `wpfsweep run`.

    Args:
        sweep: A sweep file, or a dictionary of its tables. With [vary], it is a campaign.
        out: The cube: a folder or an fsspec address.
        data: In place of data.path: a path, a glob, a pandas or Polars frame, or a DataArray.
        workers: Local worker processes; by default one per core.
        scheduler: The address of a Dask scheduler, to use its workers instead.
        direct: Run the same stages without Prefect; with one worker, without Dask too.
        dry_run: Check everything and count the cells, but write nothing.
        start_over: Discard what the cube holds.
        accept_change: Take the data as it is, whatever the guard sees in it.
        deliver: Replace the file that output.forecast names, even if it belongs to another cube.

    Raises:
        storage.InputError: For bad input, or data that the guard stops, before any work. Cells
            that fail raise nothing, and are counted in the result.
    """
    if data is None and isinstance(sweep, dict):
        data = getattr(sweep, "data", None)  # a `StarterSweep` remembers its frame
    run = run_of(sweep, out, data, workers, scheduler, start_over, direct, accept_change, deliver)
    if dry_run:
        run.prepare()
    else:
        execute(run)
        run.result.summary = run.records()
    return run.result


def _within_a_flow() -> bool:
    """Return whether the caller is inside a Prefect flow or task.

    If so, the run becomes a subflow, on the server that the caller's flow uses.
    """
    context = sys.modules.get("prefect.context")
    return context is not None and any(
        context_class.get() is not None
        for context_class in (context.FlowRunContext, context.TaskRunContext)
    )


def _connect_to_nothing() -> str:
    """Stand in for the function that `prefect_api` yields, where the run needs no server."""
    return ""


@repeating_lost_signals()
def execute(run: StagedRun) -> None:
    """Run every stage, as a Prefect flow or directly.

    Bad input, a busy cube and data that the guard stops are refused before the flow starts.
    """
    needs_server = not (run.in_process or _within_a_flow())
    with (
        run.notifying(),
        prefect_api() if needs_server else nullcontext(_connect_to_nothing) as connect,
    ):
        run.prepare()
        run.check_room()
        check_stop()
        with run.holding():
            run.check_data()
            if run.in_process:
                run.do_all()
                return
            connect()
            from flows.orchestration.flow import run_as_flow

            run_as_flow(run)

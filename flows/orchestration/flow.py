"""This module defines the Prefect flow.

Its tasks are the stages of a run. The blocks within `compute` are Dask futures.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from prefect import flow, get_run_logger, task
from prefect.artifacts import (
    create_progress_artifact,
    create_table_artifact,
    update_progress_artifact,
)
from prefect.cache_policies import NO_CACHE

from flows.orchestration.headings import unique_headings
from flows.process.deadlines import OverdueError
from flows.process.signals import check_stop, repeating_lost_signals
from flows.stages.run import Run
from tasks.answer.frames import as_records
from tasks.output import markdown_text, tell
from tasks.reduce.digest import is_panel, leaderboard_table, main_table
from tasks.reduce.verdict import verdict

RETRY_SECONDS = [2.0, 10.0]
PROGRESS_SECONDS = 5.0
ARTIFACT_ROWS = 1000


class CellsFailedError(RuntimeError):
    """This error marks the flow run as failed. The rest of the sweep is stored."""


def _is_worth_retrying(task: Any, task_run: Any, state: Any) -> bool:
    """Return whether a task failed with an I/O error, other than a passed deadline."""
    error = state.result(raise_on_failure=False)
    return isinstance(error, OSError) and not isinstance(error, OverdueError)


def _stage(name: str, step: Callable[[], object]) -> None:
    """Run a step as a task. It has no arguments, so Prefect hashes and stores none of the data."""

    @task(
        name=name,
        retries=len(RETRY_SECONDS),
        retry_delay_seconds=RETRY_SECONDS,
        retry_condition_fn=_is_worth_retrying,
        cache_policy=NO_CACHE,
        persist_result=False,
    )
    def stage() -> None:
        check_stop()
        step()

    stage()


def _try_artifact(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call one of Prefect's artifact functions, and return None if it fails.

    The sweep matters more than its artifacts, so a server that does not answer stops nothing.
    """
    with suppress(Exception):
        return function(*arguments, **options)


def _compute(run: Run) -> None:
    """Run the compute stage, and show its progress as an artifact."""
    artifact = _try_artifact(create_progress_artifact, 0.0, description="Cells computed")
    shown = time.monotonic()

    def report(share: float) -> None:
        nonlocal shown
        if time.monotonic() - shown > PROGRESS_SECONDS:
            _try_artifact(update_progress_artifact, artifact, 100 * share)
            shown = time.monotonic()

    run.compute(report)
    _try_artifact(update_progress_artifact, artifact, 100.0)


def _compare(run: Run) -> None:
    """Run the compare stage, and show its table as an artifact."""
    run.compare()
    make_table = leaderboard_table if is_panel(run.summary) else main_table
    table = make_table(run.summary.headline)
    rows = [
        dict(zip(unique_headings(table.header), map(markdown_text, row), strict=True))
        for row in table.rows[:ARTIFACT_ROWS]
    ]
    _try_artifact(
        create_table_artifact,
        rows,
        key="wpfsweep-summary",
        description=markdown_text(verdict(run.summary)),
    )


def _publish(run: Run) -> None:
    """Run the publish stage, and show the recommendation as an artifact."""
    run.publish()
    if (frame := run.publisher.rows) is not None:
        records = as_records(frame.head(ARTIFACT_ROWS))
        rows = [{markdown_text(k): markdown_text(v) for k, v in r.items()} for r in records]
        about = f"The recommendation: {len(rows):,} of its {len(frame):,} rows."
        _try_artifact(create_table_artifact, rows, key="wpfsweep-forecast", description=about)


@repeating_lost_signals()
def run_stages(run: Run) -> None:
    """Run each stage as a Prefect task. Call this inside a flow."""
    logger = get_run_logger()

    def log(line: str) -> None:
        tell(line)
        logger.info("%s", line)

    run.log = log
    _stage("prepare", run.prepare)
    run.check_room()
    with run.holding():
        _stage("plan", run.plan)
        _stage("learn", run.learn)
        _stage("compute", lambda: _compute(run))
        _stage("tune", run.tune)
        _stage("compare", lambda: _compare(run))
        _stage("publish", lambda: _publish(run))
        _stage("report", run.report)


def check_cells(run: Run) -> None:
    """Raise if any cell failed, so that Prefect marks the flow run as failed."""
    if run.result.failed:
        raise CellsFailedError(f"{run.result.failed:,} cells failed; see `wpfsweep status`.")


def run_as_flow(run: Run) -> None:
    """Run the stages as a Prefect flow, now and in this process."""

    @flow(name="wpfsweep", persist_result=False)
    def sweep(cube: str) -> None:
        run_stages(run)
        check_cells(run)

    try:
        sweep(str(run.location))
    except CellsFailedError:
        pass
    except Exception as error:
        if not run.finished:
            raise
        tell(f"The run is complete, but Prefect could not be told ({type(error).__name__}).")

"""The Prefect flow.

Its tasks are the stages of a run. The blocks within `compute` are Dask futures, and the
points of a campaign are subflows.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from prefect import flow, get_run_logger, task
from prefect.artifacts import (
    create_progress_artifact,
    create_table_artifact,
    update_progress_artifact,
)
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from flows.campaigns.members import Outcome
from flows.campaigns.together import ManySweeps
from flows.orchestration.headings import unique_headings
from flows.process.deadlines import OverdueError
from flows.process.signals import check_stop, repeating_lost_signals
from flows.stages.base import StagedRun
from flows.stages.run import Run
from tasks.answer.frames import as_records
from tasks.compute.record import progress_text
from tasks.output import Printout, markdown_text, tell
from tasks.reduce.printouts import is_panel, leaderboard_table, main_table
from tasks.reduce.verdict import verdict

RETRY_SECONDS = [2.0, 10.0]
PROGRESS_SECONDS = 5.0
ARTIFACT_ROWS = 1000


class CellsFailedError(RuntimeError):
    """Marks the flow run as failed. The rest of the sweep is stored."""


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


def _show_progress(run: StagedRun) -> Callable[[], None]:
    """Keep an artifact up to date with the computing. Return a function that completes it."""
    artifact = _try_artifact(create_progress_artifact, 0.0, description="Cells computed")
    shown = time.monotonic()

    def show(progress: dict[str, Any]) -> None:
        nonlocal shown
        if time.monotonic() - shown > PROGRESS_SECONDS and progress["share"] is not None:
            share, text = 100 * progress["share"], f"In {progress_text(progress)}"
            _try_artifact(update_progress_artifact, artifact, share, description=text)
            shown = time.monotonic()

    run.on_progress = show
    return lambda: _try_artifact(update_progress_artifact, artifact, 100.0, "Cells computed")


def _show_table(table: Printout, description: str) -> None:
    rows = [
        dict(zip(unique_headings(table.header), map(markdown_text, row), strict=True))
        for row in table.rows[:ARTIFACT_ROWS]
    ]
    text = markdown_text(description)
    _try_artifact(create_table_artifact, rows, key="wpfsweep-summary", description=text)


def _show_summary(run: StagedRun) -> None:
    """Show the comparison as an artifact."""
    if not isinstance(run, Run):
        _show_table(run.result.printouts[-1], " ".join(run.result.printouts[-1].notes))
        return
    make_table = leaderboard_table if is_panel(run.summary) else main_table
    _show_table(make_table(run.summary.headline), verdict(run.summary))


def _show_recommendation(run: StagedRun) -> None:
    """Show the recommendation as an artifact."""
    if isinstance(run, Run) and (frame := run.publisher.rows) is not None:
        records = as_records(frame.head(ARTIFACT_ROWS))
        rows = [{markdown_text(k): markdown_text(v) for k, v in r.items()} for r in records]
        about = f"The recommendation: {len(rows):,} of its {len(frame):,} rows."
        _try_artifact(create_table_artifact, rows, key="wpfsweep-forecast", description=about)


def _with_artifacts(run: StagedRun, stage: Callable[[], None]) -> None:
    """Run a stage, and show in Prefect what there is to show of it."""
    shows = {"compare": _show_summary, "publish": _show_recommendation}
    if stage.__name__ == "compute":
        complete = _show_progress(run)
        run.do(stage)
        complete()
    else:
        run.do(stage)
        shows.get(stage.__name__, lambda run: None)(run)


def _subflow_runner() -> Callable[[str, Callable[[], Outcome]], Outcome]:
    """Return a function that runs a member as a subflow, which fails if the member does."""
    works: dict[str, Callable[[], Outcome]] = {}
    outcomes: dict[str, Outcome] = {}

    def run_name() -> str:
        return str(flow_run.parameters["name"])

    @flow(name="wpfsweep-point", flow_run_name=run_name, persist_result=False)
    def point(name: str) -> None:
        outcomes[name] = works[name]()
        if fault := outcomes[name].fault:
            raise CellsFailedError(fault)

    def as_subflow(name: str, work: Callable[[], Outcome]) -> Outcome:
        works[name] = work
        try:
            point(name)
        except Exception:  # the member has failed, or Prefect has, which must not lose it
            if name not in outcomes:
                return work()
        return outcomes.pop(name)

    return as_subflow


def _as_tasks(run: StagedRun) -> None:
    """Run each stage as a Prefect task."""
    _stage("prepare", run.prepare)
    run.check_room()
    with run.holding():
        for stage in run.stages():
            _stage(stage.__name__, partial(_with_artifacts, run, stage))


@repeating_lost_signals()
def run_stages(run: StagedRun) -> None:
    """Run each stage as a Prefect task, and each member as a subflow. Call this inside a flow."""
    logger = get_run_logger()

    def log(line: str) -> None:
        tell(line)
        logger.info("%s", line)

    run.log = log
    if isinstance(run, ManySweeps):
        run.as_subflow, run.drive = _subflow_runner(), _as_tasks
    _as_tasks(run)


def check_cells(run: StagedRun) -> None:
    """Raise if any cell failed, so that Prefect marks the flow run as failed."""
    if run.result.failed:
        raise CellsFailedError(f"{run.result.failed:,} cells failed; see `wpfsweep status`.")


def run_as_flow(run: StagedRun) -> None:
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

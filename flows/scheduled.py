"""The flow that deployments run: `flows.scheduled.scheduled_sweep`."""

from prefect import flow

from flows.campaigns.campaign import run_of
from flows.orchestration.flow import check_cells, run_stages
from storage.errors import redact
from tasks.output import render, tell

__all__ = ["scheduled_sweep"]


@flow(name="wpfsweep", persist_result=False)
def scheduled_sweep(
    sweep: str,
    out: str,
    data: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Read the sweep file and its data afresh, and compute what the cube lacks."""
    try:
        run = run_of(sweep, out, data, workers, scheduler)
        with run.notifying():
            run_stages(run)
        check_cells(run)
    except Exception as error:
        tell(f"Error: {redact(str(error))}")
        raise
    print(render(run.result.printouts), flush=True)

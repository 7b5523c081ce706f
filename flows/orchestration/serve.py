"""Running a sweep on a schedule.

`--cron` has five fields, or is a name such as `@daily`. A scheduler must answer at the start,
though it needs no workers yet. A `[cluster]` is tried with one job, which is cancelled at once.
Each run works in the folder where `serve` was started, so relative paths in the environment stay
valid. A run that comes due during another finds the cube locked, and ends.
"""

import hashlib
import os
import re

from flows.clusters.trial import try_cluster
from flows.orchestration.cron import next_run
from flows.orchestration.server import prefect_api
from flows.process.environment import environment_defaults
from flows.stages.base import StagedRun
from storage.errors import InputError, redact
from tasks.output import tell


def serve_sweep(run: StagedRun, cron: str, timezone: str, name: str | None) -> None:
    """Check the sweep and its cluster now, then start a process whenever the schedule says.

    Each run starts in this working folder, so relative paths in the environment keep their meaning.
    A run that comes due during another finds the cube held; the next one catches up. A limit in
    Prefect would do the same, but stays taken after a reboot.
    """
    first = next_run(cron, timezone)
    data = None if run.data is None else str(run.data)
    if data is not None and redact(data) != data:
        raise InputError("--data holds a credential, which Prefect would store; use data.path.")
    if name is not None and not re.fullmatch(r"[\w. -]+", name):
        raise InputError(f"--name is {name!r}; use letters, digits, spaces, dots and dashes.")
    run.prepare()
    try_cluster(run.scheduler, run.prepared.sweep.cluster if run.workers is None else None)
    cube = run.location.url
    stem = re.sub(r"[^\w.-]", "-", cube.rpartition("/")[2])
    name = name or f"{stem}-{hashlib.sha256(cube.encode()).hexdigest()[:6]}"
    parameters = {
        "sweep": os.path.abspath(run.sweep),
        "out": cube,
        "data": data if data is None or "://" in data else os.path.abspath(data),
        "workers": run.workers,
        "scheduler": run.scheduler,
    }
    with (
        prefect_api(scheduling=True) as connect,
        environment_defaults({"PYTHONSAFEPATH": "1"}),  # the folder may hold a flows/ or tasks.py
    ):
        url = connect()
        from prefect.schedules import Cron
        from prefect.types.entrypoint import EntrypointType

        from flows.scheduled import scheduled_sweep

        tell(f"Serving {name} through {redact(url)}; first run at {first:%Y-%m-%d %H:%M %Z}.")
        scheduled_sweep.serve(
            name=name,
            schedule=Cron(cron, timezone=timezone),
            parameters=parameters,
            entrypoint_type=EntrypointType.MODULE_PATH,
            print_starting_message=False,
        )

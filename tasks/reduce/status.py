"""How much of a cube is computed, and how its last run went."""

from typing import Any

import numpy as np

from storage.cubes.location import Location
from storage.cubes.lock import holder
from storage.cubes.status import Status
from tasks.compute.record import describe_failure, progress_text, read_record
from tasks.output import Printout
from tasks.reduce.costs import all_costs
from tasks.reduce.results import Results

SHOWN_FAILURES = 10
COUNTED = [status for status in Status if status != Status.ABSENT]


def cube_status(results: Results) -> dict[str, Any]:
    """Return the latest sweep's counts of cells by method and status, and the last run's record."""
    methods = {}
    for method in results.sweep.stored_methods:
        counts = np.zeros(len(Status), int)
        for costs in all_costs(results, method, results.rows, priced=False):
            counts += costs.counts
        methods[method.name] = {status.name.lower(): int(counts[status]) for status in COUNTED}
    return {"methods": methods, **run_status(results.location)}


def run_status(location: Location) -> dict[str, Any]:
    """Return who is writing to a cube, if anyone is, and the last run's record."""
    running, record = holder(location), read_record(location)
    if record.get("state") == "running" and running is None:
        record |= {"state": "killed", "progress": None}
    return {"running": running, "last_run": record}


def usage_printouts(record: dict[str, Any]) -> list[Printout]:
    """Return a table of the last run's seconds and peak memory, by stage and by method."""
    rows = [
        [kind.removesuffix("s"), name, round(used["seconds"], 2), round(used["peak_bytes"] / 1e6)]
        for kind, parts in record.get("usage", {}).items()
        for name, used in parts.items()
    ]
    note = (
        "A stage's figures are those of the run's own process. A method's seconds are summed over "
        "its blocks, and its memory is that of the largest process that computed one."
    )
    header = ["Part", "Name", "Seconds", "Peak MB"]
    return [Printout(header, rows, "What the last run took", [note])] if rows else []


def run_notes(status: dict[str, Any]) -> list[str]:
    """Say how far a run has come, or how the last one ended."""
    record, notes = status["last_run"], []
    if status["running"]:
        notes.append(f"A run is writing to the cube: {status['running']}.")
        if record.get("progress"):
            notes.append(f"It is in {progress_text(record['progress'])}.")
    elif record:
        notes.append(f"The last run started at {record['started']}; state: {record['state']}.")
    if "computed" in record:
        notes.append(
            f"It computed {record['computed']:,} cells and reused {record['reused']:,}; "
            f"{record['failed']:,} failed."
        )
    return [*notes, *filter(None, [record.get("error")]), *record.get("notes", [])]


def status_printout(status: dict[str, Any]) -> Printout:
    """Lay out the result of `cube_status` as a table with notes."""
    header = ["Method", *(code.name.capitalize() for code in COUNTED)]
    printout = Printout(
        header, [[name, *counts.values()] for name, counts in status["methods"].items()]
    )
    printout.notes += run_notes(status)
    failures = status["last_run"].get("failures", [])
    printout.notes += [
        f"Failed: {describe_failure(failure)}" for failure in failures[:SHOWN_FAILURES]
    ]
    if len(failures) > SHOWN_FAILURES:
        printout.notes.append(f"--format json lists all {len(failures):,} failures.")
    left = sum(counts["pending"] + counts["failed"] for counts in status["methods"].values())
    if left and not status["running"]:
        printout.notes.append(f"Run the sweep again to compute the {left:,} cells that are left.")
    return printout

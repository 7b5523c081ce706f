"""This module reports how much of a cube is computed, and how its last run went."""

from typing import Any

import numpy as np

from storage.cubes.lock import holder
from storage.cubes.status import Status
from tasks.compute.record import describe_failure, read_record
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
    running, record = holder(results.location), read_record(results.location)
    if record.get("state") == "running" and running is None:
        record["state"] = "killed"
    return {"methods": methods, "running": running, "last_run": record}


def status_printout(status: dict[str, Any]) -> Printout:
    """Lay out the result of `cube_status` as a table with notes."""
    header = ["Method", *(code.name.capitalize() for code in COUNTED)]
    printout = Printout(
        header, [[name, *counts.values()] for name, counts in status["methods"].items()]
    )
    record = status["last_run"]
    if status["running"]:
        printout.notes.append(f"A run is writing to the cube: {status['running']}.")
    elif record:
        printout.notes.append(
            f"The last run started at {record['started']}; state: {record['state']}."
        )
    if "computed" in record:
        printout.notes.append(
            f"It computed {record['computed']:,} cells and reused {record['reused']:,}; "
            f"{record['failed']:,} failed."
        )
    failures = record.get("failures", [])
    printout.notes += [*filter(None, [record.get("error")]), *record.get("notes", [])]
    printout.notes += [
        f"Failed: {describe_failure(failure)}" for failure in failures[:SHOWN_FAILURES]
    ]
    if len(failures) > SHOWN_FAILURES:
        printout.notes.append(f"--format json lists all {len(failures):,} failures.")
    left = sum(counts["pending"] + counts["failed"] for counts in status["methods"].values())
    if left and not status["running"]:
        printout.notes.append(f"Run the sweep again to compute the {left:,} cells that are left.")
    return printout

"""One of many sweeps that run together: what is known of it beforehand, and how it went."""

from dataclasses import dataclass, field
from typing import Any

from flows.stages.run import Run
from storage.cubes.location import Location
from tasks.compute.block import Job
from tasks.compute.estimate import Estimate
from tasks.compute.usage import Usage
from tasks.reduce.summary import Summary
from tasks.sweep.file import SweepTables
from tasks.worker import limit_threads_once, load_user_code


@dataclass
class Member:
    """A sweep with its own cube: a campaign's point, or a study.

    Attributes:
        name: What the log and Prefect call it.
        data: What stands in for data.path, if anything does.
        campaign: The store in which it shares weights with the members that have the same data.
        cells: The number of its cells. This and the rest are set once it has been checked.
        fingerprint: That of its data.
        inputs: The full names of the files that it reads.
    """

    name: str
    sweep: SweepTables
    cube: Location
    data: object = None
    campaign: Location | None = None
    cells: int = 0
    estimate: Estimate = field(default_factory=lambda: Estimate(0, 0, 0))
    fingerprint: str = ""
    inputs: list[str] = field(default_factory=list)

    def run(self, **options: Any) -> Run:
        """Return a run of the sweep, with these options of `Run`."""
        return Run(self.sweep, self.cube, self.data, campaign=self.campaign, **options)


@dataclass
class Outcome:
    """How a member's run went. It has a `summary`, or else the `error` that stopped it."""

    counts: dict[str, int]
    summary: Summary | None = None
    error: str | None = None
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    usage: dict[str, Usage] = field(default_factory=dict)

    @classmethod
    def of(cls, run: Run, lines: list[str]) -> "Outcome":
        """Return the outcome of a run that has finished, and has logged these lines."""
        return cls(run.counts(), run.summary, None, lines, run.warnings, run.usage["methods"])

    @property
    def fault(self) -> str | None:
        """Return what went wrong, or None if nothing did."""
        if self.error is not None or not self.counts["failed"]:
            return self.error
        first = next((line for line in self.lines if line.startswith("Failed: ")), "")
        return f"{self.counts['failed']:,} cells failed. {first}".strip()


def run_on_worker(job: Job, start_over: bool, accept_change: bool, member: Member) -> Outcome:
    """Run all of a member's stages on a Dask worker. `job` names the user's code."""
    limit_threads_once()
    load_user_code(job)
    lines: list[str] = []
    options = {"start_over": start_over, "accept_change": accept_change}
    run = member.run(workers=1, in_process=True, log=lines.append, **options)
    run.prepare()
    if run.prepared.dataset.fingerprint != member.fingerprint:
        raise ValueError("this worker sees other data than the run does")
    run.do_all()
    return Outcome.of(run, lines)

"""Running many sweeps side by side on one cluster, so that one that fails stops no other.

A small sweep goes to a worker whole, as a single task. A large one is driven from this process,
which hands its blocks to all the workers. So is a small one that a worker could not finish, as when
the worker cannot see the user's file.
"""

import contextvars
import threading
from abc import abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from flows.campaigns.members import Member, Outcome, run_on_worker
from flows.clusters import execute
from flows.clusters.crew import Crew
from flows.clusters.watch import scheduler_deadline
from flows.process.signals import check_stop
from flows.stages.base import StagedRun
from flows.stages.run import Run
from storage.errors import InputError, redact
from tasks.compute.estimate import Estimate, check_room, total_note
from tasks.compute.kernels import announcing_compilation
from tasks.compute.record import progress_text
from tasks.output import Printout

if TYPE_CHECKING:
    from distributed import Client

SMALL_SECONDS = 10.0  # a sweep that takes less is always small
SMALL_BYTES = 1e9  # and one that needs more memory never is
MEMBER_SECONDS = 0.3  # for a sweep's stages, however few its cells
MOST_AT_ONCE = 256
CHECK_SECONDS = 5.0
# These lines of a member's log would only repeat the line that says how it went.
ROUTINE = ("Computed ", "Compiling kernels", "Report: ")


class ManySweeps(StagedRun):
    """A run of many members. A subclass lists them, and says what becomes of their outcomes.

    Attributes:
        as_subflow: Takes a member's name and a function that runs it, and returns the outcome.
        drive: Runs the stages of a member that is driven from this process. The Prefect flow
            replaces these two.
    """

    noun = "point"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.members: list[Member] = []
        self.outcomes: dict[str, Outcome] = {}
        self.as_subflow: Callable[[str, Callable[[], Outcome]], Outcome] = lambda _, work: work()
        self.drive: Callable[[Run], None] = Run.do_all
        self._logged: set[str] = set()
        self._driving = threading.Lock()  # reading, drawing and progress bars are not thread-safe
        self._is_stopping = False

    @abstractmethod
    def _list_members(self) -> list[Member]:
        """Return the members, not yet checked."""

    def _log_once(self, line: str, member: Member) -> None:
        if line not in self._logged:
            self._logged.add(line)
            self.log(f"{member.name}: {line}")

    def prepare(self) -> None:
        """Check every member with its data, one at a time."""
        if self.members:
            return
        checked: list[Member] = []
        for member in self._list_members():
            check_stop()
            run = member.run(
                workers=self.workers,
                start_over=self.start_over,
                in_process=self.in_process,
                deliver=self.deliver,
                log=partial(self._log_once, member=member),
            )
            try:
                run.prepare()
            except InputError as error:
                raise InputError(f"At the {self.noun} {member.name}: {error}") from None
            if not checked:
                self.prepared, self._job = run.prepared, run.job()
            self._job.code.update(run.job().code)
            member.cells, member.fingerprint = run.result.cells, run.prepared.dataset.fingerprint
            member.estimate = replace(run.estimate, seconds=run.estimate.seconds + MEMBER_SECONDS)
            member.inputs = run.publisher.inputs
            checked.append(member)
        self.members = checked
        self.result.cells = sum(member.cells for member in checked)

    def _estimate(self) -> Estimate:
        estimates = [member.estimate for member in self.members]
        return Estimate(
            sum(estimate.seconds for estimate in estimates),
            max(estimate.memory for estimate in estimates),
            sum(estimate.disk for estimate in estimates),
        )

    def price(self) -> Printout:
        rows = [[m.name, m.cells, m.estimate.disk / 1e6, m.estimate.seconds] for m in self.members]
        total = self._estimate()
        rows.append(["Total", self.result.cells, total.disk / 1e6, total.seconds])
        rows = [[name, cells, round(size, 1), round(time, 1)] for name, cells, size, time in rows]  # type: ignore[call-overload]
        notes = [total_note(total)]
        if self._waves()[1]:
            notes.append("It will take less, as points with the same data share their weights.")
        return Printout([self.noun.capitalize(), "Cells", "MB", "Core seconds"], rows, notes=notes)

    def check_room(self) -> None:
        check_room(self._estimate(), self.location)

    def _new_crew(self) -> Crew:
        self._job = replace(self._job, location=self.location, campaign=None)
        return Crew(self.prepared, self._job, self.workers, self.scheduler, self.in_process)

    def _waves(self) -> tuple[list[Member], list[Member]]:
        """Return the members that solve weights, and then those that can reuse them."""
        first: list[Member] = []
        later: list[Member] = []
        solved = set()
        for member in self.members:
            (later if member.campaign and member.fingerprint in solved else first).append(member)
            solved.add(member.fingerprint)
        return first, later

    def _driven(self, member: Member, client: "Client | None") -> Outcome:
        """Run a member's stages from this process, and return its outcome whatever goes wrong."""
        lines: list[str] = []
        run = member.run(
            workers=self.workers if client else 1,
            in_process=self.in_process or client is None,
            start_over=self.start_over,
            accept_change=self.accept_change,
            log=lines.append,
            client=client,
        )
        try:
            with self._driving:
                if self._is_stopping:
                    raise ConnectionError("the run is stopping")
                self.drive(run)
        except Exception as error:  # a user's code may raise anything
            counts = run.counts()
            counts["failed"] = max(member.cells - counts["computed"] - counts["reused"], 1)
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            return Outcome(counts, error=redact(f"{kind}{error}"), lines=lines)
        return Outcome.of(run, lines)

    def _whole(self, member: Member, client: "Client") -> Outcome:
        """Run a member on one worker; or, if that fails, from this process."""
        there = partial(run_on_worker, self._job, self.start_over, self.accept_change)
        here = partial(self._driven, client=client)
        with suppress(OSError):
            (outcome,) = execute.in_order(self._crew.watch(client), there, here, [member])
            return outcome
        return here(member)

    def _side_by_side(
        self, members: list[Member], client: "Client"
    ) -> Iterator[tuple[Member, Outcome]]:
        """Run the members on the cluster, the longest first. Yield each as it finishes."""
        stall_seconds = self.prepared.sweep.limits.stall_seconds
        with scheduler_deadline(stall_seconds):
            threads = max(sum(client.nthreads().values()), 1)
        fair_share = sum(member.estimate.seconds for member in members) / threads
        pool = ThreadPoolExecutor(min(2 * threads + 2, MOST_AT_ONCE))
        running = {}
        try:
            for member in sorted(members, key=lambda member: -member.estimate.seconds):
                size = member.estimate
                is_small = size.seconds <= max(SMALL_SECONDS, fair_share / 2)
                is_small &= size.memory <= SMALL_BYTES and (len(members) > 1 or threads == 1)
                work = partial(self._whole if is_small else self._driven, member, client)
                context = contextvars.copy_context()  # it tells Prefect whose subflow this is
                running[pool.submit(context.run, self.as_subflow, member.name, work)] = member
            while running:
                done = wait(running, CHECK_SECONDS, FIRST_COMPLETED).done
                check_stop()
                yield from ((running.pop(future), future.result()) for future in done)
                if not done:  # only this thread can be interrupted if the scheduler freezes
                    with scheduler_deadline(stall_seconds):
                        client.nthreads()
        except BaseException:
            self._is_stopping = True
            pool.shutdown(wait=False, cancel_futures=True)
            self._crew.close()  # which ends the threads' waits
            raise
        finally:
            pool.shutdown()

    def _run_members(self, members: list[Member]) -> Iterator[tuple[Member, Outcome]]:
        if self._client is not None:
            yield from self._side_by_side(members, self._client)
            return
        for member in members:
            check_stop()
            yield member, self.as_subflow(member.name, partial(self._driven, member, None))

    def compute(self) -> None:
        """Run every member that has not run yet."""
        total, self._is_stopping = self._estimate().seconds, False
        methods = {method.name for method in self.prepared.sweep.stored_methods}
        with announcing_compilation(self.log):
            self._client = self._crew.start(total, max(self.result.cells, 1), methods, [])
            for wave in self._waves():
                left = [member for member in wave if member.name not in self.outcomes]
                for member in left:
                    member.campaign = member.campaign and self.location
                for member, outcome in self._run_members(left):
                    self.outcomes[member.name] = outcome
                    done = sum(m.estimate.seconds for m in self.members if m.name in self.outcomes)
                    self._advance(done / total)
                    self._take_note(member, outcome)
        self._crew.close()

    def _take_note(self, member: Member, outcome: Outcome) -> None:
        """Count a member's cells, and log how it went."""
        for key in ("computed", "reused", "failed"):
            setattr(self.result, key, getattr(self.result, key) + outcome.counts[key])
        for name, usage in outcome.usage.items():
            self._add_usage("methods", name, usage)
        self.warnings += [f"{member.name}: {warning}" for warning in outcome.warnings]
        for line in outcome.lines:
            if not line.startswith(ROUTINE) and " to compute in " not in line:
                self._log_once(line, member)
        how = "{computed:,} cells computed, {reused:,} reused".format(**outcome.counts)
        if outcome.fault is not None:
            how = f"failed ({outcome.fault.rstrip('.')})"
            self.record.note(f"{member.name}: {how}.")
        is_last = len(self.outcomes) == len(self.members)
        left = "" if is_last else f"; {progress_text(self.record.progress).partition(', ')[2]}"
        count = f"{len(self.outcomes):,} of {len(self.members):,}"
        self.log(f"{self.noun.capitalize()} {count}, {member.name}: {how}{left}.")

"""What a run of one sweep and a run of many have in common."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

from flows.clusters.crew import Crew
from flows.process.deadlines import within
from flows.process.signals import check_stop
from flows.stages.notify import Level, notifying
from flows.stages.result import RunResult
from storage.cubes.address import location_of
from storage.cubes.lock import exclusive
from storage.errors import InputError
from tasks.compute.record import RunRecord
from tasks.compute.usage import Usage, measuring
from tasks.output import Printout, tell
from tasks.prepare.stage import Prepared


@dataclass
class StagedRun(ABC):
    """A run in stages, which holds its store while it writes to it.

    Call `prepare` first. Then, inside `holding`, pass each of `stages` to `do`, in order. Each
    stage can be tried again.

    Attributes:
        in_process: Run without Prefect, and without a cluster if one worker is enough.
        log: The function that is given each line of the run's log.

    The other fields are the arguments of `run_sweep`.
    """

    sweep: Any
    out: Any
    data: object = None
    workers: int | None = None
    scheduler: str | None = None
    start_over: bool = False
    in_process: bool = False
    accept_change: bool = False
    deliver: bool = False
    log: Callable[[str], None] = tell

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers is {self.workers}; give 1 or more.")
        if self.workers is not None and self.scheduler is not None:
            raise InputError(
                "--workers starts local workers and --scheduler uses others; give one."
            )
        self.location = location_of(self.out)
        self.result = RunResult(str(self.location))
        self.finished = False
        self.warnings: list[str] = []  # any entry makes the notice a warning
        self.usage: dict[str, dict[str, Usage]] = {"stages": {}, "methods": {}}
        self.on_progress: Callable[[dict[str, Any]], None] = lambda progress: None
        self.prepared: Prepared  # of the sweep, or of the first of many
        self._started = time.monotonic()

    @abstractmethod
    def prepare(self) -> object:
        """Read and check everything, once. Nothing is written."""

    @abstractmethod
    def price(self) -> Printout:
        """Return the table that a dry run prints."""

    @abstractmethod
    def check_room(self) -> None:
        """Refuse a run that cannot fit on the disk, or cannot deliver. A dry run does not ask."""

    def check_data(self) -> None:  # noqa: B027  (each of many sweeps does so by itself)
        """Apply the guard, once, while the store is held and before it is changed."""

    @abstractmethod
    def stages(self) -> list[Callable[[], None]]:
        """Return the methods that follow `prepare`, in order."""

    @abstractmethod
    def records(self) -> list[dict[str, Any]]:
        """Return the summary's records, once the run has finished."""

    @abstractmethod
    def _new_crew(self) -> Crew:
        """Return the crew that will do the run's work."""

    @abstractmethod
    def _notice_lines(self) -> list[str]:
        """Return what the notice says after the warnings and the counts of cells."""

    def counts(self) -> dict[str, int]:
        """Return the numbers of cells: in all, computed, reused and failed."""
        return {key: getattr(self.result, key) for key in ("cells", "computed", "reused", "failed")}

    def notifying(self) -> AbstractContextManager[None]:
        """Return a context that sends a notice of how the run ended, if the user wants one."""

        def outcome() -> tuple[Level, str]:
            counts = ", ".join(f"{count:,} {key}" for key, count in self.counts().items())
            lines = [*self.warnings, f"{counts}.", *self._notice_lines()]
            level: Level = "warning" if self.warnings else "success"
            return "failure" if self.result.failed else level, "\n".join(lines)

        return notifying(self.location, outcome)

    def _deadline(self) -> AbstractContextManager[None]:
        """Return a context that raises once the whole run has passed `run.deadline_seconds`."""
        seconds = self.prepared.sweep.limits.deadline_seconds
        left = None if seconds is None else seconds - (time.monotonic() - self._started)
        return within(left, f"the run has passed run.deadline_seconds, {seconds or 0:g}")

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Hold the store, and leave a record of how the run ended."""
        if self.location.token:  # an outer call holds it already
            yield
            return
        with exclusive(self.location) as token:
            self.location = self.location.held_by(token)
            self._crew = self._new_crew()
            self.record = RunRecord(self.location)
            try:
                with self._crew, self._deadline():
                    yield
            except BaseException as error:
                if self.record.begun or not isinstance(error, InputError):
                    self.record.finish(self.counts(), error, self.usage)
                raise
            else:
                self.record.finish(self.counts(), None, self.usage)
            finally:
                self.location = self.location.held_by("")

    def _add_usage(self, kind: str, name: str, usage: Usage) -> None:
        """Add to what one of the "stages" or "methods" has taken."""
        self.usage[kind][name] = self.usage[kind].get(name, Usage()) + usage

    def _advance(self, share: float) -> None:
        """Make known what share of the present stage is done."""
        self.record.advance(share)
        self.on_progress(self.record.progress)

    def do(self, stage: Callable[[], None]) -> None:
        """Run one of the stages, and measure it."""
        check_stop()
        self.record.enter(stage.__name__)
        with measuring() as usage:
            stage()
        self._add_usage("stages", stage.__name__, usage)

    def do_all(self) -> None:
        """Run every stage, without Prefect."""
        self.prepare()
        with self.holding():
            for stage in self.stages():
                self.do(stage)

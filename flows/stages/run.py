"""The stages of a run of one sweep. The Prefect flow and --direct both call them."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from flows.clusters import managed
from flows.clusters.crew import Crew
from flows.clusters.readers import Readers
from flows.process.signals import check_stop
from flows.stages.base import StagedRun
from flows.stages.notify import check_notifications
from flows.stages.progress import progress
from flows.stages.publishing import Publisher
from storage.cubes import root
from storage.cubes.groups import read_attrs
from storage.cubes.location import Location
from tasks.compute.block import Block, BlockResult, Job, fail_block
from tasks.compute.code import code_of
from tasks.compute.estimate import (
    Estimate,
    MethodEstimate,
    check_room,
    estimate_printout,
    learning_seconds,
)
from tasks.compute.kernels import announcing_compilation
from tasks.compute.plan import plan, survey
from tasks.compute.record import describe_failure
from tasks.compute.usage import measuring
from tasks.cube.mapper import Mapper
from tasks.guard.action import act_on
from tasks.guard.check import inspect_data
from tasks.guard.endings import export_endings, remember_endings
from tasks.learn.forecaster_plan import ForecasterPlan, identity_of
from tasks.learn.forecasting import run_forecaster
from tasks.learn.stage import learn_base, learning_plans
from tasks.output import Printout
from tasks.prepare import stored
from tasks.prepare.levels import store_attributes
from tasks.prepare.named_series import label_text
from tasks.prepare.stage import Prepared, prepare
from tasks.prepare.stock import store_stock
from tasks.publish.inputs import remember_inputs
from tasks.reduce.blend import store_panel_sums
from tasks.reduce.criteria import store_shared_criteria
from tasks.reduce.printouts import brief_printouts
from tasks.reduce.results import Results
from tasks.reduce.store import store_summary
from tasks.reduce.summary import Summary
from tasks.reduce.verdict import verdict
from tasks.sweep.file import Sweep, load_sweep
from tasks.worker import one_thread

if TYPE_CHECKING:
    from distributed import Client

SHOWN_FAILURES = 3


@dataclass
class Run(StagedRun):
    """One run of a sweep, with a method for each stage.

    Attributes:
        client: A cluster that is already running, to use in place of any other.
        campaign: The store in which weights are shared with other points, if any are.
    """

    client: "Client | None" = None
    campaign: Location | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.extents: list[MethodEstimate] = []
        self._guard_notes: list[str] | None = None  # None until the guard has passed the data

    def prepare(self) -> list[MethodEstimate]:
        """Read and check everything, once, and return each method's extent. No cube is written."""
        if not hasattr(self, "prepared"):
            check_notifications()
            with measuring() as usage:
                sweep = load_sweep(self.sweep)
                self._readers = Readers(self.workers, self.in_process, sweep.limits.stall_seconds)
                with self._readers:
                    self.prepared = self._prepare(sweep)
            self._add_usage("stages", "prepare", usage)
        return self.extents

    def price(self) -> Printout:
        return estimate_printout(self.extents, self.estimate)

    def stages(self) -> list[Callable[[], None]]:
        work = self.plan, self.learn, self.compute, self.tune, self.compare
        return [*work, self.publish, self.report]

    def records(self) -> list[dict[str, Any]]:
        return list(self.summary.records)

    def _prepare(self, sweep: Sweep) -> Prepared:
        self.publisher = Publisher(sweep, self.data, self.deliver)
        prepared = prepare(sweep, self.data, self._stored_exponents, self.location, self._readers)
        self.publisher.check(prepared, self.location)
        self._endings = export_endings(prepared.sweep, self.data)
        self._code = code_of(prepared.sweep.classes)
        if prepared.sweep.cluster is not None:
            managed.cluster_class(prepared.sweep.cluster)
        self._learning = learning_plans(prepared)
        self.extents = survey(prepared, self.location, self.start_over)
        self.estimate = Estimate.of(self.extents, prepared, self._learning)
        self.result.cells = sum(extent.cells for extent in self.extents)
        for line in [prepared.dataset.describe(), *prepared.dataset.ledger.lines()]:
            self.log(line)
        return prepared

    def check_room(self) -> None:
        check_room(self.estimate, self.location)
        self.publisher.try_destination()

    def _stored_exponents(self) -> dict[str, list[float]]:
        """Return the Box-Cox exponents that were learnt for the cube's data, if any."""
        attrs = read_attrs(self.location, stored.PATH) if root.peek(self.location) else None
        return {} if self.start_over or attrs is None else dict(attrs.get("exponents", {}))

    def _notice_lines(self) -> list[str]:
        dataset = self.prepared.dataset
        return [
            verdict(self.summary),
            f"The last period known is {label_text(dataset.periods[-1])}.",
            *(self._guard_notes or ()),
            *self._plan.notes,
            *dataset.ledger.lines(),
        ]

    def _new_crew(self) -> Crew:
        cluster = self.workers, self.scheduler, self.in_process, self.client
        return Crew(self.prepared, self.job(), *cluster)

    def job(self, fingerprint: str = "") -> Job:
        """Return what a worker needs to know of this run to compute any of its blocks."""
        sweep = self.prepared.sweep
        problem = sweep.kind, sweep.problem.model_dump()
        return Job(self.location, fingerprint, *problem, sweep.folder, self._code, self.campaign)

    @contextmanager
    def _closing_cluster_on_error(self) -> Iterator[None]:
        """Close the cluster if the body raises, so that a retry starts with a new one."""
        try:
            yield
        except BaseException:
            self._crew.close()
            raise

    def check_data(self) -> None:
        if self._guard_notes is None and not self.start_over:
            sweep = self.prepared.sweep
            with self._readers:
                findings = inspect_data(self.location, self.prepared, self._endings)
            warnings, self._guard_notes = act_on(findings, sweep.guard, self.accept_change)
            self.warnings += warnings
            for line in [*warnings, *self._guard_notes]:
                self.log(line)

    def plan(self) -> None:
        """Bring the cube in line with the sweep, and list the blocks that are left to compute.

        The user's cluster is tried before anything is discarded. Otherwise none is started here, as
        there may be no work.
        """
        self.check_data()
        if self.start_over or self.scheduler is not None:
            self._crew.reach()
        if self.prepared.export is not None:
            self.prepared.export.store(self.location)
        with self._readers:
            self._plan = plan(self.prepared, self._code, self.location, self.start_over)
        remember_endings(self.location, self._endings)
        remember_inputs(self.location, self.publisher.inputs)
        store_stock(self.location, self.prepared.stock)
        store_attributes(self.location, self.prepared.attributes)
        self.start_over = False
        self.result.reused = self._plan.reused
        self.record.begin(self._plan.notes)
        for note in self._plan.notes:
            self.log(note)
        self.log(
            f"{self.result.cells:,} cells: {self._plan.reused:,} reused, "
            f"{self._plan.cells:,} to compute in {len(self._plan.blocks):,} blocks."
        )

    def learn(self) -> None:
        """Make the stored forecasts that the blocks which are left need."""
        methods = sorted({block.method for block in self._plan.blocks})
        due = {key: plan for name in methods for key, plan in self._learning[name].items()}
        fingerprint = self._plan.fingerprint

        def mapper(seconds: float) -> Mapper:
            return partial(self._crew.map, seconds=seconds)

        for each in due.values():
            results = Results(self.location)
            with self._closing_cluster_on_error(), one_thread(), announcing_compilation(self.log):
                if isinstance(each, ForecasterPlan):
                    identity = identity_of(each, self._code.get(each.name))
                    run_forecaster(results, each, identity, fingerprint, mapper, self.log)
                else:
                    seconds = learning_seconds(self.prepared, each)
                    learn_base(results, each, fingerprint, mapper(seconds), self.log)

    def compute(self) -> None:
        """Compute the blocks that are left."""
        blocks = self._plan.blocks
        started = time.monotonic()
        if not blocks:
            return
        job = self.job(self._plan.fingerprint)
        total = sum(block.seconds for block in blocks)
        done = 0.0
        left = {id(block): block for block in blocks}
        try:
            with self._closing_cluster_on_error(), ExitStack() as stack:
                stack.enter_context(announcing_compilation(self.log))
                outcomes = stack.enter_context(closing(self._crew.outcomes(job, blocks)))
                show = stack.enter_context(progress(self._plan.cells))
                for block, outcome in outcomes:
                    self._record_outcome(block, outcome)
                    done += left.pop(id(block)).seconds
                    check_stop()
                    show(done / total)
                    self._advance(done / total)
        finally:
            self._plan.blocks = list(left.values())  # a retry computes only these
        failed = f"; {self.result.failed:,} failed" if self.result.failed else ""
        self.log(
            f"Computed {self.result.computed:,} cells in "
            f"{time.monotonic() - started:.1f} s{failed}."
        )

    def _record_outcome(self, block: Block, outcome: BlockResult | BaseException) -> None:
        """Count a finished block's cells and record its failures. An error fails every cell."""
        if isinstance(outcome, BaseException):
            outcome = fail_block(self.location, block, outcome)
        for failure in outcome.failures[: max(SHOWN_FAILURES - self.result.failed, 0)]:
            self.log(f"Failed: {describe_failure(failure)}")
        self.result.computed += outcome.computed
        self.result.failed += outcome.failed
        self.record.add(outcome.failures)
        self._add_usage("methods", block.method, outcome.usage)

    def tune(self) -> None:
        """Store what tuning and the blends need of all series. `compare` then tunes each series."""
        self.results = Results(self.location)
        with self._closing_cluster_on_error(), one_thread():
            store_shared_criteria(self.results, self._crew.map)
            store_panel_sums(self.results, self._crew.map)

    def compare(self) -> None:
        """Tune and compare the methods, and store the summary in the cube."""
        with self._closing_cluster_on_error(), one_thread():
            self.summary: Summary = store_summary(self.results, self._crew.map)
        self.result.notes = self.summary.notes
        self.result.printouts = brief_printouts(self.summary)

    def publish(self) -> None:
        """Put the recommendation on record and deliver it, unless a cell has failed."""
        with self._crew, one_thread():
            if self.result.failed:
                self.log("Nothing is published or delivered, as cells have failed.")
            else:
                self.publisher.publish(self.results, self._crew.map, self.log)
                self.warnings += self.publisher.warnings

    def report(self) -> None:
        """Delete the old report, write a new one if it is wanted, and mark the run as finished."""
        self.location.delete(root.REPORT)
        if self.prepared.sweep.output.report:
            from tasks.report.page import report_page

            self.location.write(
                root.REPORT, report_page(self.results, self.summary, self.publisher.live).encode()
            )
            self.log(f"Report: {self.location}/{root.REPORT}")
        self.finished = True

"""The run of a sweep file that has a [vary] table."""

from collections.abc import Callable, Mapping
from typing import Any

from flows.campaigns.members import Member
from flows.campaigns.together import ManySweeps
from flows.stages.base import StagedRun
from flows.stages.run import Run
from storage.cubes import cache, root
from storage.cubes.campaign import POINTS, Point, check_place, write_points
from storage.errors import InputError
from tasks.campaign.standings import CampaignSummary
from tasks.campaign.tables import campaign_verdict, closing_printouts, store_gains
from tasks.compute.shared_weights import tidy_shared_weights
from tasks.output import Printout
from tasks.publish.inputs import remember_inputs
from tasks.sweep.file import SweepTables
from tasks.sweep.vary import tables_at, varied_values


class Campaign(ManySweeps):
    """One run of all the points of a campaign, into one store."""

    def _list_members(self) -> list[Member]:
        source = SweepTables.of(self.sweep)
        output = source.tables.get("output", {})
        with source.naming_the_file():
            every_values = varied_values(source.tables["vary"])
            if isinstance(output, Mapping) and "forecast" in output:
                raise InputError(
                    "Every point of [vary] would write output.forecast; remove that key, and ask "
                    "`wpfsweep forecast` for all the points' answers."
                )
        if self.data is not None and "data.path" in every_values[0]:
            raise InputError("--data stands in for data.path, which [vary] lists; give one.")
        check_place(self.location)
        self._wants_report = not isinstance(output, Mapping) or output.get("report", True)
        by_name = {Point.of(values).name: values for values in every_values}
        self.points = [Point.of(values) for values in by_name.values()]
        shares_data = any(not key.startswith("data.") for key in every_values[0])
        campaign = self.location if shares_data else None
        return [
            Member(
                str(point),
                tables_at(source, values),
                point.cube(self.location),
                self.data,
                campaign,
            )
            for point, values in zip(self.points, by_name.values(), strict=True)
        ]

    def stages(self) -> list[Callable[[], None]]:
        return [self.plan, self.compute, self.compare, self.report]

    def plan(self) -> None:
        """Record the points. The user's cluster is tried before anything is discarded."""
        self._crew.reach()
        write_points(self.location, self.points)
        remember_inputs(self.location, sorted({name for m in self.members for name in m.inputs}))
        if self.start_over:
            self.location.clear(POINTS)
            self.location.clear(cache.FOLDER)
            self.start_over = False
        self.record.begin([])
        self.log(f"{len(self.points):,} points, with {self.result.cells:,} cells in all.")

    def compare(self) -> None:
        """Compare the methods across the points, and store their gains."""
        tidy_shared_weights(self.location, (member.fingerprint for member in self.members))
        self.summary = CampaignSummary([], [], [])
        for point in self.points:
            outcome = self.outcomes[str(point)]
            if outcome.summary is None:
                self.summary.absent.append(f"The point {point} failed: {outcome.error}")
            else:
                self.summary.points.append(point)
                self.summary.summaries.append(outcome.summary)
        if self.summary.points:
            store_gains(self.location, self.summary)
            self.result.notes = self.summary.notes()
            self.result.printouts = closing_printouts(self.summary)
        else:
            self.result.notes = self.summary.absent
            self.result.printouts = [Printout(["No point finished"], [], "", self.summary.absent)]

    def report(self) -> None:
        """Write the campaign's report if it is wanted, and mark the run as finished."""
        if self._wants_report and self.summary.points:
            from tasks.report.campaign import campaign_page

            page = campaign_page(self.location.url.rpartition("/")[2], self.summary)
            self.location.write(root.REPORT, page.encode())
            self.log(f"Report: {self.location}/{root.REPORT}")
        self.finished = True

    def records(self) -> list[dict[str, Any]]:
        pairs = zip(self.summary.points, self.summary.summaries, strict=True)
        return [point.values | record for point, summary in pairs for record in summary.records]

    def _notice_lines(self) -> list[str]:
        return [campaign_verdict(self.summary), *self.summary.absent]


def run_of(sweep: Any, *arguments: Any, **options: Any) -> StagedRun:
    """Return the run of a sweep: a campaign if it has [vary]. The rest is as in `StagedRun`."""
    try:
        is_campaign = "vary" in SweepTables.of(sweep).tables
    except InputError:  # `prepare` refuses it, once a notice of that can be sent
        is_campaign = False
    return (Campaign if is_campaign else Run)(sweep, *arguments, **options)

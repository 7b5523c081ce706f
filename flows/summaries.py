"""The summary that a reader asks of a cube or a campaign, for people and for programs."""

from dataclasses import dataclass, field, replace
from typing import Any

from flows.campaigns.reading import campaign_summary, points_of
from storage.cubes.steady import read_steadily
from storage.errors import InputError
from tasks.answer.summary import notes_for_programs, requested_summary, rows_for_programs
from tasks.campaign.standings import CampaignSummary
from tasks.campaign.tables import campaign_verdict, closing_printouts, scores_printout
from tasks.output import Printout
from tasks.reduce.printouts import leaderboard_printouts, leaderboard_table, summary_printouts
from tasks.reduce.records import Record
from tasks.reduce.results import Results
from tasks.reduce.summary import Summary
from tasks.reduce.verdict import verdict


@dataclass(frozen=True)
class Question:
    """The arguments of `read_summary`. Those that stand in for keys of [backtest] are together."""

    series: list[str] = field(default_factory=list)
    first: str | None = None
    last: str | None = None
    spa: bool | None = None
    overall: bool = False
    by: list[str] = field(default_factory=list)
    by_horizon: bool = False
    backtest: dict[str, Any] = field(default_factory=dict)
    given: str | None = None  # set only if the leads are to be tested over time

    def summary_of(self, cube: Any) -> Summary:
        """Return the summary of one cube."""
        parts = self.series, self.first, self.last, self.spa, self.overall, self.by, self.by_horizon
        return read_steadily(
            cube, lambda: requested_summary(Results(cube, **self.backtest), *parts, self.given)
        )

    def ask(self, cube: Any) -> Summary | CampaignSummary:
        """Return the summary of a cube or of a campaign."""
        if (points := points_of(cube)) is None:
            return self.summary_of(cube)
        if self.given and self.overall:
            raise InputError(
                "--over-time tests each point by itself; leave out --overall and --by."
            )
        # The SPA test is quick for a point, but not for every point.
        of_point = replace(self, by=[], spa=bool(self.spa))
        if self.overall:
            of_point = replace(of_point, by_horizon=False)
        return campaign_summary(cube, points, of_point.summary_of, self.by)

    def rows(self, summary: Summary | CampaignSummary) -> tuple[list[Record], list[str]]:
        """Return the rows for programs, and the notes that go with them."""
        if isinstance(summary, Summary):
            shape = self.overall, self.by_horizon
            return rows_for_programs(summary, *shape), notes_for_programs(summary, *shape)
        if self.overall and not summary.shares:
            raise InputError("No point has a cost to rank yet; run the campaign to its end.")
        if self.overall:
            return summary.leaderboard(self.by), summary.notes()
        pairs = zip(summary.points, summary.summaries, strict=True)
        rows = [point.values | row for point, part in pairs for row in self.rows(part)[0]]
        return rows, summary.notes()

    def printouts(self, summary: Summary | CampaignSummary) -> list[Printout]:
        """Return the tables for people."""
        if isinstance(summary, Summary):
            return leaderboard_printouts(summary) if self.overall else summary_printouts(summary)
        closing = closing_printouts(summary, self.by)
        if self.given:
            pairs = zip(summary.points, summary.summaries, strict=True)
            return [replace(leaderboard_table(s.headline), title=str(point)) for point, s in pairs]
        return closing if self.overall else [scores_printout(summary), closing[-1]]


def verdict_of(summary: Summary | CampaignSummary) -> str:
    """Return the answer in a sentence or three."""
    return verdict(summary) if isinstance(summary, Summary) else campaign_verdict(summary)

"""Each method's gain at each point of a campaign, and the leaderboard across the points."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from storage.cubes.campaign import Point, value_text
from tasks.campaign.pooling import gains, in_baseline_units, pooled
from tasks.reduce.compare import tested_columns, to_python
from tasks.reduce.occasions import OccasionLosses
from tasks.reduce.records import Record
from tasks.reduce.summary import Summary
from wpfmodels.stats.saving import Saving

GAIN_FIELDS = ("gain", "gain_low", "gain_high")
TEST_FIELDS = ("dm_statistic", "dm_pvalue", "mcs_pvalue", "in_mcs")


def gain_fields(gain: Saving) -> Record:
    """Return a gain and the ends of its interval as the fields of a record."""
    return dict(zip(GAIN_FIELDS, to_python(gain[:3]), strict=True))


@dataclass
class CampaignSummary:
    """The summaries of a campaign's points, and what follows from them.

    Attributes:
        points: The points that have a summary.
        summaries: Their summaries, in the same order.
        absent: For each other point, a line that names it and says why it has none.
    """

    points: list[Point]
    summaries: list[Summary]
    absent: list[str]

    @property
    def keys(self) -> list[str]:
        """Return the varied keys."""
        return list(self.points[0].values)

    @property
    def baseline(self) -> str:
        """Return the method that gains are measured on, which is the first point's baseline."""
        return self.summaries[0].baseline

    @property
    def level(self) -> float:
        """Return the confidence level of the tests and intervals."""
        return self.summaries[0].level

    @cached_property
    def _occasions(self) -> list[OccasionLosses | None]:
        return [summary.headline.occasions.get(()) for summary in self.summaries]

    @cached_property
    def methods(self) -> list[str]:
        """Return the baseline and the methods that most points compare, in the sweep's order."""
        compared = [losses.methods for losses in self._occasions if losses is not None]
        counts = Counter(name for names in compared for name in names)
        every = dict.fromkeys(self.summaries[0].records.columns["method"])
        return [n for n in every if 2 * counts[n] > len(compared) or n == self.baseline]

    @cached_property
    def shares(self) -> dict[int, OccasionLosses]:
        """Return the losses in the baseline's units, by the place of each point that is ranked."""
        shares = (
            losses and in_baseline_units(losses, self.methods, self.baseline)
            for losses in self._occasions
        )
        return {place: share for place, share in enumerate(shares) if share is not None}

    @cached_property
    def gains(self) -> dict[int, dict[str, Saving]]:
        """Return each method's gain, by the place of each point that is ranked."""
        return {place: gains(share, self.baseline) for place, share in self.shares.items()}

    def groups(self, by: Sequence[str]) -> list[list[int]]:
        """Return the places of the ranked points that agree in the keys `by`, group by group."""
        groups: dict[tuple[str, ...], list[int]] = {}
        for place in self.shares:
            values = self.points[place].values
            groups.setdefault(tuple(value_text(values[key]) for key in by), []).append(place)
        return list(groups.values())

    def gains_over(self, places: list[int]) -> dict[str, Saving]:
        """Return each method's mean gain over these points."""
        if len(places) == 1:
            return self.gains[places[0]]
        return gains(pooled([self.shares[place] for place in places]), self.baseline)

    def leaderboard(self, by: Sequence[str] = ()) -> list[Record]:
        """Return a record for each value of the keys `by` and each method, the best first."""
        return [
            {key: self.points[places[0]].values[key] for key in by} | record
            for places in self.groups(by)
            for record in self._board(places)
        ]

    def _board(self, places: list[int]) -> list[Record]:
        together = pooled([self.shares[place] for place in places])
        losses, judge = together.binned(), together.judge
        tests = {name: [[None] * len(self.methods)] for name in TEST_FIELDS}
        if losses.shape[1] >= judge.needs()[0]:
            figures = judge.run_tests(losses[None], self.methods.index(self.baseline))
            tests = tested_columns(figures, self.level)
        at_points = np.array([[gain.estimate for gain in self.gains[p].values()] for p in places])
        wins = (at_points >= at_points.max(axis=1, keepdims=True) - 1e-12).sum(axis=0)
        records = [
            {
                "method": name,
                "point_count": len(places),
                **gain_fields(gain),
                "worst_gain": float(at_points[:, k].min()),
                "best_in": int(wins[k]),
                **{field: tests[field][0][k] for field in TEST_FIELDS},
            }
            for k, (name, gain) in enumerate(self.gains_over(places).items())
        ]
        return sorted(records, key=lambda record: -record["gain"])

    def notes(self) -> list[str]:
        """Return which points are not ranked, and then the points' caveats, each once."""
        notes = list(self.absent)
        if unranked := [p for k, p in enumerate(self.points) if k not in self.shares]:
            notes.append(
                f"{len(unranked):,} points are not ranked, as they lack one of the methods or "
                f"their baseline has no loss; the first is {unranked[0]}."
            )
        if len({(s.judge.replicated, s.labels.dtype.kind) for s in self.shares.values()}) > 1:
            notes.append("Points with dates, numbered periods and replications share no test.")
        if any(summary.rooted for summary in self.summaries):
            notes.append("Gains are in the loss that is tested, which is the square of the score.")
        counts = Counter(note for s in self.summaries for note in dict.fromkeys(s.headline.notes))
        total = len(self.summaries)
        return notes + [
            note if count == total else f"At {count:,} of {total:,} points: {note}"
            for note, count in counts.items()
        ]

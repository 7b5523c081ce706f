"""What the published decisions really cost, beside what their backtests had promised."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from storage.cubes import publications
from storage.cubes.layout import Array
from storage.errors import InputError
from tasks.answer.promise import can_score
from tasks.output import number_text
from tasks.publish.records import Publication, all_publications
from tasks.publish.stage import pricing_of
from tasks.reduce.horizons import mean_of_known
from tasks.reduce.results import Results
from wpfmodels.arrays import Floats
from wpfmodels.memo import Memo
from wpfmodels.problems.weighed import WeighedProblem

FIELDS = ["publication", "last_period", "method", "series_count", "live_cost", "promised_cost"]
AT_ONCE = 30  # publications that are in memory together, and that a run scores
RECENT = 7  # the latest scored publications, which are held against the backtest's range
FEWEST_LIVE, FEWEST_TESTED = 3, 20
SPREADS = 3  # the range reaches at least so many standard deviations from the promise


@dataclass
class Scored:
    """One publication's costs, summed over the series that have an outcome.

    Attributes:
        live: The cost of what was published, averaged over the targets that have an outcome.
        promised: The backtest's mean cost, for the same series and targets.
        nearest: The live and the promised cost at the nearest target, and the series in them.
        excess: (origin of the test,): a series' mean excess over its promise at that target.
    """

    publication: Publication
    excess: Floats
    series: int = 0
    live: float = 0.0
    promised: float = 0.0
    nearest: Floats = field(default_factory=lambda: np.zeros(3))


@dataclass(frozen=True)
class Live:
    """The publications that have an outcome, oldest first, with one for each last period."""

    scored: list[Scored]
    notes: list[str]

    def records(self) -> list[list[Any]]:
        """Return the FIELDS of each publication."""
        pairs = ((each.publication, each) for each in self.scored)
        return [[p.number, p.last_period, p.method, s.series, s.live, s.promised] for p, s in pairs]

    def recent(self) -> tuple[int, float, float, float] | None:
        """Return a count of recent publications, their mean cost, and the ends of its range.

        The range is that of as many origins in a row, in the backtest from before those
        publications. Returns None if there are too few of either.
        """
        recent = [each for each in self.scored if each.nearest[2]][-RECENT:]
        if len(recent) < FEWEST_LIVE or len(recent[0].excess) < FEWEST_TESTED:
            return None
        live, promised, series = np.mean([each.nearest for each in recent], axis=0).tolist()
        means = series * sliding_window_view(recent[0].excess, len(recent)).mean(axis=1)
        reach = SPREADS * max(means.std(), series * recent[0].excess.std() / len(recent) ** 0.5)
        low, high = min(means.min(), -reach), max(means.max(), reach)
        return len(recent), live, promised + float(low), promised + float(high)

    def verdict(self) -> str:
        """Say whether the live cost is within the backtest's range."""
        if not self.scored:
            return "No publication has an outcome yet."
        if (recent := self.recent()) is None:
            return (
                f"To judge the live cost takes {FEWEST_LIVE} publications with an outcome, "
                f"and {FEWEST_TESTED} origins in the test."
            )
        count, live, low, high = recent
        place = "is within" if low <= live <= high else "has left"
        return (
            f"The live cost {place} the backtest's range: the last {count} publications cost "
            f"{number_text(live, 4)} on average at their nearest target, where the range is "
            f"{number_text(low, 4)} to {number_text(high, 4)}."
        )

    def warnings(self) -> list[str]:
        """Return the verdict if the live cost is above the range, and otherwise nothing."""
        recent = self.recent()
        is_above = recent is not None and recent[1] > recent[3] + 1e-9 * abs(recent[3])
        return [self.verdict()] if is_above else []


Entry = tuple[Scored, dict[str, Array], int]  # a publication, its arrays, and a series' place there


def _score_series(
    results: Results, problem: WeighedProblem, row: int, entries: list[Entry]
) -> None:
    """Add one series' costs to the publications that decided for it."""
    labels = results.labels(row).astype(np.int64)
    origins = np.array([arrays["origin"][k] for _, arrays, k in entries])
    known = np.searchsorted(labels, origins, "right")
    usable = (labels[known - 1] == origins) & (known < len(labels))
    order = np.flatnonzero(usable)[np.argsort(known[usable], kind="stable")]
    entries, series = [entries[k] for k in order], results.item(row).series
    if not entries:
        return
    decisions = {
        name: np.array([arrays[f"decision {name}"][k] for _, arrays, k in entries], float)
        for name in problem.decision_outputs()
    }
    if not problem.pooled:
        decisions = {name: d[..., : series.values.shape[1]] for name, d in decisions.items()}
    costs = problem.for_series(series).costs_at(decisions, series, known[order], Memo())["cost"]
    costs = results.sweep.scoring.in_table_units(costs.reshape(len(entries), -1))
    pairs = np.array([costs, [arrays["cost"][k] for _, arrays, k in entries]])
    pairs[:, np.isnan(pairs).any(axis=0)] = np.nan
    for k, (live, promised) in enumerate(mean_of_known(pairs).T.tolist()):
        scored = entries[k][0]
        if not np.isnan(live):
            scored.series += 1
            scored.live += live
            scored.promised += promised
        if not np.isnan(pairs[0, k, 0]):
            scored.nearest += [*pairs[:, k, 0], 1]


def _score(results: Results, problem: WeighedProblem, records: list[Publication]) -> list[Scored]:
    """Return those of the publications whose arrays are sound, with their costs."""
    by_series, sound = defaultdict[str, list[Entry]](list), []
    for record in records:
        if arrays := publications.read_arrays(results.location, record.number, record.checksum):
            sums, counts = arrays["excess"]
            sound.append(Scored(record, sums[counts > 0] / counts[counts > 0]))
            for k, name in enumerate(arrays["series"].tobytes().decode().split("\0")[:-1]):
                by_series[name].append((sound[-1], arrays, k))
    for row in results.rows.tolist():
        if entries := by_series.get(results.names[row]):
            _score_series(results, problem, row, entries)
    return sound


def live_costs(results: Results, latest: int | None = None) -> Live:
    """Score all publications, or so many of the latest, against the cube's present data."""
    problem = results.sweep.problem
    if not isinstance(problem, WeighedProblem) or not can_score(results):
        raise InputError(
            f"--live cannot price the published answers of the problem {results.sweep.kind!r}; "
            "`forecast --as-of` gives them."
        )
    records, pricing = all_publications(results.location, latest), pricing_of(results)
    standing = list({record.last_period: record for record in records}.values())
    alike = [record for record in standing if record.pricing == pricing]
    parts = (alike[start : start + AT_ONCE] for start in range(0, len(alike), AT_ONCE))
    scored, notes = [each for part in parts for each in _score(results, problem, part)], []
    if len(alike) < len(standing):
        notes.append(
            f"{len(standing) - len(alike):,} publications are left out, as they were for another "
            "problem or other units."
        )
    if len(scored) < len(alike):
        notes.append(f"{len(alike) - len(scored):,} publications are damaged, and are left out.")
    return Live([each for each in scored if each.series], notes)

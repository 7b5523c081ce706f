"""Compares what the published decisions really cost with what was promised.

The promise is the mean cost in the backtest that stood behind a publication.

The mean cost of the last 7 publications that have an outcome is compared, at the nearest horizon,
with the backtest from before those publications. The expected range covers the mean cost of every 7
consecutive test origins in that backtest, and extends at least three standard deviations from the
promise. The comparison needs at least 3 publications and 20 test origins. If the live cost is above
the range, the run's notice becomes a warning. The report draws both the live cost and the promised
cost.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from storage.cubes import publications
from storage.cubes.layout import Array, positions, split_at_multiples
from storage.errors import InputError
from tasks.answer.promise import can_score
from tasks.cube.mapper import Mapper, map_in_process
from tasks.output import number_text
from tasks.publish.records import Publication, all_publications
from tasks.publish.stage import pricing_of
from tasks.reduce.horizons import mean_ignoring_nan
from tasks.reduce.results import Results
from wpfmodels.arrays import Floats, Ints
from wpfmodels.memo import Memo
from wpfmodels.problems.inventory import Inventory
from wpfmodels.problems.order_outlook import service_of
from wpfmodels.problems.weighed import WeighedProblem
from wpfmodels.series import Series

FIELDS = ["publication", "last_period", "method", "series_count", "live_cost", "promised_cost"]
SERVICE_FIELDS = ["fill_rate", "promised_fill_rate", "stock", "promised_stock"]  # of orders
AT_ONCE = 30  # publications that are in memory together, and that a run scores
SCORED_SERIES = 1024  # by one task
SUMS = "series", "live", "promised", "nearest_series", "nearest_live", "nearest_promised"
SERVICE_SUMS = 6  # demand met, all demand and stock, each per period: live, and then promised
RECENT = 7  # the latest scored publications, which are compared with the backtest's range
FEWEST_LIVE = 3  # publications with an outcome that a verdict needs
FEWEST_TESTED = 20  # test origins that a verdict needs
SPREADS = 3  # the range reaches at least this many standard deviations from the promise


@dataclass
class Scored:
    """One publication's costs, summed over the series that have an outcome.

    Attributes:
        excess: (origin of the test,): the backtest's cost at the nearest target less its promise,
            averaged over the series.
        series: The number of series in `live` and `promised`.
        live: The cost of what was published, averaged over the targets that have an outcome.
        promised: The backtest's mean cost, for the same series and targets.
        nearest_live: The live cost at the nearest target alone.
        nearest_promised: The promised cost at the nearest target alone.
        nearest_series: The number of series in those two sums.
        service: For orders, the SERVICE_SUMS.
    """

    publication: Publication
    excess: Floats
    series: int = 0
    live: float = 0.0
    promised: float = 0.0
    nearest_series: int = 0
    nearest_live: float = 0.0
    nearest_promised: float = 0.0
    service: tuple[float, ...] = ()

    def service_figures(self) -> list[float]:
        """Return the SERVICE_FIELDS, if the publication has orders."""
        if not self.service:
            return []
        met, wanted, stock = np.reshape(self.service, (2, 3)).T
        return [*(met / np.where(wanted > 0, wanted, np.nan)).tolist(), *stock.tolist()]


class RecentCost(NamedTuple):
    """The mean cost of recent publications, and the backtest's range."""

    publications: int
    live: float
    low: float
    high: float


@dataclass(frozen=True)
class LiveCosts:
    """The publications that have an outcome, oldest first, one per last period."""

    scored: list[Scored]
    notes: list[str]

    def records(self) -> list[list[Any]]:
        """Return the FIELDS of each publication, and for orders the SERVICE_FIELDS."""
        return [
            [
                score.publication.number,
                score.publication.last_period,
                score.publication.method,
                score.series,
                score.live,
                score.promised,
                *score.service_figures(),
            ]
            for score in self.scored
        ]

    def recent(self) -> RecentCost | None:
        """Return the mean cost of the recent publications, with the range that was to be expected.

        The range is that of the mean over equally many consecutive origins, in the backtest of the
        oldest of those publications. Returns None if there are too few publications or origins.
        """
        recent = [score for score in self.scored if score.nearest_series][-RECENT:]
        if len(recent) < FEWEST_LIVE or len(recent[0].excess) < FEWEST_TESTED:
            return None
        nearest = [(s.nearest_live, s.nearest_promised, s.nearest_series) for s in recent]
        live, promised, series = np.mean(nearest, axis=0).tolist()
        means = series * sliding_window_view(recent[0].excess, len(recent)).mean(axis=1)
        reach = SPREADS * max(means.std(), series * recent[0].excess.std() / len(recent) ** 0.5)
        low, high = min(means.min(), -reach), max(means.max(), reach)
        return RecentCost(len(recent), live, promised + float(low), promised + float(high))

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
        is_above = recent is not None and recent.live > recent.high + 1e-9 * abs(recent.high)
        return [self.verdict()] if is_above else []


class Published(NamedTuple):
    """Where a series is in the arrays of one publication, whose `SUMS` it adds to."""

    sums: Floats
    arrays: dict[str, Array]
    place: int

    def read(self, name: str) -> Any:
        """Return the series' part of the array with this name."""
        return self.arrays[name][self.place]


def _order_cost(problem: Inventory, entry: Published, demands: Floats) -> float:
    """Return an order's cost per period under the demands that followed, and add its service."""
    window = problem.lead_time + problem.review - 1
    if len(demands) < window:
        return np.nan
    cell = {}
    if "stock" in entry.arrays:
        cell = {"on_hand": entry.read("stock")[0], "due": entry.read("stock")[1:]}
    cost, *live = service_of(problem, cell, entry.read("order"), demands[None, :window])
    promised = entry.read("service")
    if not (live[-1] and promised[-1]):
        return np.nan
    entry.sums[len(SUMS) :] += np.append(np.divide(live[:3], live[-1]), promised[:3] / promised[-1])
    return float(cost / live[-1])


def _live_costs(
    problem: WeighedProblem, series: Series, known: Ints, entries: list[Published]
) -> Floats:
    """Return what one series' published decisions have cost, as (publication, any target)."""
    if isinstance(problem, Inventory):
        pairs = zip(entries, known.tolist(), strict=True)
        return np.array([_order_cost(problem, e, series.outcomes[n:, 0]) for e, n in pairs])
    decisions = {
        name: np.array([entry.read(f"decision {name}") for entry in entries], float)
        for name in problem.decision_outputs()
        if all(f"decision {name}" in entry.arrays for entry in entries)  # means may be new
    }
    if not problem.pooled:
        decisions = {name: d[..., : series.values.shape[1]] for name, d in decisions.items()}
    return problem.costs_at(decisions, series, known, Memo())["cost"]


def _score_series(
    results: Results, problem: WeighedProblem, row: int, entries: list[Published]
) -> None:
    """Add one series' costs to the publications that decided for it."""
    labels = results.labels(row).astype(np.int64)
    origins = np.array([entry.read("origin") for entry in entries])
    known = np.searchsorted(labels, origins, "right")
    usable = (labels[known - 1] == origins) & (known < len(labels))
    order = np.flatnonzero(usable)[np.argsort(known[usable], kind="stable")]
    entries = [entries[k] for k in order]
    if not entries:
        return
    series = results.item(row).series
    costs = _live_costs(problem.for_series(series), series, known[order], entries)
    costs = results.sweep.scoring.in_table_units(costs.reshape(len(entries), -1))
    # The shape is (live or promised, publication, target).
    pairs = np.array([costs, [entry.read("cost") for entry in entries]])
    pairs[:, np.isnan(pairs).any(axis=0)] = np.nan
    for k, (live, promised) in enumerate(mean_ignoring_nan(pairs).T.tolist()):
        if not np.isnan(live):
            entries[k].sums[:3] += 1, live, promised
        if not np.isnan(pairs[0, k, 0]):
            entries[k].sums[3 : len(SUMS)] += 1, *pairs[:, k, 0]


def _score_rows(results: Results, task: tuple[Ints, list[dict[str, Array]]]) -> Floats:
    """Return the `SUMS` of some series' costs, as (publication, sum).

    `task` holds their rows, and each publication's arrays for those of them that it decided for.
    """
    rows, by_publication = task
    problem = results.sweep.problem
    assert isinstance(problem, WeighedProblem)
    sums = np.zeros((len(by_publication), len(SUMS) + SERVICE_SUMS))
    by_row = defaultdict[int, list[Published]](list)
    for publication_sums, arrays in zip(sums, by_publication, strict=True):
        for place, row in enumerate(arrays["row"].tolist()):
            by_row[row].append(Published(publication_sums, arrays, place))
    for row in (row for row in rows.tolist() if row in by_row):
        _score_series(results, problem, row, by_row[row])
    return sums


def _score(results: Results, records: list[Publication], mapper: Mapper) -> list[Scored]:
    """Return the publications whose arrays are undamaged, with their costs."""
    parts = split_at_multiples(results.rows, SCORED_SERIES)
    tasks: list[tuple[Ints, list[dict[str, Array]]]] = [(part, []) for part in parts]
    sound = []
    for record in records:
        if arrays := publications.read_arrays(results.location, record.number, record.checksum):
            sums, counts = arrays.pop("excess")
            sound.append((record, sums[counts > 0] / counts[counts > 0]))
            names = np.array(arrays.pop("series").tobytes().decode().split("\0")[:-1], str)
            arrays["row"] = positions(names, results.data.coords["series"])
            for part, by_publication in tasks:
                kept = (arrays["row"] >= part[0]) & (arrays["row"] <= part[-1])
                by_publication.append({name: values[kept] for name, values in arrays.items()})
    totals = np.sum(list(mapper(_score_rows, results, tasks)), axis=0).tolist()
    scored = []
    for head, sums in zip(sound, totals, strict=True):
        service = sums[len(SUMS) :] if isinstance(results.sweep.problem, Inventory) else ()
        figures = int(sums[0]), sums[1], sums[2], int(sums[3]), sums[4], sums[5]
        scored.append(Scored(*head, *figures, tuple(service)))
    return scored


def live_costs(
    results: Results, latest: int | None = None, mapper: Mapper = map_in_process
) -> LiveCosts:
    """Score the publications against the cube's present data.

    If `latest` is given, only that number of the newest publications are scored.
    """
    problem = results.sweep.problem
    if not isinstance(problem, WeighedProblem) or not can_score(results):
        raise InputError(
            f"--live cannot price the published answers of the problem {results.sweep.kind!r}; "
            "`forecast --as-of` gives them."
        )
    records = all_publications(results.location, latest)
    pricing = pricing_of(results)
    # A later publication replaces an earlier one with the same last period.
    standing = list({record.last_period: record for record in records}.values())
    comparable = [record for record in standing if record.pricing == pricing]
    batches = (comparable[start : start + AT_ONCE] for start in range(0, len(comparable), AT_ONCE))
    scored = [score for batch in batches for score in _score(results, batch, mapper)]
    notes = []
    if len(comparable) < len(standing):
        notes.append(
            f"{len(standing) - len(comparable):,} publications are left out, as they were for "
            "another problem or other units."
        )
    if len(scored) < len(comparable):
        notes.append(
            f"{len(comparable) - len(scored):,} publications are damaged, and are left out."
        )
    return LiveCosts([score for score in scored if score.series], notes)

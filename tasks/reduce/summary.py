"""The summary, for which each portion is reduced separately and the findings are merged."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress

import numpy as np

from tasks.compute.corrections import outdated_notes
from tasks.cube.mapper import Mapper, map_in_process
from tasks.reduce.caveats import NO_COST, PRETRAINED, cell_notes, counted, tuning_notes
from tasks.reduce.compare import ADJUSTED, Findings, SummaryRequest, compare
from tasks.reduce.criteria import SharedCriteria, shared_criteria
from tasks.reduce.leaderboard import leaderboard
from tasks.reduce.occasions import OccasionLosses
from tasks.reduce.records import Record, Records
from tasks.reduce.results import Portion, Results
from tasks.reduce.savings import Savings, blends, reference_method, rules_of_thumb
from tasks.reduce.snooping import is_quick
from tasks.reduce.stability import over_time_note
from tasks.reduce.tune import Tuning, tune
from wpfmodels.arrays import Floats
from wpfmodels.stats.cosine import false_discovery
from wpfmodels.stats.saving import Saving

# A keeper stores a portion's tuning and its records, in the process that worked them out.
Keeper = Callable[[Results, Portion, Tuning, Records], None]


@dataclass
class Summary:
    """A comparison of the methods, by horizon or averaged over the horizons.

    In a record, None stands for a figure that is undefined.

    Attributes:
        level: The confidence level of the tests and intervals.
        rules: The methods that are a rule of thumb.
        reference: The method that savings are measured on.
        horizons: The horizons that each record averages; empty if each is about one target.
        rooted: Whether the tests and savings are on the square of what is scored.
        replicated: Whether any comparison is over replications.
        records: One per series (or group of replications), horizon and method.
        overall: The leaderboard: one record per horizon and method, for each value of the keys
            `by`.
        input_notes: The notes that a run already gives when it reads its input.
        savings: The savings on each leaderboard, unless there are records for several horizons.
        curves: Each method's loss at `horizons`, over all series and scaled as it is tested.
        left_out: The series, each with its horizon or None, that no figure over all series counts,
            as they lack one of the methods.
        min_gain: The share of a blend's loss that another method must save to take its place.
        outdone: For each blend, the number of leaderboards on which a method is shown to save that.
        occasions: The losses behind each leaderboard, unless there are several horizons' records.
        averaged: The same summary over all horizons, if this summary has records for several.
    """

    score_name: str
    baseline: str
    level: float
    rules: list[str]
    blends: list[str]
    reference: str
    records: Records
    by: tuple[str, ...] = ()
    horizons: list[int] = field(default_factory=list)
    rooted: bool = False
    replicated: bool = False
    notes: list[str] = field(default_factory=list)
    overall: list[Record] = field(default_factory=list)
    overall_notes: list[str] = field(default_factory=list)
    input_notes: list[str] = field(default_factory=list)
    savings: Savings = field(default_factory=dict)
    curves: dict[str, Floats] = field(default_factory=dict)
    left_out: set[tuple[str, int | None]] = field(default_factory=set)
    min_gain: float | None = None
    outdone: Counter[str] = field(default_factory=Counter)
    occasions: dict[tuple[str, ...], OccasionLosses] = field(default_factory=dict)
    averaged: "Summary | None" = None

    @property
    def headline(self) -> "Summary":
        """Return the summary with one record per series and method, on which the verdict rests."""
        return self.averaged or self

    @cached_property
    def series_count(self) -> int:
        """Return the number of series, with a group of replications counting as one."""
        return len(set(self.records.columns["series"]))

    def counted_by_method(self) -> list[Iterator[Record]]:
        """Return each method's records in the comparisons that the leaderboard counts."""
        count = len(set(self.records.columns["method"]))
        firsts = self.records[::count]
        horizons = firsts.columns.get("horizon", [None] * len(firsts))
        kept = [
            key not in self.left_out for key in zip(firsts.columns["series"], horizons, strict=True)
        ]
        return [compress(self.records[k::count], kept) for k in range(count)]

    def savings_of(self, records: Sequence[Record]) -> list[Saving | None]:
        """Return the saving of each record of the leaderboards, or of a sole series."""
        boards = list(self.savings.values())
        return [
            boards[k * len(boards) // len(records)].get(r["method"]) for k, r in enumerate(records)
        ]


def _reduce_portion(
    requests: list[SummaryRequest],
    keep: Keeper | None,
    results: Results,
    task: tuple[Portion, SharedCriteria],
) -> list[Findings]:
    """Tune one portion, and return its findings for each request."""
    portion, criteria = task
    tuning = tune(results, portion.rows, criteria, keep is not None)
    findings = [compare(results, tuning, portion.groups, request) for request in requests]
    if keep is not None:
        keep(results, portion, tuning, findings[0].records)
    return findings


def portions_with_criteria(
    results: Results, criteria: SharedCriteria
) -> list[tuple[Portion, SharedCriteria]]:
    """Return each portion, with the part of the shared criteria that it needs."""
    tasks = []
    for portion in results.portions():
        groups = (
            {results.sharing_groups[row] for row in portion.rows.tolist()}
            if results.sharing_groups
            else ()
        )
        keys = ((method.name, group) for method in results.sweep.methods for group in groups)
        tasks.append((portion, {key: criteria[key] for key in keys if key in criteria}))
    return tasks


def _adjust(records: Records, comparisons: int) -> None:
    """Add p-values adjusted for false discoveries, over the series of each method and horizon."""
    pvalues = records.numbers("dm_pvalue").reshape(comparisons, -1).T
    adjusted = np.full(pvalues.shape, np.nan)
    for raw, into in zip(pvalues, adjusted, strict=True):
        into[~np.isnan(raw)] = false_discovery(raw[~np.isnan(raw)])
    records.columns[ADJUSTED] = adjusted.T.ravel()


def _assemble(results: Results, request: SummaryRequest, findings: Findings) -> Summary:
    """Return the summary of all series' findings."""
    sweep, records = results.sweep, findings.records
    _adjust(records, len(results.groups))
    summary = Summary(
        sweep.scoring.name,
        sweep.baseline,
        sweep.backtest.level,
        rules_of_thumb(sweep),
        blends(sweep),
        reference_method(sweep),
        records,
        request.by,
        rooted=sweep.scoring.rooted,
        replicated=len(results.groups) < len(results.rows),
        input_notes=results.attrs["input"].get("warnings", []),
        min_gain=sweep.backtest.min_gain,
    )
    common = cell_notes(sweep, findings.counts) + tuning_notes(results)
    common += summary.input_notes + outdated_notes(results.attrs)
    common += [PRETRAINED] if results.attrs.get("weights") else []
    common += [over_time_note(request.given)] if request.given else []
    if left_out := int(records.numbers("left_out")[:: len(sweep.methods)].sum()):
        common.append(f"{left_out:,} origins were left out, as not every method has them.")
    total = len(records) // len(sweep.methods)
    if request.has_one_row(sweep) and (untested := findings.remarks.pop(NO_COST, 0)):
        common.append(
            f"{untested:,} of {total:,} series have no cost to compare yet, and are passed over."
        )
        total -= untested
    summary.notes = common + counted(findings.remarks, total, "comparisons")
    if request.horizons(sweep) == [None]:
        summary.horizons = [target.reach for target in sweep.scoring.targets]
    if request.tests:
        board = leaderboard(results, request, findings.panels, records)
        summary.overall, summary.curves = board.records, board.curves
        summary.overall_notes = [*common, *board.notes, *sweep.scoring.caveats]
        summary.occasions = board.occasions
        summary.savings = board.savings | findings.savings
        summary.left_out, summary.outdone = board.left_out, board.outdone + findings.outdone
    return summary


def summarise(
    results: Results,
    request: SummaryRequest | None = None,
    mapper: Mapper = map_in_process,
    keep: Keeper | None = None,
) -> Summary:
    """Tune and compare the methods, and return the summary.

    `keep` is called with each portion's tuning, in the process that worked it out.
    """
    sweep = results.sweep
    request = request or SummaryRequest()
    results.key_values(int(results.rows[0]), request.by)  # a wrong key is refused before the work
    tasks = portions_with_criteria(results, shared_criteria(results, mapper, to_compare=True))
    requests = [request]
    if not request.has_one_row(sweep):
        requests.append(replace(request, by_horizon=False, spa=False))
    totals = [Findings() for _ in requests]
    for parts in mapper(partial(_reduce_portion, requests, keep), results, tasks):
        for total, part in zip(totals, parts, strict=True):
            total.add(part)
    summary, *averaged = map(partial(_assemble, results), requests, totals)
    summary.averaged = averaged[0] if averaged else None
    return summary


def summarise_with_quick_spa(results: Results, request: SummaryRequest) -> Summary:
    """Return the summary, with the SPA test of the whole grid if that takes only seconds."""
    quick = is_quick(results, not request.has_one_row(results.sweep))
    summary = summarise(results, replace(request, spa=quick))
    if not quick:
        summary.notes.append("The SPA test of the whole grid would take a while; --spa runs it.")
    return summary

"""The summary: portions of the series are reduced apart, anywhere, and their findings merged."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any, TypeVar

import numpy as np

from tasks.compute.corrections import outdated_notes
from tasks.reduce.caveats import NO_COST, cell_notes, counted, tuning_notes
from tasks.reduce.compare import ADJUSTED, Findings, Record, SummaryRequest, compare
from tasks.reduce.criteria import SharedCriteria, merge_criteria, shared_scores
from tasks.reduce.leaderboard import leaderboard
from tasks.reduce.results import Portion, Results
from tasks.reduce.savings import Savings, blends, reference_method, rules_of_thumb
from tasks.reduce.snooping import is_quick
from tasks.reduce.tune import Tuning, tune
from wpfmodels.arrays import Floats
from wpfmodels.stats.cosine import false_discovery
from wpfmodels.stats.saving import Saving

T = TypeVar("T")
# Calls a function with the results and each item, here or on workers; the answers keep their order.
Mapper = Callable[[Callable[[Results, Any], Any], Results, list[Any]], Iterable[Any]]
Keeper = Callable[[Results, Portion, Tuning], None]


@dataclass
class Summary:
    """The comparison, either by horizon or averaged over the horizons. None is undefined.

    Attributes:
        rules: The methods that are a rule of thumb.
        reference: The method that savings are measured on.
        horizons: Those that each record averages; empty if each is about one target.
        rooted: The tests and savings are on the square of what is scored.
        replicated: Some comparison is over replications.
        records: One per series (or group of replications), horizon and method.
        overall: The leaderboard: one per horizon and method, for each value of the keys `by`.
        input_notes: Those of the notes that a run gives when it reads its input.
        savings: For each leaderboard in turn, unless there are records for several horizons.
        curves: Each method's loss at `horizons`, over all series and scaled as it is tested.
        averaged: The same summary over all horizons, if this one has records for several.
    """

    score_name: str
    baseline: str
    level: float
    rules: list[str]
    blends: list[str]
    reference: str
    by: tuple[str, ...] = ()
    horizons: list[int] = field(default_factory=list)
    rooted: bool = False
    replicated: bool = False
    records: list[Record] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    overall: list[Record] = field(default_factory=list)
    overall_notes: list[str] = field(default_factory=list)
    input_notes: list[str] = field(default_factory=list)
    savings: Savings = field(default_factory=dict)
    curves: dict[str, Floats] = field(default_factory=dict)
    averaged: "Summary | None" = None

    @property
    def headline(self) -> "Summary":
        """The summary that has one record for a series and method. The verdict rests on it."""
        return self.averaged or self

    @cached_property
    def series_count(self) -> int:
        return len({record["series"] for record in self.records})

    def savings_of(self, records: list[Record]) -> list[Saving | None]:
        """Return the saving of each record of the leaderboards, or of a sole series."""
        boards = list(self.savings.values())
        return [
            boards[k * len(boards) // len(records)].get(r["method"]) for k, r in enumerate(records)
        ]


def here(function: Callable[[Results, Any], T], results: Results, items: list[Any]) -> Iterable[T]:
    """The mapper that needs no cluster."""
    return (function(results, item) for item in items)


def shared_criteria(results: Results, mapper: Mapper = here) -> SharedCriteria:
    """The criteria of series that are tuned together; nothing, if each is tuned alone."""
    rows = results.pooled_with(results.rows)
    parts = np.split(rows, np.flatnonzero(np.diff(rows // results.portion_size)) + 1)
    return reduce(merge_criteria, mapper(shared_scores, results, parts * bool(results.pools)), {})


def _reduce_portion(
    questions: list[SummaryRequest],
    keep: Keeper | None,
    results: Results,
    task: tuple[Portion, SharedCriteria],
) -> list[Findings]:
    portion, pooled = task
    tuning = tune(results, portion.rows, pooled, keep is not None)
    if keep is not None:
        keep(results, portion, tuning)
    return [compare(results, tuning, portion.groups, question) for question in questions]


def portions_with_criteria(
    results: Results, pooled: SharedCriteria
) -> list[tuple[Portion, SharedCriteria]]:
    """Each portion, with the part of the pooled criteria that it needs."""
    found = []
    for portion in results.portions():
        pools = {results.pools[row] for row in portion.rows.tolist()} if results.pools else ()
        keys = ((method.name, pool) for method in results.sweep.methods for pool in pools)
        found.append((portion, {key: pooled[key] for key in keys if key in pooled}))
    return found


def _adjust(records: list[Record], comparisons: int) -> None:
    """For the false discovery rate, over the series of each method and horizon."""
    step = len(records) // comparisons
    for first in range(step):
        own = [record for record in records[first::step] if record["dm_pvalue"] is not None]
        adjusted = false_discovery(np.array([record["dm_pvalue"] for record in own]))
        for record, pvalue in zip(own, adjusted.tolist(), strict=True):
            record[ADJUSTED] = pvalue


def _assemble(results: Results, question: SummaryRequest, findings: Findings) -> Summary:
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
        question.by,
        rooted=sweep.scoring.rooted,
        replicated=len(results.groups) < len(results.rows),
        records=records,
        input_notes=results.attrs["input"].get("warnings", []),
    )
    common = cell_notes(sweep, findings.counts) + tuning_notes(results)
    common += summary.input_notes + outdated_notes(results.attrs)
    if left_out := sum(record["left_out"] for record in records[:: len(sweep.methods)]):
        common.append(f"{left_out:,} origins were left out, as not every method has them.")
    total = len(records) // len(sweep.methods)
    if question.has_one_row(sweep) and (untested := findings.remarks.pop(NO_COST, 0)):
        common.append(
            f"{untested:,} of {total:,} series have no cost to compare yet, and are passed over."
        )
        total -= untested
    summary.notes = common + counted(findings.remarks, total, "comparisons")
    if question.horizons(sweep) == [None]:
        summary.horizons = [target.reach for target in sweep.scoring.targets]
    if question.tests:
        board = leaderboard(results, question, findings.panels, records)
        summary.overall, summary.curves = board.records, board.curves
        summary.overall_notes = [*common, *board.notes, *sweep.scoring.caveats]
        summary.savings = board.savings | findings.savings
    return summary


def summarise(
    results: Results,
    question: SummaryRequest | None = None,
    pooled: SharedCriteria | None = None,
    mapper: Mapper = here,
    keep: Keeper | None = None,
) -> Summary:
    """Tune and compare. `keep` is handed each portion's tuning, where that is worked out."""
    sweep, question = results.sweep, question or SummaryRequest()
    results.key_values(int(results.rows[0]), question.by)  # a wrong key is refused before the work
    tasks = portions_with_criteria(
        results, shared_criteria(results, mapper) if pooled is None else pooled
    )
    questions = [question]
    if not question.has_one_row(sweep):
        questions.append(replace(question, by_horizon=False, spa=False))
    totals = [Findings() for _ in questions]
    for parts in mapper(partial(_reduce_portion, questions, keep), results, tasks):
        for total, part in zip(totals, parts, strict=True):
            total.add(part)
    summary, *averaged = map(partial(_assemble, results), questions, totals)
    summary.averaged = averaged[0] if averaged else None
    return summary


def summarise_with_quick_spa(results: Results, question: SummaryRequest) -> Summary:
    """With the test of the whole grid if that takes only seconds."""
    quick = is_quick(results, not question.has_one_row(results.sweep))
    summary = summarise(results, replace(question, spa=quick))
    if not quick:
        summary.notes.append("The SPA test of the whole grid would take a while; --spa runs it.")
    return summary

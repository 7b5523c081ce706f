"""The audit, which holds each series' recommendation against its past before it is delivered."""

import numpy as np

from storage.errors import listing
from tasks.answer.standing import Standing
from tasks.output import number_text
from tasks.prepare.named_series import label_text
from tasks.prepare.units import data_values
from tasks.reduce.records import Record
from tasks.reduce.results import Results
from wpfmodels.arrays import Floats
from wpfmodels.problems.weighed import WeighedProblem

MARGIN = 3.0  # an answer may be this many times what the series' largest value explains
SPOILING = 100  # a wild value spoils an answer if it is this many times all the others
TREND_PERIODS = 4  # the latest rise is measured over this many periods, and carried forward
LATE_COUNT = 0.25  # stock is not that of the last period's end once this share of the next is over
ANSWERS = ("forecast", "order", "order_up_to")
Doubts = dict[str, str]  # why each series' answer is in doubt, by the series' name


def _largest_values(results: Results, row: int, reach: int) -> Floats:
    """Return (column,): the largest size that a series has had, or that its trend leads to.

    Wild values do not count. A column that has only ever been 0 gives infinity.
    """
    item = results.item(row)
    values = data_values(item.series)
    has_size = np.fmax.reduce(np.abs(values), axis=0) > 0
    if wild := results.learnt_wild.get(item.name):
        periods = [label_text(label) for label in item.labels]
        values = values[~np.isin(periods, [each.period for each in wild])]
    largest = np.fmax.reduce(np.abs(values), axis=0, initial=0)
    seen = np.flatnonzero(~np.isnan(values).all(axis=1))
    if len(latest := np.fmax(np.abs(values[seen[-TREND_PERIODS - 1 :]]), 0)) > 1:
        rises = np.sort(latest[1:] - latest[:-1], axis=0)
        median = (rises[(len(rises) - 1) // 2] + rises[len(rises) // 2]) / 2
        largest = np.maximum(largest, latest[-1] + reach * median)
    return np.where(has_size, largest, np.inf)


def doubt_of(results: Results, row: int, records: list[Record]) -> str:
    """Return why one series' records are more than its past can explain, or "" if they are not."""
    sweep, problem = results.sweep, results.sweep.problem
    is_audited = sweep.scoring.in_data_units and not problem.pooled and sweep.output.audit != "off"
    if not is_audited or not isinstance(problem, WeighedProblem):
        return ""
    problem = problem.for_series(results.item(row).series)
    largest = _largest_values(results, row, sweep.scoring.reach)
    waiting = max(-(results.stock or {}).get(results.names[row], [0.0])[0], 0.0)  # back orders
    limits = [problem.largest_decision(MARGIN * size) + waiting for size in largest.tolist()]
    limit_of = dict(zip(results.attrs["columns"], limits, strict=False))
    for record in records:
        limit = limit_of.get(record.get("column"), limits[0])
        for name in ANSWERS:
            if abs(record.get(name, 0)) > limit:
                answer, most = number_text(float(record[name])), number_text(limit)
                return f"{answer} is beyond the {most} that its past can explain"
    for wild in results.learnt_wild.get(results.names[row], ()):  # it may have pulled it down
        if abs(wild.value) > SPOILING * largest.max():
            return f"it has learnt from {wild}; mend that value, or exclude it"
    return ""


def doubts_on_timing(results: Results, standing: Standing, names: list[str]) -> Doubts:
    """Return the series whose order would start from a stock that is not their last period's."""
    if not results.sweep.problem.data_needs.stock or results.sweep.output.audit == "off":
        return {}
    doubts = dict.fromkeys(
        standing.behind.keys() & set(names),
        "its sales stop before the others' do, so its order would be for a period that is "
        "too near; export its latest sales",
    )
    unfinished = results.attrs["input"].get("unfinished", {})
    for period, share in unfinished.items() if results.stock is not None else ():
        if share > LATE_COUNT:
            reason = (
                f"the sales run {share:.0%} into the unfinished period {period}, and the stock "
                "must be that at its start; run when a period has just ended, or keep the days "
                "apart and set problem.review"
            )
            doubts = dict.fromkeys(names, reason)
    return doubts


def audit_warnings(doubts: Doubts, withholds: bool) -> list[str]:
    """Return the sentences that name the answers in doubt, with each reason once."""
    if not doubts:
        return []
    names_by_reason: dict[str, list[str]] = {}
    for name, reason in sorted(doubts.items()):
        names_by_reason.setdefault(reason, []).append(name)
    parts = "; ".join(f"{listing(names)}, as {why}" for why, names in names_by_reason.items())
    if withholds:
        return [
            f'Withheld: {parts}. To deliver such answers all the same, set output.audit = "warn".'
        ]
    return [
        f'Check the answer for {parts}. To hold such answers back, set output.audit = "withhold".'
    ]

"""Puts the answer in plain words. A saving's interval alone says if it is real."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from tasks.output import number_text
from tasks.reduce.recommendation import is_spared, method_to_act_on, ranked_records
from tasks.reduce.records import Record
from tasks.reduce.summary import Summary
from wpfmodels.stats.saving import Saving

NO_VERDICT = "There is no verdict yet: no origin of the test has a cost."
MEASURES = {"scaled_loss": "scaled loss", "total": "total cost"}
MOST_MORE_DIGITS = 4
FINDINGS = {1: "a real gain", 0: "which may be luck", -1: "a real loss"}


def comparisons(summary: Summary) -> dict[tuple[str, int | None], list[Record]]:
    """Return the records grouped by series and horizon."""
    grouped: dict[tuple[str, int | None], list[Record]] = {}
    for record in summary.records:
        grouped.setdefault((record["series"], record.get("horizon")), []).append(record)
    return grouped


def amount_text(value: float, relative: bool, more_digits: int = 0) -> str:
    """Write a saving so that only 0 reads as 0, and only 1 as 100%."""
    if not relative:
        return number_text(value, 3 + more_digits)
    if 0 < abs(value) < 0.0005:
        return f"{100 * value:.{1 + more_digits}g}%"
    highest = 1 - 0.001 / 10**more_digits
    return f"{min(value, highest) if value < 1 else value:z.{1 + more_digits}%}"


def interval_text(saving: Saving) -> str:
    """Write a saving's interval, with the digits that tell its ends apart. Either may be open.

    The ends meet only if the saving is the same at every origin, as between equal methods.
    """
    for more_digits in range(MOST_MORE_DIGITS + 1):
        low, high = (amount_text(end, saving.relative, more_digits) for end in saving[1:3])
        if low != high:
            break
    else:
        return f"exactly {amount_text(saving.estimate, saving.relative)}"
    if math.isinf(saving.low):
        return "unbounded" if math.isinf(saving.high) else f"up to {high}"
    return f"from {low}" if math.isinf(saving.high) else f"{low} to {high}"


def _skill(record: Record) -> Saving | None:
    """Return a leaderboard's skill, if it has an interval."""
    figures = [record[f"skill{end}"] for end in ("", "_low", "_high")]
    return None if None in figures else Saving(*figures)


def _role(summary: Summary) -> str:
    return "the rule of thumb" if summary.rules else "the baseline"


def reference_text(summary: Summary) -> str:
    """Name the reference method with its role, as in "the rule of thumb, naive"."""
    return f"{_role(summary)}, {summary.reference}"


def _measure(summary: Summary) -> str:
    """Return the name of the figure by which the methods are ranked."""
    key = ranked_records(summary)[1]
    return MEASURES.get(key, summary.score_name)


def _saves(summary: Summary, saving: Saving, measure: str) -> str:
    """Say how much is saved or lost, with the interval and what follows from it."""
    amount = amount_text(abs(saving.estimate), saving.relative)
    if saving.estimate < 0:
        said, interval_name = f"adds {amount} to the {measure}", "interval of the saving"
    else:
        said = f"saves {amount} {'of the' if saving.relative else 'in'} {measure}"
        interval_name = "interval"
    if not saving.tested:
        return said
    interval = f"{summary.level:.0%} {interval_name}: {interval_text(saving)}"
    return f"{said} ({interval}), {FINDINGS[saving.sign]}"


def _answer(summary: Summary, name: str, savings: dict[str, Saving]) -> str:
    """Say what is recommended, what it saves on the reference, and whether that is real."""
    reference = reference_text(summary)
    if not savings or name not in (*savings, summary.reference):
        return f"{name} is recommended."
    rival = name if name in savings else max(savings, key=lambda other: savings[other].estimate)
    saving = savings[rival]
    saves = _saves(summary, saving, "tested loss" if summary.rooted else _measure(summary))
    untested = "there are too few origins to test whether that is real"
    if summary.replicated and summary.series_count > 1:
        untested = "that cannot be tested across series of replications"
    if name == summary.reference:
        said = f"{name} is recommended, and is itself {_role(summary)}: "
        said += f"the best of the others, {rival}, {saves}"
        return f"{said}." if saving.tested else f"{said}, but {untested}."
    if not saving.tested:
        return f"{name} is recommended: compared with {reference}, it {saves}, but {untested}."
    link = {1: "and beats", 0: "but cannot be shown to beat", -1: "but loses to"}[saving.sign]
    return f"{name} is recommended, {link} {reference}: it {saves}."


def _among_the_rest(summary: Summary, name: str) -> str:
    """Say how the recommendation stands among all the methods, where there is something to say."""
    records, key = ranked_records(summary)
    records = [record for record in records if record[key] is not None]
    best = min(records, key=lambda record: record[key])
    score = f"{_measure(summary)} ({number_text(best[key], 4)})"
    kept = [record["method"] for record in records if record["in_mcs"]]
    if len(records) == 1:
        return f"It is the only method compared, by its {score}."
    if is_spared(summary, name):
        return (
            f"{best['method']} has the lowest {score}, but no method is shown to save "
            f"{100 * (summary.min_gain or 0):g}% on {name}, as backtest.min_gain asks."
        )
    if kept == [name] and len(records) > 2:
        return f"It beats every other method at the {summary.level:.0%} level."
    if best["method"] in (name, summary.reference):
        return ""
    luck = f", but cannot be told from {name}" if name in kept else ""
    return f"{best['method']} has the lowest {score}{luck}."


def _typical_series(summary: Summary, name: str, saving: Saving | None) -> str:
    """Describe the saving on a typical series, if its finding differs from that of the total."""
    skill = _skill(next(record for record in summary.overall if record["method"] == name))
    if skill is None or saving is None or skill.sign == saving.sign:
        return ""
    saves = _saves(summary, skill, f"score of {summary.baseline}")
    return f"That is in total; on a typical series it {saves}."


def _counts(summary: Summary, groups: Iterable[Sequence[Record]], key: str, measure: str) -> str:
    """Count the comparisons in which the most frequent winner is best."""
    winners, sets = Counter[str](), Counter[tuple[str, ...]]()
    for group in groups:
        if scored := [record for record in group if record[key] is not None]:
            winners[min(scored, key=lambda record: record[key])["method"]] += 1
            if scored[0]["in_mcs"] is not None:
                sets[tuple(record["method"] for record in scored if record["in_mcs"])] += 1
    ((best, wins),) = winners.most_common(1)
    lead = f"{best} has the lowest {measure} in {wins} of {winners.total()} comparisons"
    if not sets:
        return f"{lead}."
    among, alone = sum(count for kept, count in sets.items() if best in kept), sets[best,]
    return (
        f"{lead}; at the {summary.level:.0%} level it is among the best in {among} "
        f"and beats every other method in {alone}."
    )


def _by_keys(summary: Summary, name: str) -> str:
    """Sum up the leaderboards for the values of some keys."""
    records, key = ranked_records(summary)
    size = len({record["method"] for record in records})
    boards = [records[k : k + size] for k in range(0, len(records), size)]
    savings = (board[name] for board in summary.savings.values() if name in board)
    signs = [saving.sign for saving in savings if saving.tested]
    said = _counts(summary, boards, key, _measure(summary))
    if signs:
        record = f"in {signs.count(1)} of the {len(signs)} tested, and loses in {signs.count(-1)}"
        said += f" {name} beats {reference_text(summary)}, {record}."
    return f"By {', '.join(summary.by)}: {said}"


def verdict(summary: Summary) -> str:
    """Return the answer over all series and horizons, in a sentence or three."""
    name = method_to_act_on(summary)
    summary = summary.headline
    if name is None:
        return NO_VERDICT
    if summary.by:
        return _by_keys(summary, name)
    savings = summary.savings.get((), {})
    sentences = [_answer(summary, name, savings)]
    if summary.series_count == 1:
        return " ".join(filter(None, [*sentences, _among_the_rest(summary, name)]))
    if any(record["in_mcs"] is not None for record in summary.overall):
        sentences.append(_among_the_rest(summary, name))
        sentences.append(_typical_series(summary, name, savings.get(name)))
    elif any(record["in_mcs"] is not None for record in summary.records):
        groups = zip(*summary.counted_by_method(), strict=True)
        sentences.append(_counts(summary, groups, "score", summary.score_name))
    count = max(record["series_count"] for record in summary.overall)
    return f"Over {count:,} series: {' '.join(filter(None, sentences))}"

"""Picks the one method to act on, for all series and horizons.

A blend is recommended unless the MCS rules it out, or it loses significantly to the rule of thumb.
A blend that follows one member closely can lose to it significantly by 0.1%, and then the
recommendation comes and goes from night to night. So `backtest.min_gain`, which `init` sets to
0.02, asks for more: DM must also show, at the same level, that some method saves more than that
share of the blend's loss. The rule uses the cube's cells alone, and no earlier recommendation.

If a sweep has one blend, its comparison with the rule of thumb is planned in advance, and needs no
correction for the number of other methods. Any other recommended method was picked with hindsight,
so the size of its test is divided by the number of methods that compete with the rule of thumb
(Bonferroni). The MCS allows for comparisons between every pair of methods, so it may keep a rule of
thumb that the verdict finds beaten. A table's DM p has no such correction, and is against the
baseline. Where it disagrees with the interval beside it, a note on the leaderboard says why.
"""

from collections.abc import Sequence

from tasks.reduce.records import Record
from tasks.reduce.summary import Summary


def ranked_records(summary: Summary) -> tuple[Sequence[Record], str]:
    """Return the records by which the methods are ranked, and the field that ranks them."""
    if summary.series_count == 1:
        return summary.records, "score"
    scaled = any(record["scaled_loss"] is not None for record in summary.overall)
    return summary.overall, "scaled_loss" if scaled else "total"


def _beaten(summary: Summary) -> set[str]:
    """Return the methods that lose to the reference beyond luck, and the reference if beaten."""
    if len(summary.savings) != 1:
        return set()
    (savings,) = summary.savings.values()
    return {name if s.sign < 0 else summary.reference for name, s in savings.items() if s.sign}


def _doubts(summary: Summary, name: str) -> tuple[bool, bool]:
    """Return whether a method is beaten, and whether the MCS rules it out on most leaderboards."""
    records, key = ranked_records(summary)
    kept = [r["in_mcs"] for r in records if r["method"] == name and r[key] is not None]
    return name in _beaten(summary), 2 * kept.count(False) > len(kept)


def is_spared(summary: Summary, name: str) -> bool:
    """Return whether a method is a blend that the tests rule out, but only by too small a gain."""
    if summary.min_gain is None or name not in summary.blends:
        return False
    return any(_doubts(summary, name)) and 2 * summary.outdone[name] <= len(summary.savings)


def method_to_act_on(summary: Summary) -> str | None:
    """Return a blend unless the tests rule it out, or else the best; None if nothing has a cost.

    A winner picked with hindsight on a short test is often luck, and a blend needs no picking.
    Under backtest.min_gain, the tests must also show that another method saves that much on it.
    """
    summary = summary.headline
    records, key = ranked_records(summary)
    by_method: dict[str, list[Record]] = {}
    for record in (r for r in records if r[key] is not None):
        by_method.setdefault(record["method"], []).append(record)

    def standing(name: str) -> tuple[bool, bool, bool, float]:
        """Return a method's sort key. The method with the lowest key is recommended."""
        rows = by_method[name]
        beaten, ruled_out = (False, False) if is_spared(summary, name) else _doubts(summary, name)
        mean = sum(record[key] for record in rows) / len(rows)
        return beaten, ruled_out, name not in summary.blends, mean

    return min(by_method, key=standing, default=None)

"""Notes that say why a p-value and the interval beside it lead to different findings."""

from tasks.reduce.records import Record
from tasks.reduce.summary import Summary


def _disagrees(summary: Summary, record: Record, excludes_zero: bool) -> bool:
    pvalue = record["dm_pvalue"]
    return pvalue is not None and (pvalue < 1 - summary.level) != excludes_zero


def saving_notes(summary: Summary, records: list[Record]) -> list[str]:
    """Explain the savings of these records, if any has an interval at odds with its DM p."""
    pairs = zip(records, summary.savings_of(records), strict=True)
    if not any(s and s.tested and _disagrees(summary, r, s.sign != 0) for r, s in pairs):
        return []
    if summary.baseline != summary.reference:
        return [
            f"DM p tests a method against the baseline, {summary.baseline}, but its saving is on "
            f"{summary.reference}, so the two can disagree."
        ]
    rivals = max(map(len, summary.savings.values()))
    but = f"but {summary.blends[0]}'s " if len(summary.blends) == 1 else ""
    return [
        f"DM p is for one method alone. Each saving's interval {but}is widened for picking among "
        f"{rivals} methods, so it holds 0 unless DM p is under {(1 - summary.level) / rivals:.2g}."
    ]


def skill_notes(summary: Summary) -> list[str]:
    """Explain the leaderboard's skill, if any has an interval at odds with its DM p."""
    tested = (record for record in summary.overall if record["skill_low"] is not None)
    if not any(_disagrees(summary, r, not r["skill_low"] <= 0 <= r["skill_high"]) for r in tested):
        return []
    return [
        "DM p tests the loss summed over the series. The skill is a typical series' saving, and "
        "its interval comes from a bootstrap, so the two can disagree."
    ]

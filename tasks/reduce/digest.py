"""The summary as people read it."""

from typing import Any

import numpy as np

from tasks.output import Printout
from tasks.reduce.compare import ADJUSTED, NUMBERS, Record
from tasks.reduce.leaderboard import sign_of_finding
from tasks.reduce.summary import Summary
from tasks.reduce.verdict import comparisons, overall_verdict, series_count, verdict

LONGEST_TABLE = 60
FEW_SERIES = 5
HEADINGS = {
    "series": "Series",
    "horizon": "Horizon",
    "method": "Method",
    "score": "Score",
    "difference": "Difference",
    "standard_error": "± s.e.",
    "dm_pvalue": "DM p",
    ADJUSTED: "Adjusted",
    "mcs_pvalue": "MCS p",
    "in_mcs": "In MCS",
}
PROPER = {"mmd": "MMD", "bouldin": "Bouldin", "pvalue": "p", "spa": "SPA", "mase": "MASE"}
HIDDEN = {*NUMBERS, "periods", "left_out", "parameters"}


def describe_setting(setting: dict[str, Any]) -> str:
    return ", ".join(
        f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in setting.items()
    )


def _heading(key: str) -> str:
    words = " ".join(PROPER.get(word, word) for word in key.split("_"))
    return words[0].upper() + words[1:]


def _shown(record: Record, key: str) -> Any:
    rough = record.get(key) is not None and key.endswith(("pvalue", "error"))
    return float(f"{record[key]:.3g}") if rough else record.get(key)


def main_table(summary: Summary, most: int | None = None) -> Printout:
    """A row per record, up to `most`, without the columns that say nothing."""
    records = summary.records[:most]
    extra = {key: _heading(key) for key in records[0] if key not in HIDDEN}
    headings = {**extra, **HEADINGS}
    keys = [*HEADINGS, *(key for key in extra if key not in HEADINGS)]
    keys = [key for key in keys if key == "score" or any(r.get(key) is not None for r in records)]
    if len({record["series"] for record in records}) == 1:
        keys = [key for key in keys if key not in ("series", ADJUSTED)]
    if "spa_pvalue" in keys and len(comparisons(summary)) == 1:  # a note gives it
        keys.remove("spa_pvalue")
    printout = Printout(
        [headings[key] for key in keys], [[_shown(r, key) for key in keys] for r in records]
    )
    if any(record["parameters"] for record in records):
        printout.header.append("Latest setting")
        for row, record in zip(printout.rows, records, strict=True):
            row.append(describe_setting(record["parameters"]))
    return printout


def counts_table(summary: Summary) -> Printout | None:
    """Over many comparisons: how often each method is best, in the MCS, and unlike the baseline."""
    groups = list(comparisons(summary).values())
    if len(groups) < 2:
        return None
    rows, scores = [], np.array([[r["score"] for r in group] for group in groups], float)
    lowest = (scores == np.nan_to_num(scores, nan=np.inf).min(axis=1, keepdims=True)).sum(axis=0)
    for k, first in enumerate(groups[0]):
        own = [group[k] for group in groups]
        tested = [r for r in own if r["dm_pvalue"] is not None]
        signs = list(map(sign_of_finding, tested))
        judged = [r["in_mcs"] for r in own if r["in_mcs"] is not None]
        rows.append(
            [
                first["method"],
                f"{lowest[k]}/{len(groups)}",
                f"{sum(judged)}/{len(judged)}" if judged else None,
                f"{sum(sign < 0 for sign in signs)}/{len(tested)}" if tested else None,
                f"{sum(sign > 0 for sign in signs)}/{len(tested)}" if tested else None,
            ]
        )
    header = ["Method", "Lowest score", "In MCS", "DM: better", "DM: worse"]
    against = f"DM against {summary.baseline}, at a false discovery rate of 5%"
    return Printout(header, rows, f"Counts over {len(groups):,} comparisons; {against}")


def _with_margin(record: Record, key: str, style: str) -> list[Any]:
    """A figure, and half the width of its interval."""
    value, low, high = (record[f"{key}{end}"] for end in ("", "_low", "_high"))
    margin = (high - low) / 2 or None if low is not None else None
    if not style:
        return [value, margin and float(f"{margin:.2g}")]
    return [None if own is None else f"{own:{style}}" for own in (value, margin)]


def leaderboard_table(summary: Summary) -> Printout:
    """Without the columns that say nothing."""
    records, first = summary.overall, list(summary.overall[0])
    labels = first[: first.index("series_count") + bool(summary.by)]
    if len({record.get("horizon") for record in records}) == 1:
        labels = [key for key in labels if key != "horizon"]
    header = [{**HEADINGS, "series_count": "Series"}.get(key, key) for key in labels]
    header += ["Total", "±", "Skill", "±", "Win rate", "±", "Scaled", "DM p", "MCS p", "In MCS"]
    header += ["Better", "Worse"]
    rows = [
        [
            *(record[key] for key in labels),
            *_with_margin(record, "total", ""),
            *_with_margin(record, "skill", ".1%"),
            *_with_margin(record, "win_rate", ".0%"),
            *(_shown(record, key) for key in ("scaled_loss", "dm_pvalue", "mcs_pvalue", "in_mcs")),
            *(record[key] for key in ("better_in", "worse_in")),
        ]
        for record in records
    ]
    kept = [k for k in range(len(header)) if any(row[k] is not None for row in rows)]
    key = (
        f"Skill is the typical saving on the baseline, and ± a {summary.level:.0%} interval. "
        "Better and Worse count series, at a false discovery rate of 5%."
    )
    title = f"Over all series. Score: {summary.score_name}. Baseline: {summary.baseline}."
    return Printout(
        [header[k] for k in kept], [[row[k] for k in kept] for row in rows], title, [key]
    )


def leaderboard_printouts(summary: Summary) -> list[Printout]:
    """With its verdict and caveats."""
    table = leaderboard_table(summary)
    table.notes = [overall_verdict(summary), *table.notes, *summary.overall_notes]
    return [table]


def is_panel(summary: Summary) -> bool:
    """Whether there are so many series that the leaderboard comes first."""
    return series_count(summary) > FEW_SERIES


def summary_printouts(summary: Summary) -> list[Printout]:
    """The tables, with the verdict and the caveats under the last."""
    table, counts = main_table(summary), counts_table(summary)
    table.title = f"Score: {summary.score_name}. Baseline: {summary.baseline}."
    printouts = [table] if counts is None else [table, counts]
    printouts[-1].notes = [verdict(summary), *summary.notes]
    return printouts


def brief_printouts(summary: Summary) -> list[Printout]:
    """As at the end of a run: a long table gives way to the leaderboard, or to its counts."""
    if is_panel(summary):
        printouts = leaderboard_printouts(summary)
        printouts[0].notes.append(
            f"`wpfsweep summary` prints all {len(summary.records):,} rows, by series."
        )
        return printouts
    printouts = summary_printouts(summary)
    if len(printouts) == 1 or len(summary.records) <= LONGEST_TABLE:
        return printouts
    printouts[1].notes.append(f"`wpfsweep summary` prints all {len(summary.records):,} rows.")
    return printouts[1:]

"""The summary as people read it."""

from typing import Any

import numpy as np

from tasks.output import Grid
from tasks.reduce.compare import NUMBERS, Record, Summary

SIGNIFICANT = 0.05
LONGEST_TABLE = 60
HEADINGS = {
    "series": "Series",
    "horizon": "Horizon",
    "method": "Method",
    "score": "Score",
    "difference": "Difference",
    "standard_error": "± s.e.",
    "dm_pvalue": "DM p",
    "mcs_pvalue": "MCS p",
    "in_mcs": "In MCS",
}
PROPER = {"mmd": "MMD", "bouldin": "Bouldin", "pvalue": "p", "spa": "SPA"}
HIDDEN = {*NUMBERS, "periods", "left_out", "parameters"}


def describe_setting(setting: dict[str, Any]) -> str:
    return ", ".join(
        f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in setting.items()
    )


def comparisons(summary: Summary) -> dict[tuple[str, int | None], list[Record]]:
    """The records of each series and horizon."""
    found: dict[tuple[str, int | None], list[Record]] = {}
    for record in summary.records:
        found.setdefault((record["series"], record.get("horizon")), []).append(record)
    return found


def _heading(key: str) -> str:
    words = " ".join(PROPER.get(word, word) for word in key.split("_"))
    return words[0].upper() + words[1:]


def _shown(record: Record, key: str) -> Any:
    rough = record.get(key) is not None and key.endswith(("pvalue", "error"))
    return float(f"{record[key]:.3g}") if rough else record.get(key)


def main_table(summary: Summary) -> Grid:
    """A row per record, without the columns that say nothing."""
    records = summary.records
    extra = {key: _heading(key) for key in records[0] if key not in HIDDEN}
    headings = {**extra, **HEADINGS}
    keys = [*HEADINGS, *(key for key in extra if key not in HEADINGS)]
    keys = [key for key in keys if key == "score" or any(r.get(key) is not None for r in records)]
    if len({record["series"] for record in records}) == 1:
        keys.remove("series")
    if "spa_pvalue" in keys and len(comparisons(summary)) == 1:  # a note gives it
        keys.remove("spa_pvalue")
    grid = Grid(
        [headings[key] for key in keys], [[_shown(r, key) for key in keys] for r in records]
    )
    if any(record["parameters"] for record in records):
        grid.header.append("Latest setting")
        for row, record in zip(grid.rows, records, strict=True):
            row.append(describe_setting(record["parameters"]))
    return grid


def counts_table(summary: Summary) -> Grid | None:
    """Over many comparisons: how often each method is best, in the MCS, and unlike the baseline."""
    groups = list(comparisons(summary).values())
    if len(groups) < 2:
        return None
    rows = []
    for k, first in enumerate(groups[0]):
        own = [group[k] for group in groups]
        scores = [[np.inf if r["score"] is None else r["score"] for r in group] for group in groups]
        tested = [r for r in own if r["dm_pvalue"] is not None]
        signs = [
            r["dm_statistic"] or r["difference"] for r in tested if r["dm_pvalue"] < SIGNIFICANT
        ]
        judged = [r["in_mcs"] for r in own if r["in_mcs"] is not None]
        rows.append(
            [
                first["method"],
                f"{sum(each[k] == min(each) < np.inf for each in scores)}/{len(groups)}",
                f"{sum(judged)}/{len(judged)}" if judged else None,
                f"{sum(sign < 0 for sign in signs)}/{len(tested)}" if tested else None,
                f"{sum(sign > 0 for sign in signs)}/{len(tested)}" if tested else None,
            ]
        )
    header = ["Method", "Lowest score", "In MCS", "DM: better", "DM: worse"]
    return Grid(
        header, rows, f"Counts over {len(groups)} comparisons; DM against {summary.baseline} at 5%"
    )


def verdict(summary: Summary) -> str:
    """The answer in a plain sentence."""
    groups = [[r for r in own if r["score"] is not None] for own in comparisons(summary).values()]
    groups = [group for group in groups if group]
    if not groups:
        return "There is no verdict yet: no origin of the test has a cost."
    if len(groups) > 1:
        return _verdict_over_many(summary, groups)
    records = groups[0]
    best = min(records, key=lambda record: record["score"])
    lead = f"{best['method']} has the lowest {summary.score_name} ({best['score']:.4g})"
    if len(records) == 1:
        return (
            f"{best['method']} is the only method compared; its {summary.score_name} is "
            f"{best['score']:.4g}."
        )
    if best["periods"] == 1:
        return f"{lead}; with a single cost for each method, the difference cannot be tested."
    if best["in_mcs"] is None:
        return f"{lead}, but there are too few origins to test whether the difference is real."
    kept = [record["method"] for record in records if record["in_mcs"]]
    level = f"at the {summary.level:.0%} level"
    if len(kept) == len(records):
        return f"No method is distinguishable from the others {level}; {lead}, which may be luck."
    if kept == [best["method"]]:
        return f"{lead}, and beats every other method {level}."
    if len(kept) == 1:
        return f"{lead}, but on the loss that is tested {kept[0]} beats every other method {level}."
    return f"{lead}; {level} the best method is one of {', '.join(kept)}, and the others are worse."


def _verdict_over_many(summary: Summary, groups: list[list[Record]]) -> str:
    winners = [min(group, key=lambda record: record["score"])["method"] for group in groups]
    best = max(dict.fromkeys(winners), key=winners.count)
    lead = (
        f"{best} has the lowest {summary.score_name} in {winners.count(best)} of "
        f"{len(groups)} comparisons"
    )
    tested = [group for group in groups if group[0]["in_mcs"] is not None]
    if not tested:
        return f"{lead}, but there are too few origins to test whether the differences are real."
    sets = [[r["method"] for r in group if r["in_mcs"]] for group in tested]
    level = f"at the {summary.level:.0%} level"
    if all(len(kept) == len(group) for kept, group in zip(sets, tested, strict=True)):
        return f"No method is distinguishable from the others {level}; {lead}, which may be luck."
    return (
        f"{lead}; {level} it is among the best in {sum(best in kept for kept in sets)} "
        f"and beats every other method in {sets.count([best])}."
    )


def summary_grids(summary: Summary) -> list[Grid]:
    """The tables, with the verdict and the caveats under the last."""
    table, counts = main_table(summary), counts_table(summary)
    table.title = f"Score: {summary.score_name}. Baseline: {summary.baseline}."
    grids = [table] if counts is None else [table, counts]
    grids[-1].notes = [verdict(summary), *summary.notes]
    return grids


def brief_grids(summary: Summary) -> list[Grid]:
    """As at the end of a run: a long table gives way to its counts."""
    grids = summary_grids(summary)
    if len(grids) == 1 or len(summary.records) <= LONGEST_TABLE:
        return grids
    grids[1].notes.append(f"`wpfsweep summary` prints all {len(summary.records):,} rows.")
    return grids[1:]

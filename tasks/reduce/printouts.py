"""Lays a summary out as tables and notes for people to read."""

from collections import Counter
from itertools import chain
from typing import Any

import numpy as np

from tasks.output import Printout
from tasks.reduce import stability
from tasks.reduce.agreement import saving_notes, skill_notes
from tasks.reduce.compare import ADJUSTED, NUMBERS
from tasks.reduce.leaderboard import sign_of_finding
from tasks.reduce.recommendation import method_to_act_on, ranked_records
from tasks.reduce.records import Record
from tasks.reduce.summary import Summary
from tasks.reduce.verdict import (
    amount_text,
    comparisons,
    interval_text,
    reference_text,
    verdict,
)
from wpfmodels.stats.saving import Saving

SCREEN_ROWS = 12  # the longest table by series that a run prints above the leaderboard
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
    """Write a setting as "key=value, key=value", with floats to four significant digits."""
    return ", ".join(
        f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in setting.items()
    )


def _heading(key: str) -> str:
    words = " ".join(PROPER.get(word, word) for word in key.split("_"))
    return words[0].upper() + words[1:]


def _shown(record: Record, key: str) -> Any:
    """Return a record's field, with p-values and errors rounded to three significant digits."""
    rough = record.get(key) is not None and key.endswith(("pvalue", "error"))
    return float(f"{record[key]:.3g}") if rough else record.get(key)


def _title(summary: Summary) -> str:
    horizons, score = summary.horizons, summary.score_name
    if len(horizons) > 1:
        score += f", averaged over {len(horizons)} horizons from {horizons[0]} to {horizons[-1]}"
    return f"Score: {score}. Baseline: {summary.baseline}."


def _saving_cells(saving: Saving | None) -> list[str | None]:
    """Return a saving and its interval, written as the verdict writes them."""
    if saving is None:
        return [None, None]
    interval = interval_text(saving) if saving.tested else None
    return [amount_text(saving.estimate, saving.relative), interval]


def main_table(summary: Summary, most: int | None = None) -> Printout:
    """Return a table of the first `most` records, without the columns that say nothing."""
    records = list(summary.records[:most])
    extra = {key: _heading(key) for key in records[0] if key not in HIDDEN}
    headings = {**extra, **HEADINGS}
    keys = [*HEADINGS, *(key for key in extra if key not in HEADINGS)]
    keys = [key for key in keys if key == "score" or any(r.get(key) is not None for r in records)]
    if len({record["series"] for record in records}) == 1:
        keys = [key for key in keys if key not in ("series", ADJUSTED)]
    if "spa_pvalue" in keys and len(comparisons(summary)) == 1:  # a note gives it
        keys.remove("spa_pvalue")
    printout = Printout(
        [headings[key] for key in keys],
        [[_shown(r, key) for key in keys] for r in records],
        _title(summary),
    )
    if any(record["parameters"] for record in records):
        printout.header.append("Latest setting")
        for row, record in zip(printout.rows, records, strict=True):
            row.append(describe_setting(record["parameters"]))
    return printout


def counts_table(summary: Summary) -> Printout | None:
    """Return a table of how often each method is best, in the MCS, and unlike the baseline.

    Return None if there is only one comparison.
    """
    names, scores, tallies = [], [], []
    for records in summary.counted_by_method():
        method_scores, signs, judged = [], Counter[int](), Counter[bool]()
        for record in records:
            method_scores.append(record["score"])
            signs[sign_of_finding(record)] += record["dm_pvalue"] is not None
            judged[bool(record["in_mcs"])] += record["in_mcs"] is not None
        if len(method_scores) < 2:
            return None
        names.append(record["method"])
        scores.append(np.array(method_scores, float))
        shares = (judged[True], judged), (signs[-1], signs), (signs[1], signs)
        tallies.append([f"{n}/{of.total()}" if of.total() else None for n, of in shares])
    count = len(scores[0])
    lowest = (scores == np.nan_to_num(scores, nan=np.inf).min(axis=0)).sum(axis=1)
    by_method = zip(names, lowest, tallies, strict=True)
    rows = [[name, f"{wins}/{count}", *tally] for name, wins, tally in by_method]
    header = ["Method", "Lowest score", "In MCS", "DM: better", "DM: worse"]
    against = f"DM against {summary.baseline}, at a false discovery rate of 5%"
    return Printout(header, rows, f"Counts over {count:,} comparisons; {against}")


def _with_margin(record: Record, key: str, style: str) -> list[Any]:
    """Return a figure and half the width of its interval, as text if a format `style` is given."""
    value, low, high = (record[f"{key}{end}"] for end in ("", "_low", "_high"))
    margin = None
    if low is not None:
        margin = (high - low) / 2 or None  # a margin of zero is left blank
    if not style:
        return [value, margin and float(f"{margin:.2g}")]
    texts = [None if number is None else f"{number:{style}}" for number in (value, margin)]
    if margin and texts[1] == f"{0:{style}}":
        texts[1] = f"{100 * margin:.1g}%"
    return texts


def _figures(record: Record) -> dict[tuple[str, ...], list[Any]]:
    """Return a leaderboard's figures at one horizon, under their headings."""
    return {
        ("Total", "±"): _with_margin(record, "total", ""),
        ("Skill", "±"): _with_margin(record, "skill", ".1%"),
        ("Win rate", "±"): _with_margin(record, "win_rate", ".0%"),
    }


def _verdict_figures(
    summary: Summary, record: Record, saving: Saving | None
) -> dict[tuple[str, ...], list[Any]]:
    """Return the figures that stand beside a verdict. Only the saving has an interval."""
    skill = _with_margin(record, "skill", ".1%")[0] if summary.series_count > 1 else None
    return {
        ("Total",): [record["total"]],
        ("Saving", "Interval"): _saving_cells(saving),
        ("Skill",): [skill],
        ("Win rate",): _with_margin(record, "win_rate", ".0%")[:1],
        ("Fill rate", "Stock", "Out of stock"): [
            None if record.get(key) is None else f"{record[key]:{style}}"
            for key, style in (
                ("fill_rate", ".1%"),
                ("mean_stock", ",.1f"),
                ("out_of_stock", ".1%"),
            )
        ],
    }


def _leaderboard_key(summary: Summary, header: list[str]) -> str:
    """Explain those of the leaderboard's columns that are shown."""
    interval = f"a {summary.level:.0%} interval"
    meanings = {
        "Saving": f"Saving is on {reference_text(summary)}.",
        "Interval": f"It has {interval}.",
        "Skill": "Skill is a typical series' saving on the baseline.",
        "Stock": "Stock is the mean of all series' together.",
        "Out of stock": "Out of stock is the share of periods in which some demand was not met.",
        "±": f"± is {interval}.",
        "Better": "Better and Worse count series, at a false discovery rate of 5%.",
    }
    return " ".join(meaning for column, meaning in meanings.items() if column in header)


def leaderboard_table(summary: Summary) -> Printout:
    """Return the leaderboard, without the columns that say nothing."""
    records = summary.overall
    fields = list(records[0])
    labels = fields[: fields.index("series_count")]
    if summary.by:
        labels.append("series_count")
    if len({record.get("horizon") for record in records}) == 1:
        labels = [key for key in labels if key != "horizon"]
    figures = [
        _figures(record) if summary.averaged else _verdict_figures(summary, record, saving)
        for record, saving in zip(records, summary.savings_of(records), strict=True)
    ]
    header = [{**HEADINGS, "series_count": "Series"}.get(key, key) for key in labels]
    header += [*chain(*figures[0]), "Scaled", "DM p", "MCS p", "In MCS", "Better", "Worse"]
    header += map(_heading, stability.FIELDS)
    rows = [
        [
            *(record[key] for key in labels),
            *chain(*cells.values()),
            *(_shown(record, key) for key in ("scaled_loss", "dm_pvalue", "mcs_pvalue", "in_mcs")),
            *(record[key] for key in ("better_in", "worse_in")),
            *(_shown(record, key) for key in stability.FIELDS),
        ]
        for record, cells in zip(records, figures, strict=True)
    ]
    kept = [k for k in range(len(header)) if any(row[k] is not None for row in rows)]
    header, rows = [header[k] for k in kept], [[row[k] for k in kept] for row in rows]
    title = f"Over all series. {_title(summary)}"
    return Printout(header, rows, title, [_leaderboard_key(summary, header)])


def reading_notes(summary: Summary) -> list[str]:
    """Explain where a table's tests might seem to contradict the verdict."""
    name, records = method_to_act_on(summary), ranked_records(summary)[0]
    saving = summary.savings.get((), {}).get(name or "")
    if saving is None or not saving.tested:
        return []
    if summary.blends != [name] and len(summary.savings[()]) > 1:
        return [f"{name} was picked with hindsight, so its interval is widened to allow for that."]
    if saving.sign > 0 and any(r["method"] == summary.reference and r["in_mcs"] for r in records):
        return [
            f"The MCS allows for comparing every pair, so it keeps {summary.reference}; the "
            "verdict rests on one comparison that was planned."
        ]
    return []


def _closing(summary: Summary, notes: list[str]) -> list[str]:
    """Return the verdict and the caveats, without repeats."""
    lines = [verdict(summary), *reading_notes(summary.headline), *notes]
    return list(dict.fromkeys(filter(None, lines)))


def leaderboard_printouts(summary: Summary) -> list[Printout]:
    """Return the leaderboard, with its verdict and caveats."""
    table = leaderboard_table(summary)
    reasons = skill_notes(summary) if summary.averaged else saving_notes(summary, summary.overall)
    table.notes = _closing(summary, [*table.notes, *reasons, *summary.overall_notes])
    return [table]


def is_panel(summary: Summary) -> bool:
    """Return whether there are so many series that the leaderboard comes first."""
    return summary.series_count > FEW_SERIES


def summary_printouts(summary: Summary) -> list[Printout]:
    """Return the tables by series, with the verdict and the caveats.

    Where several series' horizons are averaged, the leaderboard leads.
    """
    table, counts = main_table(summary), counts_table(summary)
    printouts = [table] if counts is None else [table, counts]
    if len(summary.horizons) > 1 and summary.series_count > 1:
        printouts[-1].notes = [note for note in summary.notes if note not in summary.overall_notes]
        return [*leaderboard_printouts(summary), *printouts]
    printouts[-1].notes = _closing(summary, summary.notes)
    return printouts


def brief_printouts(summary: Summary) -> list[Printout]:
    """Return the tables that a run prints, which fit on a screen.

    The notes on the input are left out, as the run has already printed them.
    """
    summary, more = summary.headline, []
    if summary.series_count == 1:
        printouts = summary_printouts(summary)
    elif not is_panel(summary) and len(summary.records) <= SCREEN_ROWS:
        printouts = [main_table(summary), *leaderboard_printouts(summary)]
    else:
        printouts = leaderboard_printouts(summary)
        more.append(f"`wpfsweep summary` prints all {len(summary.records):,} rows, by series.")
    if len(summary.horizons) > 1:
        more.append("`wpfsweep summary --by-horizon` has the rows for each horizon.")
    notes = [note for note in printouts[-1].notes if note not in summary.input_notes]
    printouts[-1].notes = [*notes, " ".join(more)] if more else notes
    return printouts

"""A campaign's summary as tables for people, and as the group that the store keeps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from storage.cubes.campaign import Point, labels_of, value_text
from storage.cubes.groups import publish, replacing
from storage.cubes.layout import Layout, Variable
from storage.cubes.location import Location
from tasks.campaign.standings import GAIN_FIELDS, CampaignSummary
from tasks.output import Printout
from tasks.reduce.printouts import leaderboard_table, main_table
from tasks.reduce.records import Record
from tasks.reduce.store import METHOD
from tasks.reduce.verdict import FINDINGS, NO_VERDICT, amount_text, interval_text
from wpfmodels.stats.saving import Saving

SCREEN_POINTS = 24  # a run prints the gain at each point, if there are at most this many
MOST_NOTES = 12
MAX_STORED_GAINS = 10_000_000  # listed combinations may span a product that is far larger


def _gain(record: Record) -> Saving:
    """Return a record's gain. An end of its interval is None in the record if it is open."""
    if record["dm_pvalue"] is None:
        return Saving(record["gain"])
    low, high = record["gain_low"], record["gain_high"]
    return Saving(record["gain"], -np.inf if low is None else low, np.inf if high is None else high)


def campaign_verdict(summary: CampaignSummary) -> str:
    """Say which method is best across the points, by how much, and whether that is real."""
    if not summary.shares:
        return NO_VERDICT
    best, *others = summary.leaderboard()
    name, count = best["method"], best["point_count"]
    opening = f"Over {count:,} points, {name} does best, and is best at {best['best_in']:,} of them"
    if not others:
        return f"Over {count:,} points, {name} is the only method compared."
    if name == summary.baseline:
        return f"{opening}: on average no method gains on it, the baseline."
    gain = _gain(best)
    said = (
        f"{opening}: on average it gains {amount_text(gain.estimate, True)} on {summary.baseline}"
    )
    if not gain.tested:
        return f"{said}, which there are too few shared occasions to test."
    said += f" ({summary.level:.0%} interval: {interval_text(gain)}), {FINDINGS[gain.sign]}."
    rivals = [record["method"] for record in others if record["in_mcs"]]
    return f"{said} The MCS also keeps {', '.join(rivals)}." if rivals else said


def _cells(point: Point, keys: Sequence[str]) -> list[str]:
    return [value_text(point.values[key]) for key in keys]


def shown_notes(summary: CampaignSummary) -> list[str]:
    """Return the first few of the campaign's notes, and how many more there are."""
    notes = summary.notes()
    more = f"And {len(notes) - MOST_NOTES:,} more notes, which `summary --format json` prints."
    return [*notes[:MOST_NOTES], more] if len(notes) > MOST_NOTES else notes


def leaderboard_printout(summary: CampaignSummary, by: Sequence[str] = ()) -> Printout:
    """Return the leaderboard across the points, or one for each value of the keys `by`."""
    rows = [
        [
            *(value_text(record[key]) for key in by),
            record["method"],
            amount_text(record["gain"], True),
            interval_text(_gain(record)) if _gain(record).tested else None,
            amount_text(record["worst_gain"], True),
            f"{record['best_in']}/{record['point_count']}",
            *(record[key] and float(f"{record[key]:.3g}") for key in ("dm_pvalue", "mcs_pvalue")),
            record["in_mcs"],
        ]
        for record in summary.leaderboard(by)
    ]
    header = [*by, "Method", "Gain", "Interval", "Worst", "Best at", "DM p", "MCS p", "In MCS"]
    key = (
        f"Gain is the share of {summary.baseline}'s loss that a method saves, averaged over the "
        f"points, with a {summary.level:.0%} interval. Worst is its lowest gain at any point. The "
        "tests add the points up by date or replication, so shared data counts once."
    )
    return Printout(header, rows, f"Across the points. Baseline: {summary.baseline}.", [key])


def gains_printout(summary: CampaignSummary) -> Printout:
    """Return each method's gain at each point, with a star where it is not luck."""
    rivals = [name for name in summary.methods if name != summary.baseline]
    rows = [
        [
            *_cells(summary.points[place], summary.keys),
            *(amount_text(gains[n].estimate, True) + "*" * abs(gains[n].sign) for n in rivals),
            max(gains, key=lambda name: gains[name].estimate),
        ]
        for place, gains in summary.gains.items()
    ]
    title = f"Gain on {summary.baseline} at each point"
    note = f"* The {summary.level:.0%} interval leaves out 0. Each point is tested by itself."
    return Printout([*summary.keys, *rivals, "Best"], rows, title, [note])


def scores_printout(summary: CampaignSummary) -> Printout:
    """Return the points' own tables as one, with a column for each varied key."""
    records: list[dict[str, Any]] = []
    for point, part in zip(summary.points, summary.summaries, strict=True):
        table = main_table(part)
        values = dict(zip(summary.keys, _cells(point, summary.keys), strict=True))
        if len(part.horizons) > 1 and part.series_count > 1:
            table = leaderboard_table(part)
        records += [values | dict(zip(table.header, row, strict=True)) for row in table.rows]
    header = list(dict.fromkeys(name for record in records for name in record))
    rows = [[record.get(name) for name in header] for record in records]
    return Printout(header, rows, main_table(summary.summaries[0], 1).title)


def closing_printouts(summary: CampaignSummary, by: Sequence[str] = ()) -> list[Printout]:
    """Return the gains if they fit on a screen, and the leaderboard with the verdict and notes."""
    board = leaderboard_printout(summary, by)
    board.notes += [campaign_verdict(summary), *shown_notes(summary)]
    fits = not by and 0 < len(summary.gains) <= SCREEN_POINTS
    return [gains_printout(summary), board] if fits else [board]


def store_gains(store: Location, summary: CampaignSummary) -> None:
    """Write the campaign's `summary` group: each method's gain, along the varied keys."""
    labels = labels_of(summary.points)
    axes = {key: list(dict.fromkeys(values)) for key, values in labels.items()}
    coords = {key: np.array(values) for key, values in axes.items()}
    coords[METHOD] = np.array(summary.methods)
    shape = [len(axis) for axis in coords.values()]
    if np.prod(shape, dtype=float) > MAX_STORED_GAINS:
        return
    figures = np.full((*shape, len(GAIN_FIELDS)), np.nan)
    for place, gains in summary.gains.items():
        index = tuple(axes[key].index(values[place]) for key, values in labels.items())
        figures[index] = [gain[:3] for gain in gains.values()]
    variables = {name: Variable(tuple(coords), "float64", np.nan) for name in GAIN_FIELDS}
    layout = Layout(coords, variables, {}, {"baseline": summary.baseline})
    with replacing(store, "summary", layout) as arrays:
        for k, name in enumerate(GAIN_FIELDS):
            arrays[name][...] = figures[..., k]
    publish(store)

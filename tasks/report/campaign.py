"""A campaign's report: the gain against each varied key, and as a heat map against two."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import ticker

from storage.cubes.campaign import labels_of, value_text
from tasks.campaign.standings import CampaignSummary
from tasks.campaign.tables import (
    campaign_verdict,
    gains_printout,
    leaderboard_printout,
    shown_notes,
)
from tasks.report.canvas import GREY, Picture, drawing, legend, panels, picture, short, stroke
from tasks.report.templates import filled

MOST_METHODS = 6  # the best are drawn
MOST_HEAT_MAPS = 10
MOST_TICKS = 12
FAR_BEHIND = 0.5
MOST_WRITTEN = 64  # a heat map with more squares has no numbers in them


def _axis_places(summary: CampaignSummary, key: str) -> tuple[list[str], list[int]]:
    """Return a key's distinct values as text, numbers rising, and each point's place among them."""
    labels = labels_of(summary.points)[key]
    distinct = list(dict.fromkeys(labels))
    if not isinstance(distinct[0], str):
        distinct.sort()
    return [value_text(value) for value in distinct], [distinct.index(label) for label in labels]


def _label(axis: Any, key: str, texts: list[str]) -> None:
    """Label an axis. A long text keeps its end, which is where paths differ."""
    step = -(-len(texts) // MOST_TICKS)
    ends = [short(text if len(text) <= 16 else f"…{text[-15:]}") for text in texts]
    axis.set_ticks(range(0, len(texts), step), ends[::step])
    axis.set_label_text(short(key, 40))


def _against_key(summary: CampaignSummary, key: str, methods: list[str]) -> Picture:
    """Draw each method's gain against one key, averaged over the other keys."""
    texts, place_of = _axis_places(summary, key)
    groups = sorted(summary.groups([key]), key=lambda group: place_of[group[0]])
    places = np.array([place_of[group[0]] for group in groups])
    gains = [summary.gains_over(group) for group in groups]
    is_number = not isinstance(labels_of(summary.points)[key][0], str)
    figure, (axes,) = panels(1, height=3.0)
    entries = []
    for k, name in enumerate(methods):
        estimate, low, high = np.array([gain[name][:3] for gain in gains]).T
        at = places + 0.04 * (k - (len(methods) - 1) / 2)
        style = stroke(k) | ({} if is_number else {"linestyle": ""})
        entries.append((axes.plot(at, estimate, marker="o", ms=4, **style)[0], name))
        has_ends = np.isfinite(low + high)
        axes.vlines(at[has_ends], low[has_ends], high[has_ends], color=style["color"], lw=0.8)
    axes.axhline(0, color=GREY, lw=0.8)
    if axes.get_ylim()[0] < -FAR_BEHIND:  # keep the small gains apart
        axes.set_yscale("symlog", linthresh=0.1)
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    axes.set_ylabel(f"gain on {short(summary.baseline)}")
    _label(axes.xaxis, key, texts)
    legend(axes, entries)
    others = " Each is the mean over the other keys." if len(summary.keys) > 1 else ""
    caption = f"Higher is better. The bars are {summary.level:.0%} intervals.{others}"
    return picture(figure, f"Gain by {short(key, 60)}", caption)


def _heat_map(summary: CampaignSummary, keys: tuple[str, str], methods: list[str]) -> Picture:
    """Draw each method's gain against two keys, averaged over any others."""
    (rows, row_of), (columns, column_of) = (_axis_places(summary, key) for key in keys)
    estimates = np.full((len(methods), len(rows), len(columns)), np.nan)
    signs = np.zeros(estimates.shape, int)
    for group in summary.groups(keys):
        gains = summary.gains_over(group)
        square = slice(None), row_of[group[0]], column_of[group[0]]
        estimates[square] = [gains[name].estimate for name in methods]
        signs[square] = [gains[name].sign for name in methods]
    # The best method sets the colours, which one that is far behind would wash out.
    reach = max(float(np.nanmax(np.abs(estimates[0]))), 0.01)
    across = 3 if len(columns) <= 5 and len(methods) != 4 else 2
    figure, all_axes = panels(len(methods), across, min(1.3 + 0.35 * len(rows), 4.5), sharey=True)
    for axes, name, values, sign in zip(all_axes, methods, estimates, signs, strict=True):
        image = axes.imshow(values, "RdBu", vmin=-reach, vmax=reach, aspect="auto", origin="lower")
        axes.set_title(short(name))
        _label(axes.xaxis, keys[1], columns)
        _label(axes.yaxis, keys[0] if axes.get_subplotspec().is_first_col() else "", rows)
        if values.size <= MOST_WRITTEN:
            for row, column in np.argwhere(~np.isnan(values)):
                text = f"{100 * values[row, column]:+z.1f}{'*' * abs(sign[row, column])}"
                ink = "white" if abs(values[row, column]) > 0.6 * reach else "black"
                axes.text(column, row, text, ha="center", va="center", color=ink, fontsize=8)
    figure.colorbar(image, ax=all_axes, format=ticker.PercentFormatter(1), extend="both", pad=0.01)
    caption = (
        f"The gain on {short(summary.baseline)} in percent: blue is better, and red is worse. A "
        f"star marks a {summary.level:.0%} interval that leaves out 0."
    )
    return picture(figure, f"Gain by {short(keys[0], 40)} and {short(keys[1], 40)}", caption)


def campaign_pictures(summary: CampaignSummary) -> Iterator[Picture]:
    """Draw the best methods' gains against each key that takes several values, and each pair."""
    ranked = [record["method"] for record in summary.leaderboard()]
    methods = [name for name in ranked if name != summary.baseline][:MOST_METHODS]
    keys: list[str] = []
    for key in summary.keys:  # one that only moves with an earlier key would repeat its pictures
        groups = summary.groups([key])
        if len(groups) > 1 and all(groups != summary.groups([other]) for other in keys):
            keys.append(key)
    keys = keys or summary.keys[:1]
    if methods:
        with drawing():
            yield from [_against_key(summary, key, methods) for key in keys]
            pairs = itertools.islice(itertools.combinations(keys, 2), MOST_HEAT_MAPS)
            yield from [_heat_map(summary, pair, methods) for pair in pairs]


def campaign_page(name: str, summary: CampaignSummary) -> str:
    """Return the report of the campaign with this name, as HTML."""
    return filled(
        "campaign.html",
        name=name,
        verdict=campaign_verdict(summary),
        keys=summary.keys,
        leaderboard=leaderboard_printout(summary),
        warnings=shown_notes(summary),
        pictures=list(campaign_pictures(summary)),
        gains=gains_printout(summary),
    )

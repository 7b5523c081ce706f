"""Draws the weights behind a decision: of a blend's members, and of past periods."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tasks.answer.latest import read_cell
from tasks.answer.weights import cell_weights, weighs
from tasks.reduce.results import Results
from tasks.report.canvas import (
    COLOURS,
    GREY,
    Picture,
    legend,
    panels,
    picture,
    short,
    stroke,
    time_axis,
)
from tasks.report.tuned import Subject
from wpfmodels.arrays import Floats
from wpfmodels.quantiles import at_levels, sample_quantiles

MOST_COLUMNS = 8


def _draw_data(axes: Any, results: Results, row: int, shown: slice) -> None:
    """Draw a series' first columns, or the median and a shading if its periods are pooled."""
    item = results.item(row)
    labels, series = item.labels[shown], item.series
    if results.attrs["columns"] is None:
        low, middle, high = at_levels(
            sample_quantiles(series.values[shown], series.counts[shown], 50),
            np.array([0.1, 0.5, 0.9]),
        ).T
        shading = axes.fill_between(labels, low, high, color=GREY, alpha=0.3, lw=0)
        legend(axes, [(axes.plot(labels, middle, color="k")[0], "median"), (shading, "10% to 90%")])
    else:
        columns = zip(results.attrs["columns"][:MOST_COLUMNS], series.values[shown].T, strict=False)
        legend(
            axes,
            [
                (axes.plot(labels, values, lw=0.9, **stroke(k))[0], name)
                for k, (name, values) in enumerate(columns)
            ],
        )


def past_periods(subject: Subject) -> Iterator[Picture]:
    """Draw the data, and below it each past period's weight in the latest decision.

    The weights are WPF's if the sweep has it, and else the best weighting method's.
    """
    results, row, labels = subject.results, subject.row, subject.item.labels
    weighted = []
    for method in subject.having("gap") or [m for m in subject.ranking if weighs(results, m)][:1]:
        origin, setting = subject.latest(method)
        known = int(np.searchsorted(labels, origin)) + 1
        if not read_cell(results, method, row, setting, origin):
            continue
        weights = cell_weights(results, method, row, setting, known)
        if isinstance(weights, np.ndarray):
            weighted.append((subject.title(method), weights))
    if weighted:
        yield weights_picture(results, row, known, weighted)


def weights_picture(
    results: Results, row: int, known: int, weighted: list[tuple[str, Floats]]
) -> Picture:
    """Draw a series' first `known` periods, and below them some weights, each with its title."""
    labels = results.labels(row)
    reach = max(len(weights) - int(np.argmax(weights > 1e-9)) for _, weights in weighted)
    shown = slice(max(known - max(3 * reach, 60), 0), known)
    figure, all_axes = panels(1 + len(weighted), height=1.9, sharex=True)
    _draw_data(all_axes[0], results, row, shown)
    for axes, (title, weights) in zip(all_axes[1:], weighted, strict=True):
        axes.vlines(
            labels[shown],
            0,
            weights[shown],
            lw=min(3, 400 / len(weights[shown])) + 0.4,
            color=COLOURS[0],
            rasterized=True,
        )
        axes.set(ylabel="weight", ylim=(0, None))
        axes.set_title(title, loc="left")
    time_axis(all_axes[-1], labels)
    caption = "The prepared data, and the weight of each period in the decision."
    if len(results.attrs["columns"] or ()) > MOST_COLUMNS:
        caption += f" The first {MOST_COLUMNS} columns are drawn."
    return picture(figure, "Weights under the data", caption)


def blend_shares(subject: Subject) -> Iterator[Picture]:
    """Draw the share of each member of a blend over time, at the first horizon."""
    results, row = subject.results, subject.row
    for method in subject.having("share"):
        layout = results.layout(method)
        shares = results.read_setting(method, "share", row, 0)
        shares = shares[:, 0] if results.sweep.scoring.has_horizons else shares
        made = shares.sum(axis=1) > 0
        names = [other.name for other in results.sweep.methods]
        members = layout.coords["member"].tolist()
        figure, (axes,) = panels(1, height=2.6)
        colours = [stroke(names.index(name))["color"] for name in members]
        layers = axes.stackplot(
            layout.coords["origin"][made], shares[made].T, colors=colours, lw=0, rasterized=True
        )
        axes.axvline(
            results.labels(row)[results.cohort(row).schedule.train - 1],
            color="white",
            linestyle="--",
        )
        axes.set(ylabel="share", ylim=(0, 1))
        axes.margins(x=0)
        time_axis(axes, subject.item.labels)
        legend(axes, list(zip(layers, members, strict=True))[::-1])
        yield picture(
            figure,
            f"The weights of {short(method.name)} over time",
            "Each method's share, learnt from costs already final. The dashes start the test.",
        )

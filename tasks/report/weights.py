"""What a decision rests on: methods in a blend, and past periods."""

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
from wpfmodels.quantiles import at_levels, sample_quantiles

MOST_COLUMNS = 8


def _draw_data(axes: Any, results: Results, row: int, shown: slice) -> None:
    item = results.item(row)
    labels, series = item.labels[shown], item.series
    if results.attrs["columns"] is None:
        low, middle, high = at_levels(
            sample_quantiles(series.values[shown], series.counts[shown], 50),
            np.array([0.1, 0.5, 0.9]),
        ).T
        band = axes.fill_between(labels, low, high, color=GREY, alpha=0.3, lw=0)
        legend(axes, [(axes.plot(labels, middle, color="k")[0], "median"), (band, "10% to 90%")])
    else:
        columns = zip(results.attrs["columns"][:MOST_COLUMNS], series.values[shown].T, strict=False)
        legend(
            axes,
            [
                (axes.plot(labels, own, lw=0.9, **stroke(k))[0], name)
                for k, (name, own) in enumerate(columns)
            ],
        )


def past_periods(subject: Subject) -> Iterator[Picture]:
    """WPF's, where the sweep has it; else the best weighting method's."""
    results, row, labels, found = subject.results, subject.row, subject.item.labels, []
    for method in subject.having("gap") or [m for m in subject.ranking if weighs(results, m)][:1]:
        origin, setting = subject.latest(method)
        known = int(np.searchsorted(labels, origin)) + 1
        own = read_cell(results, method, row, setting, origin) and cell_weights(
            results, method, row, setting, known
        )
        if isinstance(own, np.ndarray):
            found.append((method, own))
    if not found:
        return
    reach = max(len(own) - int(np.argmax(own > 1e-9)) for _, own in found)
    shown = slice(max(known - max(3 * reach, 60), 0), known)
    figure, each = panels(1 + len(found), height=1.9, sharex=True)
    _draw_data(each[0], results, row, shown)
    for axes, (method, own) in zip(each[1:], found, strict=True):
        axes.vlines(
            labels[shown],
            0,
            own[shown],
            lw=min(3, 400 / len(own[shown])) + 0.4,
            color=COLOURS[0],
            rasterized=True,
        )
        axes.set(ylabel="weight", ylim=(0, None))
        axes.set_title(subject.title(method), loc="left")
    time_axis(each[-1], labels)
    many = f" The first {MOST_COLUMNS} columns are drawn." * (
        len(results.attrs["columns"] or ()) > MOST_COLUMNS
    )
    yield picture(
        figure,
        "Weights under the data",
        f"The prepared data, and the weight of each period in the latest decision.{many}",
    )


def blend_shares(subject: Subject) -> Iterator[Picture]:
    results, row = subject.results, subject.row
    for method in subject.having("share"):
        layout = results.layout(method)
        shares = results.read_setting(method, "share", row, 0)
        shares = shares[:, 0] if results.sweep.scoring.has_horizons else shares
        made, names = shares.sum(axis=1) > 0, [own.name for own in results.sweep.methods]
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

"""Draws a portfolio's wealth and holdings."""

from collections.abc import Iterator

import numpy as np

from tasks.reduce.sample import samples
from tasks.report.canvas import COLOURS, Picture, legend, panels, picture, short, stroke, time_axis
from tasks.report.tuned import Subject
from wpfmodels.problems.portfolio import Portfolio
from wpfmodels.problems.trading import are_shares, wealth

MOST_ASSETS = len(COLOURS)


def wealth_paths(subject: Subject) -> Iterator[Picture]:
    """Draw each method's wealth over the test, starting from 1."""
    sweep, tuning, labels = subject.results.sweep, subject.tuning, subject.item.labels
    (sample,) = samples(tuning, {"": [subject.row]}, 0)
    if (
        not isinstance(sweep.problem, Portfolio)
        or not sample.methods
        or not are_shares(subject.item.series)
    ):
        return
    paths = wealth(sample.costs(tuning)[0][:, sample.shared[0]])
    origin_places = np.searchsorted(labels, tuning.origins[sample.shared[0]])
    x = labels[np.append(origin_places[0], origin_places + 1)]
    names = [method.name for method in sweep.methods]
    figure, (axes,) = panels(1, height=3.1)
    lines = [
        (axes.plot(x, np.append(1, path), **stroke(names.index(name)))[0], name)
        for name, path in zip(sample.methods, paths, strict=True)
    ]
    axes.set_ylabel("wealth, from 1")
    time_axis(axes, labels)
    legend(axes, lines)
    rate = sweep.problem.trading_cost
    cost = f"after paying {100 * rate:g}% of each trade" if rate else "with no trading cost"
    every = sweep.problem.rebalance_every
    when = "at each origin" if every == 1 else f"every {every} periods"
    yield picture(figure, "Wealth", f"Over the test, rebalanced {when}, {cost}.")


def holdings(subject: Subject) -> Iterator[Picture]:
    """Draw the share of wealth that the recommended method put in each asset at each origin."""
    if not isinstance(subject.results.sweep.problem, Portfolio):
        return
    method, names = subject.ranking[0], subject.results.attrs["columns"]
    origins, held = subject.tuned(method, "decision")
    held = np.nan_to_num(held)
    order = np.argsort(-held.sum(axis=0), kind="stable")
    top, rest = order[:MOST_ASSETS], order[MOST_ASSETS:]
    layers, labels = [*held.T[top]], [names[c] for c in top]
    if len(rest):
        layers, labels = [*layers, held[:, rest].sum(axis=1)], [*labels, f"{len(rest)} others"]
    figure, (axes,) = panels(1, height=2.9)
    drawn = axes.stackplot(origins, layers, colors=[*COLOURS, "#cccccc"], lw=0, rasterized=True)
    axes.set(ylabel="share of wealth", ylim=(0, 1))
    axes.margins(x=0)
    time_axis(axes, origins)
    legend(axes, list(zip(drawn, labels, strict=True))[::-1])
    yield picture(
        figure,
        "Holdings",
        f"What {short(method.name)} chose at each origin; the last is the next portfolio.",
    )

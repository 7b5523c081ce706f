"""Draws one item's stock over time, and what each method's service costs."""

from collections.abc import Iterator

import numpy as np

from tasks.reduce.replay import tuned_paths
from tasks.reduce.summary import Summary
from tasks.report.canvas import COLOURS, Picture, legend, panels, picture, short, stroke, time_axis
from tasks.report.tuned import Subject
from wpfmodels.problems.inventory import Inventory

MOST_PERIODS = 120
MARKERS = "osD^v"


def stock_over_time(subject: Subject) -> Iterator[Picture]:
    """Draw the recommended method's stock, orders and unmet demand in the latest test periods."""
    results, method, item = subject.results, subject.ranking[0], subject.item
    problem, labels = results.sweep.problem, item.labels
    choice = subject.tuning.choice(method.name, subject.row)[:, 0]
    if not isinstance(problem, Inventory) or (choice < 0).all():
        return
    known = np.searchsorted(labels, subject.tuning.origins[choice >= 0]) + 1
    cohort = results.cohort(subject.row)
    ((_, paths),) = tuned_paths(results, method, cohort, known, choice[None, choice >= 0])
    (path,) = problem.stock_paths(paths, item.series)
    shown = np.arange(max(known[0] - 1, len(labels) - MOST_PERIODS), len(labels))
    placed = (paths.origins > shown[0]) & (path.orders > 0)
    demands = item.series.outcomes[shown, 0]
    figure, (upper, lower) = panels(2, height=2.1, sharex=True)
    stock = upper.fill_between(labels[shown], path.closing[shown], step="mid", alpha=0.3, lw=0)
    days = labels[paths.origins[placed] - 1]
    (orders,) = upper.plot(days, path.orders[placed], "^", color=COLOURS[2], ms=5)
    (wanted,) = lower.plot(labels[shown], demands, "k.-", lw=0.8, ms=4)
    unmet = lower.vlines(labels[shown], demands - path.unmet[shown], demands, COLOURS[1], lw=4)
    legend(upper, [(stock, "stock at the period's end"), (orders, "order placed")])
    legend(
        lower, [(wanted, "demand"), (unmet, "back orders" if problem.backorders else "lost sales")]
    )
    upper.set_ylabel("units")
    lower.set(ylabel="units", ylim=(0, None))
    time_axis(lower, labels)
    caption = f"The replay of {short(method.name)}, not the stock that was really held."
    if np.isnan(demands).any():
        caption += " Where the line of demand breaks, it was not observed, and nothing is sold."
    yield picture(figure, "Stock, orders and lost sales", caption)


def cost_against_fill_rate(summary: Summary) -> Iterator[Picture]:
    """Draw each method's total cost against its fill rate, over all series."""
    records = [(k, r) for k, r in enumerate(summary.overall) if r.get("fill_rate") is not None]
    records = [(k, record) for k, record in records if record["total"] is not None]
    if not records:
        return
    figure, (axes,) = panels(1, height=3.0)
    entries = []
    for k, record in records:
        style = {"marker": MARKERS[k % len(MARKERS)], "color": stroke(k)["color"], "alpha": 0.8}
        (point,) = axes.plot(100 * record["fill_rate"], record["total"], ls="", ms=8, **style)
        entries.append((point, record["method"]))
    axes.set(xlabel="fill rate, %", ylabel="total cost per period")
    legend(axes, entries)
    caption = (
        "Each method over the test, at its tuned service level. Lower and further right is better."
    )
    yield picture(figure, "Cost against fill rate", caption)

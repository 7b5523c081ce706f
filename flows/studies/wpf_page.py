"""The checks and the figures of the WPF paper's studies, for the page of reproductions."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from flows.studies import wpf, wpf_later
from flows.studies.finished import Check, Finished
from tasks.reduce.costs import all_costs
from tasks.report.canvas import COLOURS, GREY, Picture, legend, panels, picture, stroke
from tasks.report.flows import draw_flows
from wpfmodels import solve_wpf

Parts = Iterator[Check | Picture]
RIVALS = ("saa", "windowing", "smoothing")
# The paper's Example 1, whose flow is its Figure 2.
EXAMPLE = np.array([6.13, 7.85, 6.47, 4.91, 5.54, 7.13])
EXAMPLE_PENALTY, EXAMPLE_OBJECTIVE = 4.0, -8.7052
EXAMPLE_WEIGHTS = (0, 0.275, 0.021, 0, 0.325, 0.379)


def example() -> Parts:
    """Solve the paper's Example 1, which needs no cube."""
    solution = solve_wpf(EXAMPLE, EXAMPLE_PENALTY)
    yield Check.of_figure("Objective", EXAMPLE_OBJECTIVE, solution.objective, 1e-4)
    for k, (paper, ours) in enumerate(zip(EXAMPLE_WEIGHTS, solution.weights, strict=True)):
        yield Check.of_figure(f"Weight of observation {k + 1}", paper, float(ours), 1e-3)
    figure, (axes,) = panels(1, height=3.2)
    draw_flows(axes, np.arange(1, len(EXAMPLE) + 1), EXAMPLE, solution)
    caption = "Probability moves along the lines, and ends as the weights at the right."
    yield picture(figure, "Figure 2: the optimal flow at a penalty of 4", caption)


def _table(study: Finished, published: list[tuple[float, Any]]) -> Parts:
    for record, (score, _) in zip(study.summary.records, published, strict=False):
        yield Check.of_figure(f"Score of {record['method']}", score, record["score"], 5e-5)


def dairy(study: Finished) -> Parts:
    """Check Table 2 to the digits that it prints."""
    return _table(study, wpf.TABLE_2)


def portfolio(study: Finished) -> Parts:
    """Check Table 4 to the digits that it prints."""
    return _table(study, wpf.TABLE_4)


def wpf_is_best(study: Finished) -> Parts:
    """Check the authors' finding that WPF L1 beats the usual weightings."""
    scores = {record["method"]: record["score"] for record in study.summary.records}
    for rival in RIVALS if scores.keys() >= {"wpf_l1", *RIVALS} else ():
        ours = f"{scores['wpf_l1']:.5f} against {scores[rival]:.5f}"
        holds = scores["wpf_l1"] < scores[rival]
        yield Check.of_claim(f"Score of wpf_l1 against {rival}", "lower", ours, holds)


def _by_penalty(study: Finished, published: dict[float, float], skipped: int, title: str) -> Parts:
    scores = wpf_later.scores_by_penalty(study.results, skipped)
    for penalty, paper in published.items():
        yield Check.of_figure(f"Score at a penalty of {penalty:g}", paper, scores[penalty], 1e-4)
    yield from wpf_is_best(study)
    figure, (axes,) = panels(1, height=2.8)
    ours, theirs = (
        np.array([pair for pair in sorted(source.items()) if 0 < pair[0] < np.inf]).T
        for source in (scores, published)
    )
    lines = axes.plot(*ours, **stroke(0)), axes.plot(*theirs, "o", color=COLOURS[1], mfc="none")
    axes.set(xscale="log", xlabel="penalty", ylabel=study.summary.score_name)
    axes.xaxis.set_major_formatter("{x:g}")
    legend(axes, [(lines[0][0], "ours"), (lines[1][0], "the authors'")])
    yield picture(figure, title, "The circles are read off the authors' vector file.")


def dairy_revised(study: Finished) -> Parts:
    """Check and draw the revised paper's Figure 5."""
    return _by_penalty(study, wpf_later.FIGURE_5, 0, "Figure 5: WPF L1 over the last 24 months")


def portfolio_revised(study: Finished) -> Parts:
    """Check and draw the revised paper's Figure 8."""
    return _by_penalty(study, wpf_later.FIGURE_8, 1, "Figure 8: WPF L1 over 24 months")


def _one_path(study: Finished, penalty: float) -> Picture:
    """Draw the first replication's demand for one good, with WPF's weights at the origin."""
    series = study.results.item(int(study.results.rows[0])).series
    assert series.truth is not None
    history, periods = series.values[:-1], np.arange(1, len(series))
    weights = solve_wpf(history, penalty).weights
    figure, (axes,) = panels(1, height=3.2)
    modes = series.truth[:-1, 1 :: history.shape[1]]
    lines = axes.plot(periods, modes, color=GREY, lw=0.8)
    seen = axes.scatter(periods, history[:, 0], 6, GREY)
    axes.scatter(periods, history[:, 0], 1200 * weights, COLOURS[0], alpha=0.6, lw=0)
    weighed = axes.scatter([], [], 60, COLOURS[0], alpha=0.6, lw=0)
    axes.set(xlabel="period", ylabel="demand for the first good")
    legend(axes, [(lines[0], "true modes"), (seen, "demand"), (weighed, "weight, by area")])
    caption = f"One replication, weighed by WPF L1 at the best penalty, {penalty:g}."
    return picture(figure, "Drifting modes, and the weights that follow them", caption)


def _cost_by_setting(study: Finished) -> Picture:
    """Draw each method's expected cost over its grid."""
    results = study.results
    figure, all_axes = panels(3, 3, 2.8, sharey=True)
    axes_of = dict(zip(("size", "decay", "penalty"), all_axes, strict=True))
    saa = next(r["score"] for r in study.summary.records if r["method"] == "saa")
    entries: list[tuple[Any, str]] = []
    for method in (method for method in results.sweep.methods if method.grid):
        ((key, values),) = method.grid.items()
        parts = [costs.values[:, :, -1, 0] for costs in all_costs(results, method, results.rows)]
        grid, means = np.array(values, float), np.concatenate(parts).mean(axis=0)
        shown = (grid > 0) & np.isfinite(grid)
        (line,) = axes_of[key].plot(grid[shown], means[shown], **stroke(len(entries)))
        entries.append((line, method.name))
    for key, axes in axes_of.items():
        level = axes.axhline(saa, color=GREY, ls=":")
        axes.set(xscale="log", xlabel=key, ylim=(0.8 * saa, 1.25 * saa))
        axes.xaxis.set_major_formatter("{x:g}")
    all_axes[0].set_ylabel("expected cost")
    legend(all_axes[-1], [*entries, (level, "saa")])
    return picture(figure, "Expected cost by setting", "Each is the mean over the replications.")


def newsvendor(study: Finished) -> Parts:
    """Check that every metric of WPF beats the usual weightings, and draw why."""
    (rows,) = study.results.groups.values()
    for name in ("wpf_l1", "wpf_l2", "wpf_linf"):
        for rival in RIVALS:
            change = wpf.percent_change(study.tuning, rows, name, rival)
            yield Check.of_lower(f"Cost of {name} against {rival}", *change)
    best = next(r["parameters"] for r in study.summary.records if r["method"] == "wpf_l1")
    yield _one_path(study, float(best["penalty"]))
    yield _cost_by_setting(study)


def newsvendor_grid(study: Finished) -> Parts:
    """Check that smoothing wins with one mode, and WPF with several modes and goods."""
    changes = {}
    for group, rows in study.results.groups.items():
        goods, modes = (int(part.partition("=")[2]) for part in group.split(","))
        changes[goods, modes] = wpf.percent_change(study.tuning, rows, "wpf_l1", "smoothing")[0]
        if modes == 1 or goods > 1:
            pair = ("smoothing", "wpf_l1") if modes == 1 else ("wpf_l1", "smoothing")
            change = wpf.percent_change(study.tuning, rows, *pair)
            yield Check.of_lower(f"{group}: cost of {pair[0]} against {pair[1]}", *change)
    figure, (axes,) = panels(1, height=2.8)
    entries = []
    for k, goods in enumerate(sorted({goods for goods, _ in changes})):
        points = [(modes, change) for (g, modes), change in changes.items() if g == goods]
        (line,) = axes.plot(*zip(*points, strict=True), marker="o", **stroke(k))
        entries.append((line, f"goods = {goods}"))
    axes.axhline(0, color=GREY, lw=0.8)
    axes.set(xlabel="modes", ylabel="% from smoothing", xticks=sorted({m for _, m in changes}))
    legend(axes, entries)
    yield picture(figure, "WPF L1's cost beside smoothing's", "Below the line, WPF is better.")

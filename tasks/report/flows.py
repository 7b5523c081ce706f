"""WPF's flow of probability from observation to observation, drawn as in its paper."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from tasks.answer.flow import CellFlow
from tasks.prepare.named_series import label_text
from tasks.report.canvas import COLOURS, GREY, Picture, panels, picture, short
from wpfmodels.arrays import Floats, Ints
from wpfmodels.wpf.solution import WPFSolution

WIDEST = 5.0  # points, for the largest flow
MOST_LABELLED = 12  # with more observations, the flows have no numbers beside them


def draw_flows(axes: Any, places: Ints, values: Floats, solution: WPFSolution) -> None:
    """Draw the observations, the flows between them, and the weights in which those end.

    `places` and `values` are each observation's coordinates, as (observation,).
    """
    points, moves = np.column_stack([places, values]), solution.flows.tocoo()
    margin = max(0.06 * np.ptp(places), 0.7)
    starts, ends = np.flatnonzero(solution.initial_weights), np.flatnonzero(solution.weights)
    before, after = (points * [0, 1] + [x, 0] for x in (places[0] - margin, places[-1] + margin))
    widest = max(solution.masses.max(), 1e-12)
    for tails, heads, flows, colour in (
        (before[starts], points[starts], solution.initial_weights[starts], "#bbbbbb"),
        (points[ends], after[ends], solution.weights[ends], "#f0c090"),
        (points[moves.row], points[moves.col], moves.data, COLOURS[0]),
    ):
        segments: Any = np.stack([tails, heads], axis=1)
        widths = np.maximum(WIDEST * flows / widest, 0.3)
        axes.add_collection(LineCollection(segments, linewidths=widths, colors=colour, alpha=0.8))
        if len(places) <= MOST_LABELLED:
            for (x, y), flow in zip(0.4 * tails + 0.6 * heads, flows, strict=True):
                box = {"fc": "white", "ec": "none", "pad": 0.6, "alpha": 0.85}
                axes.text(x, y, f"{flow:.3f}", ha="center", va="center", fontsize=8, bbox=box)
    axes.scatter(*points.T, 24 if len(places) <= MOST_LABELLED else 7, GREY, zorder=3)
    areas = 200 * solution.weights[ends] / solution.weights.max()
    axes.scatter(*after[ends].T, areas, COLOURS[1], zorder=3, lw=0, alpha=0.8)
    axes.set(xlabel="period", ylabel="observation")


def flow_picture(flow: CellFlow) -> Picture:
    """Draw the flow behind one cell, over the observations that it reaches."""
    figure, (axes,) = panels(1, height=3.6)
    places, first = np.arange(len(flow.labels)), int((flow.solution.masses > 0).argmax())
    draw_flows(axes, places, flow.values, flow.solution)
    ticks = places[first:][:: len(places[first:]) // 6 + 1]
    axes.set_xticks(ticks, [label_text(label) for label in flow.labels[ticks]])
    axes.set_xlim(left=first - 1 - 0.07 * len(places))
    axes.set_ylabel("scaled error of the base" if flow.of_errors else "observation")
    axes.set_title(short(flow.about, 100), loc="left")
    caption = (
        "Probability enters on the left, moves along the blue lines, and ends on the right as the "
        "weights. A line's width is its flow. Of several columns, the first is drawn."
    )
    return picture(figure, "The flow of probability", caption)

"""Draws the coming periods' forecasts as a fan of their quantiles."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb

from storage.cubes.layout import Array
from tasks.report.canvas import COLOURS, Picture, legend, panels, picture, short, time_axis
from tasks.report.outcomes import MOST_COLUMNS, shown_units
from tasks.report.tuned import Subject
from wpfmodels.arrays import Floats

LEAST_PAST = 24  # periods drawn before the fan; twice the fan's length if that is more


def _draw_fan(axes: Any, periods: Array, quantiles: Floats, levels: list[float]) -> list[Any]:
    """Shade between pairs of quantiles (period, level), from the outside in. Return the legend."""
    colour = COLOURS[1]
    pairs = len(levels) // 2
    entries = []
    for k in range(pairs):
        depth = 0.5 * (k + 1) / (pairs + 1)
        shade = 1 - depth * (1 - np.array(to_rgb(colour)))  # opaque, so that the legend matches
        shading = axes.fill_between(periods, quantiles[:, k], quantiles[:, -1 - k], fc=shade, lw=0)
        entries.append((shading, f"{100 * levels[k]:g}% to {100 * levels[-1 - k]:g}%"))
    if len(levels) % 2:
        (line,) = axes.plot(periods, quantiles[:, pairs], ".-", color=colour, ms=4)
        entries.append((line, "forecast" if levels[pairs] == 0.5 else f"{100 * levels[pairs]:g}%"))
    return entries


def _coming_quantiles(subject: Subject) -> tuple[Floats, list[float]]:
    """Return the latest forecast's quantiles as (horizon, level, column), and their levels.

    A point forecast counts as the median, between the ends of its interval if it has one.
    """
    method, problem = subject.ranking[0], subject.results.sweep.problem
    decisions = subject.coming(method, "decision")
    if decisions.ndim == 3:
        levels = subject.results.layout(method).coords["level"]
        return decisions[:, np.argsort(levels)], sorted(levels.tolist())
    if "lower" not in subject.results.layout(method).variables or not hasattr(problem, "interval"):
        return decisions[:, None], [0.5]
    lower, upper = (subject.coming(method, end) for end in ("lower", "upper"))
    tail = (1 - problem.interval) / 2
    return np.stack([lower, decisions, upper], axis=1), [tail, 0.5, 1 - tail]


def coming_periods(subject: Subject) -> Iterator[Picture]:
    """Draw the latest outcomes, and the recommendation's forecasts at every horizon."""
    results, item, method = subject.results, subject.item, subject.ranking[0]
    horizons, scoring = results.sweep.scoring.labels, results.sweep.scoring
    forecasts = scoring.in_data_units and "decision" in results.layout(method).variables
    if horizons is None or len(horizons) < 2 or not forecasts:
        return
    quantiles, levels = _coming_quantiles(subject)
    origin = int(np.searchsorted(item.labels, subject.latest(method)[0]))
    units, prepared = shown_units(subject)
    coming, values = origin + horizons, item.series.values
    past = np.arange(
        max(origin - max(2 * horizons[-1], LEAST_PAST), 0), min(coming[-1] + 1, len(values))
    )
    labels = item.series.periods.first(max(coming[-1] + 1, len(values)))
    width = values.shape[1]
    seen, quantiles = units.to_data(values[past], past, 1), units.to_data(quantiles, coming, 1)
    figure, all_axes = panels(
        min(width, MOST_COLUMNS), height=2.9 if width == 1 else 2.1, sharex=True
    )
    for c, axes in enumerate(all_axes):
        entries = _draw_fan(axes, labels[coming], quantiles[..., c], levels)
        (outcome_line,) = axes.plot(labels[past], seen[:, c], "k.-", lw=0.8, ms=3)
        axes.set_ylabel(short(results.attrs["columns"][c]))
        time_axis(axes, labels)
    legend(all_axes[0], [(outcome_line, "outcome"), *entries[::-1]])
    caption = f"The forecasts of {short(method.name)} from its last origin."
    if prepared:
        caption += " In prepared units."
    if width > MOST_COLUMNS:
        caption += f" The first {MOST_COLUMNS} of {width} columns."
    yield picture(figure, "The coming periods", caption)

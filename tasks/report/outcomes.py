"""Draws what happened, beside what the recommended method forecast or ordered."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from storage.cubes.layout import Array
from tasks.report.canvas import COLOURS, Picture, legend, panels, picture, short, time_axis
from tasks.report.tuned import Subject
from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.targets import Target
from wpfmodels.units import Units

ORIGINS = 72
MOST_COLUMNS = 4
MOST_LEVELS = 3  # with more quantile levels, only the lowest, middle and highest are drawn


def shown_units(subject: Subject) -> tuple[Units, bool]:
    """Return the units that decisions are drawn in, and whether they are only the prepared ones."""
    units, scoring = subject.item.series.units, subject.results.sweep.scoring
    next_only = [target.reach for target in scoring.targets] == [1]
    unplaced = units.takes_changes and (not next_only or units.levels is None)
    prepared = bool(units.why_not_convertible(scoring.summed)) or unplaced
    return Units() if prepared else units, prepared


def _path(subject: Subject, name: str) -> Floats:
    """Return a tuned variable of the recommendation at the first horizon.

    The shape is (origin, column), or (origin, level, column) for quantiles.
    """
    values = subject.tuned(subject.ranking[0], name, ORIGINS)[1]
    return values[:, 0] if subject.results.sweep.scoring.has_horizons else values


def _draw(axes: Any, x: Array, coming: Bools, word: str, paths: dict[str, Floats]) -> list[Any]:
    """Draw one column's decisions and any interval, and return the legend's entries.

    Each of `paths` is (origin, level). `coming` marks the decision that is still to be acted on.
    """
    decisions = paths["decision"]
    past_colour, next_colour = COLOURS[:2]
    if decisions.shape[1] > MOST_LEVELS:
        decisions = decisions[:, [0, decisions.shape[1] // 2, -1]]
    entries = [(axes.plot(x, decisions, color=past_colour)[0], word)]
    if "lower" in paths:
        low, high = paths["lower"][:, 0], paths["upper"][:, 0]
        entries.append(
            (axes.fill_between(x, low, high, color=past_colour, alpha=0.18, lw=0), "interval")
        )
        axes.vlines(x[coming], low[coming], high[coming], color=next_colour, lw=1)
    if coming.any():
        entries.append(
            (axes.plot(x[coming], decisions[coming], "o", color=next_colour, ms=5)[0], "next")
        )
    return entries


def outcomes(subject: Subject) -> Iterator[Picture]:
    """Draw the latest outcomes of each column, with the recommended method's decisions for them."""
    results, item, method = subject.results, subject.item, subject.ranking[0]
    sweep, variables = results.sweep, results.layout(method).variables
    if "decision" not in variables or not sweep.scoring.in_data_units:
        return
    scoring = (
        sweep.problem.for_series(item.series).scoring() if item.series.terms else sweep.scoring
    )
    units, prepared = shown_units(subject)
    summed = scoring.summed
    origin_places = np.searchsorted(item.labels, subject.tuned(method, "decision", ORIGINS)[0])
    targets = origin_places + scoring.targets[0].reach
    labels = item.series.periods.first(max(targets.max() + 1, len(item.labels)))
    names = variables.keys() & {"decision", "lower", "upper"}
    paths = {name: _path(subject, name) for name in names}
    seen = Target(summed, summed).outcomes(item.series.values)

    def restored(values: Floats, c: int, at: Ints) -> Floats:
        """Return column `c` in the shown units as (period, level), for the periods `at`."""
        return units.to_data(values, at, summed)[..., c].reshape(len(at), -1)

    span = np.arange(min(targets[0], len(seen) - 1), len(seen))
    width = seen.shape[1]
    figure, all_axes = panels(
        min(width, MOST_COLUMNS), height=2.9 if width == 1 else 2.1, sharex=True
    )
    coming = (targets >= len(seen)) & (targets == targets[-1])
    word = "forecast" if sweep.scoring.is_error else "order"
    for c, axes in enumerate(all_axes):
        outcome_line = axes.plot(labels[span], restored(seen[span], c, span), "k.-", lw=0.8, ms=4)[
            0
        ]
        column_paths = {name: restored(path, c, targets) for name, path in paths.items()}
        entries = _draw(axes, labels[targets], coming, word, column_paths)
        axes.set_ylabel(short(results.attrs["columns"][c]))
        time_axis(axes, labels)
    legend(all_axes[0], [(outcome_line, "outcome"), *entries])
    caption = f"The latest {word}s of {short(method.name)}, each made before its period"
    caption += f", for the sum of {summed} periods that ends there." if summed > 1 else "."
    if prepared:
        caption += " In prepared units."
    if width > MOST_COLUMNS:
        caption += f" The first {MOST_COLUMNS} of {width} columns."
    yield picture(figure, f"Outcomes and {word}s", caption)

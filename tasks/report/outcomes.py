"""What happened, beside what the recommendation forecast or ordered."""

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
MOST_LEVELS = 3  # of more, only the outer and middle ones are drawn


def shown_units(subject: Subject) -> tuple[Units, bool]:
    """Return the units that decisions are drawn in, and whether they are only the prepared ones."""
    units, scoring = subject.item.series.units, subject.results.sweep.scoring
    next_only = [target.reach for target in scoring.targets] == [1]
    unplaced = units.takes_changes and (not next_only or units.levels is None)
    prepared = bool(units.obstacle(scoring.summed)) or unplaced
    return Units() if prepared else units, prepared


def _path(subject: Subject, name: str) -> Floats:
    """Return (origin, [level,] column), at the first horizon."""
    values = subject.tuned(subject.ranking[0], name, ORIGINS)[1]
    return values[:, 0] if subject.results.sweep.scoring.has_horizons else values


def _draw(axes: Any, x: Array, coming: Bools, word: str, found: dict[str, Floats]) -> list[Any]:
    """One column's decisions, as (point, level), and any interval. Returns the legend's entries."""
    decisions, (now, next_) = found["decision"], COLOURS[:2]
    if decisions.shape[1] > MOST_LEVELS:
        decisions = decisions[:, [0, decisions.shape[1] // 2, -1]]
    entries = [(axes.plot(x, decisions, color=now)[0], word)]
    if "lower" in found:
        low, high = found["lower"][:, 0], found["upper"][:, 0]
        entries.append((axes.fill_between(x, low, high, color=now, alpha=0.18, lw=0), "interval"))
        axes.vlines(x[coming], low[coming], high[coming], color=next_, lw=1)
    if coming.any():
        entries.append((axes.plot(x[coming], decisions[coming], "o", color=next_, ms=5)[0], "next"))
    return entries


def outcomes(subject: Subject) -> Iterator[Picture]:
    results, item, method = subject.results, subject.item, subject.ranking[0]
    sweep, variables = results.sweep, results.layout(method).variables
    if "decision" not in variables or not sweep.scoring.in_data_units:
        return
    scoring = (
        sweep.problem.for_series(item.series).scoring() if item.series.terms else sweep.scoring
    )
    (units, prepared), summed = shown_units(subject), scoring.summed
    known = np.searchsorted(item.labels, subject.tuned(method, "decision", ORIGINS)[0])
    targets = known + scoring.targets[0].reach
    labels = item.series.periods.first(max(targets.max() + 1, len(item.labels)))
    names = variables.keys() & {"decision", "lower", "upper"}
    paths = {name: _path(subject, name) for name in names}
    seen = Target(summed, summed).outcomes(item.series.values)

    def restored(values: Floats, c: int, at: Ints) -> Floats:
        return units.to_data(values, at, summed)[..., c].reshape(len(at), -1)

    span, width = np.arange(min(targets[0], len(seen) - 1), len(seen)), seen.shape[1]
    figure, each = panels(min(width, MOST_COLUMNS), height=2.9 if width == 1 else 2.1, sharex=True)
    coming = (targets >= len(seen)) & (targets == targets[-1])
    word = "forecast" if sweep.scoring.is_error else "order"
    for c, axes in enumerate(each):
        came = axes.plot(labels[span], restored(seen[span], c, span), "k.-", lw=0.8, ms=4)[0]
        found = {name: restored(path, c, targets) for name, path in paths.items()}
        entries = _draw(axes, labels[targets], coming, word, found)
        axes.set_ylabel(short(results.attrs["columns"][c]))
        time_axis(axes, labels)
    legend(each[0], [(came, "outcome"), *entries])
    caption = f"The latest {word}s of {short(method.name)}, each made before its period"
    caption += f", for the sum of {summed} periods that ends there." if summed > 1 else "."
    caption += " In prepared units." * prepared
    caption += f" The first {MOST_COLUMNS} of {width} columns." * (width > MOST_COLUMNS)
    yield picture(figure, f"Outcomes and {word}s", caption)

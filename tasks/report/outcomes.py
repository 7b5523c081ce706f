"""What happened, beside what the recommendation forecast or ordered."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tasks.answer.units import Units, summed_periods
from tasks.report.canvas import COLOURS, Picture, legend, panels, picture, short, time_axis
from tasks.report.tuned import Subject
from wpfmodels.arrays import Floats
from wpfmodels.scenarios.errors import Target

ORIGINS = 72
MOST_COLUMNS = 4


def _path(subject: Subject, name: str, horizons: int) -> Floats:
    """(point, [level,] column): the first horizon's at each origin, then the last one's others."""
    method, by_horizon = subject.ranking[0], subject.results.sweep.scoring.by_horizon
    values = subject.tuned(method, name, ORIGINS)[1]
    later = [subject.tuned(method, name, 1, h)[1][:, h] for h in range(1, horizons)]
    return np.concatenate([values[:, 0] if by_horizon else values, *later])


def outcomes(subject: Subject) -> Iterator[Picture]:
    results, member, method = subject.results, subject.member, subject.ranking[0]
    sweep, layout, columns = results.sweep, results.layout(method), results.attrs["columns"]
    if "decision" not in layout.variables or not sweep.scoring.in_data_units:
        return
    units, summed, horizons = Units.of(sweep), summed_periods(sweep), sweep.scoring.horizons
    prepared = units.obstacle or (units.changes and (horizons != (1,) or not member.undo))
    units = Units() if prepared else units
    known = np.searchsorted(member.labels, subject.tuned(method, "decision", ORIGINS)[0])
    targets = np.append(known + horizons[0], known[-1] + np.array(horizons[1:], int))
    labels, coming = member.series.periods.first(targets.max() + 1), targets >= len(member.labels)
    paths = {
        name: _path(subject, name, len(horizons))
        for name in ("decision", "lower", "upper")
        if name in layout.variables
    }
    seen, span = (
        Target(summed, summed).outcomes(member.series.values),
        np.arange(targets[0], len(member.labels)),
    )
    before = units.levels(member) if units.changes else seen
    figure, each = panels(
        min(seen.shape[1], MOST_COLUMNS), height=2.9 if seen.shape[1] == 1 else 2.1, sharex=True
    )
    word = "forecast" if sweep.scoring.power else "order"
    for c, axes in enumerate(each):

        def own(values: Floats, at: Any, c: int = c) -> Floats:
            return units.restore(
                member, values, c, labels[at], before[(at - 1).clip(max=len(before) - 1), c]
            )

        x, entries = labels[targets], []
        lines = [own(one, targets) for one in paths["decision"][..., c].reshape(len(x), -1).T]
        entries.append(
            (
                axes.plot(labels[span], own(seen[span, c], span), ".-", color="k", lw=0.8, ms=4)[0],
                "outcome",
            )
        )
        entries.append((axes.plot(x, np.transpose(lines), color=COLOURS[0])[0], word))
        if "lower" in paths:
            low, high = (own(paths[end][:, c], targets) for end in ("lower", "upper"))
            entries.append(
                (axes.fill_between(x, low, high, color=COLOURS[0], alpha=0.18, lw=0), "interval")
            )
            axes.vlines(x[coming], low[coming], high[coming], color=COLOURS[1], lw=1)
        if coming.any():
            entries.append(
                (
                    axes.plot(x[coming], np.transpose(lines)[coming], "o", color=COLOURS[1], ms=5)[
                        0
                    ],
                    "next",
                )
            )
        axes.set_ylabel(short(columns[c]))
        time_axis(axes, labels)
    legend(each[0], entries)
    caption = f"The latest {word}s of {short(method.name)}, each made before its period"
    caption += f", for the sum of {summed} periods that ends there." if summed > 1 else "."
    caption += " In prepared units." * bool(prepared)
    caption += f" The first {MOST_COLUMNS} of {seen.shape[1]} columns." * (
        seen.shape[1] > MOST_COLUMNS
    )
    yield picture(figure, f"Outcomes and {word}s", caption)

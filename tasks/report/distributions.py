"""Draws forecasts of whole distributions."""

from collections.abc import Iterator

import matplotlib
import numpy as np

from tasks.answer.latest import read_cell
from tasks.report.canvas import (
    COLOURS,
    GREY,
    Picture,
    legend,
    panels,
    picture,
    short,
    time_axis,
)
from tasks.report.tuned import Subject
from wpfmodels.quantiles import at_levels, sample_quantiles
from wpfmodels.units import Units

FAN_ORIGINS = 120


def quantile_fans(subject: Subject) -> Iterator[Picture]:
    """Draw the leading methods' forecast quantiles as fans, and the realised ones as dots."""
    methods = subject.having("forecast")[:2]
    item = subject.item
    units = item.series.units
    if not methods or len(subject.tuning.origins) < 3:
        return
    prepared = bool(units.why_not_convertible())
    series = item.series
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    units = Units() if prepared else units
    figure, all_axes = panels(len(methods), height=2.4, sharex=True, sharey=True)
    for axes, method in zip(all_axes, methods, strict=True):
        origins, forecasts = subject.tuned(method, "forecast", FAN_ORIGINS)
        periods = np.searchsorted(item.labels, origins) + 1
        x = series.periods.first(periods[-1] + 1)[periods]
        closed = periods < len(series)
        realised = sample_quantiles(
            series.values[periods[closed]], series.counts[periods[closed]], 100
        )
        edges, seen = (
            units.to_data(at_levels(quantiles, levels), periods[: len(quantiles)]).T
            for quantiles in (forecasts, realised)
        )
        entries = [
            (
                axes.fill_between(x, edges[k], edges[-1 - k], color=COLOURS[0], alpha=alpha, lw=0),
                f"forecast {name}",
            )
            for k, alpha, name in ((0, 0.2, "5% to 95%"), (1, 0.4, "25% to 75%"))
        ]
        entries += [
            (axes.plot(x[closed], seen[2], ".", color="k", ms=3)[0], "realised median"),
            (
                axes.plot(x[closed], seen[[0, 4]].T, ".", color=COLOURS[1], ms=3)[0],
                "realised 5% and 95%",
            ),
        ]
        if not closed.all():
            entries.append(
                (
                    axes.plot(x[[-1] * 3], edges[::2, -1], "o-", color=COLOURS[2], ms=4)[0],
                    "next period",
                )
            )
        axes.set_title(short(method.name), loc="left")
        time_axis(axes, x)
    legend(all_axes[0], entries)
    caption = f"Forecasts for the latest {len(x)} periods, and what came."
    if prepared:
        caption += " In prepared units."
    yield picture(figure, "Forecast bands", caption)


def densities(subject: Subject) -> Iterator[Picture]:
    """Draw the leading methods' latest densities at a few horizons, over the recent data."""
    results, row = subject.results, subject.row
    methods, horizons = subject.having("density"), results.sweep.scoring.labels
    if not methods or horizons is None:
        return
    figure, all_axes = panels(len(methods), 3, 2.8, sharey=True)
    shown = np.unique(np.linspace(0, len(horizons) - 1, 5).round().astype(int))
    item = results.item(row)
    for axes, method in zip(all_axes, methods, strict=True):
        origin = subject.latest(method)[0]
        known = int(np.searchsorted(item.labels, origin)) + 1
        bars = axes.hist(
            item.series.sample(max(known - 3, 0), known), 25, density=True, color=GREY, alpha=0.3
        )[2]
        entries = [(bars[0], "the last 3 periods")]
        for h, colour in zip(
            shown, matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(shown))), strict=True
        ):
            cell = read_cell(results, method, row, subject.latest(method, h)[1], origin)
            if cell is not None:
                x = np.linspace(cell["lower"], cell["upper"], cell["density"].shape[1])
                entries.append(
                    (axes.plot(x, cell["density"][h], color=colour)[0], f"{horizons[h]} ahead")
                )
        axes.set_title(short(method.name))
    legend(all_axes[-1], entries)
    yield picture(
        figure, "Density paths", "The best methods' forecasts from the latest origin, by horizon."
    )

"""Draws the regimes along a series' path, and how distinct they are."""

from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np

from storage.cubes.layout import Array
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
from tasks.sweep.method import Method
from wpfmodels.regimes.scores import mmd_samples
from wpfmodels.registry import MODELS

SHADES = matplotlib.colors.LinearSegmentedColormap.from_list(
    "regimes", [COLOURS[0], COLOURS[4], "#B2182B"]
)


def coloured_path(subject: Subject) -> Iterator[Picture]:
    """Draw the price, or else the cumulative sum, with each period coloured by its regime."""
    results, methods, item = subject.results, subject.having("regime"), subject.item
    if not methods:
        return
    returns = item.series.values.mean(axis=1)
    transform = getattr(results.sweep.data, "transform", "log_return")
    if transform in ("return", "log_return"):
        path = 100 * (
            np.cumprod(1 + returns) if transform == "return" else np.exp(returns.cumsum())
        )
        label = "price, from 100"
        units = item.series.units
        if units.levels is not None and item.series.values.shape[1] == 1:
            path, label = units.levels[1:, 0] / units.scale, "price"
    else:
        path, label = returns.cumsum(), "cumulative sum"
    figure, all_axes = panels(len(methods), height=2.1, sharex=True)
    in_sample = results.sweep.scoring.in_sample
    for axes, method in zip(all_axes, methods, strict=True):
        layout, shade = results.layout(method), np.full(len(path), np.nan)
        if in_sample:
            shares = subject.tuned(method, "membership", 1)[1][0]
            shares = shares[np.searchsorted(layout.coords["observation"], item.labels)]
            shade = np.where(shares.sum(axis=1) > 0, shares @ layout.coords["cluster"], np.nan)
        else:
            origins, regimes = subject.tuned(method, "regime")
            shade[np.searchsorted(item.labels, origins)] = regimes
        axes.plot(item.labels, path, color="#cccccc", lw=0.7, zorder=0, rasterized=True)
        size = np.clip(3000 / len(path), 3, 25)
        top = max(np.nanmax(shade, initial=0), 1)
        dots = axes.scatter(
            item.labels, path, size, shade, cmap=SHADES, vmin=0, vmax=top, lw=0, rasterized=True
        )
        figure.colorbar(dots, ax=axes, pad=0.01).set_ticks([0, top], labels=["calm", "turbulent"])
        axes.set_ylabel(label)
        time_axis(axes, item.labels)
        axes.set_title(subject.title(method), loc="left")
    how = (
        "In sample: the labels use later data."
        if in_sample
        else "Walk-forward: each label uses the past alone."
    )
    several = " The path is the mean of the columns." if item.series.values.shape[1] > 1 else ""
    yield picture(figure, "The path, coloured by regime", how + several)


def _windows(subject: Subject, method: Method) -> tuple[Array, Array]:
    """Return the fit's windows of returns, and the regime of each window."""
    item, layout = subject.item, subject.results.layout(method)
    model: Any = method.model_class(None)(
        **method.fixed, **method.setting(subject.latest(method)[1])
    )
    labels = subject.tuned(method, "label", 1)[1][0]
    labels = labels[np.searchsorted(layout.coords["observation"], item.labels)]
    return model.windows(item.series.values), labels[labels >= 0].astype(np.int64)


def clusters(subject: Subject) -> Iterator[Picture]:
    """Draw the windows by mean and spread, and the MMD within and between regimes.

    These are Figures 1, 3 and 4 of the WK-means paper.
    """
    fits = {
        m.name: (m, *_windows(subject, m)) for m in subject.having("label") if m.model in MODELS
    }
    fits = {name: fit for name, fit in fits.items() if len(fit[2])}
    if not fits:
        return
    plot, scatters = panels(len(fits), 3, 2.9, sharex=True, sharey=True)
    spread, histograms = panels(len(fits), 3, 2.5, sharex=True)
    for left, right, (method, windows, labels) in zip(
        scatters, histograms, fits.values(), strict=True
    ):
        colours = {"cmap": SHADES, "vmin": 0, "vmax": max(labels.max(), 1)}
        regime_count = labels.max() + 1
        centres = subject.tuned(method, "centroid", 1)[1][0, :regime_count].reshape(
            regime_count, -1
        )
        left.scatter(
            windows.std(axis=(1, 2)),
            windows.mean(axis=(1, 2)),
            6,
            labels,
            alpha=0.5,
            lw=0,
            rasterized=True,
            **colours,
        )
        left.scatter(
            centres.std(axis=1),
            centres.mean(axis=1),
            90,
            np.arange(regime_count),
            marker="X",
            edgecolors="k",
            **colours,
        )
        left.set(title=short(method.name), xlabel="standard deviation")
        within, between = mmd_samples(
            windows, labels, getattr(subject.results.sweep.problem, "mmd_bandwidth", None)
        )
        bins = np.linspace(0, np.quantile(np.append(within, between), 0.99) or 1.0, 40)
        entries = [
            (
                right.hist(distances, bins, histtype="step", color=SHADES(k / colours["vmax"]))[2][
                    0
                ],
                f"within regime {k}",
            )
            for k, distances in enumerate(within[:4])
        ]
        bars = right.hist(between, bins, color=GREY, alpha=0.4)[2]
        if len(between):
            entries.append((bars[0], "between"))
        right.set(title=short(method.name), xlabel="squared MMD")
    scatters[0].set_ylabel("mean")
    histograms[0].set_ylabel("pairs of windows")
    legend(histograms[-1], entries)
    yield picture(
        plot,
        "Windows by mean and spread",
        "A dot per window of returns, coloured by regime. Crosses are the centroids.",
    )
    yield picture(
        spread,
        "MMD within and between regimes",
        "Of 1,000 seeded pairs each. Good regimes are close within, and far between.",
    )

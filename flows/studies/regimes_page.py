"""The checks and the figures of the WK-means paper's studies, for the page of reproductions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from flows.studies import regimes
from flows.studies.finished import Check, Finished
from tasks.report.canvas import COLOURS, GREY, Picture, legend, panels, picture, time_axis
from wpfmodels.arrays import Floats
from wpfmodels.generators.switching import HOURS, PROCESSES
from wpfmodels.regimes.base import Regimes
from wpfmodels.regimes.scores import ACCURACIES

Parts = Iterator[Check | Picture]
Figures = dict[str, tuple[float, float, float]]
REGIME_COLOURS = np.array([COLOURS[0], COLOURS[1]])


def _fit(study: Finished, name: str, **changes: Any) -> tuple[Floats, Regimes]:
    """Return the first series' windows as (window, return), and a method's regimes on them."""
    method = study.results.sweep.method(name)
    model: Any = method.model_class(None)(**method.fixed | changes)
    returns = study.results.item(int(study.results.rows[0])).series.values
    return model.windows(returns)[..., 0], model.find_regimes(returns, model.window)


def _accuracies(study: Finished, published: Figures, margins: Figures) -> Parts:
    """Check each accuracy, within the margins of the paper's 95% interval and ours together."""
    for name, figures in published.items():
        for key, paper, margin in zip(ACCURACIES, figures, margins[name], strict=True):
            ours = 100 * study.tuning.methods[name].metrics[key][0]
            tolerance = np.hypot(margin, 1.96 * ours.std(ddof=1) / np.sqrt(ours.size))
            yield Check.of_figure(f"{name}: {key}, %", paper, round(ours.mean(), 2), tolerance)


def _centroids(study: Finished, process: str, title: str) -> Picture:
    """Draw the windows' means and variances, with the true ones and the centroids'."""
    drift, volatility, rate, jump, jump_spread = np.array(PROCESSES[process]).T
    true_means = (drift - volatility**2 / 2 + rate * jump) / HOURS
    true_variances = (volatility**2 + rate * (jump**2 + jump_spread**2)) / HOURS
    figure, all_axes = panels(4, 2, 2.3)
    measure: Any
    for k, name in enumerate(("mkmeans", "wkmeans")):
        windows, fit = _fit(study, name)
        for axes, measure, truth in zip(
            all_axes[2 * k :], (np.mean, np.var), (true_means, true_variances), strict=False
        ):
            values, found = measure(windows, axis=1), measure(fit.centroids[:, 0], axis=1)
            is_variance = measure is np.var
            spacing = np.geomspace if is_variance else np.linspace
            axes.hist(values, spacing(values.min(), values.max(), 80), color="#cccccc")
            solid = axes.vlines(truth, 0, 1, REGIME_COLOURS, transform=axes.get_xaxis_transform())
            dashed = axes.vlines(
                found, 0, 1, REGIME_COLOURS, "--", transform=axes.get_xaxis_transform()
            )
            what = "variance" if is_variance else "mean"
            axes.set(title=f"{name}: windows' {what}", xscale="log" if is_variance else "linear")
            if is_variance:
                axes.xaxis.set_major_formatter("{x:g}")
                axes.tick_params(axis="x", which="minor", labelbottom=False)
            else:
                axes.locator_params(axis="x", nbins=4)
    legend(all_axes[1], [(solid, "true"), (dashed, "centroid")])
    return picture(figure, title, "On the first path. Blue is the calm regime, and red the other.")


def gbm(study: Finished) -> Parts:
    """Check Table 3, and draw Figure 8."""
    yield from _accuracies(study, regimes.TABLE_3, regimes.TABLE_3_MARGINS)
    yield _centroids(study, "gbm", "Figure 8: centroids beside the true means and variances")


def merton(study: Finished) -> Parts:
    """Check Table 4, and draw Figures 11 and 13."""
    yield from _accuracies(study, regimes.TABLE_4, regimes.TABLE_4_MARGINS)
    windows, fit = _fit(study, "wkmeans")
    figure, (axes,) = panels(1, height=3.2)
    shapes = stats.skew(windows, axis=1), stats.kurtosis(windows, axis=1)
    axes.scatter(*shapes, 6, REGIME_COLOURS[fit.labels], alpha=0.5, lw=0, rasterized=True)
    axes.set(xlabel="skewness", ylabel="excess kurtosis")
    caption = "A dot per window of the first path. Blue is the calm regime, and red the other."
    yield picture(figure, "Figure 11: WK-means' regimes by skewness and kurtosis", caption)
    yield _centroids(study, "merton", "Figure 13: centroids beside the true means and variances")


def prices(study: Finished) -> Parts:
    """Check the order of the paper's Tables 1 and 2, and draw Figure 14."""
    first = {r["method"]: r for r in reversed(list(study.summary.records))}
    for key, sign in (("silhouette", 1), ("dunn", 1), ("davies_bouldin", -1), ("mmd_within", 1)):
        moment, wasserstein = first["mkmeans"][key], first["wkmeans"][key]
        paper, ours = "higher" if sign > 0 else "lower", f"{moment:.3f} against {wasserstein:.3f}"
        holds = sign * (moment - wasserstein) > 0
        yield Check.of_claim(f"{key} of mkmeans against wkmeans", paper, ours, holds)
    item = study.results.item(int(study.results.rows[0]))
    path = 100 * np.exp(item.series.values[:, 0].cumsum())
    figure, all_axes = panels(4, 2, 2.5, width_ratios=[1, 2])
    centroids = []
    for k, overlap in enumerate((28, 0)):
        windows, fit = _fit(study, "wkmeans", overlap=overlap)
        left, right = all_axes[2 * k : 2 * k + 2]
        colours = REGIME_COLOURS[fit.labels]
        left.scatter(windows.std(axis=1), windows.mean(axis=1), 8, colours, lw=0, rasterized=True)
        left.set(title=f"overlap {overlap}", xlabel="standard deviation", ylabel="mean")
        labelled = fit.votes.sum(axis=1) > 0
        shades = np.where(labelled, REGIME_COLOURS[fit.votes.argmax(axis=1)], GREY)
        right.scatter(item.labels, path, 3, shades, lw=0, rasterized=True)
        right.set_ylabel("price, from 100")
        time_axis(right, item.labels)
        centroids.append(fit.centroids[:, 0])
    for regime, pair in enumerate(zip(*centroids, strict=False)):
        pvalue = stats.ks_2samp(*pair).pvalue
        what = f"Centroid {regime} with and without overlap, by Kolmogorov-Smirnov"
        yield Check.of_claim(what, "alike", f"p = {pvalue:.2f}", pvalue > 0.05)
    caption = "Windows of 35 returns. Blue is the calm regime, and red the other."
    yield picture(figure, "Figure 14: the regimes with and without overlap", caption)


def window(study: Finished) -> Parts:
    """Check that accuracy rises with the window and levels off, and draw Figure 15."""
    results, method = study.results, study.results.sweep.method("wkmeans")
    sizes = method.grid["window"]
    figure, (axes,) = panels(1, height=2.8)
    means = {
        key: 100 * results.read(method, key, results.rows).reshape(-1, len(sizes)).mean(axis=0)
        for key in ACCURACIES
    }
    lines = [axes.plot(sizes, means[key], color=COLOURS[k])[0] for k, key in enumerate(means)]
    axes.set(xlabel="window", ylabel="accuracy, %")
    legend(axes, list(zip(lines, means, strict=True)))
    first, middle, last = means["accuracy"][[0, len(sizes) // 2, -1]]
    ours, holds = f"{first:.1f}, {middle:.1f}, {last:.1f}", middle - first > abs(last - middle)
    yield Check.of_claim("Accuracy as the window grows", "rises, then levels off", ours, holds)
    yield picture(
        figure, "Figure 15: accuracy by window length", "Each is the mean over the paths."
    )

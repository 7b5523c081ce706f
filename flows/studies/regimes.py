"""The tables of the studies of Horvath, Issa and Muguruza.

Their paper is "Clustering market regimes using the Wasserstein distance".
"""

import numpy as np

from tasks.output import Printout
from tasks.reduce.results import Results
from tasks.reduce.summary import Summary
from tasks.reduce.tune import Tuning
from wpfmodels.arrays import Floats
from wpfmodels.regimes.lloyd import Lloyd, in_order
from wpfmodels.regimes.mkmeans import MKMeans
from wpfmodels.regimes.scores import ACCURACIES, INDICES, accuracies
from wpfmodels.regimes.windows import votes

# Total, regime-on and regime-off accuracy, in percent.
TABLE_3 = {
    "wkmeans": (90.60, 87.24, 91.72),
    "mkmeans": (93.23, 74.83, 99.38),
    "hmm": (58.16, 41.51, 63.72),
}
TABLE_4 = {
    "wkmeans": (91.28, 86.87, 92.76),
    "mkmeans": (66.64, 27.25, 79.79),
    "hmm": (75.05, 0.66, 99.87),
}
# The margins of those figures' 95% intervals.
TABLE_3_MARGINS = {
    "wkmeans": (5.81, 4.11, 6.46),
    "mkmeans": (0.41, 1.57, 0.1),
    "hmm": (7.11, 7.43, 11.94),
}
TABLE_4_MARGINS = {
    "wkmeans": (4.08, 3.1, 4.43),
    "mkmeans": (3.42, 8.73, 7.40),
    "hmm": (0.01, 0.04, 0.01),
}
ITERATIONS = (2, 5, 10, 20, 300)
HEADINGS = ("Total", "Regime-on", "Regime-off")


def _percent(values: Floats) -> str:
    """Format the mean of some shares in percent, with the margin of its 95% interval."""
    return f"{100 * values.mean():.2f} ± {196 * values.std(ddof=1) / np.sqrt(values.size):.2f}"


def _beside_published(
    results: Results, tuning: Tuning, published: dict[str, tuple[float, float, float]]
) -> list[Printout]:
    """Return a table of each method's accuracies beside the published ones."""
    rows = []
    for name, figures in published.items():
        ours = [_percent(tuning.methods[name].metrics[key][0]) for key in ACCURACIES]
        rows.append([name, *(cell for pair in zip(ours, figures, strict=True) for cell in pair)])
    header = ["Method", *(cell for heading in HEADINGS for cell in (heading, "Published"))]
    title = f"In-sample accuracy in percent, with 95% intervals, over {len(results.rows)} paths"
    note = (
        "Our k-means take the best of ten starts, where the paper's take one, and our HMM "
        "standardises the returns first. So WK-means and the HMM do better here than there."
    )
    return [Printout(header, rows, title, [note])]


def gbm(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    """Return our accuracies on switching Brownian motion, beside the paper's Table 3."""
    return _beside_published(results, tuning, TABLE_3)


def merton(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    """Return our accuracies on switching jump diffusion, beside the paper's Table 4."""
    return [_from_one_start(results), *_beside_published(results, tuning, TABLE_4)]


def _from_one_start(results: Results) -> Printout:
    """Return moment k-means' accuracies from one random start, after so many iterations.

    That is the paper's Algorithm 2, whose tolerance it does not give.
    """
    model = MKMeans(**results.sweep.method("mkmeans").fixed)
    scores: dict[int, list[list[float]]] = {count: [] for count in ITERATIONS}
    for row in results.rows.tolist():
        series = results.item(row).series
        assert series.truth is not None
        windows = model.windows(series.values)
        moments, variances = model.raw_moments(windows), windows.var(axis=1)[:, 0]
        moments = (moments - moments.mean(axis=0)) / moments.std(axis=0)
        start = np.random.default_rng(row).choice(moments, 2, replace=False)
        for count in ITERATIONS:
            found = Lloyd(moments, 2).run(start, count)
            turbulence = np.bincount(found.labels, variances) / np.bincount(found.labels)
            labels = in_order(found, turbulence).labels
            shares = votes(labels, model.window, model.step, len(series), 2)
            scores[count].append(list(accuracies(shares, series.truth[:, 0]).values()))
    rows = [[count, *map(_percent, np.transpose(values))] for count, values in scores.items()]
    note = (
        "A random start first splits the windows by the sign of their mean, which is a coin toss, "
        "and only slowly comes to isolate the largest jumps, which is the true optimum. The "
        "published figures lie part of the way; ours, below, are at the optimum."
    )
    return Printout(["Iterations", *HEADINGS], rows, "Moment k-means from one random start", [note])


def prices(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    """Return our clustering indices on real prices, and the paper's Tables 1 and 2."""
    header = [
        "Series",
        "Method",
        "Silhouette",
        "Davies-Bouldin",
        "Dunn",
        "MMD within",
        "MMD between",
    ]
    rows = [[r["series"], r["method"], *(r[key] for key in INDICES)] for r in summary.records]
    published = [
        ["wkmeans", 0.5093, 1.1075, 0.0073, "0.0395, 0.2304"],
        ["mkmeans", 0.8008, 0.8604, 0.0092, "0.0631, 1.1961"],
    ]
    notes = [
        "The paper measures each method in its own space, and we all under W1: compare the order.",
        "The report draws the regimes over the price, the mean-variance plot and the MMDs.",
    ]
    return [
        Printout(header, rows, "In-sample regimes"),
        Printout(header[1:-1], published, "The paper's Tables 1 and 2, on hourly SPY", notes),
    ]


def window(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    """Return the accuracy of WK-means at each window length, as in the paper's Figure 15."""
    method = results.sweep.method("wkmeans")
    scores = [results.read(method, name, results.rows) for name in ACCURACIES]
    rows = [
        [size, *(_percent(accuracy[:, k]) for accuracy in scores)]
        for k, size in enumerate(method.grid["window"])
    ]
    note = "The paper gives a figure only: past a certain length, accuracy levels off."
    return [
        Printout(
            ["Window", *HEADINGS], rows, "In-sample accuracy in percent, with 95% intervals", [note]
        )
    ]

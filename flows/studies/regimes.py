"""This module presents the studies of Horvath, Issa and Muguruza.

Their paper is "Clustering market regimes using the Wasserstein distance".
"""

import numpy as np

from tasks.output import Printout
from tasks.reduce.results import Results
from tasks.reduce.summary import Summary
from tasks.reduce.tune import Tuning
from wpfmodels.arrays import Floats
from wpfmodels.regimes.scores import ACCURACIES, INDICES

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
    return [
        Printout(
            header,
            rows,
            f"In-sample accuracy in percent, with 95% intervals, over {len(results.rows)} paths",
        )
    ]


def gbm(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    """Return our accuracies on switching Brownian motion, beside the paper's Table 3."""
    return _beside_published(results, tuning, TABLE_3)


def merton(results: Results, tuning: Tuning, summary: Summary) -> list[Printout]:
    """Return our accuracies on switching jump diffusion, beside the paper's Table 4."""
    return _beside_published(results, tuning, TABLE_4)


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

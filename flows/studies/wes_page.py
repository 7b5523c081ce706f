"""The checks and the figures of the WES paper's studies, for the page of reproductions."""

from collections.abc import Iterator

import numpy as np

from flows.studies.finished import Check, Finished
from tasks.report.canvas import COLOURS, Picture, panels, picture

Parts = Iterator[Check | Picture]


def consistency(study: Finished) -> Parts:
    """Check that the estimates of θ are centred on it and narrow, and draw their box plots."""
    results = study.results
    method = results.sweep.method("wes")
    lengths = results.layout(method).coords["origin"].tolist()
    figure, all_axes = panels(len(results.groups), 3, 2.4, sharey=True)
    for axes, (group, rows) in zip(all_axes, results.groups.items(), strict=True):
        estimates = results.read(method, "fitted_smoothing", np.array(rows))[:, 0]
        estimates, truth = estimates.reshape(len(rows), -1), float(group.rpartition("=")[2])
        spreads = estimates.std(axis=0, ddof=1)
        margin = 3 * spreads[-1] / np.sqrt(len(rows))  # three standard errors, for six checks
        what = f"{group}: mean estimate at T = {lengths[-1]}"
        yield Check.of_figure(what, truth, float(estimates[:, -1].mean()), float(margin))
        ours = f"{spreads[0]:.3f} to {spreads[-1]:.3f}"
        yield Check.of_claim(f"{group}: spread", "falls with T", ours, spreads[-1] < spreads[0])
        axes.boxplot(estimates, tick_labels=lengths, medianprops={"color": COLOURS[0]})
        axes.axhline(truth, color=COLOURS[1], lw=0.8, ls="--")
        axes.set(title=group, xlabel="T" if axes.get_subplotspec().is_last_row() else "")
    yield picture(figure, "Estimates of θ, by the length of the series", "Dashes are the true θ.")


def in_every_set(study: Finished) -> Parts:
    """Check the paper's finding that WES is in the Model Confidence Set of every series."""
    kept = [bool(r["in_mcs"]) for r in study.summary.records if r["method"] == "wes"]
    ours = f"{sum(kept)} of {len(kept)}"
    yield Check.of_claim("Series whose MCS keeps WES", "10 of 10", ours, all(kept))

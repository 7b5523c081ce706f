"""The checks and the figure of the TDX paper's study, for the page of reproductions."""

from collections.abc import Iterator

import numpy as np

from flows.studies.finished import Check, Finished
from flows.studies.tdx import PUBLISHED, best_windows, errors_by_latency
from tasks.report.canvas import COLOURS, Picture, legend, panels, picture

MODELS = ("tdx", "static", "edd")
DASHES = {"36": "-", "24": "--", "12": ":"}


def drift(study: Finished) -> Iterator[Check | Picture]:
    """Check on which side of its rivals TDX's error lies, and draw the paper's Figure 4."""
    by_stream = errors_by_latency(study.results, study.tuning)
    figure, all_axes = panels(len(by_stream), 2, 2.6, sharex=True)
    for axes, (stream, costs) in zip(all_axes, by_stream.items(), strict=True):
        ours, *rivals = best_windows(costs)
        for rival, published in zip(rivals, PUBLISHED[stream], strict=True):
            first, second = costs[ours].mean(), costs[rival].mean()
            holds = (first < second) == published.startswith("lower")
            what, figures = f"{stream}: {ours} against {rival}", f"{first:.4f} against {second:.4f}"
            yield Check.of_claim(what, published, figures, bool(holds))
        entries = []
        for name, errors in costs.items():
            model, _, window = name.partition("_")
            style = {"color": COLOURS[MODELS.index(model)], "ls": DASHES[window]}
            entries.append((axes.plot(np.arange(1, len(errors) + 1), errors, **style)[0], name))
        axes.set(title=stream, ylabel="MAE")
        axes.set_xlabel("latency" if axes.get_subplotspec().is_last_row() else "")
    legend(all_axes[1], entries)
    caption = "The number in a method's name is the length of its training window."
    yield picture(figure, "Figure 4: error by latency", caption)

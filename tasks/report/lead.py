"""Each method's lead on the baseline over time, as the fluctuation test sees it."""

from collections.abc import Iterator

from tasks.reduce.summary import Summary
from tasks.report.canvas import GREY, Picture, legend, panels, picture, short, stroke, time_axis
from wpfmodels.stats.over_time import WINDOW, fewest_periods, fluctuation_test


def lead_over_time(summary: Summary) -> Iterator[Picture]:
    """Draw the rolling saving on the baseline, over all series, if the test is long enough."""
    occasions = summary.headline.occasions.get(())
    if occasions is None or occasions.judge.replicated or summary.baseline not in occasions.methods:
        return
    (origins, losses), overlap = occasions.over_time(), occasions.judge.overlap
    if len(origins) < fewest_periods(overlap) or len(losses) < 2:
        return
    base = losses[occasions.methods.index(summary.baseline)]
    unit = abs(base).mean() / 100 or 1.0
    figure, (axes,) = panels(1, height=3.0)
    lines = [(axes.axhline(0, color=GREY, linestyle="--"), summary.baseline)]
    for k, (name, own) in enumerate(zip(occasions.methods, losses, strict=True)):
        if name != summary.baseline:
            test = fluctuation_test(own, base, horizon=overlap)
            (line,) = axes.plot(origins, -test.path / unit, **stroke(k))
            lines.append((line, f"{short(name, 16)}, p {test.pvalue:.2g}"))
            for origin in origins[test.changes]:
                axes.axvline(origin, color=stroke(k)["color"], linestyle=":", lw=1)
    axes.set_ylabel("saving, % of the baseline's mean loss")
    time_axis(axes, origins)
    legend(axes, lines)
    caption = (
        f"The mean over {WINDOW:.0%} of the test around each origin; above 0 a method leads. A "
        "dotted line marks a change of lead, and p is the fluctuation test's."
    )
    yield picture(figure, "Who leads, over time", caption)

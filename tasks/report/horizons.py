"""Draws how the error grows with the horizon."""

from collections.abc import Iterator

from tasks.reduce.horizons import horizon_means, mean_ignoring_nan
from tasks.reduce.results import Results
from tasks.reduce.sample import samples
from tasks.reduce.summary import Summary
from tasks.reduce.tune import Tuning
from tasks.report.canvas import Picture, legend, panels, picture, stroke
from wpfmodels.arrays import Floats


def _draw(results: Results, curves: dict[str, Floats], measure: str, title: str) -> Picture:
    """Draw each method's curve, which is (horizon,)."""
    figure, (axes,) = panels(1, height=3.0)
    horizons, lines = results.sweep.scoring.labels, []
    for k, method in enumerate(results.sweep.methods):
        if method.name in curves:
            (line,) = axes.plot(horizons, curves[method.name], marker=".", **stroke(k))
            lines.append((line, method.name))
    axes.set(xlabel="horizon, in periods", ylabel=measure)
    axes.locator_params("x", integer=True)
    legend(axes, lines)
    return picture(figure, title, f"Each method's {measure} in the test, at each horizon.")


def of_series(results: Results, tuning: Tuning, rows: list[int]) -> Iterator[Picture]:
    """Draw one series' score at each horizon, or the mean over its replications."""
    scoring = results.sweep.scoring
    (sample,) = samples(tuning, {"": rows}, None)
    if len(scoring.targets) > 1 and sample.methods:
        costs = scoring.in_table_units(sample.horizon_costs(tuning))
        means = mean_ignoring_nan(horizon_means(costs, sample.counted[:, None]).transpose(1, 2, 0))
        curves = dict(zip(sample.methods, means, strict=True))
        yield _draw(results, curves, scoring.name, "Error by horizon")


def of_panel(results: Results, summary: Summary) -> Iterator[Picture]:
    """Draw the mean loss over all series at each horizon."""
    if summary.series_count > 1 and len(summary.horizons) > 1 and summary.curves:
        measure = "scaled loss" if results.sweep.scoring.is_error else summary.score_name
        yield _draw(results, summary.curves, measure, "Error by horizon, over all series")

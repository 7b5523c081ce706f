"""Draws the pictures of costs and tuning, which suit every problem."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tasks.reduce.results import Results
from tasks.reduce.sample import samples
from tasks.reduce.snooping import setting_losses
from tasks.reduce.tune import Tuning
from tasks.report.canvas import (
    GREY,
    Picture,
    legend,
    panels,
    picture,
    short,
    stroke,
    time_axis,
    value_ticks,
)
from tasks.sweep.method import Method

MOST_PANELS = 12


def _swept(results: Results) -> list[tuple[int, Method, str]]:
    """Return the method's place, the method and the key of each parameter with several values."""
    methods = enumerate(results.sweep.methods)
    return [(k, m, key) for k, m in methods for key, values in m.grid.items() if len(values) > 1]


def _cut_note(count: int) -> str:
    """Return a caption's note that only the first parameters are shown, or "" if all are."""
    if count > MOST_PANELS:
        return f" The first {MOST_PANELS} of {count} parameters are shown."
    return ""


def _averaged(results: Results) -> str:
    """Return a caption's note that the horizons are averaged, or "" if there is only one."""
    return " Averaged over the horizons." if len(results.sweep.scoring.targets) > 1 else ""


def parameter_costs(results: Results, tuning: Tuning, rows: list[int]) -> Iterator[Picture]:
    """Draw each parameter's test loss had it been held fixed, with the others at their best."""
    (sample,) = samples(tuning, {"": rows}, None)
    swept = [entry for entry in _swept(results) if entry[1].name in sample.methods]
    if not swept:
        return
    sweep = results.sweep
    base = None
    losses: dict[str, Any] = {}  # holds only the latest method's, to save memory
    if sweep.baseline in sample.methods:
        tuned = sample.occasions(sample.costs(tuning), sweep.scoring.losses)
        base = tuned[0, sample.methods.index(sweep.baseline)]
    figure, all_axes = panels(min(len(swept), MOST_PANELS), 3, 2.4)
    for axes, (k, method, key) in zip(all_axes, swept, strict=False):
        if method.name not in losses:
            losses = {
                method.name: setting_losses(results, tuning, method, sample, sweep.scoring.losses)
            }
        table = losses[method.name].reshape(*method.shape, -1)
        best = np.unravel_index(
            np.nan_to_num(table.mean(axis=-1), nan=np.inf).argmin(), method.shape
        )
        values, order = sorted(method.grid[key]), np.argsort(method.grid[key])
        line = table[
            tuple(order if name == key else at for name, at in zip(method.grid, best, strict=True))
        ]
        mean, colour = line.mean(axis=1), stroke(k)["color"]
        axes.plot(mean, ".-", color=colour)
        if line.shape[1] > 1:
            noise = line if base is None else line - base
            error = noise.std(axis=1, ddof=1) / np.sqrt(line.shape[1])
            axes.fill_between(
                range(len(mean)), mean - error, mean + error, color=colour, alpha=0.2, lw=0
            )
        if base is not None:
            axes.axhline(base.mean(), color=GREY, linestyle="--")
        low, typical = (np.nanmin(mean), np.nanmedian(mean)) if np.isfinite(mean).any() else (0, 0)
        if low > 0 and np.nanmax(mean) > 5 * typical:  # one wild setting would flatten the rest
            axes.set_ylim(0.8 * low, 2 * typical)
        value_ticks(axes.xaxis, values)
        axes.set(title=short(method.name), xlabel=short(key))
    all_axes[0].set_ylabel("mean test loss")
    caption = (
        "The test loss had the value been kept throughout, with any other parameters at their "
        "best; this is hindsight. The dashed line is the baseline, and the shading one standard "
        "error of the difference from it."
    )
    yield picture(
        figure, "Cost against each parameter", caption + _averaged(results) + _cut_note(len(swept))
    )


def tuned_paths(results: Results, tuning: Tuning, row: int) -> Iterator[Picture]:
    """Draw each parameter's value under rolling tuning over time, at the first horizon."""
    swept = _swept(results)
    if not swept or results.sweep.tuning != "rolling" or len(tuning.origins) < 3:
        return
    figure, all_axes = panels(min(len(swept), MOST_PANELS), 3, 2.0)
    for axes, (k, method, key) in zip(all_axes, swept, strict=False):
        choice = tuning.choice(method.name, row)[:, 0]
        places = np.unravel_index(choice[choice >= 0], method.shape)[list(method.grid).index(key)]
        ranks = np.argsort(np.argsort(method.grid[key]))
        axes.step(
            tuning.origins[choice >= 0], ranks[places], where="post", color=stroke(k)["color"]
        )
        value_ticks(axes.yaxis, sorted(method.grid[key]))
        axes.set(title=short(method.name), ylabel=short(key), ylim=(-0.5, len(ranks) - 0.5))
        time_axis(axes, tuning.origins, 3)
    yield picture(
        figure,
        "The tuned parameter over time",
        "Chosen at each origin from costs already realised." + _cut_note(len(swept)),
    )


def cumulative_costs(results: Results, tuning: Tuning, row: int) -> Iterator[Picture]:
    """Draw the running sum of each method's loss minus the baseline's."""
    sweep = results.sweep
    (sample,) = samples(tuning, {"": [row]}, None)
    if sweep.baseline not in sample.methods or len(sample.methods) < 2 or sample.shared.sum() < 3:
        return
    by_method = sample.occasions(sample.costs(tuning), sweep.scoring.losses)[0]
    losses = dict(zip(sample.methods, by_method, strict=True))
    figure, (axes,) = panels(1, height=2.8)
    lines = [(axes.axhline(0, color=GREY, linestyle="--"), sweep.baseline)]
    for k, method in enumerate(sweep.methods):
        if method.name in losses and method.name != sweep.baseline:
            excess = np.cumsum(losses[method.name] - losses[sweep.baseline])
            lines.append(
                (axes.plot(tuning.origins[sample.shared[0]], excess, **stroke(k))[0], method.name)
            )
    axes.set_ylabel("loss beyond the baseline's")
    time_axis(axes, tuning.origins)
    legend(axes, lines)
    yield picture(
        figure,
        "Cumulative cost against the baseline",
        "A line falls while its method is doing better. A lead won in a few steps rests on those "
        f"few periods.{_averaged(results)}",
    )

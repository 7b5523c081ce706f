"""Pictures of what the methods estimated. Each is drawn if the cube has its variable."""

from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np

from storage.cubes.layout import Array
from storage.cubes.status import is_computed
from tasks.answer.forecast import read_cell
from tasks.answer.weights import cell_weights, weighs
from tasks.reduce.digest import describe_setting
from tasks.reduce.results import Results
from tasks.reduce.tune import Tuning
from tasks.report.canvas import COLOURS, GREY, Picture, legend, panels, picture, short, stroke
from tasks.sweep.method import Method
from wpfmodels.quantiles import at_levels, sample_quantiles

MOST_METHODS = 3
MOST_COLUMNS = 8
BAND_ORIGINS = 120


def _having(results: Results, ranking: list[Method], name: str) -> list[Method]:
    return [method for method in ranking if name in results.layout(method).variables][:MOST_METHODS]


def _latest(tuning: Tuning, method: Method, row: int, h: int = 0) -> tuple[Any, int]:
    choice = tuning.choice(method.name, row)[:, h]
    last = np.flatnonzero(choice >= 0)[-1]
    return tuning.origins[last], int(choice[last])


def _title(method: Method, setting: int) -> str:
    return f"{short(method.name)}  {short(describe_setting(method.setting(setting)), 60)}"


def _tuned_series(
    results: Results, tuning: Tuning, method: Method, row: int, name: str, most: int | None = None
) -> tuple[Array, Array]:
    """The labels of the latest test origins, and a variable at their tuned settings."""
    choice = tuning.choice(method.name, row)[:, 0]
    places = np.flatnonzero(choice >= 0)[-(most or len(choice)) :]
    columns = np.searchsorted(results.layout(method).coords["origin"], tuning.origins[places])
    values = np.full(
        (len(places), *results.layout(method).shape(name)[len(results.layout(method).cell_dims) :]),
        np.nan,
    )
    for setting in np.unique(choice[places]).tolist():
        own = np.flatnonzero(choice[places] == setting)
        done = is_computed(results.read_setting(method, "status", row, setting, columns[own]))
        values[own[done]] = results.read_setting(method, name, row, setting, columns[own])[done]
    return tuning.origins[places], values


def _draw_data(axes: Any, results: Results, row: int, shown: slice) -> None:
    member = results.member(row)
    labels, series = member.labels[shown], member.series
    if results.attrs["columns"] is None:
        low, middle, high = at_levels(
            sample_quantiles(series.values[shown], series.counts[shown], 50),
            np.array([0.1, 0.5, 0.9]),
        ).T
        band = axes.fill_between(labels, low, high, color=GREY, alpha=0.3, lw=0)
        legend(axes, [(axes.plot(labels, middle, color="k")[0], "median"), (band, "10% to 90%")])
    else:
        columns = zip(results.attrs["columns"][:MOST_COLUMNS], series.values[shown].T, strict=False)
        legend(
            axes,
            [
                (axes.plot(labels, own, lw=0.9, **stroke(k))[0], name)
                for k, (name, own) in enumerate(columns)
            ],
        )


def weights(results: Results, tuning: Tuning, row: int, ranking: list[Method]) -> Iterator[Picture]:
    """WPF's, where the sweep has it; else the best weighting method's."""
    labels, found = results.labels(row), []
    for method in (
        _having(results, ranking, "gap") or [m for m in ranking if weighs(results, m)][:1]
    ):
        origin, setting = _latest(tuning, method, row)
        known = int(np.searchsorted(labels, origin)) + 1
        own = read_cell(results, method, row, setting, origin) and cell_weights(
            results, method, row, setting, known
        )
        if isinstance(own, np.ndarray):
            found.append((method, setting, own))
    if not found:
        return
    reach = max(len(own) - int(np.argmax(own > 1e-9)) for _, _, own in found)
    shown = slice(max(known - max(3 * reach, 60), 0), known)
    figure, grid = panels(1 + len(found), height=1.9, sharex=True)
    _draw_data(grid[0], results, row, shown)
    for axes, (method, setting, own) in zip(grid[1:], found, strict=True):
        axes.vlines(
            labels[shown],
            0,
            own[shown],
            lw=min(3, 400 / len(own[shown])) + 0.4,
            color=COLOURS[0],
            rasterized=True,
        )
        axes.set(ylabel="weight", ylim=(0, None))
        axes.set_title(_title(method, setting), loc="left")
    many = f" The first {MOST_COLUMNS} columns are drawn." * (
        len(results.attrs["columns"] or ()) > MOST_COLUMNS
    )
    yield picture(
        figure,
        "Weights under the data",
        f"The prepared data, and the weight of each period in the latest decision.{many}",
    )


def blend_shares(
    results: Results, tuning: Tuning, row: int, ranking: list[Method]
) -> Iterator[Picture]:
    for method in _having(results, ranking, "share"):
        layout = results.layout(method)
        shares = results.read_setting(method, "share", row, 0)
        shares = shares[:, 0] if results.sweep.scoring.by_horizon else shares
        made, names = shares.sum(axis=1) > 0, [own.name for own in results.sweep.methods]
        members = layout.coords["member"].tolist()
        figure, (axes,) = panels(1, height=2.6)
        colours = [stroke(names.index(name))["color"] for name in members]
        layers = axes.stackplot(
            layout.coords["origin"][made], shares[made].T, colors=colours, lw=0, rasterized=True
        )
        axes.axvline(
            results.labels(row)[results.cohort(row).schedule.train - 1],
            color="white",
            linestyle="--",
        )
        axes.set(ylabel="share", ylim=(0, 1))
        axes.margins(x=0)
        legend(axes, list(zip(layers, members, strict=True))[::-1])
        yield picture(
            figure,
            f"The weights of {short(method.name)} over time",
            "Each method's share, learnt from costs already final. The dashes start the test.",
        )


def bands(results: Results, tuning: Tuning, row: int, ranking: list[Method]) -> Iterator[Picture]:
    methods, member = _having(results, ranking, "forecast")[:2], results.member(row)
    if not methods or len(tuning.origins) < 3:
        return
    figure, grid = panels(len(methods), height=2.4, sharex=True, sharey=True)
    for axes, method in zip(grid, methods, strict=True):
        origins, forecasts = _tuned_series(results, tuning, method, row, "forecast", BAND_ORIGINS)
        periods = np.searchsorted(member.labels, origins) + 1
        closed = periods < len(member.labels)
        periods, levels = periods[closed], np.array([0.05, 0.25, 0.5, 0.75, 0.95])
        x, edges = member.labels[periods], at_levels(forecasts[closed], levels).T
        seen = at_levels(
            sample_quantiles(member.series.values[periods], member.series.counts[periods], 100),
            levels,
        ).T
        entries = [
            (
                axes.fill_between(x, edges[0], edges[4], color=COLOURS[0], alpha=0.2, lw=0),
                "forecast 5% to 95%",
            ),
            (
                axes.fill_between(x, edges[1], edges[3], color=COLOURS[0], alpha=0.4, lw=0),
                "forecast 25% to 75%",
            ),
            (axes.plot(x, seen[2], ".", color="k", ms=3)[0], "realised median"),
            (axes.plot(x, seen[[0, 4]].T, ".", color=COLOURS[1], ms=3)[0], "realised 5% and 95%"),
        ]
        axes.set_title(short(method.name), loc="left")
    legend(grid[0], entries)
    yield picture(
        figure,
        "Forecast bands",
        f"The best methods' forecasts for the latest {len(x)} test periods, and what came.",
    )


def densities(
    results: Results, tuning: Tuning, row: int, ranking: list[Method]
) -> Iterator[Picture]:
    methods, horizons = _having(results, ranking, "density"), results.sweep.scoring.labels
    if not methods or horizons is None:
        return
    figure, grid = panels(len(methods), 3, 2.8, sharey=True)
    shown, member = (
        np.unique(np.linspace(0, len(horizons) - 1, 5).round().astype(int)),
        results.member(row),
    )
    for axes, method in zip(grid, methods, strict=True):
        origin = _latest(tuning, method, row)[0]
        known = int(np.searchsorted(member.labels, origin)) + 1
        bars = axes.hist(
            member.series.sample(max(known - 3, 0), known), 25, density=True, color=GREY, alpha=0.3
        )[2]
        entries = [(bars[0], "the last 3 periods")]
        for h, colour in zip(
            shown, matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(shown))), strict=True
        ):
            cell = read_cell(results, method, row, _latest(tuning, method, row, h)[1], origin)
            if cell is not None:
                x = np.linspace(cell["lower"], cell["upper"], cell["density"].shape[1])
                entries.append(
                    (axes.plot(x, cell["density"][h], color=colour)[0], f"{horizons[h]} ahead")
                )
        axes.set_title(short(method.name))
    legend(grid[-1], entries)
    yield picture(
        figure, "Density paths", "The best methods' forecasts from the latest origin, by horizon."
    )


def regimes(results: Results, tuning: Tuning, row: int, ranking: list[Method]) -> Iterator[Picture]:
    methods, member = _having(results, ranking, "regime"), results.member(row)
    if not methods:
        return
    returns, transform = (
        member.series.values.mean(axis=1),
        getattr(results.sweep.data, "transform", "log_return"),
    )
    if transform in ("return", "log_return"):
        path, label = (
            100 * (np.cumprod(1 + returns) if transform == "return" else np.exp(returns.cumsum())),
            "price, from 100",
        )
    else:
        path, label = returns.cumsum(), "cumulative sum"
    figure, grid = panels(len(methods), height=2.1, sharex=True)
    in_sample = results.sweep.scoring.in_sample
    for axes, method in zip(grid, methods, strict=True):
        layout, shade = results.layout(method), np.full(len(path), np.nan)
        if in_sample:
            shares = _tuned_series(results, tuning, method, row, "membership", 1)[1][0]
            shares = shares[np.searchsorted(layout.coords["observation"], member.labels)]
            shade = np.where(shares.sum(axis=1) > 0, shares @ layout.coords["cluster"], np.nan)
        else:
            origins, found = _tuned_series(results, tuning, method, row, "regime")
            shade[np.searchsorted(member.labels, origins)] = found
        axes.plot(member.labels, path, color="#cccccc", lw=0.7, zorder=0, rasterized=True)
        top = max(np.nanmax(shade, initial=0), 1)
        colours = matplotlib.colors.LinearSegmentedColormap.from_list(
            "regimes", [COLOURS[0], COLOURS[4], "#B2182B"]
        )
        dots = axes.scatter(
            member.labels, path, 3, shade, cmap=colours, vmin=0, vmax=top, lw=0, rasterized=True
        )
        figure.colorbar(dots, ax=axes, pad=0.01).set_ticks([0, top], labels=["calm", "turbulent"])
        axes.set_ylabel(label)
        axes.set_title(_title(method, _latest(tuning, method, row)[1]), loc="left")
    how = (
        "In sample: the labels use later data."
        if in_sample
        else "Walk-forward: each label uses the past alone."
    )
    several = " The path is the mean of the columns." * (member.series.values.shape[1] > 1)
    yield picture(figure, "The path, coloured by regime", how + several)

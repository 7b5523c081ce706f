"""The views of many series: a campaign, a leaderboard, a method's grid, and the list of series."""

from typing import Any

import numpy as np
import pandas as pd

from flows.explorer.page import Page, Request, as_table, table_of
from storage.cubes.campaign import value_text
from storage.cubes.cells import Cells
from storage.cubes.groups import read_layout
from storage.errors import InputError
from tasks.campaign.standings import CampaignSummary
from tasks.campaign.tables import campaign_verdict, gains_printout, leaderboard_printout
from tasks.reduce.costs import all_costs
from tasks.reduce.criteria import with_hindsight
from tasks.reduce.horizons import mean_ignoring_nan
from tasks.reduce.results import Results
from tasks.reduce.store import METHOD, stored_opening_table
from tasks.report.campaign import campaign_pictures
from tasks.report.canvas import COLOURS, Picture, panels, picture, short, value_ticks
from tasks.sweep.method import Method

MOST_CHOICES = 200  # a key with more values is searched for, and not chosen from a list
SAMPLE_PARTS, SAMPLE_SERIES = 6, 8  # a grid's costs are of so many runs of so many series


def campaign(summary: CampaignSummary, request: Request) -> Page:
    """Return the leaderboard over the points that the filters leave, and a link to each."""
    filters = {
        k: list(dict.fromkeys(value_text(p.values[k]) for p in summary.points))
        for k in summary.keys
    }
    kept = [
        k
        for k, point in enumerate(summary.points)
        if all(request.get(key) in ("", value_text(value)) for key, value in point.values.items())
    ]
    if not kept:
        return Page("No point has those values.", filters=filters)
    if len(kept) < len(summary.points):
        summary = CampaignSummary(
            [summary.points[k] for k in kept], [summary.summaries[k] for k in kept], []
        )
    points = pd.DataFrame([{"point": str(point)} for point in summary.points])
    listed = table_of(points, "The points")
    listed.shown.rows, listed.shown.notes = points.to_numpy().tolist(), []
    listed.links = [request.link("/", point=point.name) for point in summary.points]
    tables = map(as_table, (leaderboard_printout(summary), gains_printout(summary)))
    return Page(
        campaign_verdict(summary), [*tables, listed, *campaign_pictures(summary)], filters=filters
    )


def leaderboard(results: Results, request: Request) -> Page:
    """Return the methods' standings, each with a link to its grid."""
    table = as_table(stored_opening_table(results))
    verdict, *table.shown.notes = table.shown.notes
    table.linked = table.shown.header.index("Method")
    table.links = [request.link("/method", method=row[table.linked]) for row in table.shown.rows]
    return Page(verdict, [table])


def _matching(results: Results, request: Request, page: Page) -> Any:
    """Add the search box and the keys' filters to a page, and return the rows that they leave."""
    names = pd.Series(results.names).iloc[results.live_rows]
    kept = names.str.contains(request.get("search"), case=False, regex=False)
    page.filters["search"] = []
    keys = results.data.attrs.get("keys", [])
    if len(keys) > 1:
        table = pd.DataFrame([results.key_values(row, keys) for row in names.index], names.index)
        for key, (_, texts) in zip(keys, table.items(), strict=True):
            if len(choices := sorted(texts.unique())) <= MOST_CHOICES:
                page.filters[f"key {key}"] = choices
            kept &= texts == request.get(f"key {key}") if request.get(f"key {key}") else True
    return names.index[kept].to_numpy()


def _add_series(results: Results, request: Request, page: Page, rows: Any) -> None:
    """Add a table of these series' scores by method, with a link to each series."""
    frame = pd.DataFrame({"series": np.array(results.names, object)[rows]})
    title = f"Each series' score: {results.sweep.scoring.name}"
    if (layout := read_layout(results.location, "summary")) is not None:
        # Replications are compared as one, so only their costs are stored for each.
        is_by_series = set(frame["series"]) <= set(layout.coords["comparison"].tolist())
        variable, dimension = ("score", "comparison") if is_by_series else ("cost", "series")
        title = title if is_by_series else "Each series' mean cost"
        scores = Cells(results.location, "summary").read(variable)
        scores = mean_ignoring_nan(scores.reshape(*scores.shape[:2], -1))
        names = [
            f"{name} " if name == "series" else name for name in layout.coords[METHOD].tolist()
        ]
        frame = frame.join(pd.DataFrame(scores, layout.coords[dimension].tolist(), names), "series")
    table, shown = request.paged(page, frame, title)
    method = request.get("method")
    table.links = [request.link("/series", series=name, method=method) for name in shown["series"]]


def series_list(results: Results, request: Request) -> Page:
    """Return the series that the search and the filters leave."""
    page = Page("The series")
    _add_series(results, request, page, _matching(results, request, page))
    return page


def _grid_picture(method: Method, losses: Any) -> Picture:
    swept = [key for key, values in method.grid.items() if len(values) > 1][:6]
    figure, all_axes = panels(len(swept), 3, 2.5)
    table = np.nan_to_num(losses, nan=np.inf).reshape(method.shape)
    for axes, key in zip(all_axes, swept, strict=True):
        best = np.moveaxis(table, list(method.grid).index(key), 0).reshape(
            len(method.grid[key]), -1
        )
        axes.plot(best.min(axis=1)[np.argsort(method.grid[key])], ".-", color=COLOURS[0])
        value_ticks(axes.xaxis, sorted(method.grid[key]))
        axes.set_xlabel(short(key))
    all_axes[0].set_ylabel("mean loss")
    return picture(figure, "Loss against each parameter", "The other parameters are at their best.")


def method_grid(results: Results, request: Request) -> Page:
    """Return a method's loss in the test at each setting, had it been kept throughout."""
    method = results.sweep.method(request.get("method"))
    page = Page(f"The method {method.name}")
    if not len(rows := _matching(results, request, page)):
        raise InputError("No series meets the search; widen it.")
    sample, notes = rows, ["Each setting is kept throughout the test, so the best is hindsight."]
    if len(rows) > SAMPLE_PARTS * SAMPLE_SERIES:
        sample = np.concatenate(
            [part[:SAMPLE_SERIES] for part in np.array_split(rows, SAMPLE_PARTS)]
        )
        notes.append(
            f"It is the mean over {len(sample)} of the {len(rows):,} series; `sql` has all."
        )
    parts = [with_hindsight(results, costs) for costs in all_costs(results, method, sample)]
    losses = np.concatenate(parts).swapaxes(0, 1)
    losses = mean_ignoring_nan(np.where(np.isinf(losses), np.nan, losses).reshape(len(losses), -1))
    frame = pd.DataFrame(list(method.settings()), range(len(losses))).assign(
        **{"mean loss": losses}
    )
    if len(losses) > 1:
        page.blocks.append(_grid_picture(method, losses))
    page.blocks.append(table_of(frame.sort_values("mean loss"), "Its grid, the best first", notes))
    _add_series(results, request, page, rows)
    return page

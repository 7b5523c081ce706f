"""Shows a method's group as the latest sweep sees it, without older sweeps' cells."""

from dataclasses import dataclass, replace

import numpy as np

from storage.cubes.layout import Layout, positions
from tasks.answer.selection import Selection
from tasks.reduce.results import Results
from tasks.sweep.method import Method, to_json
from wpfmodels.arrays import Bools, Ints


@dataclass
class View:
    """The part of a method's group that a query sees.

    Cells that the sweep no longer asks for are seen only if the selection names them.

    Attributes:
        layout: The group's layout with only the labels that are seen, in the sweep's order.
        places: Where those labels stand in the group, also along a key that is no longer swept.
        in_sweep: Whether each of those labels is one of the sweep's. It is empty if the whole group
            is seen.
    """

    method: Method
    layout: Layout
    places: dict[str, Ints]
    in_sweep: dict[str, Bools]

    def visible_cells(self, results: Results, places: dict[str, Ints]) -> Bools:
        """Return which of the cells at `places` are seen, as (series, key, ..., origin).

        The answer differs by series, as each has its own origins and automatic grid.
        """
        dims, coords = self.layout.cell_dims, self.layout.coords
        labels = {dim: coords[dim][places[dim]] for dim in dims}
        visible = np.ones([len(labels[dim]) for dim in dims], bool)
        if not self.in_sweep:
            return visible
        named_origins = ~self.in_sweep["origin"][places["origin"]]
        is_live = self.in_sweep["series"][places["series"]]
        rows = positions(labels["series"], results.data.coords["series"])
        grid = {key: labels[key].tolist() for key in dims[1:-1]}
        chosen = replace(self.method, grid=grid)
        visible_by_row = dict(zip(rows.tolist(), visible, strict=True))
        for cohort in results.cohorts(rows[is_live]):
            visible_origins = named_origins | np.isin(
                labels["origin"], cohort.labels[cohort.known - 1]
            )
            for row in cohort.rows.tolist():
                visible_by_row[row][...] = (
                    chosen.used_by(results.names[row])[..., None] & visible_origins
                )
        return visible


def _sweep_places(results: Results, method: Method, layout: Layout) -> dict[str, Ints]:
    """Return the places of the latest sweep's labels along each dimension of the group."""
    wanted = {dim: np.arange(len(labels)) for dim, labels in layout.coords.items()}
    wanted |= dict(zip(layout.cell_dims[1:-1], results.grid_places(method), strict=True))
    is_period, is_origin = np.zeros((2, len(results.periods)), bool)
    for cohort in results.cohorts(results.live_rows):
        places = np.searchsorted(results.periods, cohort.labels)
        is_period[places] = is_origin[places[cohort.known - 1]] = True
    for dim, labels in (
        ("series", results.data.coords["series"][results.live_rows]),
        ("origin", results.periods[is_origin]),
        ("observation", results.periods[is_period]),
    ):
        if dim in layout.coords:
            group_places = positions(labels, layout.coords[dim])
            wanted[dim] = group_places[group_places >= 0]
    return wanted


def view_of(results: Results, layout: Layout, selection: Selection) -> View:
    """Return the view of a group: the latest sweep's labels, and any that the selection names."""
    name = layout.attrs["name"]
    method = next((candidate for candidate in results.ran.methods if candidate.name == name), None)
    if method is None or selection.everything:
        places = {dim: np.arange(len(labels)) for dim, labels in layout.coords.items()}
        return View(method or Method(name, layout.attrs["model"], {}, {}), layout, places, {})
    places = _sweep_places(results, method, layout)
    in_sweep: dict[str, Bools] = {}
    for dim, labels in layout.coords.items():
        named = np.setdiff1d(
            np.flatnonzero(selection.named_labels(results, dim, labels, places[dim])), places[dim]
        )
        if dim in ("origin", "observation") and not in_sweep["series"].all():
            named = np.setdiff1d(np.arange(len(labels)), places[dim])
        merged = np.concatenate([places[dim], named])
        merged = np.sort(merged) if dim in ("origin", "observation") else merged
        places[dim], in_sweep[dim] = merged, np.isin(merged, places[dim])
    keys = layout.cell_dims[1:-1]
    fixed = {
        key: method.values(key)[0] for key in keys if key not in method.grid and in_sweep[key].all()
    }
    cell_dims = (
        "series",
        *(key for key in dict.fromkeys([*method.grid, *keys]) if key not in fixed),
        "origin",
    )
    visible_layout = Layout(
        {dim: labels[places[dim]] for dim, labels in layout.coords.items() if dim not in fixed},
        {
            variable_name: replace(variable, dims=(*cell_dims, *variable.dims[len(keys) + 2 :]))
            for variable_name, variable in layout.variables.items()
        },
        attrs={**layout.attrs, "parameters": layout.attrs["parameters"] | to_json(fixed)},
    )
    return View(method, visible_layout, places, in_sweep)

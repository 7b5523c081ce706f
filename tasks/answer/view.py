"""A method's group as the latest sweep sees it, whatever earlier sweeps have left there."""

from dataclasses import dataclass, replace

import numpy as np

from storage.cubes.layout import Layout, positions
from tasks.answer.selection import Selection
from tasks.reduce.results import Results
from tasks.sweep.method import Method, to_json
from wpfmodels.arrays import Bools, Ints


@dataclass
class View:
    """Cells that the sweep no longer asks for are seen only if the selection names them.

    Attributes:
        layout: With the labels that are seen, in the sweep's order.
        places: Where those stand in the group, also along a key that is no longer swept.
        own: Whether each label is the sweep's own.
    """

    method: Method
    layout: Layout
    places: dict[str, Ints]
    own: dict[str, Bools]

    def asked(self, results: Results, places: dict[str, Ints]) -> Bools:
        """Which of these cells are seen. Each series has its own origins and automatic grid."""
        dims, coords = self.layout.cell_dims, self.layout.coords
        labels = {dim: coords[dim][places[dim]] for dim in dims}
        asked = np.ones([len(labels[dim]) for dim in dims], bool)
        if not self.own:
            return asked
        named, live = ~self.own["origin"][places["origin"]], self.own["series"][places["series"]]
        rows = positions(labels["series"], results.data.coords["series"])
        grid = {key: labels[key].tolist() for key in dims[1:-1]}
        chosen = replace(self.method, grid=grid)
        place = dict(zip(rows.tolist(), asked, strict=True))
        for cohort in results.cohorts(rows[live]):
            there = named | np.isin(labels["origin"], cohort.labels[cohort.known - 1])
            for row in cohort.rows.tolist():
                place[row][...] = chosen.used_by(results.names[row])[..., None] & there
        return asked


def _wanted(results: Results, method: Method, layout: Layout) -> dict[str, Ints]:
    """Along each dimension, the places of the sweep's own labels."""
    wanted = {dim: np.arange(len(labels)) for dim, labels in layout.coords.items()}
    wanted |= dict(zip(layout.cell_dims[1:-1], results.grid_places(method), strict=True))
    periods, origins = np.zeros((2, len(results.periods)), bool)
    for cohort in results.cohorts(results.live_rows):
        places = np.searchsorted(results.periods, cohort.labels)
        periods[places] = origins[places[cohort.known - 1]] = True
    for dim, labels in (
        ("series", results.data.coords["series"][results.live_rows]),
        ("origin", results.periods[origins]),
        ("observation", results.periods[periods]),
    ):
        if dim in layout.coords:
            found = positions(labels, layout.coords[dim])
            wanted[dim] = found[found >= 0]
    return wanted


def view_of(results: Results, layout: Layout, selection: Selection) -> View:
    name = layout.attrs["name"]
    method = next((own for own in results.ran.methods if own.name == name), None)
    if method is None or selection.everything:
        places = {dim: np.arange(len(labels)) for dim, labels in layout.coords.items()}
        return View(method or Method(name, layout.attrs["model"], {}, {}), layout, places, {})
    places, own = _wanted(results, method, layout), dict[str, Bools]()
    for dim, labels in layout.coords.items():
        named = np.setdiff1d(
            np.flatnonzero(selection.names(results, dim, labels, places[dim])), places[dim]
        )
        if dim in ("origin", "observation") and not own["series"].all():
            named = np.setdiff1d(np.arange(len(labels)), places[dim])
        merged = np.concatenate([places[dim], named])
        merged = np.sort(merged) if dim in ("origin", "observation") else merged
        places[dim], own[dim] = merged, np.isin(merged, places[dim])
    keys = layout.cell_dims[1:-1]
    fixed = {
        key: method.values(key)[0] for key in keys if key not in method.grid and own[key].all()
    }
    cell = (
        "series",
        *(key for key in dict.fromkeys([*method.grid, *keys]) if key not in fixed),
        "origin",
    )
    seen = Layout(
        {dim: labels[places[dim]] for dim, labels in layout.coords.items() if dim not in fixed},
        {
            n: replace(v, dims=(*cell, *v.dims[len(keys) + 2 :]))
            for n, v in layout.variables.items()
        },
        attrs={**layout.attrs, "parameters": layout.attrs["parameters"] | to_json(fixed)},
    )
    return View(method, seen, places, own)

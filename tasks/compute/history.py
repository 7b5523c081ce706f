"""Comparing the data with what the cube holds, and marking the cells that a change outdates."""

from dataclasses import replace
from typing import Any

import numpy as np

from storage.cubes import integrity
from storage.cubes.cells import Cells
from storage.cubes.groups import DamagedError, read_attrs, read_layout
from storage.cubes.layout import Array, Layout, positions
from storage.cubes.location import Location
from storage.cubes.status import Status, is_computed
from storage.errors import SHOWN
from tasks.compute.compatibility import merge_labels
from tasks.compute.layouts import stored_inputs
from tasks.compute.salvage import old_items
from tasks.prepare.dataset import Dataset, NamedSeries, check_size, label_text
from tasks.prepare.stage import Prepared
from tasks.prepare.stored import PATH, described, write_dataset
from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Inputs
from wpfmodels.period_lengths import relative_lengths
from wpfmodels.problems.replayed import ReplayedProblem
from wpfmodels.series import Covariates, Series

NEVER = 1 << 40
ROUNDING = 1e-12  # of a column's size: logs and powers differ by less between processors


def _rows_differ(
    old: Floats | None, new: Floats | None, count: int, rounding: float = 0.0
) -> Array:
    if old is None or new is None:
        return np.full(count, (old is None) != (new is None))
    if old.shape[1] != new.shape[1]:
        width = max(old.shape[1], new.shape[1])
        old, new = (
            np.pad(own, ((0, 0), (0, width - own.shape[1])), constant_values=np.nan)
            for own in (old, new)
        )
    old, new = old[:count], new[:count]
    if old.tobytes() == new.tobytes():
        return np.zeros(count, bool)
    close = np.abs(old - new) <= rounding * np.nan_to_num(np.abs(old)).max(axis=0)
    return np.asarray((~close & ~(np.isnan(old) & np.isnan(new))).any(axis=1))


def _first(differs: Array) -> int:
    return int(differs.argmax()) if differs.any() else NEVER


def first_change(old: NamedSeries, new: NamedSeries, rounding: float = 0.0) -> int:
    """The first period that differs, or that only one of them has; or NEVER."""
    count = min(len(old.labels), len(new.labels))
    differs = old.labels[:count] != new.labels[:count]
    differs |= _rows_differ(old.series.outcomes, new.series.outcomes, count, rounding)
    differs |= _rows_differ(old.series.values, new.series.values, count, rounding)
    if old.series.units.levels is not None and new.series.units.levels is not None:
        differs |= _rows_differ(old.series.units.levels, new.series.units.levels, count, rounding)
    differs |= _rows_differ(old.series.truth, new.series.truth, count)
    return min(_first(differs), NEVER if len(old.labels) == len(new.labels) else count)


def _first_other(old: Covariates | None, new: Covariates | None, wanted: Any, rows: int) -> int:
    """The first row that differs in the columns whose names are `wanted`."""
    names = [name for own in (old, new) if own for name in own.names if wanted(name)]
    blank = Covariates((), (), np.zeros((0, 0)))
    pair = [replace(own or blank, values=(own or blank).first(rows)) for own in (old, new)]
    tables = [np.reshape([own.column(name) for name in names], (-1, rows)).T for own in pair]
    return _first(_rows_differ(tables[0], tables[1], rows))


def _first_outdated(old: Series, new: Series, inputs: Inputs, reach: int) -> int:
    """The place of the first origin that used something beside the targets which has changed."""
    rows, change = len(old) + reach, NEVER
    if not len(old) or not len(new):
        return 0
    lengths_matter = any(relative_lengths(series, 1) is not None for series in (old, new))
    if (inputs.calendar or lengths_matter) and old.periods.calendar != new.periods.calendar:
        return 0
    if inputs.calendar:
        change = _first(old.periods.first(rows) != new.periods.first(rows))
    if inputs.covariates != ():
        used = inputs.covariates.__contains__ if inputs.covariates else bool
        change = min(change, _first_other(old.covariates, new.covariates, used, rows))
    supplied = NEVER
    if inputs.supplied:
        supplied = _first_other(
            old.supplied, new.supplied, lambda name: name.startswith(inputs.supplied), len(old)
        )
    return min(change - reach, supplied)


def update_data(
    location: Location,
    prepared: Prepared,
    groups: dict[str, Layout],
    notes: list[str],
) -> Dataset:
    """Store the new data, and return it together with the series that only the cube still has."""
    dataset = prepared.dataset
    attrs = described(dataset)
    same = attrs.items() <= (read_attrs(location, PATH) or {}).items()
    try:
        layout = read_layout(location, PATH)
    except DamagedError:
        layout = None
    faults = set(integrity.inspect_whole(location, PATH, layout, thorough=False) if layout else ())
    if layout is not None and same and not faults:
        return dataset
    old, damaged = (
        ([], True) if layout is None or same else old_items(location, layout, faults, dataset)
    )
    if damaged and groups:
        notes.append("The cube's copy of the data was damaged, and is written again.")
    if layout is None or same:
        for path in [] if same else list(groups):  # nothing says which data their cells came from
            location.set_aside(path)
            del groups[path]
        write_dataset(location, dataset)
        return dataset
    items = {item.name: item for item in [*old, *dataset.panel]}
    names = [n for n in merge_labels(layout.coords["series"], dataset.names).tolist() if n in items]
    columns = dataset.columns
    if columns is not None and len(layout.coords["column"]) > len(columns):
        columns = layout.coords["column"].tolist()
    stored = dataset
    if (names, columns) != (dataset.names.tolist(), dataset.columns):
        stored = replace(dataset, panel=[items[name] for name in names], columns=columns)
        attrs = described(stored)
    if damaged or attrs != layout.attrs:
        periods = len(stored.periods)
        check_size(len(names), periods, len(names) * periods * stored.width)
        _outdate(location, prepared, groups, old, items, notes)
        write_dataset(location, stored)
    return stored


def mark_pending(location: Location, path: str, layout: Layout, firsts: Ints, wipe: bool) -> None:
    """Each series' cells from that place among the origins on.

    With `wipe` the costs go too, so that whoever reads them without the status sees none.
    """
    cells = Cells(location, path, writable=True)
    for region in layout.regions():
        later = np.arange(region[-1].start, region[-1].stop) >= firsts[region[0], None]
        if not later.any():
            continue
        status = cells.read("status", region)
        stale = is_computed(status) & later.reshape(len(later), *[1] * (status.ndim - 2), -1)
        if stale.any():
            status[stale] = Status.PENDING
            cells.write_block(region, 0, {"status": status})
        if wipe and stale.any():
            cost = cells.read("cost", region)
            cost[stale] = np.nan
            cells.write_block(region, 0, {"cost": cost})


def _has_other_terms(prepared: Prepared, old: NamedSeries, new: NamedSeries) -> bool:
    """Return whether one of the series' own terms has changed, on which its cells depend."""
    problem = prepared.sweep.problem
    free = problem.replay_keys if isinstance(problem, ReplayedProblem) else ()
    return any(key not in free for key, _ in old.series.terms.items() ^ new.series.terms.items())


def _outdate(
    location: Location,
    prepared: Prepared,
    groups: dict[str, Layout],
    old: list[NamedSeries],
    new: dict[str, NamedSeries],
    notes: list[str],
) -> None:
    """A cell is outdated if something changed or new is in its history, inputs or outcomes."""
    rounding = ROUNDING * (getattr(prepared.sweep.data, "transform", "generated") != "none")
    reach = prepared.sweep.scoring.reach
    changes = [
        0 if _has_other_terms(prepared, m, new[m.name]) else first_change(m, new[m.name], rounding)
        for m in old
    ]
    pairs = list(zip(old, changes, strict=True))
    revised = [f"{m.name!r} from {label_text(m.labels[k])}" for m, k in pairs if k < len(m.labels)]
    if revised:
        more = f" and {len(revised) - SHOWN} more" if len(revised) > SHOWN else ""
        notes.append(f"History was revised, and is recomputed: {', '.join(revised[:SHOWN])}{more}.")
    firsts = {Inputs(): np.array(changes) - reach}
    for path, layout in groups.items():
        inputs = stored_inputs(layout)
        if inputs not in firsts:
            own = [_first_outdated(m.series, new[m.name].series, inputs, reach) for m in old]
            firsts[inputs] = np.minimum(firsts[Inputs()], own)
        hit = [
            (m, max(k, 0)) for m, k in zip(old, firsts[inputs], strict=True) if k < len(m.labels)
        ]
        beyond = bool((firsts[inputs] < firsts[Inputs()].clip(max=NEVER // 2)).any())
        if beyond:
            notes.append(f"Inputs of {layout.attrs['name']!r} changed; their cells are recomputed.")
        if hit:
            changed = positions(layout.coords["series"], np.array([m.name for m, _ in hit]))
            since = np.array([item.labels[k] for item, k in hit])
            places = np.where(
                changed < 0, NEVER, np.searchsorted(layout.coords["origin"], since)[changed]
            )
            mark_pending(location, path, layout, places, bool(revised) or beyond)
        if inputs.panel:
            _outdate_together(location, path, layout, _first_news(old, new, changes))


def _first_news(
    old: list[NamedSeries], new: dict[str, NamedSeries], changes: list[int]
) -> list[Any]:
    """Return, for each series that is new or has changed, the first label that differs."""
    known, labels = {item.name for item in old}, []
    for item, change in zip(old, changes, strict=True):
        now = new[item.name]
        change = min(
            change,
            _first_other(item.series.covariates, now.series.covariates, bool, len(item.labels)),
        )
        change = 0 if item.series.periods.calendar != now.series.periods.calendar else change
        labels += [own.labels[change] for own in (item, now) if change < len(own.labels)]
    return labels + [item.labels[0] for name, item in new.items() if name not in known]


def _outdate_together(location: Location, path: str, layout: Layout, labels: list[Any]) -> None:
    """Mark every series' cells from the earliest of these labels on, as all learn from each."""
    if labels:
        first = np.searchsorted(layout.coords["origin"], min(labels))
        mark_pending(location, path, layout, np.full(len(layout.coords["series"]), first), False)


def outdate_for_leavers(
    location: Location, groups: dict[str, Layout], stored: Dataset, moved: set[str]
) -> None:
    """Mark what was learnt across the panel, where these series have left it or come back."""
    labels = [item.labels[0] for item in stored.panel if item.name in moved]
    for path, layout in groups.items():
        if stored_inputs(layout).panel:
            _outdate_together(location, path, layout, labels)

"""This module compares new data with the cube's, and marks the cells that a change outdates."""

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
from tasks.prepare.stored import PATH, group_attributes, write_dataset
from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Inputs
from wpfmodels.period_lengths import relative_lengths
from wpfmodels.problems.replayed import ReplayedProblem
from wpfmodels.series import Covariates, Series

NEVER = 1 << 40  # a place beyond any period, which stands for "no change"
# Logs and powers differ between processors by less than this share of a column's largest value.
ROUNDING = 1e-12


def _rows_differ(
    old: Floats | None, new: Floats | None, count: int, rounding: float = 0.0
) -> Array:
    """Return which of the first `count` rows differ between two arrays of (period, column).

    A difference of up to `rounding` times the column's largest value is ignored.
    """
    if old is None or new is None:
        return np.full(count, (old is None) != (new is None))
    if old.shape[1] != new.shape[1]:
        width = max(old.shape[1], new.shape[1])
        old, new = (
            np.pad(table, ((0, 0), (0, width - table.shape[1])), constant_values=np.nan)
            for table in (old, new)
        )
    old, new = old[:count], new[:count]
    if old.tobytes() == new.tobytes():
        return np.zeros(count, bool)
    close = np.abs(old - new) <= rounding * np.nan_to_num(np.abs(old)).max(axis=0)
    return np.asarray((~close & ~(np.isnan(old) & np.isnan(new))).any(axis=1))


def _first_true(differs: Array) -> int:
    """Return the index of the first True, or NEVER."""
    return int(differs.argmax()) if differs.any() else NEVER


def first_change(old: NamedSeries, new: NamedSeries, rounding: float = 0.0) -> int:
    """Return the index of the first period that differs or is in only one series, or NEVER."""
    count = min(len(old.labels), len(new.labels))
    differs = old.labels[:count] != new.labels[:count]
    differs |= _rows_differ(old.series.outcomes, new.series.outcomes, count, rounding)
    differs |= _rows_differ(old.series.values, new.series.values, count, rounding)
    if old.series.units.levels is not None and new.series.units.levels is not None:
        differs |= _rows_differ(old.series.units.levels, new.series.units.levels, count, rounding)
    differs |= _rows_differ(old.series.truth, new.series.truth, count)
    return min(_first_true(differs), NEVER if len(old.labels) == len(new.labels) else count)


def _first_covariate_change(
    old: Covariates | None, new: Covariates | None, is_used: Any, rows: int
) -> int:
    """Return the first row that differs in the columns whose names `is_used` accepts, or NEVER."""
    names = [name for side in (old, new) if side for name in side.names if is_used(name)]
    blank = Covariates((), (), np.zeros((0, 0)))
    pair = [replace(side or blank, values=(side or blank).first(rows)) for side in (old, new)]
    tables = [np.reshape([side.column(name) for name in names], (-1, rows)).T for side in pair]
    return _first_true(_rows_differ(tables[0], tables[1], rows))


def _first_outdated(old: Series, new: Series, inputs: Inputs, reach: int) -> int:
    """Return the place of the first origin at which an input beside the targets has changed."""
    rows = len(old) + reach
    change = NEVER
    if not len(old) or not len(new):
        return 0
    lengths_matter = any(relative_lengths(series, 1) is not None for series in (old, new))
    if (inputs.calendar or lengths_matter) and old.periods.calendar != new.periods.calendar:
        return 0
    if inputs.calendar:
        change = _first_true(old.periods.first(rows) != new.periods.first(rows))
    if inputs.covariates != ():
        # None stands for all covariates, and `bool` accepts every name.
        is_used = inputs.covariates.__contains__ if inputs.covariates else bool
        change = min(change, _first_covariate_change(old.covariates, new.covariates, is_used, rows))
    supplied = NEVER
    if inputs.supplied:
        supplied = _first_covariate_change(
            old.supplied, new.supplied, lambda name: name.startswith(inputs.supplied), len(old)
        )
    return min(change - reach, supplied)


def update_data(
    location: Location,
    prepared: Prepared,
    groups: dict[str, Layout],
    notes: list[str],
) -> Dataset:
    """Store the new data, and return it together with the series that only the cube still has.

    The cells that the new data outdates are marked first. A group whose data can no longer be told
    is set aside, and removed from `groups`.
    """
    dataset = prepared.dataset
    attrs = group_attributes(dataset)
    is_same_data = attrs.items() <= (read_attrs(location, PATH) or {}).items()
    try:
        layout = read_layout(location, PATH)
    except DamagedError:
        layout = None
    faults = set(
        integrity.inspect_complete_group(location, PATH, layout, thorough=False) if layout else ()
    )
    if layout is not None and is_same_data and not faults:
        return dataset
    old: list[NamedSeries] = []
    damaged = True
    if layout is not None and not is_same_data:
        old, damaged = old_items(location, layout, faults, dataset)
    if damaged and groups:
        notes.append("The cube's copy of the data was damaged, and is written again.")
    if layout is None or is_same_data:
        if not is_same_data:  # nothing says which data the groups' cells came from
            for path in list(groups):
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
        attrs = group_attributes(stored)
    if damaged or attrs != layout.attrs:
        periods = len(stored.periods)
        check_size(len(names), periods, len(names) * periods * stored.width)
        _outdate_changed(location, prepared, groups, old, items, notes)
        write_dataset(location, stored)
    return stored


def mark_pending(location: Location, path: str, layout: Layout, firsts: Ints, wipe: bool) -> None:
    """Mark each series' computed cells as pending, from a given origin on.

    `firsts` holds the place of that origin, as (series,). With `wipe` the costs are erased too, so
    that whoever reads them without the status sees none.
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
    """Return whether a series' terms have changed, leaving out any that only the replay reads."""
    problem = prepared.sweep.problem
    replay_keys = problem.replay_keys if isinstance(problem, ReplayedProblem) else ()
    return any(
        key not in replay_keys for key, _ in old.series.terms.items() ^ new.series.terms.items()
    )


def _outdate_changed(
    location: Location,
    prepared: Prepared,
    groups: dict[str, Layout],
    old: list[NamedSeries],
    new: dict[str, NamedSeries],
    notes: list[str],
) -> None:
    """Mark as pending each cell whose history, inputs or outcomes hold a changed or new value."""
    is_exact = getattr(prepared.sweep.data, "transform", "generated") == "none"
    rounding = 0.0 if is_exact else ROUNDING
    reach = prepared.sweep.scoring.reach
    changes = [
        0
        if _has_other_terms(prepared, item, new[item.name])
        else first_change(item, new[item.name], rounding)
        for item in old
    ]
    pairs = list(zip(old, changes, strict=True))
    revised = [
        f"{item.name!r} from {label_text(item.labels[k])}"
        for item, k in pairs
        if k < len(item.labels)
    ]
    if revised:
        more = f" and {len(revised) - SHOWN} more" if len(revised) > SHOWN else ""
        notes.append(f"History was revised, and is recomputed: {', '.join(revised[:SHOWN])}{more}.")
    firsts = {Inputs(): np.array(changes) - reach}
    for path, layout in groups.items():
        inputs = stored_inputs(layout)
        if inputs not in firsts:
            input_changes = [
                _first_outdated(item.series, new[item.name].series, inputs, reach) for item in old
            ]
            firsts[inputs] = np.minimum(firsts[Inputs()], input_changes)
        affected = [
            (item, max(k, 0))
            for item, k in zip(old, firsts[inputs], strict=True)
            if k < len(item.labels)
        ]
        inputs_changed = bool((firsts[inputs] < firsts[Inputs()].clip(max=NEVER // 2)).any())
        if inputs_changed:
            notes.append(f"Inputs of {layout.attrs['name']!r} changed; their cells are recomputed.")
        if affected:
            affected_index = positions(
                layout.coords["series"], np.array([item.name for item, _ in affected])
            )
            since = np.array([item.labels[k] for item, k in affected])
            places = np.where(
                affected_index < 0,
                NEVER,
                np.searchsorted(layout.coords["origin"], since)[affected_index],
            )
            mark_pending(location, path, layout, places, bool(revised) or inputs_changed)
        if inputs.panel:
            _outdate_all_series(location, path, layout, _first_changed_labels(old, new, changes))


def _first_changed_labels(
    old: list[NamedSeries], new: dict[str, NamedSeries], changes: list[int]
) -> list[Any]:
    """Return, for each series that is new or has changed, the first label that differs."""
    old_names = {item.name for item in old}
    labels = []
    for item, change in zip(old, changes, strict=True):
        now = new[item.name]
        change = min(
            change,
            _first_covariate_change(
                item.series.covariates, now.series.covariates, bool, len(item.labels)
            ),
        )
        if item.series.periods.calendar != now.series.periods.calendar:
            change = 0
        labels += [
            version.labels[change] for version in (item, now) if change < len(version.labels)
        ]
    return labels + [item.labels[0] for name, item in new.items() if name not in old_names]


def _outdate_all_series(location: Location, path: str, layout: Layout, labels: list[Any]) -> None:
    """Mark all series' cells from the earliest of `labels` on, as each learns from the rest."""
    if labels:
        first = np.searchsorted(layout.coords["origin"], min(labels))
        mark_pending(location, path, layout, np.full(len(layout.coords["series"]), first), False)


def outdate_for_leavers(
    location: Location, groups: dict[str, Layout], stored: Dataset, moved: set[str]
) -> None:
    """Mark as pending the cells that learnt from a panel whose set of series has changed.

    `moved` names the series that have left the panel or come back to it.
    """
    labels = [item.labels[0] for item in stored.panel if item.name in moved]
    for path, layout in groups.items():
        if stored_inputs(layout).panel:
            _outdate_all_series(location, path, layout, labels)

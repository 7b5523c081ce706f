"""The plan stage: which cells are wanted, and which blocks are left to compute."""

import math
from dataclasses import dataclass, field

import numpy as np

from storage.cubes import root
from storage.cubes.cells import Cells, observations_stored
from storage.cubes.layout import Array, Layout, method_path, positions
from storage.cubes.location import Location
from storage.cubes.reshape import reshape
from storage.cubes.status import Status, is_computed
from tasks.compute import history, layouts
from tasks.compute.block import Block
from tasks.compute.compatibility import check_method, check_sweep, key_defaults, merged_layout
from tasks.compute.provenance import provenance
from tasks.compute.repair import open_groups, tidy
from tasks.prepare.stage import Prepared
from tasks.sweep.method import Method, from_json


@dataclass(frozen=True)
class Extent:
    """What a method amounts to in a fresh cube."""

    method: str
    cells: int
    blocks: int
    bytes: int


@dataclass
class Plan:
    """The blocks to compute, longest first."""

    fingerprint: str
    blocks: list[Block] = field(default_factory=list)
    reused: int = 0
    notes: list[str] = field(default_factory=list)

    @property
    def cells(self) -> int:
        return sum(block.cells for block in self.blocks)


def _chunked(prepared: Prepared, method: Method, layout: Layout) -> Layout:
    sweep = prepared.sweep
    rolling = sweep.backtest.origins is None and not sweep.scoring.in_sample
    layout.chunks = layouts.choose_chunks(layout, layouts.cell_seconds(prepared, method), rolling)
    return layout


def _asked(prepared: Prepared, method: Method, k: int) -> Array:
    """(key, ..., origin): the cells that the k-th series asks for; one origin stands for all."""
    member, models = prepared.dataset.members[k], prepared.models[method.name]
    used = method.used_by(member.name)[..., None]
    where = prepared.sweep.problem, member.series, prepared.schedules[k].origins
    if models[0].decides_at(*where) is None:
        return used
    return used & np.reshape([own.decides_at(*where) for own in models], (*method.shape, -1))


def _count(prepared: Prepared, method: Method, k: int) -> int:
    asked = _asked(prepared, method, k)
    return int(asked.sum()) * len(prepared.schedules[k].origins) // asked.shape[-1]


def survey(prepared: Prepared, location: Location, start_over: bool) -> list[Extent]:
    """Check the limits, and that the sweep may write to this place. Nothing is written."""
    sweep, dataset = prepared.sweep, prepared.dataset
    origins = np.unique(np.concatenate(layouts.origin_labels(prepared)))
    fresh = [layouts.wanted_layout(prepared, m, dataset, origins) for m in sweep.stored_methods]
    layouts.check_limits(fresh)
    attrs = root.peek(location)
    if attrs and "sweep" in attrs and not start_over:
        check_sweep(location, attrs, prepared)
        for method in sweep.stored_methods:
            check_method(location, method, sweep.folder)
    extents = []
    for method, layout in zip(sweep.stored_methods, fresh, strict=True):
        chunk = _chunked(prepared, method, layout).chunk
        blocks = math.prod(-(-len(layout.coords[dim]) // chunk(dim)) for dim in layout.cell_dims)
        cells = sum(_count(prepared, method, k) for k in range(len(dataset.members)))
        extents.append(Extent(method.name, cells, blocks, layout.nbytes()))
    return extents


def plan(prepared: Prepared, location: Location, start_over: bool) -> Plan:
    """Bring the cube, which the caller holds, in line with the sweep.

    Outdated cells are marked before the data changes, and the root is written last. A crash
    between any two steps therefore leaves a cube that the next run can finish.
    """
    survey(prepared, location, start_over)
    notes: list[str] = []
    if start_over or "sweep" not in (root.peek(location) or {}):
        root.erase(location)
    tidy(location)
    groups = open_groups(location, prepared, notes)
    stored = history.update_data(location, prepared, groups, notes)
    result = Plan(stored.fingerprint, notes=notes)
    own_origins = layouts.origin_labels(prepared)
    origins = np.unique(np.concatenate(own_origins))
    for method in prepared.sweep.stored_methods:
        path = method_path(method.name)
        old = groups.pop(path, None)
        layout = layouts.wanted_layout(prepared, method, stored, origins)
        if old is not None:
            if len(old.layout.coords.get("horizon", ())) < len(layout.coords.get("horizon", ())):
                notes.append(
                    f"Method {method.name!r} has new horizons, so its cells are made again."
                )
                history.mark_pending(location, path, old, np.array(True), wipe=False)
            layout = merged_layout(old, layout, key_defaults(method, prepared.sweep.folder), notes)
            layouts.check_limits([layout])
        layout = reshape(
            location, path, None if old is None else old.layout, _chunked(prepared, method, layout)
        )
        wanted = _wanted(prepared, method, layout, own_origins)
        _add_blocks(result, location, layout, wanted, layouts.cell_seconds(prepared, method))
    root.write_root(location, provenance(prepared, stored))
    result.blocks.sort(key=lambda block: -block.seconds)
    return result


def _wanted(prepared: Prepared, method: Method, layout: Layout, origins: list[Array]) -> Array:
    """Which cells of the group this sweep asks for."""
    wanted = np.zeros(layout.shape("status"), bool)
    keys = layout.cell_dims[1:-1]
    values = [method.values(key) for key in keys]
    places = [
        positions(np.array(own), layout.coords[key]) for key, own in zip(keys, values, strict=True)
    ]
    order = [list(method.grid).index(key) for key in keys if key in method.grid]
    rows = positions(prepared.dataset.names, layout.coords["series"])
    for k, (row, own) in enumerate(zip(rows, origins, strict=True)):
        used = _asked(prepared, method, k).transpose(*order, -1).reshape([*map(len, places), -1])
        wanted[row][np.ix_(*places, np.searchsorted(layout.coords["origin"], own))] = used
    return wanted


def _add_blocks(
    result: Plan, location: Location, layout: Layout, wanted: Array, seconds: float
) -> None:
    path = method_path(layout.attrs["name"])
    cells = Cells(location, path, writable=True)
    stored = cells.read("status")
    for region in layout.regions():
        done, asked = is_computed(stored[region]), wanted[region]
        status = np.where(done, stored[region], np.where(asked, Status.PENDING, Status.ABSENT))
        status, todo = status.astype(np.uint8), int(np.count_nonzero(asked & ~done))
        result.reused += int(np.count_nonzero(asked & done))
        if (status != stored[region]).any():
            cells.write_block(region, 0, {"status": status})
        if todo:
            labels = {
                d: layout.coords[d][part] for d, part in zip(layout.cell_dims, region, strict=True)
            }
            block = Block(
                method=layout.attrs["name"],
                model=layout.attrs["model"],
                fixed=from_json(layout.attrs["parameters"]),
                grid={dim: labels[dim].tolist() for dim in layout.cell_dims[1:-1]},
                origins=labels["origin"],
                region=region,
                observations=observations_stored(layout, region[-1].stop - 1),
                variables=[name for name in layout.variables if name != "status"],
                weights_every=layout.attrs["weights_every"],
                status=status,
                cells=todo,
                seconds=todo * seconds,
            )
            result.blocks.append(block)

"""The plan stage works out which cells are wanted, and which blocks are left to compute.

The plan brings the cube in line with the sweep, in an order that a crash cannot harm:

1. Restore lost metadata, forget the last run's tuning, and set aside blocks whose chunks are
  missing or cut short.
2. Mark as pending the cells that new or revised periods outdate.
3. Stage the data, and swap it in under a journal. In a folder, a chunk that has not changed is
  linked and not written again.
4. Grow each method's arrays in place, and record the new sizes last. Last night's final origin, if
  it lay off the grid of `backtest.step`, gives its place to tonight's. If other labels are
  inserted, copy the cells to a staged group, and swap it in under a journal.
5. Write the root, with the consolidated metadata that xarray reads; then the spare copy.
"""

from dataclasses import dataclass, field

import numpy as np

from storage.cubes import root, spare
from storage.cubes.cells import Cells, observations_stored
from storage.cubes.layout import Layout, Region, in_band, method_path, positions
from storage.cubes.location import Location
from storage.cubes.reshape import reshape
from storage.cubes.status import Status, is_computed
from storage.errors import listing
from tasks.compute import history, layouts
from tasks.compute.block import Block
from tasks.compute.code import Code, versions
from tasks.compute.compatibility import check_method, check_sweep, key_defaults, merged_layout
from tasks.compute.corrections import outdate_corrected
from tasks.compute.estimate import MethodEstimate
from tasks.compute.provenance import forecaster_versions, provenance, upgrade_notes
from tasks.compute.repair import drop_damaged_summary, method_paths, open_groups, tidy
from tasks.compute.salvage import keep_digests
from tasks.compute.wanted import WantedCells
from tasks.cube.stored_results import forget_tuning
from tasks.prepare.stage import Prepared
from tasks.prepare.stored import PATH as DATA
from tasks.sweep.method import Method, from_json
from wpfmodels.arrays import Bools
from wpfmodels.problems.apart import ColumnsApart
from wpfmodels.scenarios.recipe import split_model

SHORT_BLOCK_SECONDS = 1.0


@dataclass
class Plan:
    """The blocks that a run must compute.

    Attributes:
        fingerprint: The fingerprint of the data in the cube.
        blocks: Long blocks come first. The rest follow by series, so that they share data.
        reused: The number of wanted cells that the cube already holds.
    """

    fingerprint: str
    blocks: list[Block] = field(default_factory=list)
    reused: int = 0
    notes: list[str] = field(default_factory=list)

    @property
    def cells(self) -> int:
        """Return the number of cells to compute."""
        return sum(block.cells for block in self.blocks)


def _set_chunks(prepared: Prepared, layout: Layout, seconds: float) -> int:
    """Set the layout's chunks, given one cell's seconds, and return a block's most origins."""
    sweep = prepared.sweep
    periods = len(prepared.dataset.periods)
    rolling = sweep.backtest.origins is None and not sweep.scoring.in_sample
    block = layouts.choose_chunks(layout, seconds, rolling, periods)
    layout.chunks = layouts.in_short_chunks(layout, block) if rolling else block
    return block["origin"]


def survey(prepared: Prepared, location: Location, start_over: bool) -> list[MethodEstimate]:
    """Return each stored method's extent in a fresh cube, without writing anything.

    Refuse a sweep that is over the limits, or that may not write to this place.
    """
    sweep, dataset = prepared.sweep, prepared.dataset
    fresh = [layouts.wanted_layout(prepared, method, dataset) for method in sweep.stored_methods]
    layouts.check_limits(fresh)
    check_cube(prepared, location, start_over)
    extents = []
    for method, layout in zip(sweep.stored_methods, fresh, strict=True):
        seconds = layouts.cell_seconds(prepared, method)
        cells = WantedCells(prepared, method).count()
        plain = all(split_model(model)[2] is None for model in prepared.models[method.name])
        plain &= isinstance(sweep.problem, ColumnsApart)
        block_origins = _set_chunks(prepared, layout, seconds)
        extents.append(MethodEstimate.of(layout, block_origins, cells, seconds, plain))
    return extents


def check_cube(prepared: Prepared, location: Location, start_over: bool) -> None:
    """Refuse a sweep that cannot extend the cube at `location`, unless the run starts over."""
    attrs = root.peek(location)
    if attrs and "sweep" in attrs and not start_over:
        check_sweep(location, attrs, prepared)
        for method in prepared.sweep.stored_methods:
            check_method(location, method, prepared.sweep.folder)


def plan(prepared: Prepared, code: Code, location: Location, start_over: bool) -> Plan:
    """Bring the cube, which the caller holds, in line with the sweep.

    Outdated cells are marked before the data changes, and the root is written last. A crash
    between any two steps therefore leaves a cube that the next run can finish.
    """
    restored = spare.restore(location)
    notes = [f"Restored from their copies: {listing(restored)}."] if restored else []
    check_cube(prepared, location, start_over)
    forget_tuning(location)
    if start_over or "sweep" not in (root.peek(location) or {}):
        root.erase(location)
    drop_damaged_summary(location)
    tidy(location)
    groups = open_groups(location, prepared, notes)
    code_versions = versions(code, (root.peek(location) or {}).get("code", {}), notes)
    notes += upgrade_notes((root.peek(location) or {}).get("versions", {}))
    location.delete(spare.KEY)
    notes += outdate_corrected(location, root.peek(location) or {}, groups, prepared.dataset)
    stored = history.update_data(location, prepared, groups, notes)
    retired = set(stored.names.tolist()) - set(prepared.dataset.names.tolist())
    moved = retired ^ set((root.peek(location) or {}).get("retired_series", ()))
    history.outdate_for_leavers(location, groups, stored, moved)
    keep_digests(location, stored)
    recorded, weights = (
        (root.peek(location) or {}).get("weights", {}),
        forecaster_versions(prepared),
    )
    result = Plan(stored.fingerprint, notes=notes)
    for method in prepared.sweep.stored_methods:
        path = method_path(method.name)
        old = groups.pop(path, None)
        layout = layouts.wanted_layout(prepared, method, stored)
        if old is not None:
            horizons = [len(each.coords.get("horizon", ())) for each in (old, layout)]
            known_weights, new_weights = (set(w.get(method.name, ())) for w in (recorded, weights))
            is_new = {
                "horizons": horizons[0] < horizons[1],
                "means": "mean" in layout.variables.keys() - old.variables.keys(),
                "pretrained weights": not known_weights <= new_weights,
            }
            if news := " and ".join(what for what in is_new if is_new[what]):
                notes.append(f"Method {method.name!r} has new {news}, so its cells are made again.")
                firsts = np.zeros(len(old.coords["series"]), np.int64)
                history.mark_pending(location, path, old, firsts, wipe=False)
            defaults = key_defaults(method, prepared.sweep.folder)
            layout = merged_layout(Cells(location, path), old, layout, defaults, notes)
            layouts.check_limits([layout])
        seconds = layouts.cell_seconds(prepared, method)
        block_origins = _set_chunks(prepared, layout, seconds)
        layout = reshape(location, path, old, layout)
        pending, reused = _pending_chunks(location, layout, prepared, method)
        result.reused += reused
        runs = _joined(pending, max(block_origins // layout.chunk("origin"), 1))
        result.blocks += [_block(layout, region, count, seconds) for region, count in runs]
    root.write_root(location, provenance(prepared, stored) | {"code": code_versions})
    spare.keep(location, [DATA, *method_paths(location)])
    result.blocks.sort(key=_block_order)
    return result


def _block_order(block: Block) -> tuple[float, int]:
    """Return a sort key: long blocks come first, longest first, and the rest follow by series."""
    is_long = block.seconds > SHORT_BLOCK_SECONDS
    return -block.seconds if is_long else 0.0, block.region[0].start


def _block(layout: Layout, region: Region, cells: int, seconds: float) -> Block:
    """Return the block of a region that has `cells` pending cells, of `seconds` each."""
    labels = {d: layout.coords[d][part] for d, part in zip(layout.cell_dims, region, strict=True)}
    return Block(
        method=layout.attrs["name"],
        model=layout.attrs["model"],
        fixed=from_json(layout.attrs["parameters"]),
        grid={dim: labels[dim].tolist() for dim in layout.cell_dims[1:-1]},
        origins=labels["origin"],
        region=region,
        observations=observations_stored(layout, region[-1].stop - 1),
        variables=[name for name in layout.variables if name != "status"],
        weights_every=layout.attrs["weights_every"],
        cells=cells,
        seconds=cells * seconds,
    )


def _joined(pending: list[tuple[Region, int]], most: int) -> list[tuple[Region, int]]:
    """Join up to `most` chunks that follow each other along the origins, and add their counts."""
    runs: list[tuple[Region, int]] = []
    length = 0
    for region, count in pending:
        last, cells = runs[-1] if runs else ((), 0)
        if length < most and last[:-1] == region[:-1] and last[-1].stop == region[-1].start:
            runs[-1] = (*last[:-1], slice(last[-1].start, region[-1].stop)), cells + count
            length += 1
        else:
            runs.append((region, count))
            length = 1
    return runs


def _erase(cells: Cells, layout: Layout, region: Region, dropped: Bools) -> None:
    """Erase what some outdated cells of a chunk hold, since no block will replace it."""
    observations = observations_stored(layout, region[-1].stop - 1)
    for name in layout.variables.keys() - {"status"}:
        values = cells.read_block(name, region, observations, blank=False)
        values[dropped] = cells[name].fill_value
        cells.write_block(region, observations, {name: values})


def _pending_chunks(
    location: Location, layout: Layout, prepared: Prepared, method: Method
) -> tuple[list[tuple[Region, int]], int]:
    """Return each chunk that has pending cells, with their number, and then the cells reused.

    Every cell that is not computed is marked as pending, or as absent if it is not asked for.
    """
    cells = Cells(location, method_path(method.name), writable=True)
    wanted = WantedCells(prepared, method)
    items = positions(layout.coords["series"], prepared.dataset.names)
    chunks, reused = [], 0
    for band in layout.bands():
        stored = cells.read("status", layout.band_region(band))
        asked = wanted.in_group(layout, items[band])
        done = is_computed(stored)
        reused += int(np.count_nonzero(asked & done))
        uncomputed_status = np.where(asked, np.uint8(Status.PENDING), np.uint8(Status.ABSENT))
        status = np.where(done, stored, uncomputed_status)
        pending = asked & ~done
        for region in layout.regions(band):
            index = in_band(band, region)
            if (dropped := (stored[index] == Status.PENDING) & ~asked[index]).any():
                _erase(cells, layout, region, dropped)
            if (status[index] != stored[index]).any():
                cells.write_block(region, 0, {"status": status[index]})
            if count := int(np.count_nonzero(pending[index])):
                chunks.append((region, count))
    return chunks, reused

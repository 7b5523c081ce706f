"""Finds missing or damaged chunks. Zarr silently reads a missing one as fill values."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from storage.cubes.cells import Cells, observations_stored
from storage.cubes.chunks import CHECKSUM
from storage.cubes.groups import DamagedError
from storage.cubes.layout import Array, Layout, Region, in_band
from storage.cubes.location import Location
from storage.cubes.status import is_computed, lacks_costs

HEADER = 16  # bytes in a Blosc frame's header, whose last four give the frame's length


@dataclass
class Inspection:
    """The faults of a method's group, and the blocks that they spoil."""

    faults: dict[str, str]  # a chunk's key, and what is wrong with it
    damaged_blocks: list[Region]  # the blocks that must be computed again


def faulty_chunks(location: Location, path: str, thorough: bool) -> tuple[set[str], dict[str, str]]:
    """Return the keys of a group's chunks, and what is wrong with each faulty chunk.

    The quick check compares each chunk's length with its header. The thorough check also reads the
    whole chunk, and compares it with its checksum.
    """
    import google_crc32c

    sizes = {
        key: size
        for key, size in location.sizes(path).items()
        if key.rpartition("/")[2].startswith("c.") and key[-1].isdigit()
    }
    faults = {key: "truncated" for key, size in sizes.items() if size < HEADER + CHECKSUM}
    long_enough = [key for key in sizes if key not in faults]
    for key, head in zip(long_enough, location.heads(long_enough, HEADER), strict=True):
        if int.from_bytes(head[-4:], "little") + CHECKSUM != sizes[key]:
            faults[key] = "truncated"
        elif thorough:
            content = location.read(key) or b""
            recorded = int.from_bytes(content[-CHECKSUM:], "little")
            if google_crc32c.value(content[:-CHECKSUM]) != recorded:
                faults[key] = "damaged"
    return set(sizes), faults


def checksums(location: Location, keys: list[str]) -> bytes:
    """Return the stored checksums of these chunks, joined, without reading their content."""
    return b"/".join(location.tails(keys, CHECKSUM))


def chunk_keys(
    layout: Layout, path: str, name: str, region: Region = (), observations: int | None = None
) -> list[str]:
    """Return the keys of a variable's chunks: all of them, or those of the block at `region`.

    If `observations` is given, the chunks reach only that far along `observation`.
    """
    dims = layout.variables[name].dims
    ranges = [[part.start // layout.chunk(dim)] for dim, part in zip(dims, region, strict=False)]
    for dim in dims[len(region) :]:
        is_cut_short = dim == "observation" and observations is not None
        size = (observations or 0) if is_cut_short else len(layout.coords[dim])
        ranges.append(list(range(-(-size // layout.chunk(dim)))))
    return [f"{path}/{name}/c.{'.'.join(map(str, index))}" for index in itertools.product(*ranges)]


def inspect_complete_group(
    location: Location, path: str, layout: Layout, thorough: bool
) -> dict[str, str]:
    """Return the faults, by chunk key, of a group that is written whole, in one go."""
    present, faults = faulty_chunks(location, path, thorough)
    expected = [key for name in layout.variables for key in chunk_keys(layout, path, name)]
    return {key: "missing" for key in expected if key not in present} | faults


def _statuses(
    location: Location, path: str, layout: Layout
) -> Iterator[tuple[Region, Array | None]]:
    """Yield each block's region and its status, or None for a status that is damaged."""
    cells = Cells(location, path)

    def read(region: Region) -> Array | None:
        try:
            return cells.read("status", region)
        except DamagedError:
            return None

    for band in layout.bands():
        status = read(layout.band_region(band))
        for region in layout.regions(band):
            yield region, read(region) if status is None else status[in_band(band, region)]


def inspect_cells(location: Location, path: str, layout: Layout, thorough: bool) -> Inspection:
    """Return the faults of a method's group. A block with a computed cell needs all its chunks.

    The thorough check also finds a block that has values but no status, and a cell that is done but
    has no cost.
    """
    present, faults = faulty_chunks(location, path, thorough)
    damaged_blocks = []
    for region, status in _statuses(location, path, layout):
        if status is None:
            faults.setdefault(chunk_keys(layout, path, "status", region)[0], "damaged")
            damaged_blocks.append(region)
            continue
        origin_is_computed = is_computed(status).reshape(-1, status.shape[-1]).any(axis=0)
        last_origin = (
            region[-1].start + int(np.flatnonzero(origin_is_computed)[-1])
            if origin_is_computed.any()
            else None
        )
        observations = 0 if last_origin is None else observations_stored(layout, last_origin)
        keys = [key for name in layout.variables for key in chunk_keys(layout, path, name, region)]
        if last_origin is not None or (
            thorough and any(key in present for key in keys if "/status/" not in key)
        ):
            for name in ["status"] if last_origin is None else layout.variables:
                needed = chunk_keys(layout, path, name, region, observations)
                faults.update({key: "missing" for key in needed if key not in present})
        if thorough and last_origin is not None and not any(key in faults for key in keys):
            cost = Cells(location, path).read("cost", region).reshape(*status.shape, -1)
            if lacks_costs(status, cost):
                faults[chunk_keys(layout, path, "cost", region)[0]] = "older than its status"
        if faults and any(key in faults for key in keys):
            damaged_blocks.append(region)
    return Inspection(faults, damaged_blocks)


def discard(location: Location, path: str, layout: Layout, regions: list[Region]) -> None:
    """Set these blocks aside, so that the next run computes them again."""
    for region in regions:
        for name in sorted(layout.variables, key=lambda name: name != "status"):
            for key in chunk_keys(layout, path, name, region):
                location.set_aside(key)

"""Finding chunks that are missing or damaged. Zarr reads a missing one as fill, without a word."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from storage.cubes.cells import Cells, observations_stored
from storage.cubes.groups import DamagedError
from storage.cubes.layout import Array, Layout, Region, in_band
from storage.cubes.location import Location
from storage.cubes.status import is_computed, lacks_costs

HEADER = 16  # of a Blosc frame, whose last four bytes give its length
CHECKSUM = 4


@dataclass
class Inspection:
    """What is found in a method's group."""

    faults: dict[str, str]  # a chunk's key, and what is wrong with it
    spoilt: list[Region]


def faulty_chunks(location: Location, path: str, thorough: bool) -> tuple[set[str], dict[str, str]]:
    """The keys of a group's chunks, and the faults among them.

    The quick check compares each chunk's length with its header; the thorough one also reads
    it whole, against its checksum.
    """
    import google_crc32c

    sizes = {
        key: size
        for key, size in location.sizes(path).items()
        if key.rpartition("/")[2].startswith("c.") and key[-1].isdigit()
    }
    faults = {key: "truncated" for key, size in sizes.items() if size < HEADER + CHECKSUM}
    whole = [key for key in sizes if key not in faults]
    for key, head in zip(whole, location.heads(whole, HEADER), strict=True):
        if int.from_bytes(head[-4:], "little") + CHECKSUM != sizes[key]:
            faults[key] = "truncated"
        elif thorough:
            content = location.read(key) or b""
            recorded = int.from_bytes(content[-CHECKSUM:], "little")
            if google_crc32c.value(content[:-CHECKSUM]) != recorded:
                faults[key] = "damaged"
    return set(sizes), faults


def checksums(location: Location, keys: list[str]) -> bytes:
    """What each of these chunks says of its content, without reading that."""
    return b"/".join(location.tails(keys, CHECKSUM))


def chunk_keys(
    layout: Layout, path: str, name: str, region: Region = (), observations: int | None = None
) -> list[str]:
    """The keys of a variable's chunks: all of them, or those of one block."""
    dims = layout.variables[name].dims
    ranges = [[part.start // layout.chunk(dim)] for dim, part in zip(dims, region, strict=False)]
    for dim in dims[len(region) :]:
        short = dim == "observation" and observations is not None
        size = (observations or 0) if short else len(layout.coords[dim])
        ranges.append(list(range(-(-size // layout.chunk(dim)))))
    return [f"{path}/{name}/c.{'.'.join(map(str, index))}" for index in itertools.product(*ranges)]


def inspect_whole(location: Location, path: str, layout: Layout, thorough: bool) -> dict[str, str]:
    """The faults of a group that is written in one go."""
    present, faults = faulty_chunks(location, path, thorough)
    expected = [key for name in layout.variables for key in chunk_keys(layout, path, name)]
    return {key: "missing" for key in expected if key not in present} | faults


def _statuses(
    location: Location, path: str, layout: Layout
) -> Iterator[tuple[Region, Array | None]]:
    """Each block's status, or None if that is damaged."""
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
    """Check that every block with a computed cell has all its chunks."""
    present, faults = faulty_chunks(location, path, thorough)
    spoilt = []
    for region, status in _statuses(location, path, layout):
        if status is None:
            faults.setdefault(chunk_keys(layout, path, "status", region)[0], "damaged")
            spoilt.append(region)
            continue
        done = is_computed(status).reshape(-1, status.shape[-1]).any(axis=0)
        last = region[-1].start + int(np.flatnonzero(done)[-1]) if done.any() else None
        reach = 0 if last is None else observations_stored(layout, last)
        keys = [key for name in layout.variables for key in chunk_keys(layout, path, name, region)]
        if last is not None or (
            thorough and any(key in present for key in keys if "/status/" not in key)
        ):
            for name in ["status"] if last is None else layout.variables:
                needed = chunk_keys(layout, path, name, region, reach)
                faults.update({key: "missing" for key in needed if key not in present})
        if thorough and last is not None and not any(key in faults for key in keys):
            cost = Cells(location, path).read("cost", region).reshape(*status.shape, -1)
            if lacks_costs(status, cost):
                faults[chunk_keys(layout, path, "cost", region)[0]] = "older than its status"
        if faults and any(key in faults for key in keys):
            spoilt.append(region)
    return Inspection(faults, spoilt)


def discard(location: Location, path: str, layout: Layout, regions: list[Region]) -> None:
    """Set these blocks aside, so that the next run computes them again."""
    for region in regions:
        for name in sorted(layout.variables, key=lambda name: name != "status"):
            for key in chunk_keys(layout, path, name, region):
                location.set_aside(key)

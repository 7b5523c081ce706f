"""Inspects a cube, and clears away what is damaged so that it is computed again."""

from contextlib import suppress
from dataclasses import dataclass, field

from storage.cubes import groups, integrity, root, spare
from storage.cubes.groups import DamagedError
from storage.cubes.layout import Layout, method_path
from storage.cubes.location import PARTIAL, Location
from storage.cubes.lock import exclusive
from storage.errors import listing
from tasks.compute.layouts import wanted_layout
from tasks.cube.stored_results import forget_tuning
from tasks.prepare import stored
from tasks.prepare.stage import Prepared
from tasks.sweep.file import Sweep


@dataclass
class Verification:
    """The number of groups that were checked, and each fault by its key."""

    groups: int = 0
    faults: dict[str, str] = field(default_factory=dict)


def method_paths(location: Location) -> list[str]:
    """Return the path of every method's group, whether or not the sweep still names the method."""
    names = location.children("methods")
    return [f"methods/{name}" for name in names if name not in ("zarr.json", *root.LITTER)]


def tidy(location: Location) -> None:
    """Finish or undo what a stopped run left half done."""
    if location.is_local:
        for key in location.sizes(""):
            if key.endswith(PARTIAL) and "lease" not in key:
                location.delete(key)
    groups.finish_replacing(location)


def drop_damaged_summary(location: Location) -> None:
    """Delete the summary group if its layout cannot be read.

    Every run makes a new summary, but Zarr reads the old one's metadata before then.
    """
    with suppress(DamagedError):
        if groups.read_layout(location, "summary") is not None:
            return
    location.clear("summary")


def open_groups(location: Location, prepared: Prepared, notes: list[str]) -> dict[str, Layout]:
    """Return every method's layout by path, and discard the blocks that fail the quick check.

    A group that is beyond repair is set aside.
    """
    layouts = {}
    for path in method_paths(location):
        layout = _layout_or_repair(location, path, prepared)
        if layout is None:
            notes.append(f"{path} was damaged beyond repair, and is computed afresh.")
            location.set_aside(path)
            continue
        inspection = integrity.inspect_cells(location, path, layout, thorough=False)
        if inspection.damaged_blocks:
            notes.append(
                f"Computing again the blocks of faulty chunks: {listing(inspection.faults)}."
            )
            integrity.discard(location, path, layout, inspection.damaged_blocks)
        layouts[path] = layout
    return layouts


def _layout_or_repair(location: Location, path: str, prepared: Prepared) -> Layout | None:
    """Return a group's layout, or None if it is beyond repair.

    Lost labels are written again if this sweep's labels have the digest that is on record.
    """
    try:
        return groups.read_layout(location, path)
    except DamagedError:
        recorded = (groups.read_attrs(location, path) or {})["layout"]["labels"]
    for method in (m for m in prepared.sweep.stored_methods if method_path(m.name) == path):
        layout = wanted_layout(prepared, method, prepared.dataset)
        if layout.labels_digest() == recorded:
            for dim in layout.coords:
                location.clear(f"{path}/{dim}")
            groups.write_labels(location, path, layout)
            try:
                return groups.read_layout(location, path)
            except DamagedError:
                break
    return None


def verify(location: Location) -> Verification:
    """Check every chunk's checksum, and set aside the faulty ones for a rerun to replace."""
    sweep = root.read_root(location)["sweep"]
    result = Verification()
    with exclusive(location) as token:
        location = location.held_by(token)
        result.faults |= dict.fromkeys(spare.restore(location), "restored from its copy")
        names = [method.name for method in Sweep.from_record(sweep).stored_methods]
        expected = [stored.PATH, *map(method_path, names)]
        summary = ["summary"] if location.children("summary") else []
        for path in dict.fromkeys([*expected, *method_paths(location), *summary]):
            result.groups += 1
            try:
                layout = groups.read_layout(location, path)
            except DamagedError:
                layout = None
            if layout is None:
                result.faults[path] = "its labels or metadata are missing or damaged"
            elif "status" in layout.variables:
                inspection = integrity.inspect_cells(location, path, layout, thorough=True)
                integrity.discard(location, path, layout, inspection.damaged_blocks)
                result.faults |= inspection.faults
            else:
                faults = integrity.inspect_complete_group(location, path, layout, thorough=True)
                for key in (key for key, fault in faults.items() if fault != "missing"):
                    location.set_aside(key)
                result.faults |= faults
        if result.faults:
            forget_tuning(location)
    return result

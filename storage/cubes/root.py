"""The root of a cube, and its format version."""

import json
import time
from collections.abc import Mapping
from typing import Any

from storage.cubes import cache, spare
from storage.cubes.groups import JOURNAL, publish, read_attrs, write_attrs
from storage.cubes.location import HOUSEKEEPING, PARTIAL, Location
from storage.errors import InputError, listing

FORMAT = "wpfsweep"
FORMAT_VERSION = 4
CAMPAIGN_FORMAT = "wpfsweep-campaign"
REPORT = "report.html"
# A folder that holds only these names counts as empty.
LITTER = {HOUSEKEEPING, ".DS_Store", "Thumbs.db", "lost+found"}


def cannot_read(location: Location, error: OSError) -> InputError:
    """Return the error to show when a cube cannot be reached."""
    return InputError(
        f"Cannot read {location} ({type(error).__name__}: {error}); "
        "check the address, the permissions and the credentials."
    )


def peek(location: Location) -> dict[str, Any] | None:
    """Return the root's attributes, or None if the place is free for a new cube.

    A place that holds something else, or a cube of a newer format, is refused.
    """
    try:
        attrs: Any = read_attrs(location, "") or spare.root_attrs(location)
        others = [
            name
            for name in location.children()
            if name not in LITTER and not name.endswith(PARTIAL)
        ]
        if attrs is None and not others:
            location.check_container()
    except NotADirectoryError:
        raise InputError(f"{location} is a file, or lies below one; name a folder.") from None
    except InputError:
        raise
    except OSError as error:
        raise cannot_read(location, error) from None
    if attrs is not None and attrs.get("format") == CAMPAIGN_FORMAT:
        raise InputError(
            f"{location} is a campaign. To extend it, keep [vary] in the sweep file; for a single "
            f"cube, name one of those in {location}/points, or a new folder."
        )
    if attrs is None or attrs.get("format") != FORMAT:
        if others:
            raise InputError(
                f"{location} holds something other than a cube ({listing(others)}); "
                "name a cube, or a new or empty folder."
            )
        return None
    version = attrs.get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{location} has cube format {version}, and this wpfsweep reads up to "
            f"{FORMAT_VERSION}; upgrade wpfsweep."
        )
    return attrs


def read_root(location: Location) -> dict[str, Any]:
    """Return the root's attributes, waiting some five seconds for a run to finish laying it out."""
    for _ in range(50):
        attrs = peek(location)
        if attrs is None:
            raise InputError(f"There is no cube at {location}; make one with `wpfsweep run`.")
        if "sweep" in attrs and not location.read(JOURNAL):
            return attrs
        time.sleep(0.1)
    raise InputError(
        f"{location} is being laid out by a run, or that run was stopped; "
        "wait for it, or run the sweep again."
    )


def write_root(location: Location, attrs: Mapping[str, Any]) -> None:
    """Write the root's attributes, and consolidate the metadata so that readers see the changes."""
    old = json.loads(location.read("zarr.json") or b"{}")
    marked = {"format": FORMAT, "format_version": FORMAT_VERSION, **attrs}
    metadata = {**old, "zarr_format": 3, "node_type": "group", "attributes": marked}
    location.write("zarr.json", json.dumps(metadata, allow_nan=False).encode())
    write_attrs(location, "methods", {})
    publish(location)


def erase(location: Location) -> None:
    """Empty the cube. The root is blanked first, since a cube without a sweep counts as empty."""
    location.delete(spare.KEY)
    write_attrs(location, "", {"format": FORMAT, "format_version": FORMAT_VERSION})
    location.delete(JOURNAL)
    location.delete(REPORT)
    for path in ("summary", "methods", "data", cache.FOLDER):
        location.clear(path)
    write_attrs(location, "methods", {})

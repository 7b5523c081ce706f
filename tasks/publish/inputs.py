"""The files that a run reads, which no output may replace or add to."""

import glob
import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePosixPath

from storage.cubes.address import location_of
from storage.cubes.campaign import POINTS
from storage.cubes.location import HOUSEKEEPING, Location
from storage.errors import InputError, redact
from storage.tables.sources import TABLE_NAME, local_files
from tasks.output import tell
from tasks.publish.records import read_sources

INPUTS = f"{HOUSEKEEPING}/inputs.json"
CUBE_PARTS = ("zarr.json", "data", "methods", "summary", POINTS, HOUSEKEEPING)


def full_name(path: str) -> str:
    """Return the one spelling of a path, a glob or an address, without any credential.

    An address that leads through an archive or a cache, as `zip://a.csv::s3://b/c.zip` does, gives
    its last part.
    """
    if "://" in path:
        path = redact(path.rpartition("::")[2]).removeprefix("file://")
    if "://" in path:
        return re.sub("^s3a://", "s3://", path).rstrip("/")
    return Path(os.path.realpath(os.path.expanduser(path))).as_posix()


def _would_find(pattern: str, path: str) -> bool:
    """Return whether the reader would find a file at `path`, if there were one.

    Both are full names. As for the reader, a folder that exists is taken by its name, whatever
    characters that holds, and a folder gives the visible files below it that are named like tables.
    """
    from fsspec.utils import glob_translate

    if "://" not in pattern:
        folders = (Path(pattern), *Path(pattern).parents)
        root = next(filter(os.path.exists, folders), Path()).as_posix()
        pattern = glob.escape(root) + pattern.removeprefix(root)
    # Two stars within a name mean what one does.
    pattern = re.sub(r"(?<=[^/])\*{2,}|\*{2,}(?=[^/])", "*", pattern)
    matches = re.compile(glob_translate(pattern)).match
    if matches(path):
        return True
    if not TABLE_NAME.search(PurePosixPath(path).name):
        return False
    while "/" in path:
        path, _, name = path.rpartition("/")
        if name.startswith((".", "_")):
            return False
        if matches(path):
            return True
    return False


def is_input(path: str, inputs: Iterable[str]) -> bool:
    """Return whether the `inputs`, which are full names, take in this file, now or once it exists.

    A file that is reached through a link counts.
    """
    name = full_name(path)
    for pattern in inputs:
        if name == pattern or _would_find(pattern, name):
            return True
        if "://" not in pattern and os.path.exists(name):
            for found in local_files(pattern):
                with suppress(OSError):
                    if os.path.samefile(found, name):
                        return True
    return False


def remember_inputs(cube: Location, inputs: list[str]) -> None:
    """Record in the cube the full names of what its latest run reads."""
    content = json.dumps(inputs).encode()
    if cube.read(INPUTS) != content:
        cube.write(INPUTS, content)


def _inputs_of(cube: Location) -> list[str]:
    """Return the inputs on record. A cube of an earlier release knows only its data and stock."""
    with suppress(ValueError):
        return list(json.loads(cube.read(INPUTS) or b""))
    return [full_name(pattern) for pattern in read_sources(cube).get("patterns", ())]


def check_output(path: str | None, cube: "str | os.PathLike[str]") -> None:
    """Refuse to write an answer from a cube over a part of that cube, or over one of its inputs."""
    if path is None or (os.path.exists(path) and not os.path.isfile(path)):
        return  # a pipe or a device has no content to lose
    location = location_of(cube)
    name, home = f"{full_name(path)}/", full_name(location.url)
    if name.startswith(tuple(f"{home}/{part}/" for part in CUBE_PARTS)):
        raise InputError(f"{redact(path)} is a part of the cube; name another file with --out.")
    try:
        inputs = _inputs_of(location)
    except OSError:  # reading the cube will report it
        return
    if not is_input(path, inputs):
        return
    if "://" in name or os.path.exists(full_name(path)):
        raise InputError(
            f"{redact(path)} is read by the sweep that made this cube; "
            "name another file with --out."
        )
    tell(f"Warning: the sweep's next run would read {path} as data; move it before then.")

"""This module detects a text file that stops in the middle of a line, which values cannot show.

Some programs never end their last line, so the cube remembers how the previous export ended.
"""

import os

from storage.cubes.location import HOUSEKEEPING, Location
from storage.tables.formats import OLD_OFFICE, PARQUET, UNPACKERS, ZIP
from storage.tables.sources import local_files
from tasks.sweep.file import Sweep

KEY = f"{HOUSEKEEPING}/export-ending"
WHOLE, CUT, UNKNOWN = b"line break", b"no line break", b"unknown"
# Files that start with these bytes are packed, binary or UTF-16.
NOT_TEXT = (*UNPACKERS, ZIP, OLD_OFFICE, PARQUET, b"\xff\xfe", b"\xfe\xff")


def _ending_of(path: str) -> bytes:
    """Return WHOLE if a text file ends in a line break, CUT if not, and UNKNOWN for other files."""
    if not os.path.isfile(path):  # a pipe can be read only once
        return UNKNOWN
    with open(path, "rb") as file:
        start = file.read(64)
        if not start or start.startswith(NOT_TEXT) or b"\0" in start:
            return UNKNOWN
        file.seek(-1, os.SEEK_END)
        return WHOLE if file.read(1) in b"\r\n" else CUT


def export_ending(sweep: Sweep, source: object) -> bytes:
    """Return how the data's files end: UNKNOWN unless they are local, plain text.

    `source` stands in for data.path, unless it is None.
    """
    path = getattr(sweep.data, "path", None)
    if path is None or "://" in path:
        return UNKNOWN
    if source is None:
        path = os.path.join(sweep.folder, os.path.expanduser(path))
    endings = set(map(_ending_of, local_files(path)))
    if CUT in endings:
        return CUT
    return WHOLE if WHOLE in endings else UNKNOWN


def is_cut_short(location: Location, ending: bytes) -> str:
    """Return an alarm if the export lacks the final line break that the previous export had."""
    if ending != CUT or location.read(KEY) != WHOLE:
        return ""
    return "The file stops in the middle of a line, so its last number may be cut short."


def remember_ending(location: Location, ending: bytes) -> None:
    """Record how the export that the cube now holds ended."""
    if (location.read(KEY) or UNKNOWN) != ending:
        location.write(KEY, ending)

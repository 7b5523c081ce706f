"""Detects a text file that stops in the middle of a line, which values cannot show.

Some programs never end their last line, so the cube remembers how the previous export ended.
"""

import csv
import os

from storage.cubes.location import HOUSEKEEPING, Location
from storage.tables.delimited import DELIMITERS
from storage.tables.formats import OLD_OFFICE, PARQUET, UNPACKERS, ZIP
from storage.tables.sources import local_files
from tasks.sweep.file import Sweep

Endings = dict[str, bytes]  # how the files end, by the key of [data] that names them
KEYS = {"path": f"{HOUSEKEEPING}/export-ending", "stock": f"{HOUSEKEEPING}/stock-ending"}
TAIL_BYTES = 20_000
WHOLE, CUT, UNKNOWN = b"line break", b"no line break", b"unknown"
# Files that start with these bytes are packed, binary or UTF-16.
NOT_TEXT = (*UNPACKERS, ZIP, OLD_OFFICE, PARQUET, b"\xff\xfe", b"\xfe\xff")


def _has_short_last_row(tail: bytes) -> bool:
    """Return whether a text's last row has fewer cells than each of the rows before it."""
    lines = [line for line in tail.decode(errors="replace").splitlines()[1:] if line.strip()]
    if len(lines) < 2:
        return False
    delimiter = max(DELIMITERS, key=lambda mark: min(line.count(mark) for line in lines[:-1]))
    *earlier, last = (len(next(csv.reader([line], delimiter=delimiter))) for line in lines)
    return last < min(earlier)


def _ending_of(path: str, by_cells: bool) -> bytes:
    """Return WHOLE if a text file ends in a line break, CUT if not, and UNKNOWN for other files.

    With `by_cells`, a last row that lacks cells counts as cut too.
    """
    if not os.path.isfile(path):  # a pipe can be read only once
        return UNKNOWN
    with open(path, "rb") as file:
        start = file.read(64)
        if not start or start.startswith(NOT_TEXT) or b"\0" in start:
            return UNKNOWN
        file.seek(max(file.seek(0, os.SEEK_END) - TAIL_BYTES, 0))
        tail = b"\n" * (not file.tell()) + file.read()  # so the first line is a part, or is empty
    return WHOLE if tail[-1:] in b"\r\n" and not (by_cells and _has_short_last_row(tail)) else CUT


def export_endings(sweep: Sweep, source: object) -> Endings:
    """Return how the files of the data and of the stock end; UNKNOWN unless they are local text.

    `source` stands in for data.path, unless it is None.
    """
    endings = {}
    for key in KEYS:
        path = getattr(sweep.data, key, None)
        if path is not None and (source is None or key == "stock"):
            path = sweep.beside(path)
        files = [] if path is None or "://" in path else local_files(path)
        found = {_ending_of(file, key == "stock") for file in files}
        endings[key] = CUT if CUT in found else WHOLE if WHOLE in found else UNKNOWN
    return endings


def cut_short(location: Location, endings: Endings) -> list[str]:
    """Return an alarm for each file that stops within a row, if its previous export did not."""
    return [
        f"The {'stock file' if key == 'stock' else 'file'} stops in the middle of a line or a "
        "row, so its last number may be cut short."
        for key, ending in endings.items()
        if ending == CUT and location.read(KEYS[key]) == WHOLE
    ]


def remember_endings(location: Location, endings: Endings) -> None:
    """Record how the exports that the cube now holds ended."""
    for key, ending in endings.items():
        if (location.read(KEYS[key]) or UNKNOWN) != ending:
            location.write(KEYS[key], ending)

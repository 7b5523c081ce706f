"""The rows of earlier exports, which the cube keeps under `data.history = "cube"`.

An export holds everything from its first time on, and replaces what earlier exports said of those
times. Each night adds one numbered part. The rows are kept as they were read, so the whole history
is prepared just as one file of it would be.
"""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from storage.cubes import cache
from storage.cubes.layout import Array
from storage.cubes.location import HOUSEKEEPING, Location
from storage.errors import InputError, listing
from storage.tables.joining import stacked
from storage.tables.records import Lines, Table
from tasks.prepare.named_series import label_text
from tasks.sweep.sections import FileData

FOLDER = f"{HOUSEKEEPING}/exports"
KEY = "rows"
NAME = "an earlier export"  # what a message calls the file of a row that the cube has kept
RECENT = 400  # a gap before tonight's rows is compared with those among this many latest days
# If one of these keys changes, rows that were read before cannot stand beside tonight's.
READING_KEYS = ("covariates", "side_columns", "truth", "keys", "only", "sign")


def _rows(table: Table, kept: Any) -> Table:
    """Return the table's rows that a mask marks, with only the series that those have."""
    lines = table.flat
    used, codes = np.unique(lines.series[kept], return_inverse=True)
    clock = None if lines.clock is None else lines.clock[kept]
    lines = Lines(lines.times[kept], clock, codes, lines.covariates[kept], lines.numbers[kept])
    keys = [table.keys[k] for k in used.tolist()] if table.keys else []
    return replace(table, lines=lines, keys=keys, values=table.values[kept], labels={})


def _reading(data: FileData) -> dict[str, Any]:
    return {key: getattr(data, key) for key in READING_KEYS}


def _save(location: Location, number: int, table: Table, reading: dict[str, Any]) -> None:
    lines = table.flat
    about = [table.utc, table.keys, table.key_names, table.columns, table.categories, reading]
    arrays: dict[str, Array] = {
        "about": np.frombuffer(json.dumps([lines.times.dtype.str, *about]).encode(), np.uint8),
        "times": lines.times.view(np.int64),
        **({} if lines.clock is None else {"clock": lines.clock.view(np.int64)}),
        "series": lines.series,
        "covariates": lines.covariates,
        "numbers": lines.numbers,
        "values": table.values,
    }
    cache.save(location, f"{FOLDER}/{number}", KEY, arrays)


def _load(location: Location, number: int) -> tuple[Table, dict[str, Any]] | None:
    """Return a part and the keys that it was read with, or None if it is damaged."""
    arrays = cache.load(location, f"{FOLDER}/{number}", KEY)
    if arrays is None:
        return None
    dtype, utc, keys, key_names, columns, categories, reading = json.loads(
        arrays["about"].tobytes()
    )
    clock = arrays["clock"].view(dtype) if "clock" in arrays else None
    times = arrays["times"].view(dtype)
    lines = Lines(times, clock, arrays["series"], arrays["covariates"], arrays["numbers"])
    keys = list(map(tuple, keys))
    return Table(
        lines, utc, keys, key_names, arrays["values"], columns, categories, [(0, NAME)]
    ), reading


def _numbers(location: Location) -> list[int]:
    names = location.children(FOLDER)
    return sorted(int(name) for name in names if name.isdecimal())


@dataclass(frozen=True)
class Export:
    """Tonight's table, and what it does to the parts that the cube keeps.

    Attributes:
        reading: The keys of [data] that it was read with.
        numbers: The numbers of the parts that the cube had.
        shortened: The parts that tonight's rows overlap, with the rows that they keep.
        superseded: The parts that keep no row.
        is_whole: Whether the cube had kept rows, and none of them was damaged.
        gap: A sentence if periods are missing before tonight's rows, and otherwise "".
    """

    table: Table
    reading: dict[str, Any]
    numbers: list[int]
    shortened: dict[int, Table]
    superseded: list[int]
    is_whole: bool
    gap: str

    def store(self, location: Location) -> None:
        """Add the table as the latest part, and then drop the older rows that it replaces.

        A reader drops those rows too, so a crash between the steps does no harm.
        """
        number = max(self.numbers, default=0) + 1
        if _numbers(location)[-1:] not in (self.numbers[-1:], [number]):
            raise InputError(f"Another run added an export to {location} meanwhile; run again.")
        _save(location, number, self.table, self.reading)
        for older, table in self.shortened.items():
            _save(location, older, table, self.reading)
        for older in self.superseded:
            location.delete(f"{FOLDER}/{older}")


def _gap(whole: Table, start: Array) -> str:
    """Return a sentence if tonight's rows start after a longer break than the kept rows have."""
    times = np.unique(whole.times[(whole.times < start) & ~np.isnan(whole.values).all(axis=1)])
    if len(times) < 2:
        return ""
    is_dated = times.dtype.kind == "M"
    recent = (
        times[times >= times[-1] - np.timedelta64(RECENT, "D")] if is_dated else times[-RECENT:]
    )
    longest = np.diff(times[-max(len(recent), 2) :]).max()
    if start - times[-1] <= 1.2 * longest:  # months differ in length
        return ""
    return (
        f"The cube's rows end at {label_text(times[-1])} and the file's start at "
        f"{label_text(start)}, so an export seems to be missing; run on that one first."
    )


def with_earlier_rows(table: Table, data: FileData, location: Location) -> tuple[Table, Export]:
    """Return the whole history, of the cube's rows and then tonight's, and the export to store."""
    if data.time is False:
        raise InputError('data.history = "cube" joins exports by their times; set data.time.')
    start, reading = table.lines.times.min(), _reading(data)
    numbers = _numbers(location)
    parts: list[Table] = []
    shortened, superseded, cut, damaged = {}, [], start, False
    for number in reversed(numbers):
        part, read_with = _load(location, number) or (None, reading)
        if part is None or part.times.dtype != start.dtype:
            damaged |= part is None
            superseded.append(number)
        elif not (kept := part.times < cut).any():
            superseded.append(number)
        elif damaged or read_with != reading:
            changed = listing(key for key in reading if read_with.get(key) != reading[key])
            fault = "are damaged" if damaged else f"were read with other {changed}"
            raise InputError(
                f"The rows that {location} keeps from before {label_text(cut)} {fault}; run once "
                "on an export of the whole history."
            )
        else:
            if not kept.all():
                shortened[number] = part = _rows(part, kept)
            parts.insert(0, part)
            cut = part.times.min()
    whole = stacked([*parts, table]) if parts else table
    gap = _gap(whole, start) if parts else ""
    return whole, Export(
        table, reading, numbers, shortened, superseded, bool(numbers) and not damaged, gap
    )

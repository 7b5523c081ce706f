"""Stores what each clean run recommended. A record is written once and never changed.

Record N is a few objects in one folder. `N.parquet` has the rows, `N.arrays` what is needed to
score them later, and `N.tables` any totals and sums. `N.json` describes them, and is written last:
that one write publishes the record.
"""

import hashlib
import json
from typing import Any

import numpy as np

from storage.cubes import cache
from storage.cubes.layout import Array
from storage.cubes.location import HOUSEKEEPING, Location

FOLDER = f"{HOUSEKEEPING}/published"


def _key(number: int, ending: str) -> str:
    return f"{FOLDER}/{number:06d}.{ending}"


def numbers(location: Location) -> list[int]:
    """Return the numbers of the records, oldest first."""
    stems = (name.removesuffix(".json") for name in location.children(FOLDER))
    return sorted(int(stem) for stem in stems if stem.isdecimal())


def add(
    location: Location,
    about: dict[str, Any],
    rows: bytes,
    arrays: dict[str, Array],
    tables: dict[str, bytes],
) -> int:
    """Publish a record, and return its number. `rows` and each of the `tables` are Parquet."""
    number = max(numbers(location), default=0) + 1
    checksum = hashlib.sha256(rows).hexdigest()
    location.write(_key(number, "parquet"), rows)
    cache.save(location, _key(number, "arrays"), checksum, arrays)
    if tables:
        as_arrays = {name: np.frombuffer(content, np.uint8) for name, content in tables.items()}
        cache.save(location, _key(number, "tables"), checksum, as_arrays)
    description = {**about, "number": number, "checksum": checksum}
    location.write(_key(number, "json"), json.dumps(description, indent=1).encode())
    return number


def read_description(location: Location, number: int) -> dict[str, Any] | None:
    """Return a record's description, or None if it is damaged or gone."""
    try:
        return dict(json.loads(location.read(_key(number, "json")) or b""))
    except ValueError:
        return None


def read_rows(location: Location, number: int, checksum: str) -> bytes | None:
    """Return a record's rows as Parquet, or None if they are damaged or gone."""
    rows = location.read(_key(number, "parquet")) or b""
    return rows if hashlib.sha256(rows).hexdigest() == checksum else None


def read_arrays(location: Location, number: int, checksum: str) -> dict[str, Array] | None:
    """Return a record's arrays, or None if they are damaged or gone."""
    return cache.load(location, _key(number, "arrays"), checksum)


def read_tables(location: Location, number: int, checksum: str) -> dict[str, bytes]:
    """Return a record's totals and sums as Parquet, by name; none if they are damaged or gone."""
    arrays = cache.load(location, _key(number, "tables"), checksum) or {}
    return {name: content.tobytes() for name, content in arrays.items()}


def keep_latest(location: Location, count: int) -> None:
    """Delete all but the latest `count` records, and what a stopped deletion left of older ones."""
    first_kept = min(numbers(location)[-count:], default=0)
    names = location.children(FOLDER)
    for name in sorted(names, key=lambda name: not name.endswith(".json")):
        stem = name.partition(".")[0]
        if stem.isdecimal() and int(stem) < first_kept:
            location.delete(f"{FOLDER}/{name}")

"""Keeps arrays beside a cube to save time. A stale or damaged entry counts as absent.

An entry is a four-byte checksum, a line of JSON that holds its key and describes its arrays, and
then the compressed arrays.
"""

import json
import math

import google_crc32c
import numpy as np
from numcodecs import blosc

from storage.cubes.layout import Array
from storage.cubes.location import HOUSEKEEPING, Location

FOLDER = f"{HOUSEKEEPING}/cache"


def save(location: Location, name: str, key: str, arrays: dict[str, Array]) -> None:
    """Write the arrays to the object `name`. `key` identifies what they were computed from."""
    parts = [
        blosc.compress(np.ascontiguousarray(array), b"lz4", 1, blosc.SHUFFLE)
        for array in arrays.values()
    ]
    descriptions = {
        variable: [array.dtype.str, array.shape, len(part)]
        for (variable, array), part in zip(arrays.items(), parts, strict=True)
    }
    body = b"".join([json.dumps([key, descriptions]).encode(), b"\n", *parts])
    location.write(name, google_crc32c.value(body).to_bytes(4) + body)


def _passes_checksum(content: bytes) -> bool:
    return len(content) > 4 and google_crc32c.value(content[4:]) == int.from_bytes(content[:4])


def is_intact(location: Location, name: str) -> bool:
    """Return whether there is an entry with this name, and it is not damaged."""
    return _passes_checksum(location.read(name) or b"")


def load(location: Location, name: str, key: str | None) -> dict[str, Array] | None:
    """Return the arrays saved under `name`, or None unless they are intact and have any `key`."""
    content = location.read(name) or b""
    if not _passes_checksum(content):
        return None
    start = content.index(b"\n", 4) + 1
    saved_key, descriptions = json.loads(content[4:start])
    if key not in (saved_key, None):
        return None
    arrays = {}
    for variable, (dtype, shape, size) in descriptions.items():
        raw = blosc.decompress(content[start : start + size]) if math.prod(shape) else b""
        arrays[variable] = np.frombuffer(raw, dtype).reshape(shape)
        start += size
    return arrays or None

"""Arrays kept beside a cube to save time. One that is stale or damaged is just not there."""

import json
import math

import google_crc32c
import numpy as np
from numcodecs import blosc

from storage.cubes.layout import Array
from storage.cubes.location import HOUSEKEEPING, Location

FOLDER = f"{HOUSEKEEPING}/cache"


def save(location: Location, name: str, key: str, arrays: dict[str, Array]) -> None:
    parts = [
        blosc.compress(np.ascontiguousarray(own), b"lz4", 1, blosc.SHUFFLE)
        for own in arrays.values()
    ]
    forms = {
        n: [own.dtype.str, own.shape, len(part)]
        for (n, own), part in zip(arrays.items(), parts, strict=True)
    }
    body = b"".join([json.dumps([key, forms]).encode(), b"\n", *parts])
    location.write(name, google_crc32c.value(body).to_bytes(4) + body)


def load(location: Location, name: str, key: str) -> dict[str, Array] | None:
    """What was saved under this name, if that was with this key."""
    content = location.read(name) or b""
    if len(content) < 5 or google_crc32c.value(content[4:]) != int.from_bytes(content[:4]):
        return None
    start = content.index(b"\n", 4) + 1
    saved, forms = json.loads(content[4:start])
    arrays = {}
    for variable, (dtype, shape, size) in forms.items() if saved == key else ():
        raw = blosc.decompress(content[start : start + size]) if math.prod(shape) else b""
        arrays[variable], start = np.frombuffer(raw, dtype).reshape(shape), start + size
    return arrays or None

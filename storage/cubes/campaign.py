"""A campaign's store: a list of points in its root, and an ordinary cube for each below it."""

import hashlib
import json
import math
import re
from dataclasses import dataclass
from typing import Any

from storage.cubes import root
from storage.cubes.address import location_of
from storage.cubes.groups import publish, read_attrs, write_attrs
from storage.cubes.location import Location
from storage.errors import InputError, redact

FORMAT_VERSION = 1
POINTS = "points"
LONGEST_NAME = 60


def _stored(value: Any) -> Any:
    """Return a value as the root keeps it: as strict JSON, and with no credential."""
    if isinstance(value, list):
        return [_stored(part) for part in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return redact(value) if isinstance(value, str) else value


def value_text(value: Any) -> str:
    """Write a varied value. Equal numbers, such as 4 and 4.0, have the same text."""
    if isinstance(value, list):
        return f"[{', '.join(map(value_text, value))}]"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return value if isinstance(value, str) else json.dumps(value)


@dataclass(frozen=True)
class Point:
    """One combination of the varied keys' `values`, whose cube is the folder `name` of POINTS."""

    name: str
    values: dict[str, Any]

    @classmethod
    def of(cls, values: dict[str, Any]) -> "Point":
        """Return the point with these values. Its name does not depend on the keys' order."""
        stored = {key: _stored(value) for key, value in values.items()}
        texts = sorted((key, value_text(value)) for key, value in stored.items())
        digest = hashlib.sha256(json.dumps(texts).encode()).hexdigest()[:10]
        words = "_".join(f"{key.partition('.')[2]}-{text}" for key, text in texts)
        return cls(f"{re.sub(r'[^A-Za-z0-9_.]+', '-', words)[:LONGEST_NAME]}_{digest}", stored)

    def __str__(self) -> str:
        return ", ".join(f"{key}={value_text(value)}" for key, value in self.values.items())

    def cube(self, store: Location) -> Location:
        """Return where the point's cube is."""
        return location_of(f"{store.url}/{POINTS}/{self.name}")


def read_points(store: Location) -> list[Point] | None:
    """Return the points of the campaign's latest run, or None if the place holds no campaign."""
    try:
        attrs = read_attrs(store, "") or {}
    except OSError:  # whoever opens the place as a cube says why it cannot be read
        return None
    if attrs.get("format") != root.CAMPAIGN_FORMAT:
        return None
    if attrs.get("format_version") != FORMAT_VERSION:
        raise InputError(f"{store} is a campaign of a later release; upgrade wpfsweep.")
    return [Point.of(values) for values in attrs["points"]]


def check_place(store: Location) -> None:
    """Refuse a place that is neither free nor a campaign."""
    if read_points(store) is None and root.peek(store) is not None:
        raise InputError(
            f"{store} is a single sweep's cube, and [vary] makes a campaign; name a new folder."
        )


def write_points(store: Location, points: list[Point]) -> None:
    """Record the campaign's points, and drop its summary, which was of the earlier ones."""
    attrs = {
        "format": root.CAMPAIGN_FORMAT,
        "format_version": FORMAT_VERSION,
        "points": [point.values for point in points],
    }
    write_attrs(store, "", attrs)
    store.delete(root.REPORT)
    store.clear("summary")
    publish(store)


def labels_of(points: list[Point]) -> dict[str, list[Any]]:
    """Return each varied key's label at each point: all numbers, or else all texts."""
    labels = {}
    for key in points[0].values:
        values = [point.values[key] for point in points]
        are_numbers = all(type(value) in (int, float) for value in values)
        labels[key] = values if are_numbers else [value_text(value) for value in values]
    return labels

"""The shape of a group: its labels, variables and chunks."""

import hashlib
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Region = tuple[slice, ...]  # a slice along each dimension of the cells
LONGEST_KEY = 100  # characters in the name of a method's folder
BAND_CELLS = 8_000_000  # the most cells whose status is read at once


@dataclass(frozen=True)
class Variable:
    """One array of a group."""

    dims: tuple[str, ...]
    dtype: str
    fill: Any
    attrs: dict[str, Any] = field(default_factory=dict)


@dataclass
class Layout:
    """A group's labels, variables, chunk sizes and attributes.

    In a method's group, the dimensions of `status` identify a cell, and a block is one chunk of it,
    or several that follow each other along the origins.
    """

    coords: dict[str, Array]
    variables: dict[str, Variable]
    chunks: dict[str, int] = field(default_factory=dict)  # a dimension not named is one chunk
    attrs: dict[str, Any] = field(default_factory=dict)

    @property
    def cell_dims(self) -> tuple[str, ...]:
        """Return the dimensions that identify a cell, from the series to the origin."""
        return self.variables["status"].dims

    def shape(self, name: str) -> tuple[int, ...]:
        """Return the shape of a variable."""
        return tuple(len(self.coords[dim]) for dim in self.variables[name].dims)

    def chunk(self, dim: str) -> int:
        """Return the length of a chunk along a dimension."""
        return self.chunks.get(dim) or max(len(self.coords[dim]), 1)

    def nbytes(self) -> int:
        """Return the size of all the variables in bytes, before compression."""
        return sum(
            math.prod(self.shape(name)) * np.dtype(variable.dtype).itemsize
            for name, variable in self.variables.items()
        )

    def _parts(self, dim: str, step: int, within: slice = slice(None)) -> list[slice]:
        """Cut a dimension, or the part of it `within` a slice, into slices of length `step`."""
        start, stop, _ = within.indices(len(self.coords[dim]))
        return [slice(k, min(k + step, stop)) for k in range(start, stop, step)]

    def regions(self, band: slice = slice(None)) -> Iterator[Region]:
        """Return the region of each chunk of cells, or of each in one band of series."""
        first, *rest = self.cell_dims
        parts = (self._parts(dim, self.chunk(dim)) for dim in rest)
        return itertools.product(self._parts(first, self.chunk(first), band), *parts)

    def band_region(self, band: slice) -> Region:
        """Return the region that covers all the cells of a band.

        Every slice has an explicit end, since an array is longer than its labels if a run stopped
        while growing it.
        """
        return (band, *(slice(0, size) for size in self.shape("status")[1:]))

    def bands(self) -> list[slice]:
        """Split the series into bands that hold whole blocks, and whose status fits in memory."""
        first, chunk = self.cell_dims[0], self.chunk(self.cell_dims[0])
        cells = chunk * math.prod(self.shape("status")[1:])
        return self._parts(first, chunk * max(BAND_CELLS // cells, 1))

    def labels_digest(self) -> str:
        """Return a fingerprint of the labels."""
        digest = hashlib.sha256()
        for dim, labels in sorted(self.coords.items()):
            plain = labels.astype(np.int64) if labels.dtype.kind == "M" else labels
            digest.update(repr((dim, plain.tolist())).encode())
        return digest.hexdigest()[:16]


def method_path(name: str) -> str:
    """Return the path of a method's group. Any name is escaped to one safe folder in the cube."""
    escaped = re.sub(
        r"^[._]|\.$|\.json$|[^A-Za-z0-9_.-]",
        lambda match: "".join(f"~{byte:02X}" for byte in match[0].encode()),
        name,
    )
    if len(escaped) > LONGEST_KEY:
        escaped = f"{escaped[: LONGEST_KEY - 17]}~{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return f"methods/{escaped}"


def in_band(band: slice, region: Region) -> Region:
    """Return a block's region, with its series counted from the start of its band."""
    return (slice(region[0].start - band.start, region[0].stop - band.start), *region[1:])


def power_of_two(most: int) -> int:
    """Return the largest power of two that does not exceed `most`, and at least 1."""
    return 1 << (max(int(most), 1).bit_length() - 1)


def split_at_multiples(rows: NDArray[np.int64], size: int) -> list[NDArray[np.int64]]:
    """Split rising rows into parts, at the multiples of `size`. No rows give no part."""
    return np.split(rows, np.flatnonzero(np.diff(rows // size)) + 1) if len(rows) else []


def as_slice(index: Any) -> Any:
    """Return consecutive indices as a slice, which copies nothing, and any other index as it is."""
    if isinstance(index, np.ndarray) and len(index) and (np.diff(index) == 1).all():
        return slice(int(index[0]), int(index[-1]) + 1)
    return index


def positions(labels: Array, within: Array) -> NDArray[np.int64]:
    """Return the index of each label in `within`, or -1 for a label that is not there."""
    if not len(within) or (labels.dtype.kind == "M") != (within.dtype.kind == "M"):
        return np.full(len(labels), -1)
    if labels.shape == within.shape and (labels == within).all():
        return np.arange(len(labels))
    order = np.argsort(within, kind="stable")
    candidates = order[np.minimum(np.searchsorted(within[order], labels), len(within) - 1)]
    return np.where(within[candidates] == labels, candidates, -1)

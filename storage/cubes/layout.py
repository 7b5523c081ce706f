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
Region = tuple[slice, ...]
LONGEST_KEY = 100
BAND_CELLS = 8_000_000


@dataclass(frozen=True)
class Variable:
    """An array of a group."""

    dims: tuple[str, ...]
    dtype: str
    fill: Any
    attrs: dict[str, Any] = field(default_factory=dict)


@dataclass
class Layout:
    """In a method's group, the dimensions of `status` are the cell's, and a chunk is a block."""

    coords: dict[str, Array]
    variables: dict[str, Variable]
    chunks: dict[str, int] = field(default_factory=dict)  # a dimension not named is one chunk
    attrs: dict[str, Any] = field(default_factory=dict)

    @property
    def cell_dims(self) -> tuple[str, ...]:
        return self.variables["status"].dims

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in self.variables[name].dims)

    def chunk(self, dim: str) -> int:
        return self.chunks.get(dim) or max(len(self.coords[dim]), 1)

    def nbytes(self) -> int:
        """The size before compression."""
        return sum(
            math.prod(self.shape(name)) * np.dtype(variable.dtype).itemsize
            for name, variable in self.variables.items()
        )

    def _parts(self, dim: str, step: int, within: slice = slice(None)) -> list[slice]:
        start, stop, _ = within.indices(len(self.coords[dim]))
        return [slice(k, min(k + step, stop)) for k in range(start, stop, step)]

    def regions(self, band: slice = slice(None)) -> Iterator[Region]:
        """The cells of each block; or of those in a band."""
        first, *rest = self.cell_dims
        parts = (self._parts(dim, self.chunk(dim)) for dim in rest)
        return itertools.product(self._parts(first, self.chunk(first), band), *parts)

    def band_region(self, band: slice) -> Region:
        """All its cells. An array may be longer than the labels, if a run stopped as it grew."""
        return (band, *(slice(0, size) for size in self.shape("status")[1:]))

    def bands(self) -> list[slice]:
        """Runs of series that hold whole blocks, and whose status fits in memory."""
        first, chunk = self.cell_dims[0], self.chunk(self.cell_dims[0])
        cells = chunk * math.prod(self.shape("status")[1:])
        return self._parts(first, chunk * max(BAND_CELLS // cells, 1))

    def digest(self) -> str:
        """A fingerprint of the labels."""
        digest = hashlib.sha256()
        for dim, labels in sorted(self.coords.items()):
            plain = labels.astype(np.int64) if labels.dtype.kind == "M" else labels
            digest.update(repr((dim, plain.tolist())).encode())
        return digest.hexdigest()[:16]


def method_path(name: str) -> str:
    """The group of a method. Any name gives one safe folder inside the cube."""
    escaped = re.sub(
        r"^[._]|\.$|\.json$|[^A-Za-z0-9_.-]",
        lambda match: "".join(f"~{byte:02X}" for byte in match[0].encode()),
        name,
    )
    if len(escaped) > LONGEST_KEY:
        escaped = f"{escaped[: LONGEST_KEY - 17]}~{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return f"methods/{escaped}"


def in_band(band: slice, region: Region) -> Region:
    """A block's cells, counted from the start of its band."""
    return (slice(region[0].start - band.start, region[0].stop - band.start), *region[1:])


def power_of_two(most: int) -> int:
    """The largest that is no more than this, and at least 1."""
    return 1 << (max(int(most), 1).bit_length() - 1)


def as_slice(index: Any) -> Any:
    """A run of successive places as a slice, which copies nothing; any other index as it is."""
    if isinstance(index, np.ndarray) and len(index) and (np.diff(index) == 1).all():
        return slice(int(index[0]), int(index[-1]) + 1)
    return index


def positions(labels: Array, within: Array) -> NDArray[np.int64]:
    """Where each label stands in `within`, or -1."""
    if not len(within) or (labels.dtype.kind == "M") != (within.dtype.kind == "M"):
        return np.full(len(labels), -1)
    order = np.argsort(within, kind="stable")
    found = order[np.minimum(np.searchsorted(within[order], labels), len(within) - 1)]
    return np.where(within[found] == labels, found, -1)

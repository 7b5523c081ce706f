"""Limits the size of one file, and reads its bytes within that limit."""

from collections.abc import Callable, Iterator
from typing import IO

from storage.errors import InputError

MAX_BYTES = 4_000_000_000  # of one file, unpacked
MAX_CELLS = 200_000_000
SPLIT = "split it over several sweeps"

Opener = Callable[[], IO[bytes]]
# Called with a size, a reader yields the file from its start, in parts of that size.
Reader = Callable[[int], Iterator[bytes]]


def _refuse_size(name: str, limit: int, unit: str, remedy: str = SPLIT) -> None:
    raise InputError(f"{name} holds more than {limit:,} {unit}; {remedy}.")


def check_bytes(size: int, name: str) -> None:
    """Refuse a file that has more bytes than the limit."""
    if size > MAX_BYTES:
        _refuse_size(name, MAX_BYTES, "bytes")


def check_cells(count: int, name: str, remedy: str = SPLIT) -> None:
    """Refuse a table that has more cells than the limit."""
    if count > MAX_CELLS:
        _refuse_size(name, MAX_CELLS, "cells", remedy)


def limited_reader(opener: Opener, name: str) -> Reader:
    """Return a reader that refuses the file as soon as it passes the limit."""

    def read(size: int) -> Iterator[bytes]:
        total = 0
        with opener() as file:
            if isinstance(stated := getattr(file, "size", None), int):  # a remote file has one
                check_bytes(stated, name)
            while part := file.read(size):
                total += len(part)
                check_bytes(total, name)
                yield part

    return read


def read_all(opener: Opener, name: str) -> bytes:
    """Return the whole of a file that is within the limit."""
    return b"".join(limited_reader(opener, name)(1 << 28))

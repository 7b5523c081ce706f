"""Arrow columns. One whose cells repeat is kept as narrow codes into its distinct cells."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Codes = NDArray[np.signedinteger[Any]]

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", ".", "..", "-", "--"]
) | {"?", ":", "\N{EN DASH}", "\N{EM DASH}"}


def code_type(count: int) -> Any:
    """The narrowest type that numbers this many things."""
    return np.min_scalar_type(-max(count, 1))


def is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def is_coded(column: Any) -> bool:
    return isinstance(column, pa.DictionaryArray)


def _coded(cells: Any, codes: Codes) -> Any:
    return pa.DictionaryArray.from_arrays(pa.array(codes), cells, safe=False)


def constant_column(text: str, rows: int) -> Any:
    """Return a column that holds the same text in every row."""
    return _coded(pa.array([text], pa.string()), np.zeros(rows, np.int8))


class CodedParts:
    """Gathers the parts of a coded column, each of which has distinct cells of its own."""

    def __init__(self) -> None:
        self._cells: list[Any] = []
        self._codes: list[Codes] = []

    def extend(self, parts: Iterable[Any]) -> None:
        for part in parts:
            self._cells.append(part.dictionary)
            self._codes.append(part.indices.to_numpy().astype(code_type(len(part.dictionary))))

    def joined(self) -> Any:
        """The whole column. The parts are let go."""
        merged = pc.dictionary_encode(pa.concat_arrays([pa.array([], pa.string()), *self._cells]))
        renumber = merged.indices.to_numpy().astype(code_type(len(merged.dictionary)))
        starts = np.cumsum([0, *map(len, self._cells)])
        parts = [
            renumber[start:].take(own) for start, own in zip(starts, self._codes, strict=False)
        ]
        self._cells, self._codes = [], []
        return _coded(merged.dictionary, np.concatenate([renumber[:0], *parts]))


def filtered(column: Any, mask: NDArray[np.bool_]) -> Any:
    """The marked rows. A coded column forgets the cells that only the others had."""
    if not is_coded(column):
        return column.filter(pa.array(mask))
    codes = column.indices.to_numpy()[mask]
    used = np.zeros(len(column.dictionary), bool)
    used[codes] = True
    renumber = (np.cumsum(used) - 1).astype(codes.dtype)
    return _coded(column.dictionary.filter(pa.array(used)), renumber[codes])


def distinct(column: Any) -> tuple[Any, Codes]:
    """The column's distinct cells as trimmed text, and which of them each row holds."""
    if not is_coded(column):
        column = pc.dictionary_encode(pc.fill_null(column.cast(pa.string()), ""))
        if isinstance(column, pa.ChunkedArray):
            column = column.combine_chunks()
    return pc.utf8_trim_whitespace(column.dictionary), column.indices.to_numpy()


def is_missing(texts: Any) -> NDArray[np.bool_]:
    """Which trimmed texts stand for no value."""
    found = pc.is_in(pc.utf8_lower(texts), pa.array(sorted(MISSING), texts.type))
    return np.asarray(found.to_numpy(zero_copy_only=False))


def is_filled(column: Any) -> NDArray[np.bool_]:
    """Which cells hold more than spaces."""
    if is_coded(column):
        filled = is_filled(column.dictionary)
        return np.ones(len(column), bool) if filled.all() else filled[column.indices.to_numpy()]
    if is_text(column):
        column = pc.fill_null(column, "")
        return np.asarray(pc.and_not(pc.not_equal(column, ""), pc.utf8_is_space(column)))
    return np.asarray(column.is_valid()) if column.null_count else np.ones(len(column), bool)


def combine(parts: list[tuple[Codes, int]]) -> tuple[Codes, NDArray[np.int64]]:
    """Number the combinations of several columns' codes, each given with its count, in order.

    Returns each row's number, and each combination's codes as a row.
    """
    codes, table = parts[0][0], np.arange(parts[0][1])[:, None]
    for own, count in parts[1:]:
        size = len(table) * count
        joint = codes.astype(code_type(size + 1))
        joint *= count
        joint += own
        if size <= 4 * len(joint):
            seen = np.zeros(size, bool)
            seen[joint] = True
            found = np.flatnonzero(seen)
            codes = (np.cumsum(seen) - 1).astype(code_type(len(found)))[joint]
        else:
            found, codes = np.unique(joint, return_inverse=True)
            found = found.astype(np.int64)
        table = np.column_stack([table[found // count], found % count])
    return codes, table

"""Works on Arrow columns.

A column whose cells repeat is kept "coded": as its distinct cells, and for each row a narrow
integer code that says which of them the row holds.
"""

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
    """Return the narrowest signed integer type that can hold the codes 0 to `count` - 1."""
    return np.min_scalar_type(-max(count, 1))


def is_text(column: Any) -> bool:
    """Return whether a column is plain, uncoded text."""
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def is_coded(column: Any) -> bool:
    """Return whether a column is kept as codes into its distinct cells."""
    return isinstance(column, pa.DictionaryArray)


def _coded(cells: Any, codes: Codes) -> Any:
    return pa.DictionaryArray.from_arrays(pa.array(codes), cells, safe=False)


def constant_column(text: str, rows: int) -> Any:
    """Return a column that holds the same text in every row."""
    return _coded(pa.array([text], pa.string()), np.zeros(rows, np.int8))


class CodedParts:
    """Gathers a coded column in parts, each of which has its own distinct cells."""

    def __init__(self) -> None:
        self._cells: list[Any] = []
        self._codes: list[Codes] = []

    def extend(self, parts: Iterable[Any]) -> None:
        """Add parts, which are Arrow dictionary arrays, to the end of the column."""
        for part in parts:
            self._cells.append(part.dictionary)
            self._codes.append(part.indices.to_numpy().astype(code_type(len(part.dictionary))))

    def joined(self) -> Any:
        """Return the whole coded column, and release the parts."""
        merged = pc.dictionary_encode(pa.concat_arrays([pa.array([], pa.string()), *self._cells]))
        renumber = merged.indices.to_numpy().astype(code_type(len(merged.dictionary)))
        starts = np.cumsum([0, *map(len, self._cells)])
        parts = [
            renumber[start:].take(codes) for start, codes in zip(starts, self._codes, strict=False)
        ]
        self._cells, self._codes = [], []
        return _coded(merged.dictionary, np.concatenate([renumber[:0], *parts]))


def filtered(column: Any, mask: NDArray[np.bool_]) -> Any:
    """Return the rows that the mask marks. A coded column drops the cells that they do not use."""
    if not is_coded(column):
        return column.filter(pa.array(mask))
    codes = column.indices.to_numpy()[mask]
    used = np.zeros(len(column.dictionary), bool)
    used[codes] = True
    renumber = (np.cumsum(used) - 1).astype(codes.dtype)
    return _coded(column.dictionary.filter(pa.array(used)), renumber[codes])


def distinct(column: Any) -> tuple[Any, Codes]:
    """Return a column's distinct cells as trimmed text, and each row's code into them."""
    if not is_coded(column):
        column = pc.dictionary_encode(pc.fill_null(column.cast(pa.string()), ""))
        if isinstance(column, pa.ChunkedArray):
            column = column.combine_chunks()
    return pc.utf8_trim_whitespace(column.dictionary), column.indices.to_numpy()


def is_missing(texts: Any) -> NDArray[np.bool_]:
    """Return a mask of the texts that stand for no value. They must be trimmed already."""
    missing = pc.is_in(pc.utf8_lower(texts), pa.array(sorted(MISSING), texts.type))
    return np.asarray(missing.to_numpy(zero_copy_only=False))


def is_filled(column: Any) -> NDArray[np.bool_]:
    """Return a mask of the cells that hold more than spaces."""
    if is_coded(column):
        filled = is_filled(column.dictionary)
        return np.ones(len(column), bool) if filled.all() else filled[column.indices.to_numpy()]
    if is_text(column):
        column = pc.fill_null(column, "")
        return np.asarray(pc.and_not(pc.not_equal(column, ""), pc.utf8_is_space(column)))
    return np.asarray(column.is_valid()) if column.null_count else np.ones(len(column), bool)


def combine(parts: list[tuple[Codes, int]]) -> tuple[Codes, NDArray[np.int64]]:
    """Number the combinations of several columns' codes, in sorted order.

    Each of `parts` is a column's codes, as (row,), and its number of distinct cells. Return each
    row's combination, as (row,), and the codes of each combination, as (combination, column).
    """
    codes, first_count = parts[0]
    combinations = np.arange(first_count)[:, None]
    for column_codes, count in parts[1:]:
        size = len(combinations) * count
        joint = codes.astype(code_type(size + 1))
        joint *= count
        joint += column_codes
        if size <= 4 * len(joint):
            seen = np.zeros(size, bool)
            seen[joint] = True
            present = np.flatnonzero(seen)
            codes = (np.cumsum(seen) - 1).astype(code_type(len(present)))[joint]
        else:
            present, codes = np.unique(joint, return_inverse=True)
            present = present.astype(np.int64)
        combinations = np.column_stack([combinations[present // count], present % count])
    return codes, combinations

"""Arrays with labelled axes, shown to DuckDB as tables that are read a part at a time.

DuckDB hands a table the columns and the filter that a query needs. Arrow says which labels that
filter rules out, so only the chunks that may hold a wanted row are read.
"""

import math
from collections.abc import Callable, Iterator
from itertools import product
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as arrow
from pyarrow.fs import LocalFileSystem

from storage.cubes.layout import Array, split_at_multiples
from wpfmodels.arrays import Bools, Ints

ROWS_AT_ONCE = 1_000_000
LABELS_IN_RANGE = 128
Axes = dict[str, dict[str, Any]]  # by dimension, the Arrow arrays that label it, by column
# Given places along each dimension and some columns' names, it returns which of those rows exist,
# and the columns. Each array broadcasts to the places' shape.
Reader = Callable[[dict[str, Ints], list[str]], tuple[Bools, dict[str, Array]]]


def _possible(field: Any, ranges: list[tuple[Any, Any]], condition: Any) -> Bools:
    """Return whether a row whose `field` lies in each (low, high) range may meet the condition."""
    column = arrow.field(field.name)
    guarantees = [
        column == low if low == high else (column >= low) & (column <= high) for low, high in ranges
    ]
    schema, expression = condition
    names = [f"/{k}" for k in range(len(ranges))]  # no such file is ever opened
    parts = arrow.FileSystemDataset.from_paths(
        names, schema, arrow.IpcFileFormat(), LocalFileSystem(), guarantees
    )
    return np.isin(names, [part.path for part in parts.get_fragments(expression)])


def may_match(schema: Any, name: str, labels: Any, expression: Any) -> Bools:
    """Return which labels of a column the filter does not rule out."""
    if expression is None or name not in str(expression) or labels.null_count:
        return np.ones(len(labels), bool)
    distinct, field, condition = labels.unique().sort(), schema.field(name), (schema, expression)
    parts = [distinct[k : k + LABELS_IN_RANGE] for k in range(0, len(distinct), LABELS_IN_RANGE)]
    in_range = _possible(field, [(part[0], part[-1]) for part in parts], condition)
    left = pa.concat_arrays([labels[:0], *(parts[k] for k in np.flatnonzero(in_range))])
    kept = left.filter(_possible(field, [(label, label) for label in left], condition))
    return np.asarray(pc.is_in(labels, kept))


class Streamed(arrow.Dataset):
    """A table whose rows are made as DuckDB asks for them. To write one, define `parts`."""

    def __init__(self, schema: Any) -> None:
        self._schema = schema

    @property
    def schema(self) -> Any:
        """Return the columns' names and types."""
        return self._schema

    def parts(self, names: list[str], expression: Any) -> Iterator[Any]:
        """Yield Arrow tables with these columns. Rows that the filter rules out may be absent."""
        raise NotImplementedError

    def scanner(self, columns: list[str] | None = None, filter: Any = None, **_: Any) -> Any:
        """Return what DuckDB takes the rows from."""
        wanted = columns or self._schema.names
        words = "" if filter is None else str(filter)
        needed = [
            n for n in self._schema.names if n in wanted or n in words or not n.isidentifier()
        ]

        def batches() -> Iterator[Any]:
            for part in self.parts(needed, filter):
                yield from (
                    (part if filter is None else part.filter(filter)).select(wanted).to_batches()
                )

        schema = pa.schema([self._schema.field(name) for name in wanted])
        return SimpleNamespace(
            to_reader=lambda: pa.RecordBatchReader.from_batches(schema, batches())
        )


class Grid(Streamed):
    """A table with a row for each combination of its axes' labels.

    `types` are those of the columns that `read` gives. `chunks` has the lengths in which axes are
    stored, and `constants` the columns that have one value.
    """

    def __init__(
        self,
        axes: Axes,
        types: dict[str, Any],
        read: Reader,
        chunks: dict[str, int],
        constants: dict[str, Any],
    ) -> None:
        self._axes, self._types, self._read, self._chunks = axes, types, read, chunks
        self._constants = {name: pa.array([value]) for name, value in constants.items()}
        labels = {name: own for axis in axes.values() for name, own in axis.items()}
        fields = {name: own.type for name, own in (self._constants | labels).items()}
        super().__init__(pa.schema(fields | types))

    def _pieces(self, places: dict[str, Ints]) -> Iterator[dict[str, Ints]]:
        """Cut the places into pieces of whole chunks, along as few axes as will do."""
        size, by_axis = math.prod(map(len, places.values())), []
        for dim, own in places.items():
            chunk, others = self._chunks.get(dim, 1), size // len(own)
            pieces = [own]
            if size > ROWS_AT_ONCE:
                pieces = split_at_multiples(own, max(ROWS_AT_ONCE // (others * chunk), 1) * chunk)
            by_axis.append(pieces)
            size = others * max(map(len, pieces))
        return (dict(zip(places, piece, strict=True)) for piece in product(*by_axis))

    def parts(self, names: list[str], expression: Any) -> Iterator[Any]:
        def wanted(axis: dict[str, Any]) -> Ints:
            masks = [may_match(self.schema, n, labels, expression) for n, labels in axis.items()]
            return np.flatnonzero(np.all(masks, axis=0))

        places = {dim: wanted(axis) for dim, axis in self._axes.items()}
        if not all(map(len, places.values())) or not len(wanted(self._constants)):
            return
        for piece in self._pieces(places):
            shape = tuple(map(len, piece.values()))
            exists, arrays = self._read(piece, [name for name in names if name in self._types])
            kept = np.broadcast_to(exists, shape)
            columns = {
                name: pa.array(np.broadcast_to(values, shape)[kept], from_pandas=True).cast(
                    self._types[name]
                )
                for name, values in arrays.items()
            }
            for index, axis in zip(np.ix_(*piece.values()), self._axes.values(), strict=True):
                for name in axis.keys() & set(names):
                    columns[name] = axis[name].take(np.broadcast_to(index, shape)[kept])
            for name in self._constants.keys() & set(names):
                columns[name] = pa.repeat(self._constants[name][0], int(kept.sum()))
            yield pa.table(columns)

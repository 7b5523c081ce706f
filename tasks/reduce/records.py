"""A summary's records by column, in a seventh of the room that dicts would take.

A record is one row of the summary: the figures of one method in one comparison, at one horizon or
averaged over all. None stands for a figure that is undefined.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from storage.cubes.layout import Array
from wpfmodels.arrays import Floats, Ints

Record = dict[str, Any]
SETTING = "parameters"  # the one field whose values are dicts
AT_ONCE = 4096  # records that are made together, when they are gone through


def _column(name: str, values: list[Any]) -> Array:
    """Return floats with NaN for None, or else objects, of which equal settings are one."""
    if all(value is None or type(value) is float for value in values):
        return np.array(values, float)
    if name == SETTING:
        distinct: dict[str, Any] = {}
        values = [distinct.setdefault(repr(value), value) for value in values]
    return np.fromiter(values, object, len(values))


def _as_objects(column: Array) -> Array:
    """Return a column as Python's objects, with None for NaN."""
    if column.dtype == object:
        return column
    return np.where(np.isnan(column), np.array(None), column.astype(object))


@dataclass(frozen=True, eq=False)
class Records(Sequence[Record]):
    """A sequence of records. Each is made anew when it is asked for.

    Attributes:
        columns: Each field's values, as (record,).
        fields: (record,): the names of the fields that each record has, in their order.
    """

    columns: dict[str, Array]
    fields: Array

    @classmethod
    def of(cls, records: list[Record]) -> "Records":
        """Return these records, held by column."""
        distinct: dict[tuple[str, ...], tuple[str, ...]] = {}
        fields = (distinct.setdefault(names, names) for names in map(tuple, records))
        by_record = np.fromiter(fields, object, len(records))
        names = dict.fromkeys(name for names in distinct for name in names)
        return cls({n: _column(n, [record.get(n) for record in records]) for n in names}, by_record)

    @classmethod
    def joined(cls, parts: list["Records"]) -> "Records":
        """Return the records of all the parts, which give up their columns one at a time."""
        columns = {}
        for name in dict.fromkeys(name for part in parts for name in part.columns):
            pieces = [part.columns.pop(name, np.full(len(part), np.nan)) for part in parts]
            is_mixed = any(piece.dtype == object for piece in pieces)
            columns[name] = np.concatenate(list(map(_as_objects, pieces)) if is_mixed else pieces)
        return cls(columns, np.concatenate([part.fields for part in parts]))

    def __len__(self) -> int:
        return len(self.fields)

    @overload
    def __getitem__(self, index: int) -> Record: ...

    @overload
    def __getitem__(self, index: slice | Ints) -> "Records": ...

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, int):
            return next(iter(self[np.array([index])]))
        return Records({n: column[index] for n, column in self.columns.items()}, self.fields[index])

    def __iter__(self) -> Iterator[Record]:
        for start in range(0, len(self), AT_ONCE):
            part = self[start : start + AT_ONCE]
            values = {name: _as_objects(column).tolist() for name, column in part.columns.items()}
            if SETTING in values:
                values[SETTING] = list(map(dict, values[SETTING]))
            for k, names in enumerate(part.fields):
                yield {name: values[name][k] for name in names}

    def numbers(self, name: str) -> Floats:
        """Return one field as floats, with NaN for None."""
        return np.asarray(self.columns[name], float)

"""What every format is read into, before numbers and dates are understood."""

import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal, SupportsInt

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, PositiveInt

from storage.errors import SHOWN

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", ".", "..", "-", "--"]
) | {"?", "\N{EN DASH}", "\N{EM DASH}"}


class ReadOptions(BaseModel):
    """The keys of [data] that say how to read a table. docs/input.md describes them."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    time: str | Literal[False] | None = None
    series: str | None = None
    columns: list[str] | None = Field(None, min_length=1)
    truth: str | None = None
    encoding: str | None = None
    delimiter: str | None = Field(None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    header_row: PositiveInt | None = None
    sheet: str | None = None
    day_first: bool | None = None
    date_format: str | None = None


@dataclass
class Ledger:
    """Everything that was dropped, filled or assumed on the way in."""

    counts: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def count(self, what: str, number: SupportsInt) -> None:
        if int(number):
            self.counts[what] += int(number)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def lines(self) -> list[str]:
        """Every count, and the first notes; the cube keeps them all."""
        lines = [f"{what}: {number:,}" for what, number in self.counts.items()]
        more = f'And {len(self.notes) - SHOWN:,} more notes, in the cube\'s attribute "input".'
        return lines + self.notes[:SHOWN] + [more] * (len(self.notes) > SHOWN)


@dataclass
class Sheet:
    """Named columns, as text or as the types that their source gave them."""

    name: str
    header: list[str]
    columns: list[Any]  # Arrow arrays
    rows: NDArray[np.int64]  # each row's number as the user sees it
    any_locale: bool = False  # nothing about the format says that the decimal mark is a point

    def where(self, row: int, column: int) -> str:
        name = repr(self.header[column]) if self.header[column] else str(column + 1)
        return f"{self.name}, row {self.rows[row]}, column {name}"

    def keep(self, mask: NDArray[np.bool_]) -> None:
        self.columns = [column.filter(pa.array(mask)) for column in self.columns]
        self.rows = self.rows[mask]


def plain(name: object) -> str:
    """A name without differences of case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


def is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def distinct(column: Any) -> tuple[Any, NDArray[np.int32]]:
    """The column's distinct cells as trimmed text, and which of them each row holds."""
    encoded = pc.dictionary_encode(pc.fill_null(column.cast(pa.string()), ""))
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.combine_chunks()
    return pc.utf8_trim_whitespace(encoded.dictionary), encoded.indices.to_numpy()


def is_missing(texts: Any) -> NDArray[np.bool_]:
    """Which trimmed texts stand for no value."""
    found = pc.is_in(pc.utf8_lower(texts), pa.array(sorted(MISSING), texts.type))
    return np.asarray(found.to_numpy(zero_copy_only=False))

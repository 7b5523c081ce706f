"""The sheet that every format is read into, the options and the ledger."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Any, Literal, SupportsInt

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, field_validator, model_validator

from storage.errors import SHOWN, InputError, suggest
from storage.tables.columns import MISSING, constant_column, filtered

Names = Annotated[list[str], Field(min_length=1)]
PEEK = 50  # the number of cells by which a column is first judged
FILE, FOLDER = "file", "folder"  # keys that a file's path gives, unless a column has that name


class NoRowsError(InputError):
    """A file has no rows of data. Beside files that have some, it is only left out."""


class ReadOptions(BaseModel):
    """The keys of [data] that say how to read a table.

    Attributes:
        time: The time column, which is found automatically where it is obvious; or a list of
            columns, such as a year, a month and a day, or a date and an hour. `false` takes the
            rows as they come, oldest first.
        series: One or several columns: an independent series per combination of their texts. A
            file's path can give them too.
        columns: The targets. By default every column of numbers; others are left out and named.
        covariates: Numbers, flags and categories that are known in advance. Rows after the last
            value give the covariates of coming periods. An empty cell is unknown, except in a
            column of categories, where it is a category of its own.
        layout: "across" if each row is a series and time runs over the columns, or else "down".
        truth: For regimes: a column that is 0 where the regime is truly calm.
        decimal: `5.324` or `5,324` and nothing to tell them apart. In a comma-separated file the
            point is the decimal mark.
        encoding: A file that is not Unicode is read as cp1252 if its words look Western, and else
            as chardet says. A few Central European names can pass for Western.
        sheet: A workbook has several tables.
        delimiter, header_row: The guess was wrong. `header_row = 0` means that there is none.
        day_first, date_format: They settle `01/02/2020` where no day is above 12. Dates with dots
            are read day first. If there are more than twelve dates and one of the two numbers never
            changes, that number is the day.
        sentinels: -99.99, -999, 9999 and the like are missing where they lie far outside a column's
            range. A list names the codes, and `false` keeps them all.
        available, unavailable: A column that says whether the item could be bought.
        fill_down: The columns whose labels are filled down, as under merged cells; `[]` fills none.
        keep_totals: Keep the rows that look like totals.
        only: Keep only the rows that have these texts in these columns: `only = { "Entry Type" =
            ["Sale"] }`.
        sign: "as_given"; "flipped" turns every sign, so a return becomes negative; "outflows" takes
            the negative values for sales, and counts the rest as 0.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    time: str | Names | Literal[False] | None = None
    series: str | Names | None = None
    columns: Names | None = None
    covariates: list[str] = []
    truth: str | None = None
    available: str | None = None
    unavailable: str | None = None
    item_columns: list[str] = Field(default=[], exclude=True)  # those that [problem] names
    layout: Literal["down", "across"] | None = None
    fill_down: list[str] | None = None
    keep_totals: bool = False
    only: dict[str, Names] = {}
    sign: Literal["as_given", "flipped", "outflows"] = "as_given"
    sentinels: list[float] | None = None
    encoding: str | None = None
    delimiter: str | None = Field(default=None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    header_row: NonNegativeInt | None = None
    sheet: str | None = None
    day_first: bool | None = None
    date_format: str | None = None

    @field_validator("columns", "covariates", "fill_down", mode="before")
    @classmethod
    def _one_name(cls, names: Any) -> Any:
        return [names] if isinstance(names, str) else names

    @field_validator("only", mode="before")
    @classmethod
    def _one_text(cls, texts: Any) -> Any:
        if not isinstance(texts, dict):
            return texts
        return {
            name: each if isinstance(each, list) else [str(each)] for name, each in texts.items()
        }

    @field_validator("sentinels", mode="before")
    @classmethod
    def _one_code_or_none(cls, codes: Any) -> Any:
        return [] if codes is False else [codes] if type(codes) in (int, float) else codes

    @model_validator(mode="after")
    def _one_availability(self) -> "ReadOptions":
        if self.available is not None and self.unavailable is not None:
            raise ValueError("available and unavailable say the same thing; give one")
        return self

    @property
    def availability(self) -> list[str]:
        """Return a list of the one column, if any, that says when an item could be bought."""
        return [name for name in (self.available, self.unavailable) if name is not None]

    @property
    def side_columns(self) -> list[str]:
        """Return the columns of numbers that are not covariates, but are stored after them."""
        return [*self.availability, *self.item_columns]

    @property
    def periods_are_numbered(self) -> bool | None:
        """Return True if the periods are stated to be numbered, False if dated, or else None.

        These options state neither. A subclass that knows the calendar overrides this.
        """
        return None

    @property
    def zone(self) -> str | None:
        """Return the time zone of local times. A subclass that knows it overrides this."""
        return None

    @property
    def keys(self) -> list[str]:
        """Return the names of the columns that name a series."""
        return [self.series] if isinstance(self.series, str) else self.series or []


@dataclass
class Ledger:
    """Records all that was dropped, filled or assumed while the data was read.

    `chosen` holds the keys of [data] that would state what was assumed. `assumptions` are
    the notes that go with every forecast, and `warnings` those that go with every summary.
    `left_out` has the reason for each series that is not in the sweep, and `wild` a record of each
    wild value. `shut` has, by series, the steps ahead at which nothing can be bought. `unfinished`
    has the share that the rows cover of a last period that was left out, by its label.
    """

    counts: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    chosen: dict[str, Any] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    wild: list[dict[str, Any]] = field(default_factory=list)
    shut: dict[str, list[int]] = field(default_factory=dict)
    unfinished: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._noted = set(self.notes)

    def count(self, what: str, number: SupportsInt) -> None:
        """Add `number` to the count of `what`. A zero makes no entry."""
        if int(number):
            self.counts[what] += int(number)

    def note(self, text: str) -> None:
        """Add a note, unless the ledger has it already."""
        if text not in self._noted:
            self._noted.add(text)
            self.notes.append(text)

    def warn_with_every_answer(self, text: str) -> None:
        """Add a warning that goes with every summary, and with every forecast too."""
        self.warnings.append(text)
        self.assumptions.append(text)

    def absorb(self, other: "Ledger") -> None:
        """Add another ledger's counts, chosen keys and notes to this ledger."""
        self.counts.update(other.counts)
        self.chosen.update(other.chosen)
        for text in other.notes:
            self.note(text)

    def absorb_all(self, other: "Ledger") -> None:
        """Add all that a ledger of other series holds to this ledger, and say nothing twice."""
        self.absorb(other)
        self.assumptions[:] = dict.fromkeys([*self.assumptions, *other.assumptions])
        self.warnings[:] = dict.fromkeys([*self.warnings, *other.warnings])
        self.wild += other.wild
        self.left_out |= other.left_out
        self.shut |= other.shut
        self.unfinished |= other.unfinished

    def copy(self) -> "Ledger":
        """Return a copy that can be added to without changing this ledger."""
        return Ledger(*(getattr(self, part.name).copy() for part in fields(self)))

    def lines(self) -> list[str]:
        """Return the lines to show: all counts, warnings and assumptions, and the first notes.

        The cube keeps all the notes.
        """
        lines = [f"{what}: {number:,}" for what, number in self.counts.items()]
        more = f'And {len(self.notes) - SHOWN:,} more notes, in the cube\'s attribute "input".'
        lines += [*dict.fromkeys([*self.warnings, *self.assumptions]), *self.notes[:SHOWN]]
        return [*lines, more] if len(self.notes) > SHOWN else lines


@dataclass
class Sheet:
    """A file's named columns, as text or in the types that the source gave them."""

    name: str
    header: list[str]
    columns: list[Any]  # Arrow arrays
    rows: NDArray[np.int32]  # each row's number as the user sees it
    any_locale: bool = False  # nothing about the format says that the decimal mark is a point
    overflow: tuple[int, int] | None = None  # the first row wider than the header, and its width
    path_cells: dict[str, str] = field(default_factory=dict)  # what the file's path says, by name

    def with_path_columns(self, names: Iterable[str]) -> "Sheet":
        """Return a copy with a column for each of these names that only the file's path gives."""
        header, columns = list(self.header), list(self.columns)
        if wanted := set(map(normalized_name, names)):
            for name, text in self.path_cells.items():
                if normalized_name(name) in wanted and normalized_name(name) not in map(
                    normalized_name, self.header
                ):
                    header.append(name)
                    columns.append(constant_column(text, len(self.rows)))
        return replace(self, header=header, columns=columns)

    def where(self, row: int, column: int) -> str:
        """Return the file, row and column of a cell, for a message."""
        name = repr(self.header[column]) if self.header[column] else str(column + 1)
        return f"{self.name}, row {self.rows[row]}, column {name}"

    def text(self, row: int, column: int) -> str:
        """Return a cell as trimmed text, which is empty for a null."""
        value = self.columns[column][row].as_py()
        return "" if value is None else str(value).strip()

    def peek(self, column: int) -> list[str]:
        """Return those of a column's first cells that are not missing."""
        texts = self.columns[column][:PEEK].cast("string").to_pylist()
        return [text.strip() for text in texts if text and normalized_name(text) not in MISSING]

    def find(self, name: str, key: str) -> int:
        """Return the position of the column called `name`, and refuse if there is not just one.

        `key` is the key of [data] that names the column, or "problem", for the error message.
        """
        matches = [c for c, heading in enumerate(self.header) if heading == name]
        matches = matches or [
            c
            for c, heading in enumerate(self.header)
            if normalized_name(heading) == normalized_name(name)
        ]
        matches = matches or [c for c in range(len(self.header)) if self.title(c) == name]
        if len(matches) > 1:
            raise InputError(
                f"{self.name} has {len(matches)} columns called {name!r}; rename them."
            )
        if not matches:
            partitions = [key for key in self.path_cells if key not in (FILE, FOLDER)]
            hint = suggest(name, [*filter(None, self.header), *partitions])
            key = "[problem]" if key == "problem" else f"data.{key}"
            raise InputError(f"{self.name} has no column {name!r}, which {key} names. {hint}")
        return matches[0]

    def title(self, column: int) -> str:
        """Return a column's name, or a name such as column_3 if it has none."""
        return self.header[column] or f"column_{column + 1}"

    def keep(self, mask: NDArray[np.bool_]) -> None:
        """Keep only the rows that the mask marks, in place."""
        self.columns = [filtered(column, mask) for column in self.columns]
        self.rows = self.rows[mask]


def normalized_name(name: object) -> str:
    """Return a name in a form that ignores differences of case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()

"""Reads numbers as people write them, with separators, currencies and percent signs."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from storage.errors import InputError
from storage.tables.columns import Codes, distinct, is_coded, is_missing, is_text
from storage.tables.sheet import Ledger, Sheet

CURRENCY = r"(?:[A-Z]{1,2})?[$€£¥₹₩₽₺]|USD|EUR|GBP|JPY|CHF|NZD|AUD|CAD|CNY|SEK|NOK|DKK|kr\.?|zł"
NUMBER = re.compile(
    rf"'?(?P<open>\()?(?P<sign>[-+]?)\s*(?P<before>{CURRENCY})?\s*(?P<inner>[-+]|\()?\s*"
    r"(?P<digits>\d[\d.,\s'\u2019]*|[.,]\d+)(?:[eE](?P<power>[-+]?\d{1,9}))?"
    rf"\s*(?P<after>%|{CURRENCY})?\s*(?P<close>[-)])?"
)
GROUPED = r"[1-9]\d{0,2}(?:[%s\s'\u2019]\d{2,3})*[%s\s'\u2019]\d{3}"
# For each decimal mark, the digits that are a number when the other mark separates thousands.
VALID = {
    mark: re.compile(rf"(?:\d*|{GROUPED % (other, other)})(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


@dataclass
class Numbers:
    """A column read as numbers, with NaN where a cell is missing or no number.

    Attributes:
        cells: The value of each row, or of each distinct cell if there are `codes`.
        faults: A mask of the `cells` whose text is neither missing nor a finite number.
        codes: (row,): each row's index into `cells`, if the column is coded.
    """

    cells: NDArray[Any]
    faults: NDArray[np.bool_]
    codes: Codes | None = None

    def by_row(self) -> NDArray[Any]:
        """Return the values, as (row,), in whatever type the cells have."""
        return self.cells if self.codes is None else self.cells[self.codes]

    @cached_property
    def values(self) -> NDArray[np.float64]:
        """Return the values as floats, as (row,)."""
        return self.by_row().astype(np.float64, copy=False)

    @cached_property
    def bad(self) -> NDArray[np.bool_]:
        """Return a mask of the rows whose cell is neither missing nor a finite number."""
        return self.faults if self.codes is None else self.faults[self.codes]

    def mostly_valid(self) -> bool:
        """Return whether the column has numbers, and at least as many as it has bad cells."""
        valid = np.count_nonzero(~np.isnan(self.values))
        return bool(valid > 0 and valid >= np.count_nonzero(self.bad))


def _match(text: str) -> re.Match[str] | None:
    """Match a text against NUMBER. Return None if it fails, or if its brackets do not pair."""
    text = unicodedata.normalize("NFKC", text)
    match = NUMBER.fullmatch(text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-"))
    if match and ("(" in (match["open"], match["inner"])) != (match["close"] == ")"):
        return None
    return match


def _possible_marks(match: re.Match[str] | None) -> list[str]:
    """Return the decimal marks under which the matched digits are a number."""
    return [mark for mark in VALID if match and VALID[mark].fullmatch(match["digits"].strip())]


def looks_numeric(text: str) -> bool:
    """Return whether the text is a number under either decimal mark."""
    return bool(_possible_marks(_match(text)))


def _value(match: re.Match[str] | None, mark: str) -> float:
    """Return the matched number under this decimal mark, or NaN if it is no number."""
    if match is None or mark not in _possible_marks(match):
        return np.nan
    digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(",", ".")
    power = int(match["power"] or 0)
    if match["after"] == "%":
        power -= 2
    negative = "-" in (match["sign"], match["inner"]) or match["close"]
    return float(f"{'-' if negative else ''}{digits}e{power}")


def _plain_numbers(column: Any) -> Numbers | None:
    """Read a typed column, or text of plain numbers, quickly. Return None for any other text."""
    if is_coded(column):
        cells, codes = _plain_numbers(column.dictionary), column.indices.to_numpy()
        return cells and Numbers(cells.cells, cells.faults, codes)
    if pa.types.is_integer(column.type) and not column.null_count:
        return Numbers(np.asarray(column), np.zeros(len(column), bool))
    if not (
        is_text(column) or pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    ):
        return Numbers(np.full(len(column), np.nan), np.ones(len(column), bool))
    for attempt in range(2):
        try:
            column[:100].cast(pa.float64(), safe=False)
            values = np.asarray(column.cast(pa.float64(), safe=False), dtype=np.float64)
        except pa.ArrowInvalid:
            if attempt == 0:
                column = pc.utf8_trim_whitespace(column)
                column = pc.if_else(is_missing(column), None, column)
        else:
            return Numbers(np.where(np.isinf(values), np.nan, values), np.isinf(values))
    return None


def _may_be_grouped(column: Any) -> bool:
    """Return whether a column of text has points, all of which could separate thousands."""
    column = column.dictionary if is_coded(column) else column
    if not is_text(column):
        return False
    pointed = column.filter(pc.match_substring(column, "."))
    return bool(
        pc.all(pc.match_substring_regex(pointed, r"^\W*([1-9]\d{0,2}\.\d{3})?\s*$")).as_py()
    )


class _MatchedColumn:
    """Matches each distinct cell of a column of text against NUMBER, once.

    `votes` counts, for each decimal mark, the distinct cells that are a number only under it.
    """

    def __init__(self, column: Any) -> None:
        texts, self.codes = distinct(column)
        self.texts, self.missing = texts.to_pylist(), is_missing(texts)
        self.matches = [_match(text) for text in self.texts]
        self.votes: Counter[str] = Counter()
        self.doubtful = None  # the code of the first cell that the two marks read differently
        for k, match in enumerate(self.matches):
            marks = _possible_marks(match)
            if len(marks) == 1:
                self.votes[marks[0]] += 1
            elif match and marks and self.doubtful is None and re.search("[.,]", match["digits"]):
                self.doubtful = k

    def row_of(self, code: int) -> int:
        """Return the first row that holds the distinct cell with this code."""
        return int(np.argmax(self.codes == code))

    def read(self, mark: str) -> Numbers:
        """Return the column's numbers under this decimal mark."""
        values = np.array([_value(match, mark) for match in self.matches], float)
        values[np.isinf(values)] = np.nan
        return Numbers(values, np.isnan(values) & ~self.missing, self.codes)


def read_numbers(
    sheet: Sheet, columns: list[int], decimal: str | None, ledger: Ledger | None
) -> dict[int, Numbers]:
    """Read these columns as numbers, and return them by their positions.

    Unless `decimal` gives the decimal mark, the sheet's own cells decide it. Without a ledger, the
    columns' currencies and percent signs are not checked.
    """
    fast = {c: _plain_numbers(sheet.columns[c]) for c in columns}
    matched = {c: _MatchedColumn(sheet.columns[c]) for c in columns if fast[c] is None}
    if (
        decimal == ","
        or (sheet.any_locale and any(_may_be_grouped(sheet.columns[c]) for c in columns))
        or any(candidate.votes or candidate.doubtful is not None for candidate in matched.values())
    ):
        texts = [c for c in columns if is_text(sheet.columns[c]) or is_coded(sheet.columns[c])]
        rest = [c for c in texts if c not in matched]
        matched.update({c: _MatchedColumn(sheet.columns[c]) for c in rest})
    overall = sum((column.votes for column in matched.values()), Counter[str]())
    results = {c: numbers for c, numbers in fast.items() if numbers is not None}
    for c, column in matched.items():
        votes = column.votes or overall
        mark = decimal or (votes.most_common(1)[0][0] if votes else None)
        if mark is None and column.doubtful is not None:
            text, row = column.texts[column.doubtful], column.row_of(column.doubtful)
            if sheet.any_locale:
                raise InputError(
                    f"{sheet.where(row, c)}: {text!r} could have a decimal mark or a thousands "
                    'separator; set data.decimal to "." or ",".'
                )
            if "," in text and ledger:
                ledger.note(
                    'Commas in numbers were read as thousands; if not, set data.decimal = ",".'
                )
        results[c] = column.read(mark or ".")
        if ledger and results[c].mostly_valid():
            _check_units(sheet, c, column, ledger)
    return results


def refuse_bad(sheet: Sheet, c: int, numbers: Numbers, key: str | None) -> None:
    """Refuse a column that has a cell that is no number, and name the first such cell.

    `key` is the key of [data] from which the user could remove the column, if there is one.
    """
    if numbers.faults.any():
        row = int(np.argmax(numbers.bad))
        remedy = f", or leave the column out of data.{key}" if key else ""
        raise InputError(
            f"{sheet.where(row, c)}: {sheet.text(row, c)!r} is not a finite number; "
            f"mend the cell{remedy}."
        )


def _check_units(sheet: Sheet, c: int, column: _MatchedColumn, ledger: Ledger) -> None:
    """Refuse a column that mixes currencies or percentages, and note any percentages."""
    units: dict[str, int] = {}
    for k, match in enumerate(column.matches):
        if match and (unit := match["before"] or match["after"]):
            units.setdefault(unit, k)
    if len(units) > 1:
        first, second = list(units)[:2]
        raise InputError(
            f"{sheet.where(column.row_of(units[second]), c)}: {column.texts[units[second]]!r} is "
            f"in {second} and other cells are in {first}; convert them to one unit."
        )
    if "%" in units:
        ledger.note("Percentages were read as fractions: 5% is 0.05.")

"""Reads covariates, which may be numbers, flags or categories."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from storage.tables.columns import MISSING, distinct
from storage.tables.numbers import Numbers, read_numbers, refuse_bad
from storage.tables.sheet import Ledger, Sheet, normalized_name

FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "t", "ja", "oui", "wahr", "1"), 1.0),
    **dict.fromkeys(("false", "no", "n", "f", "nein", "non", "falsch", "0"), 0.0),
    **dict.fromkeys(MISSING, np.nan),
}
MOST_CODES = 12  # a mostly numeric column with more distinct values is not read as categories


def category_code(text: str) -> float:
    """Return a category's code. It depends on the text alone, so new categories change no code."""
    return float(int.from_bytes(hashlib.sha256(normalized_name(text).encode()).digest()[:6]))


def is_flag(texts: list[str]) -> bool:
    """Return whether every text says yes or no, or is missing."""
    return all(normalized_name(text) in FLAGS for text in texts)


def read_amounts(sheet: Sheet, c: int, decimal: str | None, ledger: Ledger) -> NDArray[np.float64]:
    """Return a column of numbers, or of yes and no as 1 and 0. Any other text is refused."""
    numbers = read_numbers(sheet, [c], decimal, ledger)[c]
    values, categories = read_covariate(sheet, c, numbers)
    if categories is not None:
        refuse_bad(sheet, c, numbers, None)
    return values


def read_covariate(
    sheet: Sheet, c: int, numbers: Numbers
) -> tuple[NDArray[np.float64], list[str] | None]:
    """Return a covariate's values, as (row,), and its texts if it is a column of categories.

    Among categories, a blank cell is a category too.
    """
    if not numbers.bad.any():
        return numbers.values, None
    cells, codes = distinct(sheet.columns[c])
    texts = cells.to_pylist()
    if is_flag(texts):
        return np.array([FLAGS[normalized_name(text)] for text in texts])[codes], None
    if numbers.mostly_valid() and len(np.unique(numbers.values)) > MOST_CODES:
        refuse_bad(sheet, c, numbers, "covariates")
    return np.array([category_code(text) for text in texts])[codes], texts

"""Recognises a header whose names are periods: dates, years, or counts such as d_1."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from storage.tables.dates import looks_like_date
from storage.tables.year_parts import YEARS, are_consecutive, parts_of_numbers

COUNTED = re.compile(r"(\D{0,12}?)(\d{1,8})(?:\.0|e0| \[YR\d+\])?")
R_DATE = re.compile(r"^X(?=\d+[._]\d+)")  # R puts an X before a name that starts with a digit
PERIOD_PREFIX = re.compile(r"(d|day|w|wk|week|m|month|q|t|p|per|period|y|yr|year)[-_. ]?")
DOTTED = r"\d{1,3}\.\d{4}|\d{4}\.\d{2,3}"  # as 12.2023 and 2023.12
FEWEST = 3  # the fewest like names that can be periods
# The shapes of names that are not a prefix and a count.
DATE_SHAPE = "/date"
DOTTED_SHAPE = "/dotted"


@dataclass(frozen=True)
class PeriodColumns:
    """The columns of a header that are periods.

    Attributes:
        places: The position of each such column.
        labels: The date or the number in each column's name.
        dated: Whether the labels are dates or years, and not a mere count.
        named: Whether the names say that they are periods, as a date or "week 1" does.
    """

    places: list[int]
    labels: list[str]
    dated: bool
    named: bool


def _shape(cell: str) -> tuple[str | None, str]:
    """Return a name's shape, which like names share, and its label.

    The shape of "d_12" is its prefix "d_", and its label is "12". A name that cannot be a period
    has the shape None.
    """
    cell = R_DATE.sub("", cell)
    if looks_like_date(cell):
        return DATE_SHAPE, cell
    if re.fullmatch(DOTTED, cell):
        return DOTTED_SHAPE, cell
    counted = COUNTED.fullmatch(cell)
    return (counted[1].lower(), counted[2]) if counted else (None, cell)


def _are_dates(numbers: list[str]) -> bool:
    """Return whether the numbers are all years, or years followed by a month, week or day."""
    return {len(text) for text in numbers} in ({4}, {6}, {7}, {8}) and all(
        YEARS[0] <= int(text[:4]) < YEARS[1] and int(text[4:6] or 1) <= 53 for text in numbers
    )


def period_columns(names: list[str]) -> PeriodColumns | None:
    """Return the largest set of like names as periods, or None if they are not periods.

    Names that are plain numbers must run in the order of time, forwards or backwards.
    """
    shapes = [_shape(name) for name in names]
    usual = Counter(shape for shape, _ in shapes if shape is not None).most_common(1)
    if not usual or usual[0][1] < FEWEST:
        return None
    prefix = usual[0][0]
    places = [c for c, (shape, _) in enumerate(shapes) if shape == prefix]
    labels = [shapes[c][1] for c in places]
    if prefix == DATE_SHAPE:
        return PeriodColumns(places, labels, dated=True, named=True)
    if prefix == DOTTED_SHAPE:
        parts = parts_of_numbers(np.array(labels, float))
        once_each = len(set(labels)) == len(labels)
        are_periods = parts is not None and once_each and are_consecutive(parts)
        return PeriodColumns(places, labels, dated=True, named=True) if are_periods else None
    steps = np.diff([int(label) for label in labels])
    if _are_dates(labels) and len(prefix) <= 5 and ((steps > 0).all() or (steps < 0).all()):
        return PeriodColumns(places, labels, dated=True, named=True)
    if (steps == 1).all() or (steps == -1).all():
        named = bool(PERIOD_PREFIX.fullmatch(prefix))
        return PeriodColumns(places, labels, dated=False, named=named)
    return None

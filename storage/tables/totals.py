"""The rows of a pivot table that only add up other rows.

A row such as `North Total`, with no label to its right, is left out. A row that only has a word
such as "total", or lacks its last label, is left out if it is the sum of the rows beside it. So an
item called `Total Care` stays. Where time runs across and each group's row is the sum of the rows
under it, the groups become a column called `group`. `keep_totals` turns all this off.

The first columns are filled down if the table has subtotals, or if only that tells its rows apart.
`init` takes a blank for 0 in a grid that has hardly a 0, if the grid has totals, or its counts are
small or often blank.
"""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from storage.errors import InputError
from storage.tables.columns import distinct, is_filled
from storage.tables.numbers import read_numbers
from storage.tables.sheet import Sheet, normalized_name

Mask = NDArray[np.bool_]
TOTAL_WORDS = (
    r"(?:grand |sub-? ?|sous-)?tota(?:ls?|le|al)(?: g[eé]n[eé]ral| complessivo| geral)?|eindtotaal"
    r"|sum|(?:gesamt|zwischen)?summe|(?:gesamt|teil)?ergebnis|gesamt"
)
TOTAL = re.compile(rf"(?:{TOTAL_WORDS}):?|mean|average")
TOTAL_WORD = re.compile(rf"\b(?:{TOTAL_WORDS})\b:?")
TOTALS_LEFT_OUT = "rows of totals left out"  # as the ledger counts them
ROUNDING = 0.005  # the share by which a total may differ from the sum of its rounded parts
FEWEST_AMOUNTS = 3  # with fewer that are not 0, a row may equal a sum by chance


def is_total(text: str) -> bool:
    """Return whether a label or a heading says "total", and nothing more."""
    return TOTAL.fullmatch(normalized_name(text)) is not None


def ends_in_total(sheet: Sheet) -> bool:
    """Return whether the sheet's last row is labelled as a total."""
    return len(sheet.rows) > 2 and is_total(sheet.text(len(sheet.rows) - 1, 0))


def amounts_of(sheet: Sheet, places: list[int], decimal: str | None) -> NDArray[np.float64]:
    """Return these columns as (row, column), with NaN for a cell that holds no number."""
    try:
        numbers = read_numbers(sheet, places, decimal, None)
    except InputError:  # a doubtful mark, which is refused later if the column is used
        numbers = read_numbers(sheet, places, ",", None)
    return np.reshape([numbers[c].values for c in places], (len(places), len(sheet.rows))).T


def summed_runs(
    amounts: NDArray[np.float64], order: Iterable[int], suspects: Mask, known: Mask
) -> dict[int, int]:
    """Return each suspect row that is the sum of the rows just before it, with the first of them.

    "Before" is meant in the given `order` of the rows. A run starts at the first row or after a
    total, whether that is `known` already or found here. Totals add nothing to a run.
    """
    running = np.zeros(amounts.shape[1])
    starts: list[tuple[int, int]] = []  # each run's first row, and the count of parts before it
    sums_before: list[NDArray[np.float64]] = []
    sizes_before: list[float] = []
    runs: dict[int, int] = {}
    parts, starts_run = 0, True
    for row in order:
        own = np.nan_to_num(amounts[row])
        if suspects[row] and not known[row] and own.any():
            slack = ROUNDING * np.abs(own).sum()
            near = np.abs(running.sum() - np.array(sizes_before) - own.sum()) <= slack
            for k in np.flatnonzero(near).tolist():
                error = np.abs(running - sums_before[k] - own).sum()
                if error <= (slack if parts - starts[k][1] > 1 else 1e-6 * slack):
                    runs[row] = starts[k][0]
        if known[row] or row in runs:
            starts_run = True
            continue
        if starts_run:
            starts.append((row, parts))
            sums_before.append(running)
            sizes_before.append(running.sum())
        running, parts, starts_run = running + own, parts + 1, False
    return runs


def _by_label(sheet: Sheet, labels: list[int]) -> tuple[Mask, Mask]:
    """Return the rows that have a word such as "total", and those whose labels prove a total.

    The proof is a label such as "Grand Total", or "North Total" in a column that also has "North",
    with no label to its right.
    """
    worded, proven = np.zeros((2, len(sheet.rows)), bool)
    is_last_label = np.ones(len(sheet.rows), bool)
    for c in reversed(labels):
        cells, codes = distinct(sheet.columns[c])
        texts = [normalized_name(text) for text in cells.to_pylist()]
        has_word = np.array([TOTAL_WORD.search(text) is not None for text in texts])[codes]
        groups = {"", *texts}
        names_group = np.array([TOTAL_WORD.sub("", text).strip(" -:") in groups for text in texts])
        worded |= has_word
        if c != labels[-1]:
            proven |= has_word & names_group[codes] & is_last_label
        is_last_label &= ~is_filled(sheet.columns[c])
    return worded, proven


def total_rows(sheet: Sheet, labels: list[int], amounts: NDArray[np.float64], across: bool) -> Mask:
    """Return a mask of a pivot table's totals and subtotals. `amounts` is (row, column).

    A row that only looks like a total, by a word or by lacking its last label, must also add up.
    So an item that is called "Total Care" stays.
    """
    suspects, totals = _by_label(sheet, labels)
    rows = range(len(sheet.rows))
    if across:
        suspects |= ~is_filled(sheet.columns[labels[-1]])
    else:  # there a row has too few numbers for a sum to prove much, unless it is of all the rows
        suspects[:-1] = False
        suspects[-1] = ends_in_total(sheet)
    for order in (rows, rows[::-1]):
        found = list(summed_runs(amounts, order, suspects, totals)) if suspects.any() else []
        sizes = np.count_nonzero(np.nan_to_num(amounts[found]), axis=1)
        if not across or sizes.max(initial=0) >= FEWEST_AMOUNTS:
            totals[found] = True
    return totals

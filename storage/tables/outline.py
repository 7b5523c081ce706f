"""Outlines made plain: every row gets all its labels, and rows of totals are left out.

In an outline, as a pivot table or merged cells give, a label stands only in its group's first row.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from storage.errors import listing
from storage.tables.columns import combine, distinct, is_filled
from storage.tables.numbers import looks_numeric
from storage.tables.periods import period_columns
from storage.tables.sheet import Ledger, ReadOptions, Sheet, normalized_name
from storage.tables.time_words import part_of
from storage.tables.totals import (
    TOTALS_LEFT_OUT,
    Mask,
    amounts_of,
    ends_in_total,
    is_total,
    summed_runs,
    total_rows,
)

MOST_LABELS = 8  # only this many of the first columns can be an outline's labels
FEWEST_BLANKS = 0.25  # the share of rows that lack the first label, in an outline without totals
GROUP = "group"  # the name of the column that is made of a compact pivot table's headings


def _holds_labels(sheet: Sheet, c: int, options: ReadOptions) -> bool:
    """Return whether a column holds text or times, or is named as a key."""
    name = sheet.header[c]
    if part_of(name) or normalized_name(name) in map(normalized_name, options.keys):
        return True
    cells = sheet.peek(c)
    return 2 * sum(map(looks_numeric, cells)) < len(cells)


def _labels_down(sheet: Sheet, options: ReadOptions) -> list[int]:
    """Return the first columns, up to the end of the first run of those that hold labels."""
    count = 0
    for c in range(min(len(sheet.header) - 1, MOST_LABELS)):
        if _holds_labels(sheet, c, options):
            count = c + 1
        elif count:
            break
    return list(range(count))


def _latest_filled(column: pa.Array) -> NDArray[np.intp]:
    """Return, for each row, the nearest row at or above it whose cell is filled."""
    return np.maximum.accumulate(np.where(is_filled(column), np.arange(len(column)), 0))


def _repeats(columns: list[pa.Array], kept: Mask) -> int:
    """Return how many of the kept rows have the same cells as another before them."""
    parts = [(codes[kept], len(cells)) for cells, codes in map(distinct, columns)]
    return int(kept.sum()) - len(np.unique(combine(parts)[0]))


def _outer_columns(
    sheet: Sheet, labels: list[int], kept: Mask, has_totals: bool, options: ReadOptions
) -> list[int]:
    """Return the first columns if their blanks stand for the label above, and else none.

    They do if the sheet has totals, or if only filling them tells the `kept` rows apart.
    """
    complete = (c for c, column in enumerate(sheet.columns) if is_filled(column)[kept].all())
    count = next(complete, 0)
    if not 0 < count <= min(len(labels), len(sheet.header) - 2):
        return []
    outer = list(range(count))
    given = map(normalized_name, [*(options.columns or ()), *options.covariates])
    if set(given) & {normalized_name(sheet.header[c]) for c in outer}:
        return []
    filled, codes = is_filled(sheet.columns[0]), distinct(sheet.columns[0])[1]
    said_twice = (filled[1:] & (codes[1:] == codes[:-1])).any()
    if not filled[0] or said_twice:
        return []
    if has_totals:
        return outer
    if (~filled[kept]).mean() < FEWEST_BLANKS:
        return []
    before = sheet.columns[: max(count + 1, len(labels))]
    after = [column.take(_latest_filled(column)) for column in before[:count]] + before[count:]
    return outer if 10 * _repeats(after, kept) < _repeats(before, kept) else []


def _with_groups(sheet: Sheet, amounts: NDArray[np.float64], totals: Mask) -> bool:
    """Give a compact pivot table a column of its groups, and return whether the sheet is one.

    It has one column of labels, in which each group's row stands above the rows that it sums.
    Those group rows are marked in `totals`.
    """
    rows = len(sheet.rows)
    known = np.append(totals[:-1], totals[-1] or ends_in_total(sheet))
    runs = summed_runs(amounts, range(rows - 1, -1, -1), ~known, known)
    if 0 not in runs or len(runs) < 2:
        return False
    paths: list[list[str]] = [[] for _ in range(rows)]
    for heading, last in sorted(runs.items()):
        for path in paths[heading + 1 : last + 1]:
            path.append(sheet.text(heading, 0))
    totals |= known
    totals[list(runs)] = True
    sheet.header = [GROUP, *sheet.header]
    sheet.columns = [pa.array(["/".join(path) for path in paths]), *sheet.columns]
    return True


def _rows_without_series(sheet: Sheet, options: ReadOptions) -> tuple[list[int], Mask, Mask]:
    """Return the columns of labels, and masks of the totals and of the headings without values."""
    totals, headings = np.zeros((2, len(sheet.rows)), bool)
    periods = period_columns(sheet.header) if options.layout != "down" else None
    across = periods is not None and periods.named and not options.time
    is_pivot = not is_filled(sheet.columns[0]).all() or ends_in_total(sheet)
    if periods and across:
        labels, places = list(range(min(periods.places[0], MOST_LABELS))), periods.places
        is_pivot |= is_total(sheet.header[-1])
        is_pivot |= len(labels) == 1 and len(distinct(sheet.columns[0])[0]) < len(sheet.rows)
    else:
        labels = _labels_down(sheet, options) if is_pivot else []
        places = list(range(len(labels), len(sheet.header)))
    if not is_pivot or not labels:
        return [], totals, headings
    if len(labels) > 1:
        headings = ~is_filled(sheet.columns[labels[-1]])
        for c in places:
            headings &= ~is_filled(sheet.columns[c])
    amounts = amounts_of(sheet, places if across or ends_in_total(sheet) else [], options.decimal)
    totals = total_rows(sheet, labels, amounts, across)
    may_be_compact = across and len(labels) == 1 and not options.keep_totals
    if may_be_compact and _with_groups(sheet, amounts, totals):
        return [], totals, headings
    return labels, totals, headings & ~totals


def _flatten(sheet: Sheet, options: ReadOptions, ledger: Ledger) -> bool:
    """Fill labels down and drop totals, in place, and return whether there were any."""
    labels, totals, headings = _rows_without_series(sheet, options)
    kept = ~totals & ~headings
    if options.fill_down is not None:
        outer = [sheet.find(name, "fill_down") for name in options.fill_down]
    else:
        has_subtotals = bool(totals[:-1].any())
        outer = _outer_columns(sheet, labels, kept, has_subtotals, options) if labels else []
        if outer:
            ledger.chosen["fill_down"] = [sheet.title(c) for c in outer]
            ledger.note(
                f"An empty cell of {listing(map(sheet.title, outer))} was read as the label above "
                "it; if it is not, set data.fill_down = []."
            )
    if options.keep_totals:
        kept, totals = ~headings, np.zeros_like(totals)
    if totals.any():
        ledger.count(TOTALS_LEFT_OUT, totals.sum())
        ledger.note(
            f"These rows of {sheet.name} are totals, and were left out: "
            f"{listing(sheet.rows[totals])}; to keep them, set data.keep_totals = true."
        )
    for c in outer:
        column = sheet.columns[c]
        ledger.count("empty labels filled from above", (~is_filled(column) & kept).sum())
        sheet.columns[c] = column.take(_latest_filled(column))
    if outer:
        ledger.count("headings without values left out", headings.sum())
        sheet.keep(kept)
    elif totals.any():
        sheet.keep(~totals)
    return bool(outer or totals.any())


def flatten_outline(sheet: Sheet, options: ReadOptions, ledger: Ledger) -> None:
    """Fill an outline's labels down and drop its totals, in place. Any other sheet stays as is."""
    used = [
        c
        for c, name in enumerate(sheet.header)
        if name or c >= MOST_LABELS or is_filled(sheet.columns[c]).any()
    ]
    header, columns = [sheet.header[c] for c in used], [sheet.columns[c] for c in used]
    flat = replace(sheet, header=header, columns=columns)  # margins would hide the labels
    if _flatten(flat, options, ledger):
        sheet.header, sheet.columns, sheet.rows = flat.header, flat.columns, flat.rows

"""Trims blank rows, repeated headers, notes and any second table from a sheet."""

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from storage.errors import InputError
from storage.tables.columns import MISSING, is_coded, is_filled, is_text
from storage.tables.dates import looks_like_date
from storage.tables.header import is_value
from storage.tables.sheet import Ledger, NoRowsError, Sheet, normalized_name

EDGE = 6  # the number of columns at each end by which a row is judged
MOST_BREAKS = 2000  # the most gaps that are checked for a second table


def _edge_columns(sheet: Sheet) -> list[int]:
    """Return the positions of the first few columns and of the last few that have names."""
    named = [c for c, name in enumerate(sheet.header) if name] or [0]
    return sorted({*range(min(EDGE, len(sheet.header))), *named[-EDGE:]})


def _edge_cells(sheet: Sheet, row: int) -> list[str]:
    return [sheet.text(row, c) for c in _edge_columns(sheet)]


def _repeated_headers(sheet: Sheet) -> NDArray[np.bool_]:
    """Return a mask of the rows that repeat the header, as when exports are pasted together."""
    repeated = np.ones(len(sheet.rows), bool)
    named = [c for c in _edge_columns(sheet) if sheet.header[c]]
    if all(is_value(sheet.header[c]) for c in named):
        return ~repeated
    for c in named:
        column = sheet.columns[c]
        cells = column.dictionary if is_coded(column) else column
        if not is_text(cells):
            return np.zeros_like(repeated)
        same = np.asarray(pc.fill_null(pc.equal(cells, sheet.header[c]), False))
        if not same.any():
            return np.zeros_like(repeated)
        repeated &= same[column.indices.to_numpy()] if is_coded(column) else same
    return repeated


def _starts_anew(sheet: Sheet, last: int, row: int) -> bool:
    """Return whether a new table starts under the repeated header at `row`.

    It does if its times are of another kind than in `last`, the row of data before it, or if they
    start again from the first time.
    """
    first, before, after = (sheet.text(k, 0) for k in (0, last, row + 1))
    if before.isdecimal() and after.isdecimal() and abs(len(before) - len(after)) > 1:
        return True
    if before.isdecimal() != after.isdecimal():
        return True
    return after == first and all(
        is_value(cell) or normalized_name(cell) in MISSING for cell in _edge_cells(sheet, row + 1)
    )


def _second_table(
    sheet: Sheet, cell_counts: NDArray[np.int16], repeated: NDArray[np.bool_]
) -> int | None:
    """Return the row at which the first table ends if a second table follows, or else None.

    That row starts a gap of blank rows and titles that another header follows. `cell_counts` has
    the number of filled cells in each row, and `repeated` marks the repeated headers.
    """
    sparse = cell_counts <= 1
    for end in (np.flatnonzero(sparse[:-2] & ~sparse[1:-1]) + 1)[:MOST_BREAKS].tolist():
        if cell_counts[end - 1] and not any(_edge_cells(sheet, end - 1)[:1]):
            end -= 1  # a header whose first column has no name, over one of values
        start = end
        while start and sparse[start - 1] and not any(map(is_value, _edge_cells(sheet, start - 1))):
            start -= 1
        if start in (0, end):
            continue
        if repeated[end]:
            if cell_counts[start:end].any() or _starts_anew(sheet, start - 1, end):
                return start
            continue
        pairs = zip(_edge_cells(sheet, start - 1), _edge_cells(sheet, end), strict=True)
        under = [
            now for before, now in pairs if is_value(before) and normalized_name(now) not in MISSING
        ]
        if (
            under
            and not any(map(is_value, under))
            and any(map(is_value, _edge_cells(sheet, end + 1)))
        ):
            return start
    return None


def trim(sheet: Sheet, ledger: Ledger) -> None:
    """Cut the sheet down to its rows of data, in place.

    In a sheet of one column, a blank row among the data is kept as a missing value.
    """
    cell_counts = np.zeros(len(sheet.rows), np.int16)
    for column in sheet.columns[: np.iinfo(np.int16).max]:
        cell_counts += is_filled(column)
    keep = cell_counts > 0
    repeated = _repeated_headers(sheet)
    wide = sum(map(bool, sheet.header)) > 1 or cell_counts.max(initial=0) > 1
    second = _second_table(sheet, cell_counts, repeated) if wide else None
    end = len(keep) if second is None else second
    if end < len(keep):
        ledger.count("rows of a second table left out", np.count_nonzero(keep[end:]))
        ledger.note(
            f"{sheet.name} has a second table, below row {sheet.rows[end - 1]}. Only the first "
            "was read; save the other as a file of its own to use it."
        )
        keep[end:] = False
    if sheet.overflow and (second is None or sheet.overflow[0] < sheet.rows[second]):
        raise InputError(
            f"{sheet.name}, row {sheet.overflow[0]} has {sheet.overflow[1]} cells and the header "
            f"has {len(sheet.header)}; mend the row, or set data.delimiter or data.header_row."
        )
    for row in range(end - 1, -1, -1):
        text = sheet.text(row, 0) if keep[row] else ""
        is_note = wide and cell_counts[row] == 1 and len(text.split()) > 1 and not text[0].isdigit()
        if keep[row] and (not is_note or looks_like_date(text)):
            if not wide:
                keep[:row] = True
            break
        ledger.count("notes under the table left out", int(keep[row]))
        keep[row] = False
    ledger.count("blank rows left out", np.count_nonzero((~keep & (cell_counts == 0))[:end]))
    ledger.count("repeated headers left out", np.count_nonzero(repeated[:end]))
    keep &= ~repeated
    if not keep.all():
        sheet.keep(keep)
    if not keep.any():
        raise NoRowsError(f"{sheet.name} has no rows of data; give a row per period.")

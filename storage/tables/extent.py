"""Where a table ends: blank rows, repeated headers, notes, and a second table below it."""

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from storage.errors import InputError
from storage.tables.columns import MISSING, is_coded, is_filled, is_text
from storage.tables.dates import looks_like_date
from storage.tables.header import is_value
from storage.tables.sheet import Ledger, Sheet, plain

EDGE = 6  # a row is judged by this many columns at each end
MOST_BREAKS = 2000


def _ends(sheet: Sheet) -> list[int]:
    named = [c for c, name in enumerate(sheet.header) if name] or [0]
    return sorted({*range(min(EDGE, len(sheet.header))), *named[-EDGE:]})


def _row(sheet: Sheet, row: int) -> list[str]:
    return [sheet.text(row, c) for c in _ends(sheet)]


def _repeated_headers(sheet: Sheet) -> NDArray[np.bool_]:
    """As where exports were pasted one under another."""
    found = np.ones(len(sheet.rows), bool)
    named = [c for c in _ends(sheet) if sheet.header[c]]
    if all(is_value(sheet.header[c]) for c in named):
        return ~found
    for c in named:
        column = sheet.columns[c]
        cells = column.dictionary if is_coded(column) else column
        if not is_text(cells):
            return np.zeros_like(found)
        same = np.asarray(pc.fill_null(pc.equal(cells, sheet.header[c]), False))
        if not same.any():
            return np.zeros_like(found)
        found &= same[column.indices.to_numpy()] if is_coded(column) else same
    return found


def _starts_anew(sheet: Sheet, last: int, row: int) -> bool:
    """Whether the rows under a repeated header have other times, or the same ones again."""
    first, before, after = (sheet.text(k, 0) for k in (0, last, row + 1))
    if before.isdecimal() and after.isdecimal() and abs(len(before) - len(after)) > 1:
        return True
    if before.isdecimal() != after.isdecimal():
        return True
    return after == first and all(is_value(c) or plain(c) in MISSING for c in _row(sheet, row + 1))


def _second_table(
    sheet: Sheet, cells: NDArray[np.int16], repeated: NDArray[np.bool_]
) -> int | None:
    """The first row of a break, of blank rows and titles, that another header follows."""
    sparse = cells <= 1
    for end in (np.flatnonzero(sparse[:-2] & ~sparse[1:-1]) + 1)[:MOST_BREAKS].tolist():
        if cells[end - 1] and not any(_row(sheet, end - 1)[:1]):
            end -= 1  # a header whose first column has no name, over one of values
        start = end
        while start and sparse[start - 1] and not any(map(is_value, _row(sheet, start - 1))):
            start -= 1
        if start in (0, end):
            continue
        if repeated[end]:
            if cells[start:end].any() or _starts_anew(sheet, start - 1, end):
                return start
            continue
        pairs = zip(_row(sheet, start - 1), _row(sheet, end), strict=True)
        under = [now for before, now in pairs if is_value(before) and plain(now) not in MISSING]
        if under and not any(map(is_value, under)) and any(map(is_value, _row(sheet, end + 1))):
            return start
    return None


def trim(sheet: Sheet, ledger: Ledger) -> None:
    """Keep the rows of data. In a lone column a blank is a missing value."""
    cells = np.zeros(len(sheet.rows), np.int16)
    for column in sheet.columns[: np.iinfo(np.int16).max]:
        cells += is_filled(column)
    keep, repeated = cells > 0, _repeated_headers(sheet)
    wide = sum(map(bool, sheet.header)) > 1 or cells.max(initial=0) > 1
    second = _second_table(sheet, cells, repeated) if wide else None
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
        remark = wide and cells[row] == 1 and len(text.split()) > 1 and not text[0].isdigit()
        if keep[row] and (not remark or looks_like_date(text)):
            keep[:row] |= not wide
            break
        ledger.count("notes under the table left out", int(keep[row]))
        keep[row] = False
    ledger.count("blank rows left out", np.count_nonzero((~keep & (cells == 0))[:end]))
    ledger.count("repeated headers left out", np.count_nonzero(repeated[:end]))
    keep &= ~repeated
    if not keep.all():
        sheet.keep(keep)
    if not keep.any():
        raise InputError(f"{sheet.name} has no rows of data; give a row per period.")

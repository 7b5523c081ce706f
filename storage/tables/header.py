"""Finds the header among the first rows of a file."""

import re
from functools import lru_cache

from storage.errors import InputError
from storage.tables.columns import MISSING
from storage.tables.dates import looks_like_date
from storage.tables.numbers import looks_numeric
from storage.tables.periods import DOTTED, period_columns
from storage.tables.sheet import Ledger, NoRowsError, normalized_name

SAMPLE = 200  # the number of rows among which the header is sought
SAMPLE_CELLS = 60_000  # a wide file's sample is cut to about this number of cells
STACKED = {"price", "ticker", "attributes", "symbols"}  # how yfinance starts its header rows
CODE_ROW = re.compile(r".*:|(transform\w*|t?codes?|factors?|groups?|types?|units?)")


@lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    """Return whether a cell looks like a number or a date."""
    return looks_numeric(cell) or looks_like_date(cell)


def _is_whole(cell: str) -> bool:
    return re.fullmatch(r"[0-9]{1,18}", cell) is not None


def _names_periods(row: list[str], below: list[list[str]]) -> bool:
    """Return whether a row of dates or years is a header, judging by the cells under it."""
    periods = period_columns(row)
    if periods is None or not periods.dated or 2 * len(periods.places) < sum(map(bool, row)) - 8:
        return False
    under = [lower_row[c] for lower_row in below[:20] for c in periods.places[-20:] if lower_row[c]]
    if re.fullmatch(DOTTED, periods.labels[0]):
        return True  # they follow one another, as a row of amounts would not
    if not periods.labels[0].isdecimal():
        return 2 * sum(map(looks_like_date, under)) < len(under)
    alike = sum(_is_whole(cell) and len(cell) == len(periods.labels[0]) for cell in under)
    steps = {int(b) - int(a) for a, b in zip(periods.labels, periods.labels[1:], strict=False)}
    return 2 * alike < len(under) or (len(periods.labels) > 5 and len(steps) <= 2)


def _numbers_columns(row: list[str], below: list[list[str]]) -> bool:
    """Return whether a row of whole numbers is a header.

    It is if the numbers count the columns, or if they are distinct and stand above decimals.
    """
    places = [c for c, cell in enumerate(row) if cell and is_value(cell)]
    if not places or not below or not all(_is_whole(row[c]) for c in places):
        return False
    numbers = [int(row[c]) for c in places]
    decimals = all(
        2 * sum(_is_whole(lower_row[c]) for lower_row in below) < len(below) for c in places
    )
    if numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1))):
        return len(numbers) > 3 or (decimals and numbers != [1]) or numbers == [0, 1, 2]
    return decimals and len(set(numbers)) == len(numbers) > 2


def _is_code_row(row: list[str], first: list[str]) -> bool:
    """Return whether a row gives a code for each column, as "Transform:,5,5,2" does.

    `first` is the first row of data.
    """
    label, *codes = [cell for cell in row if cell]
    if is_value(label) or not codes or not all(len(code) <= 2 for code in codes):
        return False
    return bool(CODE_ROW.fullmatch(normalized_name(label))) or all(
        len(cell) > 2 for cell in first if cell
    )


def _first_data_row(rows: list[list[str]], values: list[list[bool]]) -> int:
    """Return the index of the row at which the data seems to start.

    `values` marks the cells that are numbers or dates, as (row, column). The key column is the
    first that has a value in most later rows. The data starts where two successive rows have one
    there.
    """
    filled = [k for k, row in enumerate(rows) if any(row)]
    later = filled[len(filled) // 2 :]
    columns = range(len(rows[0]))
    key = next((c for c in columns if 2 * sum(values[k][c] for k in later) >= len(later)), None)
    if key is None:
        return filled[0] + 1
    pairs = zip(filled, [*filled[1:], filled[-1]], strict=True)
    return next(
        (k for k, following in pairs if values[k][key] and values[following][key]), filled[0] + 1
    )


def find_header(
    sample: list[list[str]], name: str, header_row: int | None, ledger: Ledger
) -> tuple[list[str], int]:
    """Return the column names, and the number of rows before the data."""
    width = max(map(len, sample), default=0)
    rows = [[cell.strip() for cell in row] + [""] * (width - len(row)) for row in sample]
    if not any(map(any, rows)):
        raise NoRowsError(f"{name} is empty; give a table with a header and a row per period.")
    unnamed = [f"column_{k + 1}" for k in range(width)]
    if header_row == 0:
        return unnamed, 0
    if header_row is not None:
        if header_row > len(rows):
            raise InputError(f"data.header_row is {header_row}; give {len(rows)} or less.")
        ledger.count("rows above the header left out", sum(map(any, rows[: header_row - 1])))
        if not any(rows[header_row - 1]):
            raise InputError(f"Row {header_row} of {name} is blank; correct data.header_row.")
        names = rows[header_row - 1][: len(sample[header_row - 1])]
        return names, _after_codes(rows, header_row, ledger)
    rows = rows[: max(SAMPLE_CELLS // width, 30)]
    values = [[is_value(cell) for cell in row] for row in rows]
    start = _first_data_row(rows, values)
    header = _header_of_values(rows, start, name, ledger)
    if header is not None:
        ledger.count("rows above the header left out", sum(map(any, rows[:header])))
        return rows[header][: len(sample[header])], header + 1
    above = [k for k in range(start) if any(rows[k])]
    if not above:
        ledger.note(f"{name} has no header; its columns are called column_1, column_2, ...")
        return unnamed, start
    levels = [k for k in above if normalized_name(rows[k][0]) in STACKED and all(rows[k][1:2])]
    if len(levels) == 2:
        ledger.count("rows above the header left out", above.index(levels[0]))
        return _unstack([rows[k] for k in levels], rows[above[-1]]), start

    def fitness(k: int) -> tuple[int, int, bool, int]:
        """Return a key by which the row that is most like a header sorts last."""
        words = [cell for cell, is_data in zip(rows[k], values[k], strict=True) if not is_data]
        units = all(cell[0] in "([" for cell in rows[k] if cell)
        named = 0 if units else sum(normalized_name(cell) not in MISSING for cell in words)
        return named, sum(map(bool, rows[k])), bool(rows[k][-1]), k

    widest = max(sum(map(bool, rows[k])) for k in above)
    header = max((k for k in above if 2 * sum(map(bool, rows[k])) >= widest), key=fitness)
    names = rows[header][: len(sample[header])]
    below = [k for k in above if k > header]
    start = next((k for k in below if any(values[k]) or len(names) == 1), start)
    ledger.count("rows above the header left out", above.index(header))
    ledger.count("rows of text under the header left out", sum(k < start for k in below))
    return names, _after_codes(rows, start, ledger)


def _header_of_values(rows: list[list[str]], start: int, name: str, ledger: Ledger) -> int | None:
    """Return the index of a header that is made of dates or numbers, or None if there is none.

    Such a header looks like data, so it lies at or above `start`, where the data seems to begin.
    """
    filled = [k for k, row in enumerate(rows) if any(row)]
    widest = 0
    for place, k in enumerate(k for k in filled if k <= start):
        cells, below = sum(map(bool, rows[k])), [rows[j] for j in filled[place + 1 :]]
        if cells > widest and _names_periods(rows[k], below):
            return k
        if cells > 2 * widest and _numbers_columns(rows[k], below):
            ledger.note(
                f"Row {k + 1} of {name} was read as a header of numbers; if it is data, set "
                "data.header_row = 0."
            )
            return k
        widest = max(widest, cells)
    return None


def _after_codes(rows: list[list[str]], start: int, ledger: Ledger) -> int:
    """Return the first row of data from `start` on, skipping any rows of codes.

    Rows of codes are recognised only in a table whose first column holds numbers or dates.
    """
    later = [k for k in range(start, len(rows)) if any(rows[k])]
    first = next((k for k in later[:4] if is_value(rows[k][0])), start)
    codes = [k for k in later if k < first]
    if codes and all(rows[k][0] and _is_code_row(rows[k], rows[first]) for k in codes):
        ledger.count("rows of codes under the header left out", len(codes))
        return first
    return start


def _unstack(levels: list[list[str]], last: list[str]) -> list[str]:
    """Return one name per column, joined from the header rows that tell the columns apart."""
    telling = [level for level in levels if len(set(level[1:])) > 1] or levels[:1]
    names = [" ".join(parts).strip() for parts in zip(*telling, strict=True)]
    return [last[0] if not any(last[1:]) else "", *names[1:]]

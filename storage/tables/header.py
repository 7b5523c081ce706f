"""Finding the header among the first rows of a file."""

import re

from storage.errors import InputError
from storage.tables.dates import DATE_LIKE
from storage.tables.numbers import looks_numeric
from storage.tables.sheet import MISSING, Ledger, plain

SAMPLE = 200
STACKED = {"price", "ticker", "attributes", "symbols"}  # how yfinance starts its header rows


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or re.match(DATE_LIKE, cell, re.IGNORECASE) is not None


def _first_data_row(rows: list[list[str]], values: list[list[bool]]) -> int:
    """The first of two rows running that have a value where most rows have their first one."""
    filled = [k for k, row in enumerate(rows) if any(row)]
    later = filled[len(filled) // 2 :]
    columns = range(len(rows[0]))
    key = next((c for c in columns if 2 * sum(values[k][c] for k in later) >= len(later)), None)
    if key is None:
        return filled[0] + 1
    pairs = zip(filled, [*filled[1:], filled[-1]], strict=True)
    return next((k for k, then in pairs if values[k][key] and values[then][key]), filled[0] + 1)


def find_header(
    sample: list[list[str]], name: str, header_row: int | None, ledger: Ledger
) -> tuple[list[str], int]:
    """The column names, and how many rows stand before the data."""
    width = max(map(len, sample), default=0)
    rows = [[cell.strip() for cell in row] + [""] * (width - len(row)) for row in sample]
    if not any(map(any, rows)):
        raise InputError(f"{name} is empty; give a table with a header and a row per period.")
    if header_row is not None:
        if header_row > len(rows):
            raise InputError(f"data.header_row is {header_row}; give {len(rows)} or less.")
        ledger.count("rows above the header left out", sum(map(any, rows[: header_row - 1])))
        return rows[header_row - 1][: len(sample[header_row - 1])], header_row
    values = [[_is_value(cell) for cell in row] for row in rows]
    start = _first_data_row(rows, values)
    above = [k for k in range(start) if any(rows[k])]
    if not above:
        ledger.note(f"{name} has no header; its columns are called column_1, column_2, ...")
        return [f"column_{k + 1}" for k in range(width)], start
    levels = [k for k in above if plain(rows[k][0]) in STACKED and all(rows[k][1:2])]
    if len(levels) == 2:
        ledger.count("rows above the header left out", above.index(levels[0]))
        return _unstack([rows[k] for k in levels], rows[above[-1]]), start

    def fitness(k: int) -> tuple[int, int, bool, int]:
        words = [c for c, v in zip(rows[k], values[k], strict=True) if not v]
        units = all(cell[0] in "([" for cell in rows[k] if cell)
        named = 0 if units else sum(plain(cell) not in MISSING for cell in words)
        return named, sum(map(bool, rows[k])), bool(rows[k][-1]), k

    widest = max(sum(map(bool, rows[k])) for k in above)
    header = max((k for k in above if 2 * sum(map(bool, rows[k])) >= widest), key=fitness)
    names = rows[header][: len(sample[header])]
    below = [k for k in above if k > header]
    start = next((k for k in below if any(values[k]) or len(names) == 1), start)
    ledger.count("rows above the header left out", above.index(header))
    ledger.count("rows of text under the header left out", sum(k < start for k in below))
    return names, start


def _unstack(levels: list[list[str]], last: list[str]) -> list[str]:
    """One name per column, from the levels that tell the columns apart."""
    telling = [level for level in levels if len(set(level[1:])) > 1] or levels[:1]
    names = [" ".join(parts).strip() for parts in zip(*telling, strict=True)]
    return [last[0] if not any(last[1:]) else "", *names[1:]]

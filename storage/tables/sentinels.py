"""Finds sentinels, which are numbers such as -999 that stand for no value."""

import numpy as np
from numpy.typing import NDArray

from storage.errors import listing
from storage.tables.sheet import Ledger

NINES = [999, 999.9, 9999, 9999.9, 99999, 99999.9, 999999, 9999999, 99999999, 999999999]
LOW = -np.array(
    [*NINES, 99, 99.9, 99.99, 99.999, 999.99, 9999.99, 888, 8888, 7777, 32767, 32768, 1e20, 1e30]
)
HIGH = np.array([*NINES, 32767, 65535, 1e20, 1e30])  # 99.99 and 999.99 are prices
FAR = 3.0  # standard deviations between a low code and the nearest value
FEWEST = 8  # the fewest other values against which a high code is judged


def _codes_in(column: NDArray[np.float64]) -> list[float]:
    """Return the sentinel codes that lie far outside the range of the column's other values."""
    extreme = column[(column <= LOW.max()) | (column >= HIGH.min())]
    codes, counts = np.unique(extreme[np.isin(extreme, [*LOW, *HIGH])], return_counts=True)
    if not len(codes):
        return []
    rest = column[~np.isnan(column) & ~np.isin(column, codes)]
    if not len(rest):
        return codes[codes < 0].tolist()
    low, high = rest.min(), rest.max()
    under = (codes < 0) & ((low >= 0) | (low - codes > FAR * rest.std()))
    is_suspect = (counts > 1) | (codes > HIGH.min())  # a single 999 may be a large order
    over = (
        (codes > 0)
        & is_suspect
        & (codes - high > np.ptp(np.append(rest, 0)))
        & (len(rest) >= FEWEST)
    )
    return codes[under | over].tolist()


def may_hold_sentinels(low: NDArray[np.float64], high: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Return whether a column with this least and this greatest value may hold a code."""
    return np.isin(low, LOW) | np.isin(high, HIGH)


def blank_sentinels(
    values: NDArray[np.float64], names: list[str], listed: list[float] | None, ledger: Ledger
) -> None:
    """Replace sentinel codes by NaN in `values`, which is (row, column), in place.

    The codes are those `listed`. If that is None, they are detected in each column's values.
    """
    if not values.size or listed == []:
        return
    if listed is None:
        low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
        suspects = np.flatnonzero(may_hold_sentinels(low, high)).tolist()
        codes = {c: _codes_in(values[:, c]) for c in suspects}
    else:
        codes = dict.fromkeys(range(len(names)), listed)
    seen: set[float] = set()
    columns = []
    for c, column_codes in codes.items():
        marked = np.isin(values[:, c], column_codes)
        if marked.any():
            seen.update(np.unique(values[marked, c]).tolist())
            columns.append(names[c])
            ledger.count("sentinel codes read as missing", np.count_nonzero(marked))
            values[marked, c] = np.nan
    if seen:
        ledger.note(
            f"{', '.join(f'{code:.10g}' for code in sorted(seen))} in {listing(columns)} was read "
            "as missing; if it is a value, set data.sentinels = false."
        )

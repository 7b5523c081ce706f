"""Ledgers, which hold several kinds of entry and write what leaves the stock with a minus sign."""

import numpy as np

from storage.errors import InputError, suggest
from storage.tables.keys import sorted_cells
from storage.tables.records import Floats
from storage.tables.sheet import Ledger, Sheet, normalized_name


def keep_only(sheet: Sheet, wanted: dict[str, list[str]], ledger: Ledger) -> None:
    """Keep the rows that data.only asks for, in place. Case and spacing do not matter."""
    for name, texts in wanted.items():
        cells, codes = sorted_cells(sheet, sheet.find(name, "only"))
        is_wanted = np.isin(list(map(normalized_name, cells)), list(map(normalized_name, texts)))
        kept = is_wanted[codes]
        if not kept.any():
            raise InputError(
                f"No row of {sheet.name} has {texts[0]!r} in {name!r}, as data.only asks. "
                f"{suggest(texts[0], cells)}"
            )
        ledger.count(f"rows left out by data.only, for their {name!r}", np.count_nonzero(~kept))
        sheet.keep(kept)


def turn_signs(values: Floats, sign: str, ledger: Ledger) -> None:
    """Apply data.sign to the targets, which are (row, column), in place."""
    if sign == "outflows":
        ledger.count("values above 0 taken for receipts, and not counted", (values > 0).sum())
        np.minimum(values, 0.0, out=values)
    if sign != "as_given":
        np.subtract(0.0, values, out=values)

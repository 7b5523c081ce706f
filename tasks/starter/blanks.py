"""The guess whether a table's blanks are zeros, as a pivot table's are."""

from typing import Any

import numpy as np

from storage.tables.records import Table
from storage.tables.totals import TOTALS_LEFT_OUT, ends_in_total, is_total
from tasks.prepare.spans import within_span
from tasks.starter.counts import are_rare
from tasks.starter.reading import Reading
from tasks.starter.value_profile import ValueProfile

FEW_ZEROS = 0.05  # beside this many zeros for each blank, a blank means something else
MANY_BLANKS = 0.1  # the share of a grid's cells; more are seldom mere gaps in the record


def _has_totals(reading: Reading, across: bool) -> bool:
    """Return whether the table has a row or a column of totals, and so is made of sums."""
    sheet = reading.sheets[0]
    in_rows = TOTALS_LEFT_OUT in reading.first_ledger.counts or ends_in_total(sheet)
    in_column = is_total(sheet.header[-1]) if across else "totals" in reading.roles.left_out
    return in_rows or in_column


def blank_keys(table: Table, profile: ValueProfile, reading: Reading) -> dict[str, Any]:
    """Return the keys that read blanks as zeros, if the table is a grid that never writes a 0.

    It must also have totals, or hold counts that are small or often blank. Any other such grid gets
    a message that names the keys.
    """
    count = len(table.columns)
    is_grid = table.lines.across or (count > 1 and not table.keys)
    if not is_grid or reading.user_keys.get("missing", "zero") != "zero" or reading.bars:
        return {}
    values = (
        table.values.reshape(-1, table.lines.width)
        if table.lines.across
        else table.values.T[:count]
    )
    has_value = ~np.isnan(values)
    blanks = np.count_nonzero(~has_value[:, has_value.any(axis=0)])
    if not blanks or (values == 0).sum() > FEW_ZEROS * blanks:
        return {}
    inner_blanks = (within_span(values.T).T & ~has_value).sum()
    is_sparse = table.lines.across and inner_blanks > MANY_BLANKS * values.size
    are_sales = profile.unsold_days or (is_sparse and profile.are_counts and not profile.wandering)
    if _has_totals(reading, table.lines.across) or (inner_blanks and are_sales):
        reading.messages.append(
            "The table has blanks and hardly a 0, as a pivot table has, so the starter reads a "
            "blank as 0. If it is a value that is not known, write --set missing=unobserved."
        )
        return {"missing": "zero", "leading_blanks": "zero"}
    if "missing" not in reading.user_keys and table.lines.across and are_rare(values.ravel() < 0):
        reading.messages.append(
            "If a blank means 0, write --set missing=zero, and for the blanks before a series' "
            "first value also --set leading_blanks=zero."
        )
    return {}

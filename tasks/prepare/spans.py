"""Finds where a series and each of its columns start and end.

A series starts when all its columns have started, and ends with its last value. A note names the
series that end early. Under `missing = "zero"` its later blanks are zeros too, up to the table's
last time with a value; assets are exempt. If a column stops more than three periods before the
other columns of its series, it counts as having ended. An ended column is an error under the
policies "error" and "unobserved", and `init` leaves the column out.

Assets may start and end at different times. An asset can be held only if it has a return in the
latest period. So a portfolio can hold an asset into the period of its delisting, since nothing in
the data foretold the delisting. In that period the asset earns the return in the file, or 0 if
there is none. Put a known delisting loss in that last row. A trading halt is treated in the same
way, since at the time it looks like a delisting.

An asset that has already come back from two gaps is assumed to be only closed, as a stock is at
weekends in a file that also has a cryptocurrency. Such an asset is held through a gap of up to
twice its longest gap so far, and its next return spans the gap. A period in which no asset has a
return is unobserved.

For the periods before an asset starts, its scenarios are the other assets' mean return, alternately
plus and minus their standard deviation. Zeros would make the asset look riskless.
"""

from dataclasses import replace

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError
from storage.tables.sheet import Ledger
from tasks.prepare.named_series import label_text
from tasks.prepare.rows import Rows, refuse_missing
from wpfmodels.arrays import Bools, Floats
from wpfmodels.problems.portfolio import traded

LATE = 3  # a column that lacks no more than this many last periods is late, and has not ended


def within_span(values: Floats) -> Bools:
    """Return (row, column): whether each row lies between the column's first and last values."""
    has_value = ~np.isnan(values)
    begun, going_on = (np.logical_or.accumulate(mask) for mask in (has_value, has_value[::-1]))
    return np.asarray(begun & going_on[::-1])


def zero_ends(rows: Rows, leading: bool, trailing: bool, end: Array, ledger: Ledger) -> Rows:
    """Return sorted rows with 0 for the blanks before a column's first value, or after its last.

    `end` is the table's last time with a value. Later rows are still to come, and stay blank.
    """
    has_value = ~np.isnan(rows.values)
    begun = np.logical_or.accumulate(has_value)
    over = ~np.logical_or.accumulate(has_value[::-1])[::-1].any(axis=1, keepdims=True)
    zeros = np.where(begun, trailing & over, leading) & (rows.times <= end)[:, None]
    ledger.count("missing values set to zero", zeros.sum())
    return replace(rows, values=np.where(zeros, 0.0, rows.values))


def trim_ends(rows: Rows, together: bool, ledger: Ledger) -> tuple[Rows, Rows]:
    """Return the rows from a series' start to its last value, and the rows after that.

    The series starts once every column has a value if they go `together`, and else once any has.
    """
    has_value = ~np.isnan(rows.values)
    begun = has_value.any(axis=0)
    firsts = np.where(begun, has_value.argmax(axis=0), len(has_value))
    start = firsts.max() if together else firsts.min()
    stop = max(len(has_value) - np.argmax(has_value[::-1].any(axis=1)), start)
    ledger.count("rows left out before a series has started", start)
    if not rows.covariates.shape[1]:
        ledger.count("empty rows left out after a series has ended", len(has_value) - stop)
    return rows.take(slice(start, stop)), rows.take(slice(stop, None))


def refuse_ended(rows: Rows) -> None:
    """Refuse a column that ends before the others with which it is modelled."""
    lacking = (~within_span(rows.values))[::-1].argmin(axis=0)
    if lacking.max(initial=0) > LATE:
        c = int(lacking.argmax())
        raise InputError(
            f"{rows.where(len(rows.times) - lacking[c] - 1, c)} is that column's last value: it "
            f"has ended, {lacking[c]:,} periods before the others; leave it out of data.columns, "
            "or set data.each_column = true."
        )


def settle_assets(rows: Rows, policy: str, ledger: Ledger) -> Rows:
    """Apply the `policy` of data.missing to a series whose columns are assets.

    An asset stays NaN before its start and after its end. A missing return in between is refused
    under "error", loses its row under "drop", and otherwise stays NaN.
    """
    inside = within_span(rows.values)
    inside |= traded(rows.values)[-1] & np.logical_or.accumulate(inside)  # shut, and not ended
    for c in np.flatnonzero(~inside.all(axis=0)):
        times, name = rows.times[inside[:, c]], rows.columns[c]
        began = f"starts at {label_text(times[0])}" if len(times) and not inside[0, c] else ""
        ended = f"has ended, at {label_text(times[-1])}" if len(times) and not inside[-1, c] else ""
        span = " and ".join(filter(None, (began, ended))) or "has no value"
        ledger.note(f"{name!r} {span}; nothing is held in it while it has none.")
    halted = inside & np.isnan(rows.values)
    if policy == "error":
        refuse_missing(rows, halted)
    if policy == "drop":
        ledger.count("rows dropped for a missing value", halted.any(axis=1).sum())
        return rows.take(~halted.any(axis=1))
    ledger.count("missing returns, in which a holding earns nothing", halted.sum())
    return rows

"""Reading the counts and the dates in a stock file's cells."""

from contextlib import suppress

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError
from storage.tables.dates import read_times
from storage.tables.numbers import read_numbers, refuse_bad
from storage.tables.sheet import Ledger, ReadOptions, Sheet
from tasks.prepare.stock_columns import StockColumns
from tasks.sweep.sections import FileData
from wpfmodels.arrays import Floats

NO_DATE = np.datetime64("NaT", "us")


def read_counts(
    sheet: Sheet, columns: StockColumns, data: FileData, backorders: bool
) -> dict[int, Floats]:
    """Return each column of counts as (row,), by its position. A blank is NaN.

    The decimal mark of the sales holds here too, unless the cells rule it out.
    """
    places = [
        c for c in (columns.on_hand, columns.on_order, *columns.due.values()) if c is not None
    ]
    numbers = read_numbers(sheet, places, data.decimal, Ledger())
    if any(column.faults.any() for column in numbers.values()):
        numbers = read_numbers(sheet, places, None, Ledger())
    counts = {c: numbers[c].values for c in places}
    for c, values in counts.items():
        refuse_bad(sheet, c, numbers[c], None)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if sheet.text(row, c).startswith("#"):
                raise InputError(
                    f"{sheet.where(row, c)} has the error {sheet.text(row, c)}; mend the formula, "
                    "or write 0."
                )
        negative = np.flatnonzero(values < 0).tolist()
        if not negative or (backorders and c == columns.on_hand):
            continue
        if data.negative_stock == "error":
            raise InputError(
                f"{sheet.where(negative[0], c)} is {values[negative[0]]:g}, and a count cannot be "
                'negative; mend it, or set data.negative_stock = "zero". Under problem.backorders '
                "= true, a negative on_hand is demand that waits."
            )
    return counts


def read_dates(sheet: Sheet, c: int | None, data: FileData, needed: Floats | None = None) -> Array:
    """Return a column's dates as (row,), with NaT for a blank, and for every row if `c` is None.

    A cell that is no date is refused in the rows where `needed` is above 0, and is NaT elsewhere.
    """
    dates = np.full(len(sheet.rows), NO_DATE)
    if c is None or not any(sheet.text(row, c) for row in range(len(dates))):
        return dates
    times = None
    if data.date_format is not None:  # the sales' format serves if it fits
        times = read_times(sheet, c, ReadOptions(date_format=data.date_format))
    if times is None or not times.valid.any():
        with suppress(*(() if needed is not None else (InputError,))):
            times = read_times(sheet, c, ReadOptions(day_first=data.day_first))
    if times is not None and times.values.dtype.kind == "M":
        dates[times.valid] = (times.values if times.clock is None else times.clock)[times.valid]
    for row in () if needed is None else np.flatnonzero(np.isnat(dates) & (needed > 0)).tolist():
        if sheet.text(row, c):
            raise InputError(
                f"{sheet.where(row, c)}: {sheet.text(row, c)!r} is no date; write it like "
                "2020-01-31, or leave it blank."
            )
    return dates

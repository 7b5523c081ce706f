"""Adding up a stock file's rows for one series: its lots, and its open orders."""

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError
from storage.tables.sheet import Sheet
from tasks.prepare.marks import period_spans
from tasks.prepare.named_series import NamedSeries
from tasks.prepare.stock_cells import read_counts, read_dates
from tasks.prepare.stock_columns import StockColumns
from tasks.sweep.file import Sweep
from tasks.sweep.sections import FileData
from wpfmodels.arrays import Floats, Ints

FURTHEST_DUE = 2001  # periods; no lead time and review reach this far


def _steps_ahead(item: NamedSeries, dates: Array) -> Ints:
    """Return the period after an item's last in which each date lies; under 1 if it is past."""
    calendar = item.series.periods.calendar
    (start,), (end,) = period_spans(item.labels[-1:], calendar)
    steps = np.zeros(len(dates), np.int64)
    if (coming := dates >= end).any():
        count = min(
            int((dates[coming].max() - start).astype(int) / calendar.length) + 2, FURTHEST_DUE
        )
        labels = calendar.after(item.labels[-1:].repeat(count), np.arange(1, count + 1))
        ends = period_spans(labels, calendar)[1]
        steps[coming] = np.searchsorted(ends, dates[coming], "right") + 1
    return steps


class StockTotals:
    """Adds up each series' rows of a stock file, and remembers what it had to assume."""

    def __init__(self, sheet: Sheet, columns: StockColumns, sweep: Sweep) -> None:
        assert isinstance(sweep.data, FileData)
        self._sheet, self._columns = sheet, columns
        self._backorders = backorders = getattr(sweep.problem, "backorders", False)
        counts = read_counts(sheet, columns, sweep.data, backorders)
        self._on_hand = counts[columns.on_hand]
        self._due = {ahead: np.nan_to_num(counts[c]) for ahead, c in columns.due.items()}
        self._on_order = np.zeros(len(sheet.rows))
        if columns.on_order is not None:
            self._on_order = np.nan_to_num(counts[columns.on_order])
        self._due_dates = read_dates(sheet, columns.due_date, sweep.data, self._on_order)
        self.count_dates = read_dates(sheet, columns.count_date, sweep.data)
        self.assumed: dict[str, list[str]] = {}  # the series for which each thing was assumed

    def _assume(self, what: str, name: str) -> None:
        self.assumed.setdefault(what, []).append(name)

    def _check_apart(self, name: str, rows: list[int]) -> None:
        """Refuse rows of one series that are of different days, or that nothing tells apart."""
        sheet, columns = self._sheet, self._columns
        dates = self.count_dates[rows].astype("datetime64[D]")
        if len(np.unique(dates[~np.isnat(dates)])) > 1:
            raise InputError(
                f"{sheet.name} counts {name!r} on several dates; export today's counts alone. If "
                'those are the dates of lots, set data.stock_columns = { count_date = "" }.'
            )
        telling = [
            c for c in (*columns.unused, columns.on_order, columns.due_date) if c is not None
        ]
        seen: dict[tuple[str, ...], int] = {}
        for row in rows:
            if (first := seen.setdefault(tuple(sheet.text(row, c) for c in telling), row)) != row:
                raise InputError(
                    f"{sheet.name} counts {name!r} in rows {sheet.rows[first]} and "
                    f"{sheet.rows[row]}; give each series one row, or add the column that tells "
                    "them apart, such as the lot or the bin."
                )

    def _total_on_hand(self, name: str, rows: list[int]) -> float:
        """Return the sum of the lots. A count that stands beside each open order is taken once."""
        counts, orders = self._on_hand[rows], self._on_order[rows]
        is_blank = np.isnan(counts)
        if is_blank.all() or (is_blank & (orders == 0)).any():
            row = rows[int(np.argmax(is_blank & (is_blank.all() | (orders == 0))))]
            where = self._sheet.where(row, self._columns.on_hand)
            raise InputError(f"{where} is blank or missing; write the count, even if it is 0.")
        places = {tuple(self._sheet.text(row, c) for c in self._columns.places) for row in rows}
        if len(rows) > 1 and len(places) == 1 and (orders > 0).all() and not np.ptp(counts):
            self._assume("The same count stands beside each open order, and is taken once", name)
            return float(counts[0])
        if np.count_nonzero(~is_blank) > 1:
            self._assume("The counts of several rows are summed", name)
        return float(np.nansum(counts))

    def _arrivals(self, item: NamedSeries, rows: list[int]) -> Floats:
        """Return what the open orders bring, as (1 + period ahead,)."""
        open_rows = [row for row in rows if self._on_order[row] > 0]
        dates = self._due_dates[open_rows]
        is_repeated = len(open_rows) > 1 and not np.ptp(self._on_order[rows])
        if is_repeated and np.isnat(dates).all() and np.ptp(np.nan_to_num(self._on_hand[rows])):
            self._assume("The same open order stands beside each lot, and is taken once", item.name)
            open_rows, dates = open_rows[:1], dates[:1]
        steps = np.zeros(len(dates), np.int64)
        if not np.isnat(dates).all():
            if item.labels.dtype.kind != "M":
                raise InputError(
                    f"{self._sheet.name} gives dates, and the sales have none; give what arrives "
                    "in the columns due_1, due_2 and so on."
                )
            steps = _steps_ahead(item, dates)
        for which, what in (
            (np.isnat(dates), "without a date"),
            (~np.isnat(dates), "that are late"),
        ):
            if (which & (steps < 1)).any():
                self._assume(f"Open orders {what} are taken to arrive next", item.name)
        return np.bincount(steps.clip(1), self._on_order[open_rows], minlength=1).astype(float)

    def of(self, item: NamedSeries, rows: list[int]) -> list[float]:
        """Return what a series has on hand, and then what is due in each coming period."""
        if len(rows) > 1:
            self._check_apart(item.name, rows)
        counts = self._arrivals(item, rows) if self._on_order[rows].any() else np.zeros(1)
        counts = np.append(counts, np.zeros(max(max(self._due, default=0) + 1 - len(counts), 0)))
        counts[0] = self._total_on_hand(item.name, rows)
        for ahead, due in self._due.items():
            counts[ahead] += due[rows].sum()
        negative = (counts < 0) & ((np.arange(len(counts)) > 0) | (not self._backorders))
        if negative.any() or (self._on_order[rows] < 0).any():
            self._assume("A negative count is taken for 0, and should be counted again", item.name)
        return list(np.where(negative, 0.0, counts).tolist())

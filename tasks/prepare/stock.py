"""Today's stock, from the file in `data.stock`, and the copy of it that the cube keeps.

These columns are found under other names too: `on_hand` as `Qty On Hand` or `SOH`; `on_order` as
`Qty On Order`, `In Transit` or `Incoming`; `due_date` as `Expected Date` or `ETA`; and `count_date`
as `date` or `As Of`. For other names, set `data.stock_columns = { on_hand = "Bestand", sku = "Item
No." }`; the name "" turns a role off. A note names the columns that are not used. `data.decimal`,
`data.day_first` and `data.date_format` hold here too, unless the cells rule them out.

- A series has several rows, for its lots, bins or open orders: they are summed, with a note. A
  count that stands beside each open order is taken once unless a lot or a place differs, and so is
  an open order beside each lot.
- A current series has no row, or rows that nothing tells apart, or rows of several dates: the run
  is refused before it starts.
- A count is no number or is an error such as `#N/A`, or `on_hand` is blank: the run is refused too.
- A count is negative: refused; or with `data.negative_stock = "zero"`, which `init` sets, an item's
  negative total is 0, with a note. Under `backorders`, a negative `on_hand` is demand that waits.
- An open order is late, or has no date: it is taken to arrive in the next period, with a note.
- A count is over 5,000 times the most that a period has sold: a warning names the item.
- An item has no history in the sweep: it gets no order, and a note names it.
- A `due_N` is blank, or its column is absent: nothing arrives then. A note names a column that is
  absent within the lead time.
"""

import json
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from storage.cubes.groups import DamagedError
from storage.cubes.location import HOUSEKEEPING, Location
from storage.errors import InputError, listing
from storage.tables.keys import sorted_cells
from storage.tables.sheet import Ledger, ReadOptions, Sheet, normalized_name
from storage.tables.table import trimmed_sheets
from tasks.prepare.dataset import Dataset
from tasks.prepare.stock_cells import NO_DATE
from tasks.prepare.stock_columns import find_columns
from tasks.prepare.stock_totals import StockTotals
from tasks.sweep.file import Sweep
from tasks.sweep.sections import FileData

KEY = f"{HOUSEKEEPING}/stock.json"
NO_STOCK = (
    "No data.stock is given, so order_up_to is the level to which stock on hand and on order "
    "should be raised; name a stock file to get the orders themselves."
)
WILD_COUNT = 5000  # a count is named if it is this many times the most that a period has sold
# By series: what is on hand, and then what is due at the start of each coming period.
Stock = dict[str, list[float]]


@dataclass(frozen=True)
class StockFile:
    """A stock file's counts, with its name and the latest date that it gives them (or NaT)."""

    name: str
    counts: Stock
    counted: np.datetime64


def _rows_by_series(
    sheet: Sheet, keys: list[int], dataset: Dataset
) -> tuple[dict[str, list[int]], list[str]]:
    """Return each series' rows, and the rows' keys that match no series.

    Case and spacing may differ from the data's.
    """
    exact = {item.key: item.name for item in dataset.panel}
    loose = {tuple(map(normalized_name, key)): name for key, name in exact.items()}
    cells = [sorted_cells(sheet, c) for c in keys]
    texts = [[texts[code] for code in codes.tolist()] for texts, codes in cells]
    rows: dict[str, list[int]] = {}
    unknown: dict[str, None] = {}
    for row, key in enumerate(zip(*texts, strict=True) if texts else [()] * len(sheet.rows)):
        name = exact.get(key) or loose.get(tuple(map(normalized_name, key)))
        if name is None:
            unknown["/".join(key)] = None
        else:
            rows.setdefault(name, []).append(row)
    return rows, list(unknown)


def _check_coverage(
    name: str, dataset: Dataset, rows: dict[str, list[int]], unknown: list[str]
) -> list[str]:
    """Refuse a stock file that lacks a current series, and return notes on other mismatches."""
    is_absent = np.array([name not in rows for name in dataset.names.tolist()])
    is_current = dataset.outline.lasts == dataset.periods[-1]
    absent = dataset.names[is_absent].tolist()
    if current := dataset.names[is_absent & is_current].tolist():
        hint = f" It has {listing(unknown)}, which the data lacks." if unknown else ""
        raise InputError(
            f"{name} has no row for {listing(current)}, so no order can be worked out; add "
            f"one, with on_hand 0 if there is no stock.{hint}"
        )
    notes = []
    if absent:
        names = listing(absent)
        notes.append(f"No order for series that stop early and are not in {name}: {names}.")
    if unknown:
        notes.append(f"No order for items in {name} that have no history: {listing(unknown)}.")
    return notes


def read_stock(sweep: Sweep, dataset: Dataset) -> StockFile | None:
    """Read and check the stock file, if there is one, and put any assumptions in the ledger."""
    data, notes = sweep.data, dataset.ledger.assumptions
    if not isinstance(data, FileData) or data.stock is None:
        if sweep.problem.data_needs.stock:
            notes.append(NO_STOCK)
        return None
    sheet, *other_sheets = trimmed_sheets(sweep.beside(data.stock), ReadOptions(), Ledger())
    if other_sheets:
        raise InputError(f"data.stock, {data.stock}, names several files; join them into one.")
    columns = find_columns(sheet, dataset.key_names, data.stock_columns)
    rows, unknown = _rows_by_series(sheet, columns.keys, dataset)
    totals = StockTotals(sheet, columns, sweep)
    counts, largest_sales = {}, {}
    for item in (item for item in dataset.panel if item.name in rows):
        counts[item.name] = totals.of(item, rows[item.name])
        largest_sales[item.name] = item.series.values.max()
    notes += _check_coverage(sheet.name, dataset, rows, unknown)
    notes += [
        f"{what}, in {sheet.name}: {listing(names)}." for what, names in totals.assumed.items()
    ]
    if columns.unused:
        notes.append(
            f"These columns of {sheet.name} hold no count that is used: "
            f"{listing(sheet.header[c] for c in columns.unused)}. If one has open orders or their "
            "dates, name it in data.stock_columns, as on_order or due_date."
        )
    waits = range(1, sweep.scoring.targets[0].steps[0]) if columns.on_order is None else ()
    if lacking := [f"due_{ahead}" for ahead in waits if ahead not in columns.due]:
        notes.append(
            f"{sheet.name} has no column {listing(lacking)}, so nothing is taken to arrive then."
        )
    if wild := [
        name for name, most in largest_sales.items() if 0 < most * WILD_COUNT < max(counts[name])
    ]:
        dataset.ledger.warn_with_every_answer(
            f"{sheet.name} has a count that is over {WILD_COUNT:,} times the most that a period "
            f"has sold, so nothing is ordered; check it for {listing(wild)}."
        )
    dates = totals.count_dates[~np.isnat(totals.count_dates)]
    return StockFile(sheet.name, counts, dates.max() if len(dates) else NO_DATE)


def store_stock(location: Location, stock: StockFile | None) -> None:
    """Keep a run's stock in the cube, for answers that are worked out later."""
    if stock is not None:
        location.write(KEY, json.dumps(stock.counts).encode())


def stored_stock(location: Location) -> Stock:
    """Return the stock that the latest run read."""
    with suppress(ValueError):
        return dict(json.loads(location.read(KEY) or b""))
    raise DamagedError(f"the copy of today's stock is missing from {location}")

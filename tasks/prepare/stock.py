"""This module reads today's stock from the file in `data.stock`, and keeps a copy in the cube."""

import json
import re
from contextlib import suppress

import numpy as np

from storage.cubes.groups import DamagedError
from storage.cubes.location import HOUSEKEEPING, Location
from storage.errors import InputError, listing
from storage.tables.keys import Key, sorted_cells
from storage.tables.numbers import read_numbers, refuse_bad
from storage.tables.sheet import Ledger, ReadOptions, Sheet, normalized_name
from storage.tables.table import trimmed_sheets
from tasks.prepare.dataset import Dataset
from tasks.sweep.file import Sweep
from wpfmodels.arrays import Floats

KEY = f"{HOUSEKEEPING}/stock.json"
ON_HAND = re.compile(r"on[ _-]?hand")
DUE = re.compile(r"due[ _-]?([1-9][0-9]{0,3})")
NO_STOCK = (
    "No data.stock is given, so order_up_to is the level to which stock on hand and on order "
    "should be raised; name a stock file to get the orders themselves."
)
# By series: what is on hand, and then what is due at the start of each coming period.
Stock = dict[str, list[float]]


def _count_columns(sheet: Sheet) -> dict[int, int]:
    """Return the index of each column of counts, by periods ahead: 0 is on_hand, and N is due_N."""
    places: dict[int, int] = {}
    for c, name in enumerate(map(normalized_name, sheet.header)):
        due = DUE.fullmatch(name)
        if due or ON_HAND.fullmatch(name):
            ahead = int(due[1]) if due else 0
            if ahead in places:
                raise InputError(
                    f"{sheet.name} has the column {sheet.header[c]!r} twice; drop one."
                )
            places[ahead] = c
        if not due and re.match(r"due[ _-]?\d", name):
            raise InputError(
                f"{sheet.name} has a column {sheet.header[c]!r}; call what arrives at the start of "
                "the coming periods due_1, due_2 and so on."
            )
    if 0 not in places:
        raise InputError(
            f"{sheet.name} has no column on_hand among {listing(sheet.header)}; call the count of "
            "today's stock that."
        )
    return places


def _counts(sheet: Sheet, places: dict[int, int], backorders: bool, decimal: str | None) -> Floats:
    """Return the counts as (row, 1 + period ahead).

    A blank delivery is 0, but a blank stock is refused. `decimal` is the mark of the sales,
    which holds here too unless the cells rule it out.
    """
    counts = np.zeros((len(sheet.rows), max(places) + 1))
    numbers = read_numbers(sheet, list(places.values()), decimal, Ledger())
    if any(column.faults.any() for column in numbers.values()):
        numbers = read_numbers(sheet, list(places.values()), None, Ledger())
    for ahead, c in places.items():
        refuse_bad(sheet, c, numbers[c], None)
        values = np.nan_to_num(numbers[c].values) if ahead else numbers[c].values
        if np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            raise InputError(f"{sheet.where(row, c)} is blank; write the count, even if it is 0.")
        may_be_negative = backorders and ahead == 0
        if not may_be_negative and (values < 0).any():
            row = int((values < 0).argmax())
            raise InputError(
                f"{sheet.where(row, c)} is {values[row]:g}, and a count cannot be negative; mend "
                "it. Only under problem.backorders = true may on_hand be, for demand that waits."
            )
        counts[:, ahead] = values
    return counts


def _row_keys(sheet: Sheet, key_names: list[str]) -> list[Key]:
    """Return each row's key, which says which series the row is for."""
    header = [normalized_name(name) for name in sheet.header]
    columns = []
    for name in key_names:
        if normalized_name(name) not in header:
            raise InputError(
                f"{sheet.name} has no column {name!r} to say which series a row is for; it needs "
                f"{listing(key_names)}."
            )
        texts, codes = sorted_cells(sheet, header.index(normalized_name(name)))
        columns.append([texts[code] for code in codes.tolist()])
    return list(zip(*columns, strict=True)) if columns else [()] * len(sheet.rows)


def _rows_by_series(sheet: Sheet, dataset: Dataset) -> tuple[dict[str, int], list[str]]:
    """Return each series' row, and the rows' keys that match no series.

    Case and spacing may differ from the data's.
    """
    exact = {item.key: item.name for item in dataset.panel}
    loose = {tuple(map(normalized_name, key)): name for key, name in exact.items()}
    rows: dict[str, int] = {}
    unknown = []
    for row, key in enumerate(_row_keys(sheet, dataset.key_names)):
        name = exact.get(key) or loose.get(tuple(map(normalized_name, key)))
        if name is None:
            unknown.append("/".join(key))
        elif rows.setdefault(name, row) != row:
            raise InputError(
                f"{sheet.name} counts {name!r} in rows {sheet.rows[rows[name]]} and "
                f"{sheet.rows[row]}; give each series one row."
            )
    return rows, unknown


def read_stock(sweep: Sweep, dataset: Dataset) -> Stock | None:
    """Read and check the stock file, if there is one, and put any assumptions in the ledger."""
    path = getattr(sweep.data, "stock", None)
    notes = dataset.ledger.assumptions
    if path is None:
        if sweep.problem.data_needs.stock:
            notes.append(NO_STOCK)
        return None
    sheet, *other_sheets = trimmed_sheets(sweep.beside(path), ReadOptions(), Ledger())
    if other_sheets:
        raise InputError(f"data.stock, {path}, names several files; join them into one.")
    places = _count_columns(sheet)
    rows, unknown = _rows_by_series(sheet, dataset)
    counts = _counts(
        sheet,
        places,
        getattr(sweep.problem, "backorders", False),
        getattr(sweep.data, "decimal", None),
    )
    absent = [item for item in dataset.panel if item.name not in rows]
    if current := [item.name for item in absent if item.labels[-1] == dataset.periods[-1]]:
        hint = f" It has {listing(unknown)}, which the data lacks." if unknown else ""
        raise InputError(
            f"{sheet.name} has no row for {listing(current)}, so no order can be worked out; add "
            f"one, with on_hand 0 if there is no stock.{hint}"
        )
    if absent:
        names = listing(item.name for item in absent)
        notes.append(f"No order for series that stop early and are not in {sheet.name}: {names}.")
    if unknown:
        notes.append(
            f"No order for items in {sheet.name} that have no history: {listing(unknown)}."
        )
    waits = range(1, sweep.scoring.targets[0].steps[0])
    if lacking := [f"due_{ahead}" for ahead in waits if ahead not in places]:
        notes.append(
            f"{sheet.name} has no column {listing(lacking)}, so nothing is taken to arrive then."
        )
    return {name: counts[row].tolist() for name, row in rows.items()}


def store_stock(location: Location, stock: Stock | None) -> None:
    """Keep a run's stock in the cube, for answers that are worked out later."""
    if stock is not None:
        location.write(KEY, json.dumps(stock).encode())


def stored_stock(location: Location) -> Stock:
    """Return the stock that the latest run read."""
    with suppress(ValueError):
        return dict(json.loads(location.read(KEY) or b""))
    raise DamagedError(f"the copy of today's stock is missing from {location}")

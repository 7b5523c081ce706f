"""Forecasts with their cutoffs, as statsforecast's `cross_validation` writes them."""

from dataclasses import dataclass

import numpy as np

from storage.errors import InputError, suggest
from storage.tables.keys import sorted_cells
from storage.tables.numbers import read_numbers, refuse_bad
from storage.tables.records import Array, Floats
from storage.tables.roles import take_times
from storage.tables.sheet import Ledger, ReadOptions, Sheet, plain
from storage.tables.table import trimmed_sheets


@dataclass
class Forecasts:
    """`rows` has each unique_id's rows, and `values` each column asked for that is there."""

    sheet: Sheet
    rows: dict[str, Array]
    periods: Array
    cutoffs: Array
    values: dict[str, Floats]

    def where(self, row: int) -> str:
        return f"{self.sheet.name}, row {self.sheet.rows[row]}"


def _times(sheet: Sheet, name: str, day_first: bool | None) -> Array:
    times = take_times(sheet, [], ReadOptions(time=name, day_first=day_first), Ledger())
    assert times is not None
    return times.values


def read_forecasts(path: str, columns: dict[str, bool], day_first: bool | None = None) -> Forecasts:
    """`columns` says of each whether it must be there. One that saw its own period is refused."""
    ledger = Ledger()
    sheet, *more = trimmed_sheets(path, ReadOptions(), ledger)
    if more:
        raise InputError(f"{path} names several files of forecasts; join them into one.")
    places = {plain(name): c for c, name in enumerate(sheet.header)}
    for name in ("unique_id", "ds", "cutoff", *filter(columns.get, columns)):
        if plain(name) not in places:
            raise InputError(f"{sheet.name} has no column {name!r}. {suggest(name, sheet.header)}")
    found = {name: places[plain(name)] for name in columns if plain(name) in places}
    numbers = read_numbers(sheet, list(found.values()), None, ledger)
    for c in found.values():
        refuse_bad(sheet, c, numbers[c], None)
    names, codes = sorted_cells(sheet, places["unique_id"])
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    forecasts = Forecasts(
        sheet,
        dict(zip(names, rows, strict=True)),
        _times(sheet, "ds", day_first),
        _times(sheet, "cutoff", day_first),
        {name: numbers[c].values for name, c in found.items()},
    )
    if forecasts.cutoffs.dtype != forecasts.periods.dtype:
        raise InputError(f"In {sheet.name}, ds and cutoff differ in their kind of time; mend one.")
    for row in np.flatnonzero(forecasts.cutoffs >= forecasts.periods)[:1].tolist():
        raise InputError(
            f"{forecasts.where(row)}: the cutoff {sheet.text(row, places['cutoff'])} is later than "
            f"any origin for {sheet.text(row, places['ds'])}, so the forecast saw its own outcome; "
            "make it again from earlier data."
        )
    return forecasts

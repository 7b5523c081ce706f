"""Reads forecasts with cutoffs, as statsforecast's `cross_validation` writes them."""

from dataclasses import dataclass

import numpy as np

from storage.errors import InputError, suggest
from storage.tables.keys import sorted_cells
from storage.tables.numbers import read_numbers, refuse_bad
from storage.tables.records import Array, Floats
from storage.tables.roles import take_times
from storage.tables.sheet import Ledger, ReadOptions, Sheet, normalized_name
from storage.tables.table import trimmed_sheets


@dataclass
class ForecastFile:
    """A file of forecasts that were made elsewhere.

    Attributes:
        rows: The indices of the rows of each unique_id.
        periods: (row,): the period that is forecast, from the column ds.
        cutoffs: (row,): the last period that the forecast has seen.
        values: (row,) for each column that was asked for and is in the file.
    """

    sheet: Sheet
    rows: dict[str, Array]
    periods: Array
    cutoffs: Array
    values: dict[str, Floats]

    def where(self, row: int) -> str:
        """Return the file and the number of a row, for a message."""
        return f"{self.sheet.name}, row {self.sheet.rows[row]}"


def _times(sheet: Sheet, name: str, day_first: bool | None) -> Array:
    times = take_times(sheet, [], ReadOptions(time=name, day_first=day_first), Ledger())
    assert times is not None
    return times.values


def read_forecasts(
    path: str, columns: dict[str, bool], day_first: bool | None = None
) -> ForecastFile:
    """Read a file of forecasts, and refuse any forecast that has seen its own period.

    `columns` maps the name of each column of values to whether the file must have it.
    """
    ledger = Ledger()
    sheet, *more = trimmed_sheets(path, ReadOptions(), ledger)
    if more:
        raise InputError(f"{path} names several files of forecasts; join them into one.")
    places = {normalized_name(name): c for c, name in enumerate(sheet.header)}
    for name in ("unique_id", "ds", "cutoff", *filter(columns.get, columns)):
        if normalized_name(name) not in places:
            raise InputError(f"{sheet.name} has no column {name!r}. {suggest(name, sheet.header)}")
    value_places = {
        name: places[normalized_name(name)] for name in columns if normalized_name(name) in places
    }
    numbers = read_numbers(sheet, list(value_places.values()), None, ledger)
    for c in value_places.values():
        refuse_bad(sheet, c, numbers[c], None)
    names, codes = sorted_cells(sheet, places["unique_id"])
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    forecasts = ForecastFile(
        sheet,
        dict(zip(names, rows, strict=True)),
        _times(sheet, "ds", day_first),
        _times(sheet, "cutoff", day_first),
        {name: numbers[c].values for name, c in value_places.items()},
    )
    if forecasts.cutoffs.dtype != forecasts.periods.dtype:
        raise InputError(f"In {sheet.name}, ds and cutoff differ in their kind of time; mend one.")
    saw_outcome = forecasts.cutoffs >= forecasts.periods
    if saw_outcome.any():
        row = int(np.argmax(saw_outcome))
        raise InputError(
            f"{forecasts.where(row)}: the cutoff {sheet.text(row, places['cutoff'])} is later than "
            f"any origin for {sheet.text(row, places['ds'])}, so the forecast saw its own outcome; "
            "make it again from earlier data."
        )
    return forecasts

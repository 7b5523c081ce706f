"""Reads tables with a row per series, in which time runs across the columns."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from storage.errors import InputError, listing
from storage.tables.columns import combine, distinct
from storage.tables.dates import Times, read_times
from storage.tables.numbers import looks_numeric
from storage.tables.periods import PeriodColumns, period_columns
from storage.tables.roles import counts_up, evident_time_columns
from storage.tables.sheet import Ledger, ReadOptions, Sheet, normalized_name
from storage.tables.totals import TOTALS_LEFT_OUT, ends_in_total, is_total

FEWEST_COUNTED = 8  # fewer columns such as V2, V3, ... are taken for variables, not periods
MOST_KEYS = 6  # the most columns that are combined to name a series


def _holds_numbers(sheet: Sheet, c: int) -> bool:
    """Return whether at least half of a column's first cells are numbers."""
    cells = sheet.peek(c)
    return 2 * sum(map(looks_numeric, cells)) >= len(cells)


def _without_id_columns(sheet: Sheet, periods: PeriodColumns, keys: list[int]) -> PeriodColumns:
    """Drop the leading period columns that are really keys.

    For example, V1 may hold the names of the series whose values are in V2, V3, ...
    """
    skip = 0
    while skip < len(periods.places) - 1 and (
        periods.places[skip] in keys
        or not (periods.dated or _holds_numbers(sheet, periods.places[skip]))
    ):
        skip += 1
    return replace(periods, places=periods.places[skip:], labels=periods.labels[skip:])


def identifying_columns(sheet: Sheet, candidates: list[int]) -> list[int] | None:
    """Return the first column that tells all rows apart, or else the first few that do together.

    Return None if the candidates cannot tell the rows apart.
    """
    cells = {c: distinct(sheet.columns[c]) for c in candidates[: 4 * MOST_KEYS]}
    order = sorted(cells, key=lambda c: counts_up(sheet, c))  # row numbers are the last resort
    rows = len(sheet.rows)
    unique = [c for c in order if len(cells[c][0]) == rows and "" not in cells[c][0].to_pylist()]
    chosen: list[int] = []
    groups = 1
    for c in order:
        if c in unique and (not chosen or counts_up(sheet, c) or not _holds_numbers(sheet, c)):
            return [c]
        count = len(combine([(cells[k][1], len(cells[k][0])) for k in [*chosen, c]])[1])
        if count > groups and len(chosen) < MOST_KEYS:
            chosen, groups = [*chosen, c], count
            if groups == rows:
                return chosen
    return None


def _seems_across(
    sheet: Sheet, periods: PeriodColumns, options: ReadOptions, ledger: Ledger
) -> bool:
    """Guess whether time runs across the columns, given those whose names look like periods."""
    period_names = {normalized_name(sheet.header[c]) for c in periods.places}
    if options.time is not None or period_names & set(map(normalized_name, options.columns or [])):
        return False
    others = sorted(set(range(len(sheet.header))) - set(periods.places))
    if 2 * len(periods.places) < len(others) or not _holds_numbers(sheet, periods.places[-1]):
        return False
    if periods.dated and not periods.labels[0].isdecimal():
        return True
    time_columns = evident_time_columns(sheet, others, options)
    if time_columns and not (
        others and not time_columns[0] <= others[0] and identifying_columns(sheet, others[:1])
    ):
        return False
    if periods.dated:
        return True
    ids = identifying_columns(sheet, [c for c in others if c < periods.places[0]])
    if ids is None or len(periods.places) < FEWEST_COUNTED:
        return False
    if periods.named or not counts_up(sheet, ids[0]):
        return True
    if sheet.header[ids[0]]:
        ledger.note('Each row was read as a period; if it is a series, set data.layout = "across".')
    return False


def periods_across(sheet: Sheet, options: ReadOptions, ledger: Ledger) -> PeriodColumns | None:
    """Return the columns that are periods, or None if time runs down the rows."""
    if options.layout == "down":
        return None
    keys = [
        c
        for c, name in enumerate(sheet.header)
        if normalized_name(name) in map(normalized_name, options.keys)
    ]
    periods = period_columns(sheet.header)
    periods = periods and _without_id_columns(sheet, periods, keys)
    if options.layout is None:
        if periods is None or not _seems_across(sheet, periods, options, ledger):
            return None
        ledger.chosen["layout"] = "across"
        ledger.note('Each row was read as a series; if it is a period, set data.layout = "down".')
    elif periods is None:
        places = [c for c in range(len(sheet.header)) if c not in keys and _holds_numbers(sheet, c)]
        if not places:
            raise InputError(f"{sheet.name} has no column of numbers; check data.header_row.")
        periods = PeriodColumns(
            places, [str(k + 1) for k in range(len(places))], dated=False, named=True
        )
    for key in ("time", "truth"):
        if getattr(options, key):
            raise InputError(
                f"data.{key} names a column, but time runs across them; remove the key."
            )
    return periods


def drop_totals(sheet: Sheet, ledger: Ledger) -> None:
    """Drop the sheet's last row if it holds totals, and so is not a series."""
    if ends_in_total(sheet):
        ledger.count(TOTALS_LEFT_OUT, 1)
        sheet.keep(sheet.rows < sheet.rows[-1])


def row_keys(sheet: Sheet, periods: PeriodColumns) -> list[str]:
    """Return the names of the columns that name the series, for use if data.series is not set.

    An empty list means that the rows are to be numbered.
    """
    before = [c for c in range(periods.places[0]) if not is_total(sheet.header[c])]
    candidates = before or [
        c
        for c in range(periods.places[-1] + 1, len(sheet.header))
        if sheet.header[c] and not is_total(sheet.header[c])
    ]
    ids = identifying_columns(sheet, candidates) if candidates else []
    if ids is None:
        names = [sheet.title(c) for c in candidates]
        if len(sheet.rows) > 1:
            raise InputError(
                f"{sheet.name} has rows that are alike in {listing(names)}; give each a name of "
                "its own, or name those columns in data.series and set data.duplicates. Where an "
                "empty cell stands for the label above it, name its column in data.fill_down.",
            )
        return names[:1]
    return [sheet.title(c) for c in ids]


def header_times(sheet: Sheet, periods: PeriodColumns, options: ReadOptions) -> Times:
    """Return the time of each period column, as the header gives it."""
    if not periods.dated:
        return Times(np.array(periods.labels).astype(np.int64), np.ones(len(periods.labels), bool))
    places = np.array(periods.places, np.int32) + 1
    header = Sheet(f"The header of {sheet.name}", ["period"], [pa.array(periods.labels)], places)
    header.where = lambda row, column: f"{header.name}, column {places[row]}"  # type: ignore[method-assign]
    times = read_times(header, 0, options)
    if not times.valid.all():
        k = int(np.argmin(times.valid))
        raise InputError(
            f"{header.where(k, 0)}: {periods.labels[k]!r} is not a time; mend it, or set "
            "data.date_format."
        )
    return times

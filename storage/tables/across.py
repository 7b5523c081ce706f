"""Tables with a row per series, in which time runs across the columns."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from storage.errors import InputError, listing
from storage.tables.columns import combine, distinct
from storage.tables.dates import Times, read_times
from storage.tables.numbers import looks_numeric
from storage.tables.periods import PeriodColumns, period_columns
from storage.tables.roles import counts_up, has_times
from storage.tables.sheet import Ledger, ReadOptions, Sheet, plain

FEWEST_COUNTED = 8  # columns such as V2, V3, ...; fewer are taken for variables
MOST_KEYS = 6
TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|mean|average")


def _holds_numbers(sheet: Sheet, c: int) -> bool:
    cells = sheet.peek(c)
    return 2 * sum(map(looks_numeric, cells)) >= len(cells)


def _less_ids(sheet: Sheet, found: PeriodColumns, keys: list[int]) -> PeriodColumns:
    """V1 may hold the names of the series whose values are in V2, V3, ..."""
    skip = 0
    while skip < len(found.places) - 1 and (
        found.places[skip] in keys or not (found.dated or _holds_numbers(sheet, found.places[skip]))
    ):
        skip += 1
    return replace(found, places=found.places[skip:], labels=found.labels[skip:])


def identifying(sheet: Sheet, candidates: list[int]) -> list[int] | None:
    """The first column that tells every row from the others; or else the first few that do."""
    cells = {c: distinct(sheet.columns[c]) for c in candidates[: 4 * MOST_KEYS]}
    order = sorted(cells, key=lambda c: counts_up(sheet, c))  # row numbers are the last resort
    rows = len(sheet.rows)
    whole = [c for c in order if len(cells[c][0]) == rows and "" not in cells[c][0].to_pylist()]
    chosen, told = list[int](), 1
    for c in order:
        if c in whole and (not chosen or counts_up(sheet, c) or not _holds_numbers(sheet, c)):
            return [c]
        count = len(combine([(cells[k][1], len(cells[k][0])) for k in [*chosen, c]])[1])
        if count > told and len(chosen) < MOST_KEYS:
            chosen, told = [*chosen, c], count
            if told == rows:
                return chosen
    return None


def _seems_across(sheet: Sheet, found: PeriodColumns, options: ReadOptions, ledger: Ledger) -> bool:
    periods = {plain(sheet.header[c]) for c in found.places}
    if options.time is not None or periods & set(map(plain, options.columns or [])):
        return False
    others = sorted(set(range(len(sheet.header))) - set(found.places))
    if 2 * len(found.places) < len(others) or not _holds_numbers(sheet, found.places[-1]):
        return False
    if found.dated and not found.labels[0].isdecimal():
        return True
    timed = has_times(sheet, others, options)
    if timed and not (others and not timed[0] <= others[0] and identifying(sheet, others[:1])):
        return False
    if found.dated:
        return True
    ids = identifying(sheet, [c for c in others if c < found.places[0]])
    if ids is None or len(found.places) < FEWEST_COUNTED:
        return False
    if found.named or not counts_up(sheet, ids[0]):
        return True
    if sheet.header[ids[0]]:
        ledger.note('Each row was read as a period; if it is a series, set data.layout = "across".')
    return False


def periods_across(sheet: Sheet, options: ReadOptions, ledger: Ledger) -> PeriodColumns | None:
    """The columns that are periods, or None if time runs down the rows."""
    if options.layout == "down":
        return None
    keys = [c for c, name in enumerate(sheet.header) if plain(name) in map(plain, options.keys)]
    found = period_columns(sheet.header)
    found = found and _less_ids(sheet, found, keys)
    if options.layout is None:
        if found is None or not _seems_across(sheet, found, options, ledger):
            return None
        ledger.chosen["layout"] = "across"
        ledger.note('Each row was read as a series; if it is a period, set data.layout = "down".')
    elif found is None:
        places = [c for c in range(len(sheet.header)) if c not in keys and _holds_numbers(sheet, c)]
        if not places:
            raise InputError(f"{sheet.name} has no column of numbers; check data.header_row.")
        found = PeriodColumns(places, [str(k + 1) for k in range(len(places))], False, True)
    for key in (key for key in ("time", "truth") if getattr(options, key)):
        raise InputError(f"data.{key} names a column, but time runs across them; remove the key.")
    return found


def drop_totals(sheet: Sheet, ledger: Ledger) -> None:
    """A last row of totals is no series."""
    if len(sheet.rows) > 2 and TOTAL.fullmatch(plain(sheet.text(len(sheet.rows) - 1, 0))):
        ledger.count("rows of totals left out", 1)
        sheet.keep(sheet.rows < sheet.rows[-1])


def row_keys(sheet: Sheet, found: PeriodColumns) -> list[str]:
    """The columns that name the series, where data.series does not. None numbers the rows."""
    before = list(range(found.places[0])) or [
        c
        for c in range(found.places[-1] + 1, len(sheet.header))
        if sheet.header[c] and not TOTAL.fullmatch(plain(sheet.header[c]))
    ]
    ids = identifying(sheet, before) if before else []
    if ids is None:
        names = [sheet.title(c) for c in before]
        if len(sheet.rows) > 1:
            raise InputError(
                f"{sheet.name} has rows that are alike in {listing(names)}; give each a name of "
                "its own, or name those columns in data.series and set data.duplicates.",
            )
        return names[:1]
    return [sheet.title(c) for c in ids]


def header_times(sheet: Sheet, found: PeriodColumns, options: ReadOptions) -> Times:
    """The time of each column of values."""
    if not found.dated:
        return Times(np.array(found.labels).astype(np.int64), np.ones(len(found.labels), bool))
    places = np.array(found.places, np.int32) + 1
    header = Sheet(f"The header of {sheet.name}", ["period"], [pa.array(found.labels)], places)
    header.where = lambda row, column: f"{header.name}, column {places[row]}"  # type: ignore[method-assign]
    times = read_times(header, 0, options)
    if not times.valid.all():
        k = int(np.argmin(times.valid))
        raise InputError(
            f"{header.where(k, 0)}: {found.labels[k]!r} is not a time; mend it, or set "
            "data.date_format."
        )
    return times

"""Working out how a file is to be read: the keys of [data] that give its columns their roles."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from storage.errors import listing
from storage.tables.across import periods_across
from storage.tables.date_parts import part_of
from storage.tables.keys import FILE
from storage.tables.records import Table
from storage.tables.sheet import Ledger, Sheet
from storage.tables.table import table_of, trimmed_sheets
from tasks.starter import vocabulary as words
from tasks.starter.keys import are_records, guess_series
from tasks.starter.roles import Roles, guess_roles
from tasks.starter.survey import Survey, survey
from tasks.starter.vocabulary import says
from tasks.sweep.sections import FileData
from tasks.sweep.validation import validated


@dataclass
class Reading:
    """A file that has been read once, and can be understood in several ways.

    Attributes:
        keys: What the user gave, which is `given`, and what was guessed.
        offered: Flags that are covariates if they are known in advance, which the user must say.
        records: The rows are sales or orders, several to a period.
        bars: The targets are the closes of price bars.
    """

    sheets: list[Sheet]
    first_ledger: Ledger
    given: dict[str, Any]
    keys: dict[str, Any]
    offered: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    records: bool = False
    bars: bool = False

    @property
    def options(self) -> FileData:
        return validated(FileData, self.keys, "data")

    def table(self) -> tuple[Table, Ledger]:
        ledger = self.first_ledger.copy()
        return table_of(self.sheets, self.options, ledger), ledger


def repeats(table: Table) -> float:
    """The share of rows whose series has an earlier row at that time, among the first series."""
    some = np.flatnonzero(table.series < 200)[:1_000_000]
    times, codes = table.times[some], table.series[some]
    order = np.lexsort((times, codes))
    return float(
        ((np.diff(codes[order]) == 0) & (times[order][1:] == times[order][:-1])).sum() / len(some)
    )


def _with_hours(reading: Reading, found: Survey) -> Survey:
    """A column of hours beside the dates is part of the time."""
    hours = [c for c in found.columns if part_of(c.name) == "hour" and c.whole and not c.constant]
    if not hours or found.times is None or "time" in reading.keys or found.times.dtype.kind != "M":
        return found
    sheet, taken = reading.sheets[0], {column.place for column in found.columns}
    dates = [
        sheet.header[c] for c in range(len(sheet.header)) if c not in taken and sheet.header[c]
    ]
    midnights = (found.times == found.times.astype("datetime64[D]")).all()
    if (
        len(dates) != 1
        or not midnights
        or not 0 <= hours[0].known.min() <= hours[0].known.max() <= 24
    ):
        return found
    reading.keys["time"] = [dates[0], hours[0].name]
    return survey(sheet, reading.options)


def _are_sales(found: Survey, keys: list[str]) -> bool:
    """Whether series have several rows to a period, and these add up, unlike readings."""
    if found.times is None or found.times.dtype.kind != "M":
        return False
    codes = [c.cells[1] for c in found.columns if c.name in keys]
    joint = np.unique(np.column_stack([found.times.view(np.int64), *codes]), axis=0)
    if len(joint) > 0.98 * len(found.times) and not are_records(found.times):
        return False
    numeric = [c for c in found.columns if c.numbers is not None and c.name not in keys]
    if any(says(c.name, words.QUANTITY, words.RECORD) for c in found.columns):
        return True
    named = any(
        says(c.name, words.AMOUNT) and not says(c.name, words.LOAD, words.GENERIC) for c in numeric
    )
    return named or any(c.whole and c.known.min() > 0 and np.median(c.known) < 20 for c in numeric)


def _assign(reading: Reading, roles: Roles, numeric: int) -> None:
    keys = reading.keys
    if "columns" not in keys:
        reading.bars = roles.bars
        if len(roles.targets) < numeric:
            keys["columns"] = [column.name for column in roles.targets]
    named = [words.words(name) for name in (*keys.get("columns", ()), *keys.get("covariates", ()))]
    flags = [flag.name for flag in roles.flags if words.words(flag.name) not in named]
    planned = [name for name in flags if says(name, words.PLANNED)]
    if planned and "covariates" not in keys and not reading.records:
        keys["covariates"] = planned
    reading.offered = [name for name in flags if name not in keys.get("covariates", ())]
    if reading.offered:
        reading.lines.append(
            f"Flags that can be covariates, if they are known in advance: "
            f"{listing(reading.offered)}; add each with --covariate."
        )


def _guess_down(reading: Reading, kind: str | None) -> None:
    keys, sheet = reading.keys, reading.sheets[0]
    found = _with_hours(reading, survey(sheet, reading.options))

    def titles(key: str, names: list[str]) -> list[str]:
        return [sheet.title(sheet.find(n, key)) for n in names if (key, n) != ("series", FILE)]

    options = reading.options
    given = titles("covariates", options.covariates) + titles(
        "truth", [options.truth] if options.truth else []
    )
    chosen, series = titles("columns", options.columns or []), titles("series", options.keys)
    if "series" not in keys:
        free = [column for column in found.columns if column.name not in given + chosen]
        series = [column.name for column in guess_series(Survey(found.times, free), bool(chosen))]
        if series:
            keys["series"] = series[0] if len(series) == 1 else series
    reading.records = kind in (None, "newsvendor", "regression", "forecast") and _are_sales(
        found, series
    )
    reading.records &= "period" not in keys
    found = Survey(found.times, [column for column in found.columns if column.name not in given])
    roles = guess_roles(found, series, reading.records)
    _assign(
        reading, roles, sum(c.numbers is not None and c.name not in series for c in found.columns)
    )
    if chosen:
        others = [c.name for c in found.columns if c.name not in chosen + series]
        roles.left_out = {"not asked for": others}
    reading.lines[:0] = roles.lines(keys.get("covariates", []))


def read_for_starter(
    source: object, given: dict[str, Any], kind: str | None
) -> tuple[Reading, Table]:
    """The table with its series, targets and covariates told apart."""
    ledger, options = Ledger(), validated(FileData, given, "data")
    reading = Reading(list(trimmed_sheets(source, options, ledger)), ledger, given, dict(given))
    if periods_across(reading.sheets[0], options, Ledger()) is None:
        _guess_down(reading, kind)
    table, ledger = reading.table()
    if not table.keys and len(table.files) > 1 and not reading.records and repeats(table) > 0.2:
        reading.keys["series"] = FILE
        table, ledger = reading.table()
    reading.keys |= ledger.chosen
    reading.lines += [note for note in ledger.notes if "data.layout" in note or "joined" in note]
    return reading, table

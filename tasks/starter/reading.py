"""Working out how a file is to be read: the keys of [data] that give its columns their roles."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from storage.errors import InputError, listing
from storage.tables.across import periods_across
from storage.tables.numbers import looks_numeric
from storage.tables.records import Table
from storage.tables.sheet import Ledger, Sheet, plain
from storage.tables.table import table_of, trimmed_sheets
from storage.tables.time_words import part_of
from tasks.starter import vocabulary as words
from tasks.starter.counts import are_rare, count_step
from tasks.starter.files import PIECE, as_one_sheet, needed_path_keys, path_keys, path_names
from tasks.starter.keys import are_records, guess_series
from tasks.starter.merges import possible_keys
from tasks.starter.planned import filled_beyond, ragged_hint, reason_against
from tasks.starter.repeats import joint_codes, repeated_share
from tasks.starter.roles import Roles, guess_roles
from tasks.starter.survey import MOST_ROWS, Column, Survey, survey
from tasks.starter.time_choice import (
    fiscal_frequency,
    lone_year,
    refuse_codes_as_time,
    refuse_doubtful_part,
    refuse_unread_time,
    split_times,
    time_in_path,
)
from tasks.starter.vocabulary import says
from tasks.sweep.sections import FileData
from tasks.sweep.validation import validated
from wpfmodels.arrays import Floats

ON_DEMAND = (None, "newsvendor", "inventory", "forecast")  # kinds of problem; None is undecided


@dataclass
class Reading:
    """A file that has been read once, and can be understood in several ways.

    Attributes:
        keys: What the user gave, which is `given`, and what was guessed.
        offered: Flags that are covariates if they are known in advance, which the user must say.
        records: The rows are sales or orders, several to a period.
        bars: The targets are the closes of price bars.
        numeric: The names of the columns of numbers, in the file's order.
        merged: The columns that differ among rows which share their series and their time.
        constants: The value of each such column that never changes, and is no target.
    """

    sheets: list[Sheet]
    first_ledger: Ledger
    given: dict[str, Any]
    keys: dict[str, Any]
    offered: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    records: bool = False
    bars: bool = False
    roles: Roles = field(default_factory=lambda: Roles([]))
    numeric: list[str] = field(default_factory=list)
    merged: list[Column] = field(default_factory=list)
    constants: dict[str, float] = field(default_factory=dict)

    @cached_property
    def paths(self) -> list[str]:
        """The names of the columns that the files' paths give."""
        return path_names(self.sheets)

    @property
    def options(self) -> FileData:
        return validated(FileData, self.keys, "data")

    def table(self) -> tuple[Table, Ledger]:
        ledger = self.first_ledger.copy()
        return table_of(self.sheets, self.options, ledger), ledger

    def add_targets(self, names: list[str]) -> None:
        """Make targets of columns that were left out."""
        targets = {*self.keys["columns"], *names}
        self.keys["columns"] = [name for name in self.numeric if name in targets]
        self.offered = [name for name in self.offered if name not in targets]

    def role_lines(self) -> list[str]:
        """Return what to say of the columns that are neither targets nor covariates."""
        lines = self.roles.lines([*self.keys.get("covariates", []), *self.keys.get("columns", [])])
        if self.offered:
            lines.append(
                f"Flags that can be covariates, if they are known in advance: "
                f"{listing(self.offered)}; add each with --covariate."
            )
        return lines


def repeats(table: Table) -> float:
    """Return the share of rows whose series has an earlier row at that time, among the earliest."""
    spaced = np.sort(table.times[:: len(table.times) // 10_000 + 1])
    share = MOST_ROWS / len(table.times)
    last = table.times.max() if share >= 1 else spaced[int(share * len(spaced))]
    some = np.flatnonzero(table.times <= last)
    times, codes = table.times[some], table.series[some]
    order = np.lexsort((times, codes))
    return float(
        ((np.diff(codes[order]) == 0) & (times[order][1:] == times[order][:-1])).sum() / len(some)
    )


def _with_hours(reading: Reading, sheet: Sheet, found: Survey) -> Survey:
    """A column of hours beside the dates is part of the time."""
    hours = [c for c in found.columns if part_of(c.name) == "hour" and c.whole and not c.constant]
    if not hours or found.times is None or "time" in reading.keys or found.times.dtype.kind != "M":
        return found
    dates = found.time_names
    midnights = (found.times == found.times.astype("datetime64[D]")).all()
    if (
        len(dates) != 1
        or not midnights
        or not 0 <= hours[0].training_values.min() <= hours[0].training_values.max() <= 24
    ):
        return found
    reading.keys["time"] = [dates[0], hours[0].name]
    return survey(sheet, reading.options)


def _leaves_repeats(found: Survey, reading: Reading) -> bool:
    """Return whether some series has a time twice, under the keys that it would be given."""
    if found.times is None:
        return False
    given = [c for c in found.columns if plain(c.name) in map(plain, reading.options.keys)]
    others = found.without([column.name for column in given])
    keys = given + guess_series(others, "columns" in reading.keys, given)
    return repeated_share(joint_codes(found.times, keys)) > 0.02


def _with_time(reading: Reading, sheet: Sheet) -> Survey:
    """Survey the sheet under the time columns that suit it, and state those if they are not plain.

    A year needs the column that counts within it. A date gives way to another under which no
    series has a time twice.
    """
    options = reading.options
    found = _with_hours(reading, sheet, survey(sheet, options))
    taken = [*(options.columns or ()), *options.keys, *options.covariates, *options.side_columns]
    if "time" in reading.keys:
        return found
    refuse_codes_as_time(found)
    dated = found.times is not None and (found.times.dtype.kind == "M" or found.times[0] > 1e5)
    splits = split_times(found, taken)
    if not dated and (split := next(splits, None)):
        if not split[1]:
            refuse_doubtful_part(split[0])
        reading.keys["time"] = split[0]
        reading.lines.append(
            f"The time was joined from {listing(split[0])}; if {split[0][-1]!r} names series, "
            "give it with --series."
        )
        return survey(sheet, reading.options)
    if found.times is None and (keys := time_in_path(found)):
        reading.keys |= keys
        return survey(sheet, reading.options)
    unread = [column.name for column in found.other_times]
    if found.times is None and (name := unread[0] if unread else lone_year(found, taken)):
        reading.keys["time"] = name
        return survey(sheet, reading.options)
    if dated and (found.other_times or len(found.time_names) > 1):
        choices = [[column.name] for column in found.other_times] + [names for names, _ in splits]
        for names in choices if _leaves_repeats(found, reading) else ():
            with suppress(InputError):  # as a column with blanks is refused
                other = survey(sheet, options.model_copy(update={"time": names}))
                assert other.times is not None
                if not are_records(other.times) and not _leaves_repeats(other, reading):
                    found = other
                    break
    if found.other_times or len(found.time_names) > 1 or {*found.time_names} & {*reading.paths}:
        names = reading.keys["time"] = found.time_names
        if len(names) > 1:
            reading.lines.append(f"The time was joined from {listing(names)}.")
        else:
            reading.keys["time"] = names[0]
    return found


def _are_sales(found: Survey, keys: list[str]) -> bool:
    """Whether series have several rows to a period, and these add up, unlike readings."""
    if found.times is None or found.times.dtype.kind != "M":
        return False
    codes = joint_codes(found.times, [c for c in found.columns if c.name in keys])
    if repeated_share(codes) < 0.02 and not are_records(found.times):
        return False
    numeric = [c for c in found.columns if c.numbers is not None and c.name not in keys]
    if any(says(c.name, words.QUANTITY, words.RECORD) for c in found.columns):
        return True
    named = any(
        says(c.name, words.AMOUNT) and not says(c.name, words.LOAD, words.GENERIC) for c in numeric
    )
    if not named and any(_moves_like_a_price(column) for column in numeric):
        return False  # these are trades
    return named or any(_are_few_pieces(column.training_values) for column in numeric)


def _moves_like_a_price(column: Column) -> bool:
    """Return whether the values have decimals, and keep moving by tiny shares from row to row."""
    steps = np.abs(np.diff(column.training_values))
    if column.whole or len(steps) < 20 or (steps > 0).mean() < 0.3:
        return False
    return bool(np.quantile(steps, 0.9) < 0.005 * np.median(column.training_values))


def _are_few_pieces(values: Floats) -> bool:
    """Return whether the values are small counts and hardly ever 0, as on the lines of orders."""
    step = count_step(values)
    return step is not None and are_rare(values <= 0) and bool(np.median(values) < 19.75 * step)


def _assign(reading: Reading, roles: Roles, found: Survey) -> None:
    numeric = [column for column in found.columns if column.numbers is not None]
    has_other_numbers = any(c.reads_as_numbers and c.numbers is None for c in found.columns) or any(
        looks_numeric(column.sheet.text(0, column.place)) for column in found.other_times
    )
    keys, reading.roles = reading.keys, roles
    reading.numeric = [column.name for column in numeric]
    if "columns" not in keys:
        reading.bars = roles.bars
        if len(roles.targets) < len(numeric) or has_other_numbers:
            keys["columns"] = [column.name for column in roles.targets]
        if "series" not in keys:
            others = (column for column in numeric if column not in roles.targets)
            reading.constants = {c.name: float(c.training_values[0]) for c in others if c.constant}
    named = [words.words(name) for name in (*keys.get("columns", ()), *keys.get("covariates", ()))]
    flags = [flag.name for flag in roles.flags if words.words(flag.name) not in named]
    planned = [name for name in flags if says(name, words.PLANNED)]
    if planned and "covariates" not in keys and not reading.records:
        keys["covariates"] = planned
    reading.offered = [name for name in flags if name not in keys.get("covariates", ())]


def _notice_availability(reading: Reading, found: Survey) -> None:
    """Take a flag for data.available or data.unavailable, if its name says that it is one."""
    options = reading.options
    taken = {plain(name) for name in (*options.covariates, *(options.columns or ()), *options.keys)}
    flags = [c for c in found.columns if c.binary and plain(c.name) not in taken]
    for key, meaning in (("unavailable", words.UNAVAILABLE), ("available", words.AVAILABLE)):
        named = [column.name for column in flags if says(column.name, meaning)]
        if named and not reading.options.availability and len(found.columns) > 1:
            reading.keys[key] = named[0]
            reading.lines.append(
                f"{named[0]!r} says when an item could not be bought, so those periods are "
                f"unobserved, and not zero demand; the starter sets {key} = {named[0]!r}."
            )


def _notice_plans(reading: Reading, found: Survey, targets: list[Column], keys: list[str]) -> None:
    """Take the columns that are filled in beyond the last outcome for covariates."""
    roles, unfit = reading.roles, ("parts of the date", "identifiers")
    skipped = {*keys, *reading.paths, *(n for why in unfit for n in roles.left_out.get(why, ()))}
    others = [c for c in found.columns if c not in targets and c.name not in skipped]
    if hint := ragged_hint(found, targets):
        reading.lines.append(hint)
    planned = []
    for column in filled_beyond(found, targets, others):
        if reason := reason_against(found, targets, keys, column):
            roles.restate(column.name, reason)
        else:
            planned.append(column.name)
    if planned and "covariates" not in reading.given:
        reading.keys["covariates"] = [*dict.fromkeys(reading.keys.get("covariates", []) + planned)]
        reading.offered = [name for name in reading.offered if name not in planned]
        reading.lines.append(
            f"Taken as known in advance, since they are filled in beyond the last outcome: "
            f"{listing(planned)}; to use none, write --set 'covariates=[]'."
        )


def _guess_keys(reading: Reading, found: Survey, has_target: bool) -> list[str]:
    """Return the names of the keys, from the files' paths and from the rows."""
    from_paths = path_keys(found, reading.paths)
    inner = guess_series(found.without(reading.paths), has_target, from_paths)
    series = [column.name for column in needed_path_keys(from_paths, inner) + inner]
    if series:
        reading.keys["series"] = series[0] if len(series) == 1 else series
    return series


def _guess_down(reading: Reading, kind: str | None, last: Any) -> None:
    keys, options = reading.keys, reading.options
    times = [options.time] if isinstance(options.time, str) else options.time or []
    asked = [name for name in (*options.keys, *times) if name in reading.sheets[0].path_cells]
    sheet = as_one_sheet(reading.sheets, [*reading.paths, *asked])
    found = _with_time(reading, sheet)
    if not keys.keys() & {"frequency", "period"} and (frequency := fiscal_frequency(found)):
        keys["frequency"] = frequency
        reading.lines.append(
            "The periods are taken for those of a fiscal year, which have no dates; if they are "
            "the calendar's, give --frequency 1M, 1Q or 1W."
        )
        found = survey(sheet, reading.options)
    found = found.until(last)

    def titles(key: str, names: list[str]) -> list[str]:
        return [sheet.title(sheet.find(name, key)) for name in names]

    if kind in ON_DEMAND:
        _notice_availability(reading, found)
    options = reading.options
    given = titles("covariates", options.covariates)
    given += titles("truth", [options.truth] if options.truth else [])
    given += titles("available", options.availability) + titles("problem", options.item_columns)
    chosen, series = titles("columns", options.columns or []), titles("series", options.keys)
    if "series" not in keys:
        series = _guess_keys(reading, found.without(given + chosen), bool(chosen))
    if "time" not in reading.given:
        refuse_unread_time(found.without(reading.paths), given + chosen + series)
    reading.records = kind in (*ON_DEMAND, "regression") and _are_sales(found, series)
    reading.records &= "period" not in keys
    rest = found.without(given + [name for name in reading.paths + asked if name not in series])
    roles = guess_roles(rest, series, reading.records)
    _assign(reading, roles, rest.without(series))
    targets = [c for c in rest.columns if c.name in chosen] or roles.targets
    if chosen:
        others = [c.name for c in rest.columns if c.name not in chosen + series]
        roles.left_out = {
            why: roles.left_out.get(why, []) for why in ("other times", "parts of the date")
        }
        roles.left_out["not asked for"] = [
            n for n in others if n not in roles.left_out["parts of the date"]
        ]
    if kind in ON_DEMAND and not reading.records and not reading.bars:
        _notice_plans(reading, rest, targets, series)
    reading.merged = possible_keys(found, series, [*given, *(column.name for column in targets)])


def _guess_across(reading: Reading) -> None:
    """Add the parts of the files' paths to the keys, if several files name the same series."""
    if len(reading.sheets) == 1 or "series" in reading.keys:
        return
    table, ledger = reading.table()
    if repeats(table) > 0.2 and "series" in ledger.chosen:
        paths = [
            name for name in reading.paths if not PIECE.match(reading.sheets[0].path_cells[name])
        ]
        reading.keys["series"] = [*paths, *table.key_names]


def _with_roles(
    sheets: list[Sheet], ledger: Ledger, given: dict[str, Any], kind: str | None, last: Any
) -> Reading:
    """Return a reading whose roles rest on the values up to the time `last`, or on all."""
    reading = Reading(sheets, ledger, given, dict(given))
    if periods_across(sheets[0], reading.options, Ledger()) is None:
        _guess_down(reading, kind, last)
    else:
        _guess_across(reading)
    return reading


def read_for_starter(
    source: object, given: dict[str, Any], kind: str | None
) -> tuple[Reading, Table]:
    """Return the table with its series, targets and covariates told apart."""
    ledger, options = Ledger(), validated(FileData, given, "data")
    sheets = list(trimmed_sheets(source, options, ledger))
    return _with_table(_with_roles(sheets, ledger, given, kind, None))


def read_again(first: Reading, kind: str | None, last: Any) -> tuple[Reading, Table] | None:
    """Return the reading that the values up to the time `last` suggest, if it is another."""
    second = _with_roles(first.sheets, first.first_ledger, first.given, kind, last)
    alike = all(first.keys.get(key) == second.keys.get(key) for key in ("columns", "covariates"))
    alike &= first.numeric == second.numeric and first.records == second.records
    return None if alike else _with_table(second)


def _with_table(reading: Reading) -> tuple[Reading, Table]:
    table, ledger = reading.table()
    reading.keys |= ledger.chosen
    reading.lines += [note for note in ledger.notes if "data.layout" in note or "joined" in note]
    return reading, table

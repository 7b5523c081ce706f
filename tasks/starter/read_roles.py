"""Reads a user's files, and guesses the keys of [data] that give the columns roles.

`init` guesses each column's role from its values first, and from its name where the values leave a
tie. The values tell keys, parts of the date, constants, flags and price bars from targets. English
names such as "sales" or "temperature" tell it when columns measure different kinds of thing. It
prints each column that it leaves out, with the reason and the command-line flag that would bring
the column in.

- Time: a column of dates, or a year beside a column that counts within each year. If times repeat
  in that column but not in another time column, the other is taken. Failing all that, a date in the
  files' names is used.
- Keys: the fewest columns under which no series has a time twice. Partitions, folders and files are
  keys too, unless they only divide the data by time. Order lines are summed by the item, by its SKU
  if there is one, and by the seller's place, not the buyer's address.
- Targets: the columns of numbers that are not part of the date, an identifier or a flag. For price
  bars, the target is the closing price; for order lines, the quantity and not the money. Grand
  totals, and copies of a column beside keys, are left out.
- Covariates: columns that are filled in beyond the last outcome, such as a planned price, and flags
  that are named like holidays or promotions. A mix of a few numbers and words, such as 0, a, b, c,
  is a category.

Any other column of flags is only suggested as a covariate, since only you know whether it is known
in advance.

Where a wrong guess would change the answer, `init` stops and names the command-line flags that
settle the matter:

- Rows share a series and a time but differ in another column, which may be a key. `--series` keeps
  them apart, and `--set duplicates=sum` or another policy merges them. Order lines that have a key
  already are summed over the other columns, and `init` names those columns.
- No time is found, but some column only rises or only falls through the file. Name it with
  `--time`, or write `--set time=false`.
- Numbers such as 200101 look like times, but the column is named like an item or a place.
- A column counts from 1 to 4 in each year, and its name does not say whether those are quarters or,
  say, regions.
"""

from typing import Any

import numpy as np

from storage.errors import listing
from storage.tables.across import periods_across
from storage.tables.numbers import looks_numeric
from storage.tables.records import Table
from storage.tables.sheet import Ledger, Sheet, normalized_name
from storage.tables.table import trimmed_sheets
from tasks.starter import vocabulary as words
from tasks.starter.counts import are_rare, count_step
from tasks.starter.files import PIECE, as_one_sheet, needed_path_keys, path_keys
from tasks.starter.keys import are_records, guess_series
from tasks.starter.merges import possible_keys
from tasks.starter.planned import filled_beyond, ragged_hint, reason_against
from tasks.starter.read_time import survey_with_time
from tasks.starter.reading import Reading, repeated_time_share
from tasks.starter.repeats import joint_codes, repeated_share
from tasks.starter.roles import Roles, guess_roles
from tasks.starter.survey import Column, Survey
from tasks.starter.time_choice import (
    refuse_unread_time,
)
from tasks.starter.vocabulary import says
from tasks.sweep.sections import FileData
from tasks.sweep.validation import validated
from wpfmodels.arrays import Floats

# These kinds of problem may be about demand. None means that the kind is not yet decided.
ON_DEMAND = (None, "newsvendor", "inventory", "forecast")


def _are_sales(survey: Survey, keys: list[str]) -> bool:
    """Return whether the rows are single sales, which add up within a period, unlike readings."""
    if survey.times is None or survey.times.dtype.kind != "M":
        return False
    codes = joint_codes(survey.times, [c for c in survey.columns if c.name in keys])
    if repeated_share(codes) < 0.02 and not are_records(survey.times):
        return False
    numeric = [c for c in survey.columns if c.numbers is not None and c.name not in keys]
    if any(says(c.name, words.QUANTITY, words.RECORD) for c in survey.columns):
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
    if column.is_integer or len(steps) < 20 or (steps > 0).mean() < 0.3:
        return False
    return bool(np.quantile(steps, 0.9) < 0.005 * np.median(column.training_values))


def _are_few_pieces(values: Floats) -> bool:
    """Return whether the values are small counts and hardly ever 0, as on the lines of orders."""
    step = count_step(values)
    return step is not None and are_rare(values <= 0) and bool(np.median(values) < 19.75 * step)


def _assign(reading: Reading, roles: Roles, survey: Survey) -> None:
    """Record the roles in the reading, and set data.columns and data.covariates where needed."""
    numeric = [column for column in survey.columns if column.numbers is not None]
    has_other_numbers = any(
        c.reads_as_numbers and c.numbers is None for c in survey.columns
    ) or any(looks_numeric(column.sheet.text(0, column.place)) for column in survey.other_times)
    keys = reading.data_keys
    reading.roles = roles
    reading.numeric_names = [column.name for column in numeric]
    if "columns" not in keys:
        reading.bars = roles.bars
        if len(roles.targets) < len(numeric) or has_other_numbers:
            keys["columns"] = [column.name for column in roles.targets]
        if "series" not in keys:
            others = (column for column in numeric if column not in roles.targets)
            reading.constants = {
                c.name: float(c.training_values[0]) for c in others if c.is_constant
            }
    named = [words.words(name) for name in (*keys.get("columns", ()), *keys.get("covariates", ()))]
    flags = [flag.name for flag in roles.flags if words.words(flag.name) not in named]
    planned = [name for name in flags if says(name, words.PLANNED)]
    if planned and "covariates" not in keys and not reading.records:
        keys["covariates"] = planned
    reading.offered = [name for name in flags if name not in keys.get("covariates", ())]


def _notice_availability(reading: Reading, survey: Survey) -> None:
    """Set data.available or data.unavailable to a flag whose name has that meaning."""
    options = reading.options
    taken = {
        normalized_name(name)
        for name in (*options.covariates, *(options.columns or ()), *options.keys)
    }
    flags = [c for c in survey.columns if c.is_binary and normalized_name(c.name) not in taken]
    for key, meaning in (("unavailable", words.UNAVAILABLE), ("available", words.AVAILABLE)):
        named = [column.name for column in flags if says(column.name, meaning)]
        if named and not reading.options.availability and len(survey.columns) > 1:
            reading.data_keys[key] = named[0]
            reading.messages.append(
                f"{named[0]!r} says when an item could not be bought, so those periods are "
                f"unobserved, and not zero demand; the starter sets {key} = {named[0]!r}."
            )


def _notice_plans(reading: Reading, survey: Survey, targets: list[Column], keys: list[str]) -> None:
    """Take the columns that are filled in beyond the last outcome for covariates."""
    roles = reading.roles
    unfit = ("parts of the date", "identifiers")
    skipped = {
        *keys,
        *reading.path_columns,
        *(n for why in unfit for n in roles.left_out.get(why, ())),
    }
    others = [c for c in survey.columns if c not in targets and c.name not in skipped]
    if hint := ragged_hint(survey, targets):
        reading.messages.append(hint)
    planned = []
    for column in filled_beyond(survey, targets, others):
        if reason := reason_against(survey, targets, keys, column):
            roles.restate(column.name, reason)
        else:
            planned.append(column.name)
    if planned and "covariates" not in reading.user_keys:
        reading.data_keys["covariates"] = [
            *dict.fromkeys(reading.data_keys.get("covariates", []) + planned)
        ]
        reading.offered = [name for name in reading.offered if name not in planned]
        reading.messages.append(
            f"Taken as known in advance, since they are filled in beyond the last outcome: "
            f"{listing(planned)}; to use none, write --set 'covariates=[]'."
        )


def _guess_keys(reading: Reading, survey: Survey, has_target: bool) -> list[str]:
    """Set data.series from the files' paths and from the rows, and return the keys' names."""
    from_paths = path_keys(survey, reading.path_columns)
    inner = guess_series(survey.without(reading.path_columns), has_target, from_paths)
    series = [column.name for column in needed_path_keys(from_paths, inner) + inner]
    if series:
        reading.data_keys["series"] = series[0] if len(series) == 1 else series
    return series


def _titles(sheet: Sheet, key: str, names: list[str]) -> list[str]:
    """Return the sheet's own spelling of the column names that the user gave under a key."""
    return [sheet.title(sheet.find(name, key)) for name in names]


def _reserved_columns(sheet: Sheet, options: FileData) -> list[str]:
    """Return the columns that already have a role other than time, key or target."""
    return [
        *_titles(sheet, "covariates", options.covariates),
        *_titles(sheet, "truth", [options.truth] if options.truth else []),
        *_titles(sheet, "available", options.availability),
        *_titles(sheet, "problem", options.item_columns),
    ]


def _asked_path_columns(reading: Reading) -> list[str]:
    """Return the parts of the files' paths that the user named as a key or as the time."""
    options = reading.options
    times = [options.time] if isinstance(options.time, str) else options.time or []
    return [name for name in (*options.keys, *times) if name in reading.sheets[0].path_cells]


def _mark_not_asked_for(roles: Roles, others: list[str]) -> None:
    """Give "not asked for" as the reason for leaving out the `others`, unless they are times."""
    roles.left_out = {
        why: roles.left_out.get(why, []) for why in ("other times", "parts of the date")
    }
    date_parts = roles.left_out["parts of the date"]
    roles.left_out["not asked for"] = [name for name in others if name not in date_parts]


def _guess_down(reading: Reading, kind: str | None, last: Any) -> None:
    """Guess the time, keys, targets and covariates of files in which time runs down the rows."""
    path_columns = reading.path_columns + _asked_path_columns(reading)
    sheet = as_one_sheet(reading.sheets, path_columns)
    survey = survey_with_time(reading, sheet).until(last)
    if kind in ON_DEMAND:
        _notice_availability(reading, survey)

    options = reading.options
    reserved = _reserved_columns(sheet, options)
    chosen = _titles(sheet, "columns", options.columns or [])
    series = _titles(sheet, "series", options.keys)
    if "series" not in reading.data_keys:
        series = _guess_keys(reading, survey.without(reserved + chosen), bool(chosen))
    if "time" not in reading.user_keys:
        refuse_unread_time(survey.without(reading.path_columns), reserved + chosen + series)
    reading.records = kind in (*ON_DEMAND, "regression") and _are_sales(survey, series)
    reading.records &= "period" not in reading.data_keys

    rest = survey.without(reserved + [name for name in path_columns if name not in series])
    roles = guess_roles(rest, series, reading.records)
    _assign(reading, roles, rest.without(series))
    targets = [c for c in rest.columns if c.name in chosen] or roles.targets
    if chosen:
        _mark_not_asked_for(roles, [c.name for c in rest.columns if c.name not in chosen + series])
    if kind in ON_DEMAND and not reading.records and not reading.bars:
        _notice_plans(reading, rest, targets, series)
    reading.differing_columns = possible_keys(
        survey, series, reserved + [column.name for column in targets]
    )


def _guess_across(reading: Reading) -> None:
    """Add parts of the paths to data.series, if several files name the same series.

    This is the only guess for files in which time runs across the columns.
    """
    if len(reading.sheets) == 1 or "series" in reading.data_keys:
        return
    table, ledger = reading.table()
    if repeated_time_share(table) > 0.2 and "series" in ledger.chosen:
        paths = [
            name
            for name in reading.path_columns
            if not PIECE.match(reading.sheets[0].path_cells[name])
        ]
        reading.data_keys["series"] = [*paths, *table.key_names]


def _with_roles(
    sheets: list[Sheet], ledger: Ledger, user_keys: dict[str, Any], kind: str | None, last: Any
) -> Reading:
    """Return a reading whose roles rest on the values up to the time `last`, or on all."""
    reading = Reading(sheets, ledger, user_keys, dict(user_keys))
    if periods_across(sheets[0], reading.options, Ledger()) is None:
        _guess_down(reading, kind, last)
    else:
        _guess_across(reading)
    return reading


def read_for_starter(
    source: object, user_keys: dict[str, Any], kind: str | None
) -> tuple[Reading, Table]:
    """Read the source, and return a first reading, based on all its rows, with its table."""
    ledger = Ledger()
    options = validated(FileData, user_keys, "data")
    sheets = list(trimmed_sheets(source, options, ledger))
    return _with_table(_with_roles(sheets, ledger, user_keys, kind, None))


def read_again(first: Reading, kind: str | None, last: Any) -> tuple[Reading, Table] | None:
    """Guess the roles again from the values up to the time `last`.

    Returns the new reading with its table, or None if it agrees with the `first`.
    """
    second = _with_roles(first.sheets, first.first_ledger, first.user_keys, kind, last)
    alike = all(
        first.data_keys.get(key) == second.data_keys.get(key) for key in ("columns", "covariates")
    )
    alike &= first.numeric_names == second.numeric_names and first.records == second.records
    return None if alike else _with_table(second)


def _with_table(reading: Reading) -> tuple[Reading, Table]:
    """Return the reading with its table, after adding the choices that the table's reader made."""
    table, ledger = reading.table()
    reading.data_keys |= ledger.chosen
    reading.messages += [note for note in ledger.notes if "data.layout" in note or "joined" in note]
    return reading, table

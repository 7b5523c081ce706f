"""The levels in data.totals and the sums in problem.sums: checking them, and their attributes."""

import json
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from storage.cubes.groups import DamagedError
from storage.cubes.location import HOUSEKEEPING, Location
from storage.errors import InputError, listing, suggest
from storage.tables.keys import sorted_cells
from storage.tables.sheet import Ledger, ReadOptions, Sheet, normalized_name
from storage.tables.table import trimmed_sheets
from tasks.prepare.dataset import Dataset
from tasks.prepare.outline import key_from_name
from tasks.sweep.file import Sweep
from tasks.sweep.sections import FileData
from wpfmodels.calendars import DAY
from wpfmodels.problems.forecast import Forecast

KEY = f"{HOUSEKEEPING}/attributes.json"
ALL = "all"
MOST_TOTALS = 50_000
LONGEST_DAYS = {"week": 7, "month": 31}
Attributes = dict[str, dict[str, str]]  # each series' text, by column and by the series' name


def columns_of(level: str, known: Sequence[str] = ()) -> list[str]:
    """Return the columns that a level crosses. A `known` column's name may hold a "/" itself."""
    if level in known:
        return [level]
    return [] if level == ALL else [part.strip() for part in level.split("/")]


def _check_sums(problem: Forecast, dataset: Dataset) -> None:
    """Refuse a sum that the horizons do not cover."""
    calendar = dataset.usual_calendar
    for length in problem.sums:
        needed = length
        if isinstance(length, str):
            if calendar.unit == "n" or 2 * calendar.length > LONGEST_DAYS[length] * DAY:
                raise InputError(
                    f"problem.sums has {length!r}, which needs dated periods that are shorter than "
                    "that; give a number of periods."
                )
            needed = int(np.ceil(LONGEST_DAYS[length] * DAY / calendar.length))
            if calendar.length <= DAY:
                weeks, days = divmod(LONGEST_DAYS[length], 7)
                open_days = calendar.open_days.count("1")
                needed = (weeks * open_days + min(days, open_days)) * calendar.per_day
        if not set(range(1, int(needed) + 1)) <= set(problem.horizons):
            raise InputError(
                f"problem.sums has {length!r}, which needs every horizon from 1 to {needed}; add "
                f"them to problem.horizons, as `init --horizon {needed}` does, or sum fewer."
            )


def _distinct_rows(sheet: Sheet, names: list[str]) -> pd.DataFrame:
    """Return the distinct rows of those of these columns that the sheet has."""
    places = {normalized_name(title): c for c, title in enumerate(sheet.header)}
    cells = {
        name: sorted_cells(sheet, places[normalized_name(name)])
        for name in names
        if normalized_name(name) in places
    }
    rows = pd.DataFrame({name: codes for name, (_, codes) in cells.items()}).drop_duplicates()
    return pd.DataFrame({name: np.array(cells[name][0], object)[rows[name]] for name in cells})


def _looked_up(sheets: list[Sheet], keys: pd.DataFrame, column: str) -> list[str]:
    """Return each series' text in a column of the sheets, which have some of the series' `keys`."""
    rows = pd.concat([_distinct_rows(sheet, [*keys, column]) for sheet in sheets])
    source, shared = sheets[0].name, [key for key in keys if key in rows]
    if column not in rows:
        hint = suggest(column, dict.fromkeys([ALL, *keys, *sheets[0].header[:20]]))
        raise InputError(
            f"data.totals names {column!r}, which is no key of the series and no column of "
            f"{source}; correct it, or name a table that has it in data.attributes. {hint}"
        )
    if not shared:
        raise InputError(f"{source} has none of the series' keys; add {listing(keys) or 'them'}.")
    rows = rows[rows[column].fillna("") != ""]
    rows = rows.assign(**{key: rows[key].map(normalized_name) for key in shared}).drop_duplicates()
    if (twice := rows.duplicated(shared)).any():
        which = "/".join(rows[twice].iloc[0][shared])
        raise InputError(
            f"{source} gives {which!r} more than one {column}; give it one, in a table that "
            "data.attributes names."
        )
    found = keys[shared].map(normalized_name).merge(rows, "left", shared)[column]
    if found.isna().any():
        lacking = listing(keys.index[found.isna().to_numpy()])
        raise InputError(
            f"{source} has no {column} for {lacking}; add it, so that totals are whole."
        )
    return list(found)


def read_attributes(sweep: Sweep, dataset: Dataset, source: object) -> Attributes:
    """Check the totals and the sums, and return the columns that totals need beside the keys.

    They come from data.attributes, or else from the data. `source` stands in for data.path.
    """
    problem, data = sweep.problem, sweep.data
    levels = data.totals if isinstance(data, FileData) else []
    if not isinstance(problem, Forecast) or not (levels or problem.sums):
        return {}
    if dataset.width > 1:
        raise InputError(
            "Totals and sums need one column for each series; set data.each_column = true."
        )
    _check_sums(problem, dataset)
    if not isinstance(data, FileData) or not levels:
        return {}
    if len(set(dataset.outline.calendars)) > 1:
        raise InputError("data.totals needs series of one frequency; set data.frequency.")
    names, others, count = (
        dataset.names.tolist(),
        dataset.outline.other_keys,
        len(dataset.key_names),
    )
    by_series = [others.get(name) or key_from_name(name, count) for name in names]
    keys = pd.DataFrame(by_series if count else None, names, dataset.key_names)
    named = {column: None for level in levels for column in columns_of(level, list(keys))}
    attributes = {}
    if wanted := [column for column in named if column not in keys]:
        own = sweep.beside(data.path or "") if source is None else source
        path = sweep.beside(data.attributes) if data.attributes else own
        sheets = list(trimmed_sheets(path, ReadOptions() if data.attributes else data, Ledger()))
        attributes = {column: _looked_up(sheets, keys, column) for column in wanted}
    table = keys.assign(**attributes)
    crossed = (columns_of(level, list(keys)) for level in levels)
    totals = sum(len(table.drop_duplicates(columns)) for columns in crossed if columns)
    if totals > MOST_TOTALS:
        raise InputError(
            f"data.totals makes {totals:,} totals, and the limit is {MOST_TOTALS:,}; drop a level."
        )
    return {column: dict(zip(names, texts, strict=True)) for column, texts in attributes.items()}


def store_attributes(location: Location, attributes: Attributes) -> None:
    """Keep a run's attributes in the cube."""
    if attributes:
        location.write(KEY, json.dumps(attributes).encode())


def stored_attributes(location: Location) -> Attributes:
    """Return the attributes that the latest run read."""
    with suppress(ValueError):
        return dict(json.loads(location.read(KEY) or b""))
    raise DamagedError(f"the copy of the series' attributes is missing from {location}")

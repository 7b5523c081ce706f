"""Turns a user's source into a table of times, series and numbers."""

from collections.abc import Iterable

import numpy as np

from storage.errors import InputError, listing
from storage.tables import across
from storage.tables.columns import Codes, distinct
from storage.tables.covariates import read_amounts, read_covariate
from storage.tables.dates import Times
from storage.tables.entries import keep_only, turn_signs
from storage.tables.formats import read_sheets
from storage.tables.joining import join_tables
from storage.tables.keys import merge_spellings, take_keys
from storage.tables.numbers import read_numbers, refuse_bad
from storage.tables.outline import flatten_outline
from storage.tables.periods import PeriodColumns
from storage.tables.records import Floats, Lines, Table
from storage.tables.roles import is_index, starts_numeric, take_times
from storage.tables.sentinels import blank_sentinels
from storage.tables.sheet import FILE, FOLDER, Ledger, ReadOptions, Sheet, normalized_name

VALUE = "value"  # the name of the one column of a table in which time runs across


def read_table(source: object, options: ReadOptions, ledger: Ledger) -> Table:
    """Read a path, a glob, an address, a DataFrame or a DataArray as a table."""
    return table_of(trimmed_sheets(source, options, ledger), options, ledger)


def trimmed_sheets(source: object, options: ReadOptions, ledger: Ledger) -> Iterable[Sheet]:
    """Yield each file as a sheet that holds only its rows of data, each with all its labels."""
    for sheet in read_sheets(source, options, ledger):
        flatten_outline(sheet, options, ledger)
        keep_only(sheet, options.only, ledger)
        yield sheet


def table_of(sheets: Iterable[Sheet], options: ReadOptions, ledger: Ledger) -> Table:
    """Return the one table that the sheets make, and leave the sheets unchanged."""
    named = [options.time] if isinstance(options.time, str) else options.time or []
    named = [*named, *options.keys, *options.covariates]
    tables, folders = [], []
    for sheet in sheets:
        by_file = FILE in options.keys and FILE not in map(normalized_name, sheet.header)
        folders.append(sheet.path_cells.get(FOLDER) if by_file else None)
        sheet = sheet.with_path_columns(named)
        periods = across.periods_across(sheet, options, ledger)
        tables.append(
            _table_across(sheet, periods, options, ledger)
            if periods
            else _table_down(sheet, options, ledger)
        )
    table = tables[0] if len(tables) == 1 else join_tables(tables, folders, options)
    blank_sentinels(table.values[:, : len(table.columns)], table.columns, options.sentinels, ledger)
    turn_signs(table.values[:, : len(table.columns)], options.sign, ledger)
    for k, name in enumerate(options.covariates):
        if name not in table.categories:
            blank_sentinels(table.lines.covariates[:, k : k + 1], [name], options.sentinels, ledger)
    return table


def _side_by_side(columns: list[Floats], rows: int) -> Floats:
    """Return the columns as one writable array, as (row, column)."""
    if len(columns) == 1 and columns[0].flags.writeable:
        return columns[0][:, None]
    return np.array(columns).T if columns else np.empty((rows, 0))


def _covariates(
    sheet: Sheet, options: ReadOptions, ledger: Ledger
) -> tuple[list[int], Floats, dict[str, list[str]]]:
    """Return the positions and values of the covariates and side columns, and the categories.

    The values are (row, column). The categories are the texts of each covariate that has any.
    """
    places = [sheet.find(name, "covariates") for name in options.covariates]
    if len(set(places)) < len(places):
        raise InputError("data.covariates names a column twice; give each once.")
    numbers = read_numbers(sheet, places, options.decimal, ledger)
    covariates = [read_covariate(sheet, c, numbers[c]) for c in places]
    texts = {
        name: categories
        for name, (_, categories) in zip(options.covariates, covariates, strict=True)
        if categories
    }
    columns = [values for values, _ in covariates]
    for name in options.side_columns:
        key = "available" if name == options.available else "unavailable"
        places.append(sheet.find(name, key if name in options.availability else "problem"))
        columns.append(read_amounts(sheet, places[-1], options.decimal, ledger))
    return places, _side_by_side(columns, len(sheet.rows)), texts


def _table_across(
    sheet: Sheet, periods: PeriodColumns, options: ReadOptions, ledger: Ledger
) -> Table:
    """Return the table of a sheet in which each row is a series and time runs across."""
    if len(options.columns or []) > 1:
        raise InputError("data.columns names several, but time runs across them; remove the key.")
    if not options.keep_totals:
        across.drop_totals(sheet, ledger)
    names = options.keys or across.row_keys(sheet, periods)
    if names and not options.keys:
        ledger.chosen["series"] = names[0] if len(names) == 1 else names
    free = sorted(set(range(len(sheet.header))) - set(periods.places))
    codes, keys = take_keys(sheet, free, names)
    if not names:
        codes = np.arange(len(codes), dtype=np.int32)
        keys, names = [(str(k + 1),) for k in codes.tolist()], ["row"]
    places, covariates, categories = _covariates(sheet, options, ledger)
    others = [sheet.header[c] for c in free if sheet.header[c] and c not in places]
    if others:
        ledger.note(f"Columns that are no periods were left out: {listing(others)}.")
    times = across.header_times(sheet, periods, options)
    count = len(periods.places)
    numbers = read_numbers(sheet, periods.places, options.decimal, ledger)
    values = np.empty((len(codes), count))
    for start in range(0, count, 64):  # a few columns at a time suit the processor's cache
        batch = periods.places[start : start + 64]
        for c in batch:
            refuse_bad(sheet, c, numbers[c], None)
        values[:, start : start + 64] = np.array([numbers.pop(c).by_row() for c in batch]).T
    lines = Lines(times.values, times.clock, codes, covariates, sheet.rows, across=True)
    columns = options.columns or [VALUE]
    files = [(0, sheet.name)]
    return Table(lines, times.utc, keys, names, values.reshape(-1, 1), columns, categories, files)


def _numbered_times(codes: Codes) -> Times:
    """Number each series' rows from 1, as the times of a sheet that has no time column."""
    order = np.argsort(codes, kind="stable")
    position = np.empty(len(codes), np.int64)
    position[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order]) + 1
    return Times(position, np.ones(0, bool))


def _table_down(sheet: Sheet, options: ReadOptions, ledger: Ledger) -> Table:
    """Return the table of a sheet in which each row is a period and time runs down."""
    chosen = [sheet.find(name, "columns") for name in options.columns or []]
    truth = [sheet.find(options.truth, "truth")] if options.truth else []
    places, covariates, categories = _covariates(sheet, options, ledger)
    if in_both := set(places) & set(chosen):
        c = next(iter(in_both))
        raise InputError(
            f"{sheet.title(c)!r} is in data.columns and in data.covariates; a target is not known "
            "in advance, so take it out of one."
        )
    free = [c for c in range(len(sheet.header)) if c not in truth + places]
    codes, keys = take_keys(sheet, free, options.keys)
    times = take_times(sheet, free, options, ledger) if options.time else None
    if options.time is None:
        rest = [c for c in free if c not in chosen]
        # One chosen column is counted in, so that a lone other column can be taken for the time.
        candidates = rest + chosen[:1]
        times = take_times(sheet, candidates, options, ledger) if rest else None
        free = [c for c in free if c in candidates or c in chosen]
    if not chosen:
        index = [c for c in free if len(free) > 1 and is_index(sheet, c)]
        ledger.count("columns of row numbers left out", len(index))
        free = [c for c in free if c not in index]
    numbers = read_numbers(sheet, (chosen or free) + truth, options.decimal, ledger)
    used = chosen or [c for c in free if numbers[c].mostly_valid() or starts_numeric(sheet, c)]
    if not used:
        raise InputError(
            f"{sheet.name} has no column of numbers among {listing(sheet.header)}; "
            "check data.delimiter, data.decimal and data.header_row."
        )
    others = [c for c in free if c not in used and (sheet.header[c] or sheet.peek(c))]
    if others and not chosen:
        ledger.note(f"Columns without numbers were left out: {listing(map(sheet.title, others))}.")
    for c in used + truth:
        refuse_bad(sheet, c, numbers[c], "columns")
    columns = options.columns or [sheet.title(c) for c in used]
    if len(set(columns)) < len(columns):
        twice = next(name for name in columns if columns.count(name) > 1)
        raise InputError(f"{sheet.name} has the column {twice!r} twice; rename or drop one.")
    codes, keys = merge_spellings(codes, keys, times, ledger)
    times = times or _numbered_times(codes)
    labels = [] if keys else [c for c in others if not starts_numeric(sheet, c)]
    return Table(
        lines=Lines(times.values, times.clock, codes, covariates, sheet.rows),
        utc=times.utc,
        keys=keys,
        key_names=options.keys,
        values=_side_by_side([numbers[c].values for c in used + truth], len(codes)),
        columns=columns,
        categories=categories,
        files=[(0, sheet.name)],
        labels={sheet.title(c): distinct(sheet.columns[c])[1] for c in labels},
        year_parts=times.year_parts,
    )

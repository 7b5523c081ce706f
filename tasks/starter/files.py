"""Joins several files into one sheet, and finds the keys that their paths hold."""

import re
from typing import Any

import numpy as np
import pyarrow as pa

from storage.cubes.layout import Array
from storage.tables.columns import CodedParts, is_coded
from storage.tables.dates import ENGLISH_MONTH, looks_like_date
from storage.tables.sheet import FILE, FOLDER, Sheet, normalized_name
from storage.tables.time_words import part_of
from tasks.starter.keys import named_as_key
from tasks.starter.repeats import joint_codes, repeated_share
from tasks.starter.survey import Column, Survey

# The names that Spark, Arrow, Dask and DuckDB give to the pieces of one table.
PIECE = re.compile(r"(part|chunk|data|shard)[-_.]?\d|\d+_\d+$|[0-9a-f]{8}-?[0-9a-f]{4}")
# Files hold different series only if a typical file shares more than this part of its times.
SIDE_BY_SIDE = 0.2


def path_names(sheets: list[Sheet]) -> list[str]:
    """Return the names of the columns that only the paths give: partitions, folder and file."""
    first = sheets[0]
    header = set(map(normalized_name, first.header))
    shared = [name for name in first.path_cells if all(name in s.path_cells for s in sheets)]
    partitions = [name for name in shared if name not in (FOLDER, FILE)]
    varying = [name for name in shared if len({s.path_cells[name] for s in sheets}) > 1]
    folders = {sheet.path_cells.get(FOLDER) for sheet in sheets}
    partition_values = {tuple(sheet.path_cells[name] for name in partitions) for sheet in sheets}
    if len(folders) == len(partition_values):
        varying = [name for name in varying if name != FOLDER]  # it only repeats the partitions
    return [
        name for name in dict.fromkeys(partitions + varying) if normalized_name(name) not in header
    ]


def _stacked(pieces: list[Any]) -> Any:
    """Return the files' pieces of one column as one Arrow column."""
    if all(map(is_coded, pieces)):
        parts = CodedParts()
        parts.extend(pieces)
        return parts.joined()
    if len({piece.type for piece in pieces}) > 1:
        pieces = [piece.cast(pa.string()) for piece in pieces]
    chunks = [chunk for piece in pieces for chunk in getattr(piece, "chunks", [piece])]
    return pa.chunked_array(chunks, pieces[0].type)


def as_one_sheet(sheets: list[Sheet], from_paths: list[str]) -> Sheet:
    """Stack the files' rows, keeping the columns that all files have and those in `from_paths`."""
    sheets = [sheet.with_path_columns(from_paths) for sheet in sheets]
    if len(sheets) == 1:
        return sheets[0]
    places = [
        {normalized_name(s.title(c)): c for c in reversed(range(len(s.header)))} for s in sheets
    ]
    first = sheets[0]
    header, columns = [], []
    for c, name in enumerate(first.header):
        key = normalized_name(first.title(c))
        if all(key in place for place in places):
            header.append(name)
            columns.append(
                _stacked([s.columns[p[key]] for s, p in zip(sheets, places, strict=True)])
            )
    rows = np.concatenate([sheet.rows for sheet in sheets])
    return Sheet(f"{first.name} with the other files", header, columns, rows, first.any_locale)


def _values_share_times(column: Column, keys: list[Column], times: Array | None) -> bool:
    """Return whether different values of the column often occur at the same time and keys."""
    if times is None:
        return len(column.texts) > 1
    days = times.astype("datetime64[D]") if times.dtype.kind == "M" else times
    moments = joint_codes(days, keys)
    firsts = np.unique(joint_codes(moments, [column]), return_index=True)[1]
    is_shared = np.bincount(moments[firsts])[moments[firsts]] > 1
    values = column.codes[firsts]
    shares = np.bincount(values, is_shared) / np.bincount(values).clip(1)
    # Files that share a day, but never a time of day, are consecutive pieces of one series.
    are_pieces = days is not times and repeated_share(joint_codes(times, keys)) == 0
    return not are_pieces and bool(np.median(shares) > SIDE_BY_SIDE)


def _is_a_time(folder: str) -> bool:
    """Return whether a folder is named after a stretch of time, or is the top folder."""
    pattern = rf"(19|20)\d\d|^(\.|[qwm]?\d\d?|{ENGLISH_MONTH})$"
    return re.search(pattern, folder, re.IGNORECASE) is not None


def path_keys(survey: Survey, from_paths: list[str]) -> list[Column]:
    """Return the parts of the paths that name series, and do not just cut a series into pieces."""
    keys: list[Column] = []
    inner = [column for column in survey.columns if column.name not in from_paths]
    for column in (column for column in survey.columns if column.name in from_paths):
        texts = column.texts
        if column.name in (FILE, FOLDER):
            is_key = not all(map(PIECE.match, texts)) and not _are_copies(survey, inner, column)
            names_places = column.name == FOLDER and not any(map(_is_a_time, texts))
            is_key = is_key and (names_places or _values_share_times(column, keys, survey.times))
        else:
            is_name = column.numbers is None and len(texts) > 1 and not looks_like_date(texts[0])
            is_key = not part_of(column.name) and (is_name or named_as_key(column))
            is_key = is_key or _values_share_times(column, keys, survey.times)
        if is_key:
            keys.append(column)
    return keys


def _are_copies(survey: Survey, inner: list[Column], file: Column) -> bool:
    """Return whether the files overlap only in whole rows, as exports of one table do."""
    if survey.times is None or repeated_share(joint_codes(survey.times, [*inner, file])):
        return False  # where one file has equal rows, those of two files show nothing
    texts = [column for column in inner if column.numbers is None]
    copies = repeated_share(joint_codes(survey.times, inner))
    return copies > 0 and copies >= 0.98 * repeated_share(joint_codes(survey.times, texts))


def needed_path_keys(keys: list[Column], inner: list[Column]) -> list[Column]:
    """Return the path keys, without a file or folder that the rows' keys (`inner`) imply."""
    if not inner:
        return keys
    series = joint_codes(inner[0].codes, inner[1:])
    return [
        key
        for key in keys
        if key.name not in (FILE, FOLDER) or joint_codes(series, [key]).max() > series.max()
    ]

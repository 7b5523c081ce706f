"""Looking at several files as one sheet, and finding the keys that their paths hold."""

import re
from typing import Any

import numpy as np
import pyarrow as pa

from storage.cubes.layout import Array
from storage.tables.columns import CodedParts, is_coded
from storage.tables.dates import ENGLISH_MONTH, looks_like_date
from storage.tables.sheet import FILE, FOLDER, Sheet, plain
from storage.tables.time_words import part_of
from tasks.starter.keys import named_as_key
from tasks.starter.repeats import joint_codes, repeated_share
from tasks.starter.survey import Column, Survey

# The names that Spark, Arrow, Dask and DuckDB give to the pieces of one table.
PIECE = re.compile(r"(part|chunk|data|shard)[-_.]?\d|\d+_\d+$|[0-9a-f]{8}-?[0-9a-f]{4}")
SIDE_BY_SIDE = 0.2  # of the times of one file must be in another, if they hold different series


def path_names(sheets: list[Sheet]) -> list[str]:
    """Return what the files' paths tell and their headers do not: partitions, folder and file."""
    first, header = sheets[0], set(map(plain, sheets[0].header))
    shared = [name for name in first.path_cells if all(name in s.path_cells for s in sheets)]
    partitions = [name for name in shared if name not in (FOLDER, FILE)]
    varying = [name for name in shared if len({s.path_cells[name] for s in sheets}) > 1]
    if len({sheet.path_cells.get(FOLDER) for sheet in sheets}) == len(
        {tuple(sheet.path_cells[name] for name in partitions) for sheet in sheets}
    ):
        varying = [name for name in varying if name != FOLDER]  # the partitions say it all
    return [name for name in dict.fromkeys(partitions + varying) if plain(name) not in header]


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
    """Return the rows of all the files, with the columns that all have and those of the paths."""
    sheets = [sheet.with_path_columns(from_paths) for sheet in sheets]
    if len(sheets) == 1:
        return sheets[0]
    places = [{plain(s.title(c)): c for c in reversed(range(len(s.header)))} for s in sheets]
    first, header, columns = sheets[0], [], []
    for c, name in enumerate(first.header):
        key = plain(first.title(c))
        if all(key in place for place in places):
            header.append(name)
            columns.append(
                _stacked([s.columns[p[key]] for s, p in zip(sheets, places, strict=True)])
            )
    rows = np.concatenate([sheet.rows for sheet in sheets])
    return Sheet(f"{first.name} with the other files", header, columns, rows, first.any_locale)


def _runs_beside_itself(column: Column, keys: list[Column], times: Array | None) -> bool:
    """Return whether the column's values share many times, within the series of these keys."""
    if times is None:
        return len(column.cells[0]) > 1
    days = times.astype("datetime64[D]") if times.dtype.kind == "M" else times
    moments = joint_codes(days, keys)
    firsts = np.unique(joint_codes(moments, [column]), return_index=True)[1]
    beside = np.bincount(moments[firsts])[moments[firsts]] > 1
    values = column.cells[1][firsts]
    shares = np.bincount(values, beside) / np.bincount(values).clip(1)
    by_pieces = days is not times and repeated_share(joint_codes(times, keys)) == 0
    return not by_pieces and bool(np.median(shares) > SIDE_BY_SIDE)


def _is_a_time(folder: str) -> bool:
    """Return whether a folder is called after a stretch of time, or is the top one."""
    pattern = rf"(19|20)\d\d|^(\.|[qwm]?\d\d?|{ENGLISH_MONTH})$"
    return re.search(pattern, folder, re.IGNORECASE) is not None


def path_keys(found: Survey, from_paths: list[str]) -> list[Column]:
    """Return the parts of the paths that name series, unlike those that only cut one in pieces."""
    keys: list[Column] = []
    inner = [column for column in found.columns if column.name not in from_paths]
    for column in (column for column in found.columns if column.name in from_paths):
        texts = column.cells[0]
        if column.name in (FILE, FOLDER):
            is_key = not all(map(PIECE.match, texts)) and not _are_copies(found, inner, column)
            names_places = column.name == FOLDER and not any(map(_is_a_time, texts))
            is_key = is_key and (names_places or _runs_beside_itself(column, keys, found.times))
        else:
            is_name = column.numbers is None and len(texts) > 1 and not looks_like_date(texts[0])
            is_key = not part_of(column.name) and (is_name or named_as_key(column))
            is_key = is_key or _runs_beside_itself(column, keys, found.times)
        if is_key:
            keys.append(column)
    return keys


def _are_copies(found: Survey, inner: list[Column], file: Column) -> bool:
    """Return whether the files overlap only in whole rows, as exports of one table do."""
    if found.times is None or repeated_share(joint_codes(found.times, [*inner, file])):
        return False  # where one file has equal rows, those of two files show nothing
    texts = [column for column in inner if column.numbers is None]
    copies = repeated_share(joint_codes(found.times, inner))
    return copies > 0 and copies >= 0.98 * repeated_share(joint_codes(found.times, texts))


def needed_path_keys(keys: list[Column], inner: list[Column]) -> list[Column]:
    """Return the keys less a file or folder that the `inner` keys, from the rows, imply."""
    if not inner:
        return keys
    series = joint_codes(inner[0].cells[1], inner[1:])
    return [
        key
        for key in keys
        if key.name not in (FILE, FOLDER) or joint_codes(series, [key]).max() > series.max()
    ]

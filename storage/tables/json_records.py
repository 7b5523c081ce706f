"""Reads JSON that has a record for each row: one on each line, or all in one list."""

import json
import re
from collections.abc import Iterator
from typing import Any

from storage.errors import InputError
from storage.tables.delimited import sheet_from_rows
from storage.tables.sheet import Sheet

# The start of an object, of a list of objects, or of a list of lists.
JSON_START = re.compile(rb'(\xef\xbb\xbf)?\s*(\{\s*"[^"\n]*"\s*:|\[\s*[\[{])')
REMEDY = 'give a record for each row, as {"date": "2024-01-31", "sales": 12}, or a CSV file'
# Numbers stay text, as in any other file, so that a long key loses no digit.
DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
SPACE = re.compile(r"\s*")


def _records(text: str, name: str) -> Iterator[tuple[int, Any]]:
    """Yield each record with its line number, or with its position if it is in a list."""
    end, line = 0, 1
    while (start := SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", end, start)
        try:
            value, end = DECODER.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise InputError(f"{name} is not valid JSON ({error}); export it again.") from None
        yield from enumerate(value, 1) if isinstance(value, list) else [(line, value)]
        line += text.count("\n", start, end)


def _cells(record: Any, where: str, prefix: str = "") -> dict[str, str]:
    """Return a record's cells as text. The fields of an object within it get dotted names."""
    if not isinstance(record, dict):
        raise InputError(f"{where} is JSON, but no record; {REMEDY}.")
    cells = {}
    for key, value in record.items():
        if isinstance(value, str):
            cells[prefix + key] = value
        elif isinstance(value, dict):
            cells |= _cells(value, where, f"{prefix}{key}.")
        elif isinstance(value, list):
            raise InputError(f"{where} is JSON whose field {key!r} holds a list; {REMEDY}.")
        else:
            cells[prefix + key] = "" if value is None else json.dumps(value)
    return cells


def read_json(text: str, name: str) -> Sheet:
    """Return a sheet with a column for each field that any record has."""
    places, rows = dict[str, int](), []
    try:
        for number, record in _records(text, name):
            cells = _cells(record, f"{name}, row {number}")
            for key in cells:
                places.setdefault(key, len(places))
            rows.append((number, [cells.get(key, "") for key in places]))
        if len(rows) == 1 and any("." in key for key in places):
            raise InputError(f"{name} is JSON with one object of objects; {REMEDY}.")
        return sheet_from_rows(name, [key.strip() for key in places], rows, False)
    except (RecursionError, UnicodeError):
        raise InputError(f"{name} is JSON that cannot be read as a table; {REMEDY}.") from None

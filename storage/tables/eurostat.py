"""Reads Eurostat's TSV, which packs the keys into one column and flags its numbers."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from storage.errors import InputError
from storage.tables.sheet import Ledger, Sheet

PACKED_HEADER = re.compile(r"([\w,]+)\\(?:TIME_PERIOD|time)", re.IGNORECASE)
FLAGS = r"^\s*(\S+) +[A-Za-z@]+\s*$"  # as in "580.4 b" and ": c"


def unpack_eurostat(sheet: Sheet, ledger: Ledger) -> None:
    """Give each key a column and take the flags off the numbers, if the sheet is Eurostat's."""
    packed = PACKED_HEADER.fullmatch(sheet.header[0]) if sheet.header else None
    if packed is None:
        return
    names = packed[1].split(",")
    keys = [sheet.text(row, 0).split(",") for row in range(len(sheet.rows))]
    for row, key in enumerate(keys):
        if len(key) != len(names) and any(key):
            raise InputError(
                f"{sheet.where(row, 0)}: {sheet.text(row, 0)!r} has {len(key)} keys and the header "
                f"has {len(names)}; mend the row."
            )
    columns = [
        pa.array([key[k] if any(key) else "" for key in keys], pa.string())
        for k in range(len(names))
    ]
    for column in sheet.columns[1:]:
        texts = column.cast(pa.string())
        flagged = pc.sum(pc.match_substring_regex(texts, FLAGS)).as_py() or 0
        ledger.count("Eurostat flags, such as p for provisional, left out", flagged)
        columns.append(pc.replace_substring_regex(texts, FLAGS, r"\1"))
    sheet.header = names + sheet.header[1:]
    sheet.columns = columns
    sheet.any_locale = False

"""Prints the rows of an answer, or writes them to a file."""

import datetime as dt
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from storage.cubes.address import location_of
from storage.cubes.user_files import replace_user_file
from storage.errors import InputError, redact
from tasks.output import Printout, as_csv, as_json, render, tell

SHOWN_ROWS = 1000
SHOWS_CLOCK = "shows_clock"  # the key in a frame's attrs that asks for times of day, even midnight
SERIES = "wpfsweep series"  # the column of a published table that names each row's series
FILE_FORMATS = ("csv", "json", "parquet", "xlsx")
SHEET_ROWS = 1_048_575  # the most rows that an Excel sheet holds below its header


def _time_texts(times: pd.DatetimeIndex, shows_clock: bool) -> pd.Index:
    """Write times in one ISO 8601 format: dates, or with the clock and any offset."""
    if not shows_clock and times.tz is None and times.is_normalized:
        return pd.Index([time.date().isoformat() for time in times])
    digits = "microseconds" if np.any(times.microsecond) else "seconds"
    return pd.Index([time.isoformat(timespec=digits) for time in times])


def as_records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the rows as plain Python values, with None for what is missing."""
    plain = frame.astype(object)
    for name in frame.select_dtypes(["datetime", "datetimetz"]):
        codes, times = pd.factorize(frame[name])
        plain[name] = _time_texts(times, frame.attrs.get(SHOWS_CLOCK, False))[codes]
    return plain.where(frame.notna(), None).to_dict("records")


def _workbook(frame: pd.DataFrame) -> bytes:
    """Return an Excel file in which text is never a formula. Times with an offset are text."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(frame) > SHEET_ROWS:
        raise InputError(f"{len(frame):,} rows are more than a sheet holds; use .csv or .parquet.")
    book, content = Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("wpfsweep")
    time_columns = list(frame.select_dtypes("datetime"))

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(lambda m: repr(m[0])[1:-1], value))
        text.data_type = "s"
        return text

    sheet.append([cell(name) for name in frame])
    for record in as_records(frame):
        for name in (name for name in time_columns if record[name]):
            kind = dt.datetime if "T" in record[name] else dt.date
            record[name] = kind.fromisoformat(record[name])
        sheet.append([cell(value) for value in record.values()])
    book.save(content)
    return content.getvalue()


def format_of(path: str) -> str:
    """Return the format that a file's ending names."""
    style = Path(path).suffix.removeprefix(".").lower()
    if style not in (*FILE_FORMATS, "table"):
        raise InputError(
            f"Cannot tell the format of {redact(path)}; end it in .csv, .json, .parquet or .xlsx."
        )
    return style


def file_content(frame: pd.DataFrame, style: str) -> bytes:
    """Return the rows in one of the FILE_FORMATS."""
    if style == "parquet":
        return bytes(frame.to_parquet(index=False))
    if style == "xlsx":
        return _workbook(frame)
    return f"{(as_csv if style == 'csv' else as_json)(as_records(frame))}\n".encode()


def printout_of(frame: pd.DataFrame, title: str, notes: Sequence[str], max_rows: int) -> Printout:
    """Return the first `max_rows` rows as a table for people, with a note if there are more."""
    rows = [list(record.values()) for record in as_records(frame.head(max_rows))]
    if len(rows) < len(frame):
        notes = [*notes, f"The first {max_rows:,} of {len(frame):,} rows; --format csv gives all."]
    return Printout(list(frame), rows, title, list(notes))


def emit(
    frame: pd.DataFrame, style: str | None, out: str | None, notes: Sequence[str] = ()
) -> None:
    """Print the rows, or write them to a file, whose ending gives the format if none is named."""
    style = style or ("table" if out is None else format_of(out))
    if style in ("parquet", "xlsx") and out is None:
        raise InputError(f"{style.capitalize()} is not text; give a file with --out.")
    if style == "table":
        table = printout_of(frame, "", notes, SHOWN_ROWS if out is None else len(frame))
        content = f"{render([table])}\n".encode()
    else:
        content = file_content(frame, style)
        for note in notes:
            tell(note)
    if out is None:
        print(content.decode(), end="")
    else:
        write_file(out, content)


def replace_file(path: str, content: bytes) -> None:
    """Write a file or an object whole or not at all. A file keeps its group and its mode."""
    if "://" in path.removeprefix("file://"):
        folder, _, name = path.rpartition("/")
        location_of(folder).write(name, content)
        return
    local_path = Path(path.removeprefix("file://")).expanduser()
    if local_path.exists() and not local_path.is_file():  # a pipe or a device cannot be replaced
        local_path.write_bytes(content)
        return
    replace_user_file(local_path.resolve(), content)


def write_file(path: str, content: bytes) -> None:
    """Write a file that the user has named."""
    try:
        replace_file(path, content)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write {path} ({reason}); name another file.") from None
    tell(f"Wrote {path}.")

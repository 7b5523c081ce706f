"""Tells each file's format from its content, and reads the file as a sheet."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa

from storage.errors import InputError, listing
from storage.tables import signatures
from storage.tables.delimited import read_delimited
from storage.tables.encodings import as_utf8
from storage.tables.eurostat import unpack_eurostat
from storage.tables.extent import trim
from storage.tables.frames import frame_of_array, sheet_of_frame
from storage.tables.json_records import JSON_START, read_json
from storage.tables.limits import Opener, check_bytes, check_cells, limited_reader, read_all
from storage.tables.sheet import Ledger, NoRowsError, ReadOptions, Sheet
from storage.tables.sources import sources
from storage.tables.workbooks import calamine_grids, read_workbook, xlsx_grids

UNPACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
BROKEN = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)
ZIP, OLD_OFFICE, PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
IN_SHARES = (
    "split it over several sweeps. A run can read a local file of this size in shares, so for "
    "`init` it is enough to name a file with some of the series"
)
# The entry of a zip file that shows it to be a workbook, and the function that reads its cells.
WORKBOOKS = {
    "xl/workbook.xml": xlsx_grids,
    "xl/workbook.bin": calamine_grids,
    "content.xml": calamine_grids,
}


def _head(opener: Opener, name: str) -> bytes:
    return next(limited_reader(opener, name)(signatures.HEAD), b"")


def _open_packed(unpack: Any, content: bytes) -> Any:
    return unpack(io.BytesIO(content))


def _unpacked(opener: Opener, name: str) -> Opener:
    """Return an opener of a compressed file's content, or `opener` itself for any other file.

    The unpacked bytes are counted first, since parsing too many would fill the memory.
    """
    head = _head(opener, name)
    for magic, unpack in UNPACKERS.items():
        if head.startswith(magic):
            opener = partial(_open_packed, unpack, read_all(opener, name))
            for _ in limited_reader(opener, name)(1 << 20):
                pass
            head = _head(opener, name)
    return opener


def _read_parquet(content: bytes, name: str) -> Sheet:
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(content))
    check_cells(file.metadata.num_rows * file.metadata.num_columns, name, IN_SHARES)
    row_groups = map(file.metadata.row_group, range(file.num_row_groups))
    check_bytes(sum(group.total_byte_size for group in row_groups), name)
    return sheet_of_frame(file.read().to_pandas(), name)


def _read_file(opener: Opener, name: str, options: ReadOptions, ledger: Ledger) -> Sheet:
    """Read one file as a sheet, in the format that its first bytes show."""
    opener = _unpacked(opener, name)
    head = _head(opener, name)
    if head.startswith(ZIP):
        content = read_all(opener, name)
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_bytes(sum(item.file_size for item in archive.infolist()), name)
        entries = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        for entry, read_grids in WORKBOOKS.items():
            if entry in entries:
                return read_workbook(read_grids, content, name, options, ledger)
        signatures.refuse_zipped_document(entries, name)
        if len(entries) != 1:
            raise InputError(f"{name} holds {len(entries)} files; unpack it and name the table.")
        opener = partial(archive.open, entries[0])
        head = _head(opener, name)
    if head.startswith(OLD_OFFICE):
        return read_workbook(calamine_grids, read_all(opener, name), name, options, ledger)
    if head.startswith(PARQUET):
        return _read_parquet(read_all(opener, name), name)
    signatures.refuse_unreadable(head, name)
    if JSON_START.match(head):
        content = as_utf8(read_all(opener, name), name, options.encoding, ledger)
        return read_json(content.decode(), name)
    sheet = read_delimited(limited_reader(opener, name), name, options, ledger)
    unpack_eurostat(sheet, ledger)
    return sheet


def _read_files(path: str, options: ReadOptions, ledger: Ledger) -> Iterator[Sheet]:
    """Yield the rows of data of each file that has any, and refuse the files if none has."""
    empty: dict[str, NoRowsError] = {}
    sheet = None
    for file in sources(path, ledger):
        try:
            sheet = _trimmed(_read_file(file.opener, file.name, options, ledger), ledger)
        except BROKEN as error:
            raise InputError(f"{file.name} is damaged ({error}); export it again.") from None
        except NoRowsError as error:
            empty[file.name] = error
        else:
            sheet.path_cells = file.path_cells()
            yield sheet
    if sheet is None:
        raise next(iter(empty.values()))
    note_empty_files(list(empty), ledger)


def note_empty_files(names: list[str], ledger: Ledger) -> None:
    """Name the files that have no rows of data, if there are any."""
    if names:
        ledger.note(f"Files without rows were left out: {listing(names)}.")


def _trimmed(sheet: Sheet, ledger: Ledger) -> Sheet:
    trim(sheet, ledger)
    return sheet


def read_sheets(source: object, options: ReadOptions, ledger: Ledger) -> Iterator[Sheet]:
    """Yield the rows of data of each file that the source names, or of a frame or an array."""
    if type(source).__module__.startswith("polars."):
        polars: Any = source
        source = (polars.collect() if hasattr(polars, "collect") else polars).to_pandas()
    if isinstance(source, pd.DataFrame | pd.Series):
        frame = source.to_frame(source.name or "value") if isinstance(source, pd.Series) else source
        yield _trimmed(sheet_of_frame(frame, "the DataFrame"), ledger)
    elif hasattr(source, "dims") and hasattr(source, "to_series"):
        yield _trimmed(
            sheet_of_frame(frame_of_array(source, options.keys), "the DataArray"), ledger
        )
    elif isinstance(source, str | os.PathLike):
        yield from _read_files(os.fspath(source), options, ledger)
    else:
        raise InputError(
            f"The data is a {type(source).__name__}; give a path, a DataFrame or a DataArray."
        )

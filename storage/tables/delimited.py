"""Reads CSV and other delimited text."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from storage.errors import InputError
from storage.tables.columns import CodedParts
from storage.tables.encodings import as_utf8, marked_encoding
from storage.tables.header import SAMPLE, find_header
from storage.tables.limits import Reader
from storage.tables.periods import period_columns
from storage.tables.sheet import Ledger, ReadOptions, Sheet

DELIMITERS = "\t;|,"  # the comma is last: it also stands inside numbers
BLOCK = 1 << 25  # bytes parsed at once; a longer file is never held whole
BATCH_CELLS = 2_000_000
CODED = pa.dictionary(pa.int32(), pa.string())
MEASURED = re.compile(r"-?\d*\.\d{5,}|-?\d{3,}\.\d\d+")  # such cells seldom repeat


@dataclass
class _Head:
    """What the first rows of a file say about the rest."""

    delimiter: str
    header: list[str]
    lines: int  # the number of lines before the data
    size: int  # of those lines, in bytes
    types: list[Any]  # each column's Arrow type: coded if its cells are likely to repeat, or text
    counts: list[int]  # the period columns after the first, if their sampled cells are all counts
    spaced_quotes: bool  # a quote follows a delimiter and a space, which Arrow would take for text


def _lines(content: bytes) -> Iterable[str]:
    return io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")


def _guess_delimiter(lines: list[str]) -> str:
    """Return the delimiter that splits most of the later lines into the same number of fields."""
    lines = [line for line in lines if line.strip()]
    for delimiter in DELIMITERS:
        if len(lines) > 1 and sum(delimiter in line for line in lines) == 1:
            continue  # a character that is in only one line is part of a cell
        rows = csv.reader(lines[len(lines) // 2 :], delimiter=delimiter, skipinitialspace=True)
        widths = [len(row) for row in rows]
        usual = Counter(widths).most_common(1)
        if usual and (usual[0][0] > 1 or 2 * usual[0][1] < len(widths)):
            return delimiter
    return ","


def _read_head(content: bytes, name: str, options: ReadOptions, ledger: Ledger) -> _Head:
    """Find a file's delimiter, header and column types from its first lines."""
    lines = list(itertools.islice(_lines(content), SAMPLE))
    declared = lines[0][4:5].strip("\r\n") if lines and lines[0][:4].lower() == "sep=" else None
    delimiter = options.delimiter or declared or _guess_delimiter(lines)
    if delimiter in '"\r\n\0' or not delimiter.isascii():
        raise InputError(f"{name} cannot be split at {delimiter!r}; set data.delimiter.")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    sample, ends = list[list[str]](), [0]
    for row in reader:
        sample.append([] if declared and not sample else row)
        ends.append(reader.line_num)
    header, start = find_header(sample, name, options.header_row, ledger)
    skip = ends[min(start, len(sample))]
    cells = [[row[c] for row in sample[-5:] if c < len(row)] for c in range(len(header))]
    types = [
        pa.string() if any(map(MEASURED.match, column_cells)) else CODED for column_cells in cells
    ]
    periods = period_columns(header)
    counts = periods.places[1:] if periods and periods.named else []
    counts = counts if all(cell.isdecimal() for c in counts for cell in cells[c]) else []
    size = len("".join(lines[:skip]).encode())
    return _Head(delimiter, header, skip, size, types, counts, f'{delimiter} "' in "".join(lines))


def _whole_lines(parts: Iterable[bytes], skip: int) -> Iterator[Any]:
    """Yield the bytes again in buffers that end at line ends, without the first `skip` bytes."""
    rest = b""
    for part in parts:
        left_to_skip = max(skip - len(part), 0)
        part = rest + part[skip:]
        skip = left_to_skip
        end = part.rfind(b"\n") + 1
        if end:
            yield pa.py_buffer(part)[:end]
        rest = part[end:]
    if rest:
        yield pa.py_buffer(rest)


def _read_regular(parts: Iterable[bytes], skip: int, head: _Head, name: str) -> Sheet:
    """Read a file with Arrow. Raise ArrowInvalid unless every row is as wide as the header."""
    if head.spaced_quotes or not head.header:
        raise pa.ArrowInvalid("not a regular file")
    types = {str(c): kind for c, kind in enumerate(head.types)}
    gathered: list[Any] = [CodedParts() if kind == CODED else [] for kind in head.types]
    rows = 0
    for block in _whole_lines(parts, skip):
        table = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(column_names=list(types), block_size=BLOCK // 4 + (1 << 16)),
            arrow_csv.ParseOptions(delimiter=head.delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=types, null_values=["", "NA"]),
        )
        rows += len(table)
        for chunks, column in zip(gathered, table.columns, strict=True):
            chunks.extend(column.chunks)
    columns = [
        chunks.joined() if isinstance(chunks, CodedParts) else pa.chunked_array(chunks, kind)
        for chunks, kind in zip(gathered, head.types, strict=True)
    ]
    numbers = np.arange(head.lines + 1, head.lines + 1 + rows, dtype=np.int32)
    return Sheet(name, head.header, columns, numbers, head.delimiter != ",")


def sheet_from_rows(
    name: str, header: list[str], numbered: Iterable[tuple[int, list[str]]], any_locale: bool
) -> Sheet:
    """Return a sheet of text, given each row's number and cells.

    Short rows are padded. The first row with more cells than the header is recorded as `overflow`.
    """
    numbers: list[int] = []
    width = len(header)
    overflow = None
    chunks: list[list[Any]] = [[] for _ in header]
    numbered = iter(numbered)
    while batch := list(itertools.islice(numbered, BATCH_CELLS // max(width, 1) + 1)):
        for number, row in batch:
            if overflow is None and any(cell.strip() for cell in row[width:]):
                overflow = number, len(row)
            numbers.append(number)
        padded = (row[:width] + [""] * (width - len(row)) for _, row in batch)
        for column_chunks, cells in zip(chunks, zip(*padded, strict=True), strict=True):
            column_chunks.append(pa.array(cells, pa.string()))
    columns = [pa.chunked_array(column_chunks, pa.string()) for column_chunks in chunks]
    return Sheet(name, header, columns, np.array(numbers, np.int32), any_locale, overflow)


def _read_streamed(
    read: Reader, first: bytes, name: str, options: ReadOptions
) -> tuple[Sheet, Ledger]:
    """Read a long, regular UTF-8 file in blocks. Raise a ValueError for any other file.

    `first` is the file's first block. The ledger is a new one, so a failed attempt leaves no notes.
    """
    if marked_encoding(first) or (options.encoding or "utf8").lower() not in ("utf8", "utf-8"):
        raise ValueError("not UTF-8")
    ledger = Ledger()
    text = first.removeprefix(codecs.BOM_UTF8)
    head = _read_head(text[: text.rfind(b"\n") + 1], name, options, ledger)
    skip = head.size + len(first) - len(text)
    counts = set(head.counts)
    if counts:
        types = [pa.int16() if c in counts else kind for c, kind in enumerate(head.types)]
        with suppress(pa.ArrowInvalid):  # small counts, as of sales, are read fastest as int16
            return _read_regular(read(BLOCK), skip, replace(head, types=types), name), ledger
    return _read_regular(read(BLOCK), skip, head, name), ledger


def read_delimited(read: Reader, name: str, options: ReadOptions, ledger: Ledger) -> Sheet:
    """Read delimited text as a sheet: with Arrow if it is regular, or else with Python's reader."""
    content = next(read(BLOCK), b"")
    try:
        if len(content) == BLOCK:
            with suppress(ValueError):
                sheet, streamed_ledger = _read_streamed(read, content, name, options)
                ledger.absorb(streamed_ledger)
                return sheet
            content = b"".join(read(BLOCK))
        content = as_utf8(content, name, options.encoding, ledger)
        head = _read_head(content, name, options, ledger)
        with suppress(pa.ArrowInvalid):
            parts = (content[k : k + BLOCK] for k in range(0, len(content), BLOCK))
            return _read_regular(parts, head.size, head, name)
        rest = itertools.islice(_lines(content), head.lines, None)
        reader = csv.reader(rest, delimiter=head.delimiter, skipinitialspace=True)
        numbered = ((head.lines + reader.line_num, row) for row in reader)
        return sheet_from_rows(name, head.header, numbered, head.delimiter != ",")
    except csv.Error as error:
        raise InputError(f"{name} is not valid CSV ({error}); look for an open quote.") from None

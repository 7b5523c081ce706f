"""CSV and its relatives."""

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
    """What the first rows say about the rest."""

    delimiter: str
    header: list[str]
    lines: int  # before the data
    size: int  # of those lines, in bytes
    types: list[Any]  # text, or codes of its distinct cells where they repeat
    counts: list[int]  # the columns that are periods, if they start with nothing but counts
    spaced_quotes: bool  # Arrow takes a quote after a space for text


def _lines(content: bytes) -> Iterable[str]:
    return io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")


def _sniff(lines: list[str]) -> str:
    """The delimiter that splits most of the later lines into the same number of fields."""
    lines = [line for line in lines if line.strip()]
    for delimiter in DELIMITERS:
        if len(lines) > 1 and sum(delimiter in line for line in lines) == 1:
            continue  # it stands in one cell of a short file
        rows = csv.reader(lines[len(lines) // 2 :], delimiter=delimiter, skipinitialspace=True)
        widths = [len(row) for row in rows]
        usual = Counter(widths).most_common(1)
        if usual and (usual[0][0] > 1 or 2 * usual[0][1] < len(widths)):
            return delimiter
    return ","


def _read_head(content: bytes, name: str, options: ReadOptions, ledger: Ledger) -> _Head:
    lines = list(itertools.islice(_lines(content), SAMPLE))
    declared = lines[0][4:5].strip("\r\n") if lines and lines[0][:4].lower() == "sep=" else None
    delimiter = options.delimiter or declared or _sniff(lines)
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
    types = [pa.string() if any(map(MEASURED.match, own)) else CODED for own in cells]
    periods = period_columns(header)
    counts = periods.places[1:] if periods and periods.named else []
    counts = counts if all(cell.isdecimal() for c in counts for cell in cells[c]) else []
    size = len("".join(lines[:skip]).encode())
    return _Head(delimiter, header, skip, size, types, counts, f'{delimiter} "' in "".join(lines))


def _whole_lines(parts: Iterable[bytes], skip: int) -> Iterator[Any]:
    """The parts, cut at line ends, less the first `skip` bytes."""
    rest = b""
    for part in parts:
        part, skip = rest + part[skip:], max(skip - len(part), 0)
        end = part.rfind(b"\n") + 1
        if end:
            yield pa.py_buffer(part)[:end]
        rest = part[end:]
    if rest:
        yield pa.py_buffer(rest)


def _read_regular(parts: Iterable[bytes], skip: int, head: _Head, name: str) -> Sheet:
    """Raises ArrowInvalid unless every row is as wide as the header."""
    if head.spaced_quotes or not head.header:
        raise pa.ArrowInvalid("not a regular file")
    types = {str(c): own for c, own in enumerate(head.types)}
    gathered: list[Any] = [CodedParts() if own == CODED else [] for own in head.types]
    rows = 0
    for block in _whole_lines(parts, skip):
        table = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(column_names=list(types), block_size=BLOCK // 4 + (1 << 16)),
            arrow_csv.ParseOptions(delimiter=head.delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=types, null_values=["", "NA"]),
        )
        rows += len(table)
        for own, column in zip(gathered, table.columns, strict=True):
            own.extend(column.chunks)
    columns = [
        own.joined() if isinstance(own, CodedParts) else pa.chunked_array(own, kind)
        for own, kind in zip(gathered, head.types, strict=True)
    ]
    numbers = np.arange(head.lines + 1, head.lines + 1 + rows, dtype=np.int32)
    return Sheet(name, head.header, columns, numbers, head.delimiter != ",")


def sheet_from_rows(
    name: str, header: list[str], numbered: Iterable[tuple[int, list[str]]], any_locale: bool
) -> Sheet:
    """Short rows are padded. The first row with more cells than the header is recorded."""
    numbers, width, overflow = list[int](), len(header), None
    chunks: list[list[Any]] = [[] for _ in header]
    numbered = iter(numbered)
    while batch := list(itertools.islice(numbered, BATCH_CELLS // max(width, 1) + 1)):
        for number, row in batch:
            if overflow is None and any(cell.strip() for cell in row[width:]):
                overflow = number, len(row)
            numbers.append(number)
        padded = (row[:width] + [""] * (width - len(row)) for _, row in batch)
        for own, cells in zip(chunks, zip(*padded, strict=True), strict=True):
            own.append(pa.array(cells, pa.string()))
    columns = [pa.chunked_array(own, pa.string()) for own in chunks]
    return Sheet(name, header, columns, np.array(numbers, np.int32), any_locale, overflow)


def _streamed(read: Reader, first: bytes, name: str, options: ReadOptions) -> tuple[Sheet, Ledger]:
    """A long file of regular UTF-8. Anything else raises a ValueError."""
    if marked_encoding(first) or (options.encoding or "utf8").lower() not in ("utf8", "utf-8"):
        raise ValueError("not UTF-8")
    ledger, text = Ledger(), first.removeprefix(codecs.BOM_UTF8)
    head = _read_head(text[: text.rfind(b"\n") + 1], name, options, ledger)
    skip, counts = head.size + len(first) - len(text), set(head.counts)
    if counts:
        types = [pa.int16() if c in counts else own for c, own in enumerate(head.types)]
        with suppress(pa.ArrowInvalid):  # small counts, as of sales, are read fastest as such
            return _read_regular(read(BLOCK), skip, replace(head, types=types), name), ledger
    return _read_regular(read(BLOCK), skip, head, name), ledger


def read_delimited(read: Reader, name: str, options: ReadOptions, ledger: Ledger) -> Sheet:
    """Arrow reads a regular file; Python's reader, a ragged one."""
    content = next(read(BLOCK), b"")
    try:
        if len(content) == BLOCK:
            with suppress(ValueError):
                sheet, own = _streamed(read, content, name, options)
                ledger.absorb(own)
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

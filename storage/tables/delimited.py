"""CSV and its relatives."""

import codecs
import csv
import io
import itertools
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from storage.errors import InputError
from storage.tables.header import SAMPLE, find_header
from storage.tables.sheet import Ledger, ReadOptions, Sheet

DELIMITERS = "\t;|,"  # the comma is last: it also stands inside numbers
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_utf8(content: bytes, name: str, encoding: str | None, ledger: Ledger) -> bytes:
    encoding = encoding or next((e for mark, e in MARKS.items() if content.startswith(mark)), None)
    if encoding is None and content[:64].count(0) > len(content[:64]) // 4:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    if encoding is None and not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError:
            encoding = "cp1252"
            ledger.note(f"{name} is not UTF-8 and was read as cp1252; if not, set data.encoding.")
    try:
        content = content if encoding is None else content.decode(encoding).encode()
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{name} is not {encoding} text ({error}); set data.encoding.") from None
    if b"\0" in content[:4096]:
        raise InputError(f"{name} is not text; give a CSV, TSV, Parquet or xlsx file.")
    return content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")


def _lines(content: bytes) -> Iterable[str]:
    return io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")


def _sniff(lines: list[str]) -> str:
    """The delimiter that splits most of the later lines into the same number of fields."""
    lines = [line for line in lines if line.strip()]
    for delimiter in DELIMITERS:
        rows = csv.reader(lines[len(lines) // 2 :], delimiter=delimiter, skipinitialspace=True)
        widths = Counter(map(len, rows))
        if widths and widths.most_common(1)[0][0] > 1:
            return delimiter
    return ","


def sheet_from_rows(
    name: str, header: list[str], numbered: Iterable[tuple[int, list[str]]], any_locale: bool
) -> Sheet:
    """Short rows are padded; a row with more cells than the header is refused."""
    numbers, rows, width = [], [], len(header)
    for number, row in numbered:
        if any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"{name}, row {number} has {len(row)} cells and the header has {width}; "
                "mend the row, or set data.delimiter or data.header_row."
            )
        numbers.append(number)
        rows.append(row[:width] + [""] * (width - len(row)))
    columns = [pa.array([row[k] for row in rows], pa.string()) for k in range(width)]
    return Sheet(name, header, columns, np.array(numbers, np.int64), any_locale)


def read_delimited(content: bytes, name: str, options: ReadOptions, ledger: Ledger) -> Sheet:
    """Arrow reads a regular file; Python's reader, a ragged one."""
    content = _as_utf8(content, name, options.encoding, ledger)
    lines = list(itertools.islice(_lines(content), SAMPLE))
    declared = lines[0][4:5] if lines and lines[0].lower().startswith("sep=") else None
    try:
        delimiter = options.delimiter or declared or _sniff(lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        sample, ends = list[list[str]](), [0]
        for row in reader:
            sample.append([] if declared and not sample else row)
            ends.append(reader.line_num)
        header, start = find_header(sample, name, options.header_row, ledger)
        skip = ends[min(start, len(sample))]
        body = pa.py_buffer(content)[len("".join(lines[:skip]).encode()) :]
        keys = [str(k) for k in range(len(header))]
        try:
            if f'{delimiter} "' in "".join(lines):
                raise pa.ArrowInvalid("Arrow takes a quote after a space for text.")
            table = arrow_csv.read_csv(
                pa.BufferReader(body),
                arrow_csv.ReadOptions(column_names=keys, block_size=1 << 24),
                arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string())),
            )
        except pa.ArrowInvalid:
            rest = itertools.islice(_lines(content), skip, None)
            reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
            numbered = ((skip + reader.line_num, row) for row in reader)
            return sheet_from_rows(name, header, numbered, delimiter != ",")
    except csv.Error as error:
        raise InputError(f"{name} is not valid CSV ({error}); look for an open quote.") from None
    return Sheet(name, header, table.columns, skip + 1 + np.arange(len(table)), delimiter != ",")

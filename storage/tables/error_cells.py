"""The cells of an xls, xlsb or ods file that hold an error, such as #REF!.

Calamine reads such a cell as empty, which would make it a missing value.
"""

import io
import itertools
import struct
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

ErrorCell = tuple[int, int, int, str]  # its sheet, row and column, each counted from 0; its text
ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
ERRORS |= {42: "#N/A"}
OTHER_ERROR = "#ERROR!"
SMALL_STREAM = 4096  # a shorter stream of a compound file lies in sectors of 64 bytes
# The kinds of record, as [MS-XLS] and [MS-XLSB] number them.
XLS_SHEET, XLS_START, XLS_END, XLS_CONSTANT, XLS_FORMULA = 0x85, 0x809, 0x0A, 0x205, 0x06
XLSB_SHEET, XLSB_ROW, XLSB_CONSTANT, XLSB_FORMULA = 156, 0, 3, 11


def _words(content: bytes) -> list[int]:
    return list(struct.unpack_from(f"<{len(content) // 4}I", content))


def _chain(sectors: bytes, size: int, following: list[int], first: int) -> bytes:
    """Return the stream that starts at sector `first`, given the sector that follows each."""
    parts: list[bytes] = []
    while first < len(following) and len(parts) < len(following):
        parts.append(sectors[first * size : (first + 1) * size])
        first = following[first]
    return b"".join(parts)


def _workbook_stream(content: bytes) -> bytes:
    """Return the workbook's records, out of the compound file that an xls is."""
    size = 1 << content[30]
    sectors = content[size:]
    directory_start, _, _, small_start, _, more, more_count = _words(content[48:76])
    places = _words(content[76:512])
    for _ in range(min(more_count, len(sectors) // size)):
        *listed, more = _words(sectors[more * size : (more + 1) * size]) or [more]
        places += listed
    following = _words(b"".join(sectors[k * size : (k + 1) * size] for k in places))
    directory = _chain(sectors, size, following, directory_start)
    entries = [directory[k : k + 128] for k in range(0, len(directory), 128)]
    for entry in entries:
        if entry[:64].decode("utf-16-le", "replace").partition("\0")[0] in ("Workbook", "Book"):
            first, length = _words(entry[116:124])
            if length >= SMALL_STREAM:
                return _chain(sectors, size, following, first)
            small_sectors = _chain(sectors, size, following, _words(entries[0][116:120])[0])
            small_following = _words(_chain(sectors, size, following, small_start))
            return _chain(small_sectors, 64, small_following, first)
    return b""


def _xls_records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """Yield the kind and the body of each record of a sheet, without those of its charts."""
    depth = 0
    while start + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, start)
        depth += (kind == XLS_START) - (kind == XLS_END)
        if depth == 0:
            return
        if depth == 1:
            yield kind, stream[start + 4 : start + 4 + length]
        start += 4 + length


def _xls_errors(content: bytes) -> Iterator[ErrorCell]:
    stream = _workbook_stream(content)
    starts = [_words(body)[0] for kind, body in _xls_records(stream, 0) if kind == XLS_SHEET]
    for sheet, start in enumerate(starts):
        for kind, body in _xls_records(stream, start):
            if kind == XLS_CONSTANT and body[7:8] == b"\1":
                code = body[6]
            elif kind == XLS_FORMULA and body[6:7] == b"\2" and body[12:14] == b"\xff\xff":
                code = body[8]
            else:
                continue
            row, column = struct.unpack_from("<HH", body)
            yield sheet, row, column, ERRORS.get(code, OTHER_ERROR)


def _xlsb_records(content: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the kind and the body of each record. Its kind and length have seven bits a byte."""
    stream = io.BytesIO(content)

    def number() -> int:
        value = 0
        for shift in range(0, 28, 7):
            byte = int.from_bytes(stream.read(1))
            value |= (byte & 127) << shift
            if byte < 128:
                break
        return value

    while stream.tell() < len(content):
        yield number(), stream.read(number())


def _xlsb_errors(archive: zipfile.ZipFile) -> Iterator[ErrorCell]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.bin.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    records = _xlsb_records(archive.read("xl/workbook.bin"))
    for sheet, entry in enumerate(body for kind, body in records if kind == XLSB_SHEET):
        target = targets.get(entry[12 : 12 + 2 * _words(entry)[2]].decode("utf-16-le", "replace"))
        path = f"xl/{(target or '').removeprefix('/xl/')}"
        row = 0
        for kind, body in _xlsb_records(archive.read(path) if path in archive.namelist() else b""):
            if kind == XLSB_ROW:
                row = int.from_bytes(body[:4], "little")
            elif kind in (XLSB_CONSTANT, XLSB_FORMULA):
                yield sheet, row, _words(body)[0], ERRORS.get(body[8], OTHER_ERROR)


def _ods_errors(content: bytes) -> Iterator[ErrorCell]:
    def count(element: ElementTree.Element, what: str) -> int:
        ending = f"}}number-{what}-repeated"
        return next((int(n) for key, n in element.items() if key.endswith(ending)), 1)

    if b'value-type="error"' not in content:
        return
    for sheet, table in enumerate(ElementTree.fromstring(content).findall(".//{*}table")):
        row = 0
        for line in table.findall(".//{*}table-row"):
            rows, column = range(row, row + count(line, "rows")), 0
            for cell in line:
                columns = range(column, column + count(cell, "columns"))
                if any(key.endswith("}value-type") and v == "error" for key, v in cell.items()):
                    text = "".join(cell.itertext()).strip() or OTHER_ERROR
                    for place in itertools.product(rows, columns):
                        yield sheet, *place, text
                column = columns.stop
            row = rows.stop


def error_cells(content: bytes) -> Iterator[ErrorCell]:
    """Yield each cell of the workbook that holds an error."""
    if not content.startswith(b"PK"):
        return _xls_errors(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "content.xml" in archive.namelist():
        return _ods_errors(archive.read("content.xml"))
    return _xlsb_errors(archive)

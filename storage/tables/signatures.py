"""Recognises formats that cannot be read, so that the refusal can name them."""

import re

from storage.errors import InputError

READABLE = "CSV, Parquet, JSON lines, xlsx, xls or ods"
HEAD = 512  # the number of first bytes that are enough to tell a format
TEXT_START = rb"(\xef\xbb\xbf)?\s*"
UNREADABLE = {
    "a PDF document": rb"%PDF-",
    "an SQLite database": rb"SQLite format 3\0",
    "a DuckDB database": rb".{8}DUCK.\0",
    "an Access database": rb"\0\x01\0\0Standard (Jet|ACE)",
    "an Arrow or Feather file": rb"ARROW1\0|FEA1.*\0|\xff\xff\xff\xff..\0\0",
    "an ORC file": rb"ORC.{0,20}[\0-\x08]",
    "an Avro file": rb"Obj\x01",
    "an HDF5 or NetCDF file": rb"\x89HDF\r\n|CDF[\x01\x02\x05]",
    "a Stata file": rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01\0",
    "an SPSS file": rb"\$FL[23]@",
    "a SAS file": rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}",
    "an R data file": rb"RD[AX][23]\n|X\n\0\0\0[\x02\x03]",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "a NumPy array": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "a 7z archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a tar archive": rb".{257}ustar[ \0]",
    "a picture": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a",
    "an RTF document": rb"\{\\rtf",
    "a web page (HTML)": TEXT_START + rb"(?i:<!doctype html|<html|<table[ >]|<head>|<meta )",
    "an XML file": TEXT_START + rb"<\?xml",
    "a PC-Axis file": TEXT_START + rb'(CHARSET|AXIS-VERSION)="',
    "an ARFF or TSF file": rb"([#%][^\n]*\n|\s)*(?i:@relation )",
}
ZIPPED = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "an Apple Numbers file",
}


def _refuse(name: str, kind: str) -> None:
    raise InputError(f"{name} is {kind}, which cannot be read; save the table as {READABLE}.")


def refuse_unreadable(head: bytes, name: str) -> None:
    """Refuse a file whose first bytes show a format that is not read."""
    for kind, signature in UNREADABLE.items():
        if re.match(signature, head, re.DOTALL):
            _refuse(name, kind)


def refuse_zipped_document(entries: list[str], name: str) -> None:
    """Refuse a zip file whose entries show that it is a document."""
    for entry in ZIPPED.keys() & entries:
        _refuse(name, ZIPPED[entry])

"""Folders that are not plain tables, parts without rows, and the odd cells of workbooks."""

import datetime as dt
import io
import struct
import zipfile

import fsspec
import openpyxl
import pandas as pd
import pytest
import xlwt

from storage.errors import InputError
from storage.tables.sheet import Ledger, ReadOptions
from storage.tables.table import read_table

SALES = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=6), "units": range(50, 56)})
LOGS = {
    "Delta": "_delta_log/00000000000000000000.json",
    "Iceberg": "metadata/00001-abc.metadata.json",
    "Hudi": ".hoodie/hoodie.properties",
    "Paimon": "snapshot/snapshot-1",
}


def read(path, ledger=None, **options):
    return read_table(path, ReadOptions(**options), ledger or Ledger())


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("kind", LOGS)
@pytest.mark.parametrize("named", ["", "sales", "sales/data/shop=a", "sales/**/*.parquet"])
def test_a_table_with_a_log_is_refused_by_name(tmp_path, kind, named):
    write(tmp_path / "sales" / LOGS[kind], b"{}")
    for part in ("old", "new"):
        write(tmp_path / f"sales/data/shop=a/{part}.parquet", SALES.to_parquet())
    with pytest.raises(InputError, match=f"{kind} table.*export"):
        read(tmp_path / named)
    assert len(read(tmp_path / "sales/data/shop=a/new.parquet").values) == 6


def test_a_remote_table_with_a_log_is_refused(tmp_path):
    system, root = fsspec.filesystem("memory"), f"/{tmp_path.name}/sales"
    system.pipe({f"{root}/part-0.parquet": SALES.to_parquet()})
    assert len(read(f"memory:/{root}").values) == 6
    system.pipe({f"{root}/{LOGS['Delta']}": b"{}"})
    for address in (f"memory:/{root}", f"memory:/{root}/*.parquet"):
        with pytest.raises(InputError, match="Delta table"):
            read(address)


@pytest.mark.parametrize(
    "empty", [SALES[:0].to_parquet(), b"date,units\n", b"", b"[]"], ids=range(4)
)
def test_a_part_without_rows_is_left_out(tmp_path, empty):
    write(tmp_path / "part-0", empty)
    with pytest.raises(InputError, match="part-0"):
        read(tmp_path)
    write(tmp_path / "part-1", SALES.to_parquet())
    ledger = Ledger()
    assert read(tmp_path, ledger).values.ravel().tolist() == SALES["units"].tolist()
    assert "Files without rows were left out: 'part-0'." in ledger.notes


def zipped(entries):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in entries.items():
            archive.writestr(name, text)
    return content.getvalue()


def xls_with_error(code):
    book = xlwt.Workbook()
    book.add_sheet("notes").row(2).set_cell_error(1, 0x07)
    sheet = book.add_sheet("sales")
    for row, cells in enumerate([("day", "units"), (1, 50), (2, 51), (3,), (4, 53)]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    sheet.row(3).set_cell_error(1, code)
    book.save(content := io.BytesIO())
    return content.getvalue()


def xls_with_failed_formula(code):
    book = xlwt.Workbook()
    sheet = book.add_sheet("sales")
    rows = [("day", "units"), (1, 50), (2, 51), (3, xlwt.Formula("1/0")), (4, 53)]
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(content := io.BytesIO())
    no_result = b"\x03\0\0\0\0\0\xff\xff"
    return content.getvalue().replace(no_result, bytes([2, 0, code, 0, 0, 0, 255, 255]))


def xlsb_with_error(code):
    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + (
            bytes([len(body)]) + body
        )

    def text(word):
        return struct.pack("<I", len(word)) + word.encode("utf-16-le")

    cells = record(129) + record(148, struct.pack("<4I", 0, 4, 0, 1)) + record(145)
    for row, pair in enumerate([("day", "units"), (1, 50), (2, 51), (3, None), (4, 53)]):
        cells += record(0, struct.pack("<I", row) + bytes(13))
        for column, cell in enumerate(pair):
            place = struct.pack("<II", column, 0)
            if cell is None:
                cells += record(3, place + bytes([code]))
            else:
                cells += record(6, place + text(str(cell)))
    book = record(156, bytes(8) + text("rId1") + text("sales")) + record(144) + record(157)
    link = (
        '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin" Type="http://'
        'schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet"/></Relationships>'
    )
    package = (
        '<Relationships><Relationship Id="rId1" Target="xl/workbook.bin" Type="http://schemas.'
        'openxmlformats.org/officeDocument/2006/relationships/officeDocument"/></Relationships>'
    )
    return zipped(
        {
            "_rels/.rels": package,
            "xl/workbook.bin": book + record(132),
            "xl/_rels/workbook.bin.rels": link,
            "xl/worksheets/sheet1.bin": cells + record(146),
        }
    )


def ods(rows):
    """A workbook as LibreOffice writes it. A cell is a text, or its attributes and its text."""
    body = ""
    for row in rows:
        cells = [c if isinstance(c, tuple) else ('office:value-type="string"', c) for c in row]
        body += "<table:table-row>"
        for attributes, text in cells:
            body += f"<table:table-cell {attributes}><text:p>{text}</text:p></table:table-cell>"
        body += "</table:table-row>"
    prefixes = ("office", "table", "text", "calcext")
    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in prefixes)
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="sales">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        }
    )


def ods_with_error(code):
    attributes = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
    error = attributes, {0x17: "#REF!", 0x2A: "#N/A"}[code]
    return ods([("day", "units"), (1, 50), (2, 51), (3, error), (4, 53)])


@pytest.mark.parametrize(
    "workbook", [xls_with_error, xls_with_failed_formula, xlsb_with_error, ods_with_error]
)
def test_an_error_in_a_cell_is_refused_and_not_available_is_missing(tmp_path, workbook):
    values = read(write(tmp_path / "book", workbook(0x2A))).values.ravel()
    assert pd.Series(values).fillna(-1).tolist() == [50, 51, -1, 53]
    with pytest.raises(InputError, match="row 4, column 'units': '#REF!' is not a finite number"):
        read(write(tmp_path / "book", workbook(0x17)))


HOURS = [(day, hour) for day in ("2024-03-01", "2024-03-02") for hour in range(1, 25)]


def xlsx_of_hours(style):
    book = openpyxl.Workbook()
    book.active.append(["date", "time", "load"])
    for row, (day, hour) in enumerate(HOURS, 2):
        book.active.append([dt.date.fromisoformat(day), hour / 24, row])
        book.active.cell(row, 2).number_format = style
    book.save(content := io.BytesIO())
    return content.getvalue()


def xls_of_hours(style):
    book = xlwt.Workbook()
    sheet, clock = book.add_sheet("a"), xlwt.easyxf(num_format_str=style)
    for column, name in enumerate(["date", "time", "load"]):
        sheet.write(0, column, name)
    for row, (day, hour) in enumerate(HOURS, 1):
        sheet.write(row, 0, day)
        sheet.write(row, 1, hour / 24, clock)
        sheet.write(row, 2, row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods_of_hours(_):
    clock = 'office:value-type="time" office:time-value="PT{:02}H00M00S"'
    rows = [(day, (clock.format(hour), ""), 7) for day, hour in HOURS]
    return ods([("date", "time", "load"), *rows])


@pytest.mark.parametrize("style", ["h:mm", "[h]:mm"])
@pytest.mark.parametrize("workbook", [xlsx_of_hours, xls_of_hours, ods_of_hours])
def test_24_00_is_the_next_midnight(tmp_path, workbook, style):
    times = read(write(tmp_path / "book", workbook(style))).times
    assert times.tolist() == pd.date_range("2024-03-01 01:00", periods=48, freq="h").tolist()


def test_the_first_day_of_1900_stays_a_date(tmp_path):
    months = pd.date_range("1900-01-01", periods=6, freq="MS")
    SALES.assign(date=months).to_excel(tmp_path / "book.xlsx", index=False)
    assert read(tmp_path / "book.xlsx").times.tolist() == months.tolist()

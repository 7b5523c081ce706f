"""This module reads spreadsheets: xlsx with openpyxl, and xls, xlsb and ods with calamine."""

import datetime as dt
import io
import warnings
from collections.abc import Callable
from decimal import Decimal

from storage.errors import InputError, listing, suggest
from storage.tables.delimited import sheet_from_rows
from storage.tables.header import SAMPLE, find_header
from storage.tables.sheet import Ledger, ReadOptions, Sheet, normalized_name

Grids = dict[str, list[list[str]]]  # the cells of each worksheet, by its title
GridReader = Callable[[bytes, str, str | None], Grids]


def _cell_text(value: object) -> str:
    """Return a cell's value as text, with a time rounded to the second."""
    if isinstance(value, dt.datetime):
        return (value + dt.timedelta(milliseconds=500)).isoformat(timespec="seconds")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e19:
        return str(int(value))
    if isinstance(value, float):  # with no decimal mark, it reads the same beside any text cells
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' if sign else ''}{''.join(map(str, digits))}e{exponent}"
    return "" if value is None else str(value)


def _titles_to_read(visible: dict[str, bool], name: str, wanted: str | None) -> list[str]:
    """Return the worksheet that data.sheet names, or else all those that are not hidden."""
    if wanted is None:
        return [title for title, shown in visible.items() if shown]
    titles = [title for title in visible if normalized_name(title) == normalized_name(wanted)]
    if not titles:
        raise InputError(f"{name} has no sheet {wanted!r}. {suggest(wanted, visible)}")
    return titles


def xlsx_grids(content: bytes, name: str, wanted: str | None) -> Grids:
    """Return the cells of an xlsx file as text."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions that hold no data
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
        grids = {}
        for title in _titles_to_read(visible, name, wanted):
            book[title].reset_dimensions()  # some writers state them wrongly
            grids[title] = [list(map(_cell_text, row)) for row in book[title].values]
    return grids


def calamine_grids(content: bytes, name: str, wanted: str | None) -> Grids:
    """Return the cells of an xls, xlsb or ods file as text."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        visible = {
            sheet.name: sheet.visible == SheetVisibleEnum.Visible
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        }
        grids = {}
        for title in _titles_to_read(visible, name, wanted):
            rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            grids[title] = [list(map(_cell_text, row)) for row in rows]
    except CalamineError as error:
        raise InputError(
            f"{name} is an encrypted or damaged workbook, or another Office file ({error}); save "
            "the table as xlsx or CSV, without a password."
        ) from None
    return grids


def read_workbook(
    read_grids: GridReader, content: bytes, name: str, options: ReadOptions, ledger: Ledger
) -> Sheet:
    """Return a workbook's table as a sheet, and refuse a workbook that has several tables."""
    grids = read_grids(content, name, options.sheet)
    titles = [title for title, rows in grids.items() if sum(map(any, rows)) > 2]
    if len(titles) > 1:
        raise InputError(f"{name} has the sheets {listing(titles)}; choose one with data.sheet.")
    rows = grids[titles[0]] if titles else next(iter(grids.values()), [])
    header, start = find_header(rows[:SAMPLE], name, options.header_row, ledger)
    return sheet_from_rows(name, header, enumerate(rows[start:], start + 1), True)

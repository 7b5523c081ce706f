"""Reads spreadsheets: xlsx with openpyxl, and xls, xlsb and ods with calamine."""

import datetime as dt
import io
import re
import struct
import warnings
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal

from storage.errors import InputError, listing, suggest
from storage.tables.delimited import sheet_from_rows
from storage.tables.error_cells import error_cells
from storage.tables.header import SAMPLE, find_header
from storage.tables.sheet import Ledger, ReadOptions, Sheet, normalized_name

Grids = dict[str, list[list[str]]]  # the cells of each worksheet, by its title
GridReader = Callable[[bytes, str, str | None], Grids]
DURATION = re.compile(r"PT(\d+)H(\d\d)M(\d\d)S")  # how an ods holds a time of 24:00 or more
# A time of 24:00 is stored as 1, which is read as the first day of the workbook's calendar.
DAY_ONE = re.compile(r"(?:1899-12-31|1900-01-01|1904-01-02)(?:T00:00:00)?")


def _clock_text(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"


def _cell_text(value: object) -> str:
    """Return a cell's value as text, with a time rounded to the second."""
    if isinstance(value, str):
        return ":".join(match.groups()) if (match := DURATION.fullmatch(value)) else value
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta) and value >= dt.timedelta(0):
        return _clock_text(value.total_seconds())
    if isinstance(value, dt.datetime):
        return (value + dt.timedelta(milliseconds=500)).isoformat(timespec="seconds")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e19:
        return str(int(value))
    if isinstance(value, float):  # with no decimal mark, it reads the same beside any text cells
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' if sign else ''}{''.join(map(str, digits))}e{exponent}"
    return "" if value is None else str(value)


def _grid(rows: Iterable[Sequence[object]]) -> list[list[str]]:
    """Return a worksheet's cells as text. Among times of day, the calendar's first day is 24:00."""
    grid, clocks = [], set[int]()
    for row in rows:
        texts = list(map(_cell_text, row))
        clocks.update(c for c, value in enumerate(row) if isinstance(value, dt.time))
        grid.append(texts)
    for texts in grid:
        for c in clocks:
            if c < len(texts) and DAY_ONE.fullmatch(texts[c]):
                texts[c] = "24:00:00"
    return grid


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
            grids[title] = _grid(book[title].values)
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
            grids[title] = _grid(rows)
        titles = dict(enumerate(book.sheet_names))
        for sheet, row, column, text in error_cells(content):
            grid = grids.get(titles.get(sheet, ""), [])
            if row < len(grid) and column < len(grid[row]):
                grid[row][column] = text
    except (CalamineError, LookupError, ValueError, SyntaxError, struct.error) as error:
        if isinstance(error, InputError):
            raise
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

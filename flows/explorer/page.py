"""What a page of the explorer is made of. Its whole state is in its address, to be shared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlencode

import pandas as pd

from storage.errors import InputError
from tasks.answer.frames import printout_of
from tasks.output import Printout
from tasks.report.canvas import Picture

PAGE_ROWS = 50


@dataclass
class PageTable:
    """All its rows, for download, and the `shown` ones, whose cells in one column may be links."""

    frame: pd.DataFrame
    shown: Printout
    links: Sequence[str | None] = ()
    linked: int = 0


@dataclass
class Page:
    """One view.

    Attributes:
        blocks: Its tables and pictures, in order.
        links: Further views, by their titles.
        filters: Each field of its form, with the choices; a field with none is a search box.
    """

    title: str
    blocks: list[PageTable | Picture] = field(default_factory=list)
    links: dict[str, str] = field(default_factory=dict)
    filters: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Request:
    """The path and the fields of an address."""

    path: str
    fields: Mapping[str, str]

    def get(self, name: str) -> str:
        """Return a field, or "" if it is absent."""
        return self.fields.get(name, "")

    def link(self, path: str, **fields: Any) -> str:
        """Return the address of another view, at the same point of a campaign."""
        kept = {k: v for k, v in ({"point": self.get("point")} | fields).items() if v != ""}
        return f"{path}?{urlencode(kept)}" if kept else path

    def with_fields(self, **fields: Any) -> str:
        """Return this address with some fields changed."""
        return self.link(self.path, **{**self.fields, **fields})

    def paged(self, page: Page, frame: pd.DataFrame, title: str) -> tuple[PageTable, pd.DataFrame]:
        """Add a long table to the page, with links to its other parts; return the shown rows."""
        if not (text := self.get("from") or "0").isdecimal():
            raise InputError(f"The field from is {text!r}; give a row's number.")
        start = int(text)
        rows = frame[start : start + PAGE_ROWS]
        note = (
            f"Rows {start + 1:,} to {start + len(rows):,} of {len(frame):,}."
            if len(rows)
            else "No rows."
        )
        table = PageTable(frame, printout_of(rows, title, [note], PAGE_ROWS))
        if start:
            page.links["Earlier rows"] = self.with_fields(**{"from": max(start - PAGE_ROWS, 0)})
        if start + PAGE_ROWS < len(frame):
            page.links["Further rows"] = self.with_fields(**{"from": start + PAGE_ROWS})
        page.blocks.append(table)
        return table, rows


def table_of(frame: pd.DataFrame, title: str, notes: Sequence[str] = ()) -> PageTable:
    """Return a table of a frame's first rows."""
    shown = printout_of(frame.head(PAGE_ROWS), title, notes, PAGE_ROWS)
    if len(frame) > PAGE_ROWS:
        shown.notes.append(f"The first {PAGE_ROWS} of {len(frame):,} rows; the download has all.")
    return PageTable(frame, shown)


def as_table(printout: Printout) -> PageTable:
    """Return a table of rows that are laid out already."""
    header = [
        name + " " * printout.header[:k].count(name) for k, name in enumerate(printout.header)
    ]
    return PageTable(pd.DataFrame(printout.rows, columns=header), printout)

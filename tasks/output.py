"""Writes tables as text, escaped so that a user's words never act as markup."""

import csv
import html
import json
import math
import os
import re
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

from tasks.sweep.method import to_json

DIGITS = 5  # the significant digits of a number in a table, unless it needs more
ROUNDING = 1e-12  # numbers that differ by a smaller share are the same
# The columns that hold a forecast and its interval or quantiles, in the same units.
IN_DATA_UNITS = "forecast(_lower|_upper)?"
IN_PREPARED_UNITS = "value|lower|upper"
RECOMMENDED = r"forecast|lower|upper|q[0-9][0-9.e-]*"
FORMULA_STARTS = tuple("=+-@\t\r\n")
PLAIN_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
    **{char: f"\\{char}" for char in "&%$#_{}"},
}


@dataclass
class Printout:
    """A table for people to read, with its title and notes."""

    header: list[str]
    rows: list[list[Any]]
    title: str = ""
    notes: list[str] = field(default_factory=list)


def printable(text: str) -> str:
    """Return the text as one line, with any control character escaped so no terminal obeys it."""
    if text.isprintable():
        return text
    return "".join(repr(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf") else c for c in text)


def number_text(value: float, digits: int = DIGITS) -> str:
    """Return a number to `digits` significant digits. Below 1e15, none before the point is lost."""
    rounded = float(f"{value:.{digits}g}")
    return f"{value:.0f}" if 10**digits <= abs(rounded) < 1e15 else f"{value:.{digits}g}"


def cell_text(value: Any, digits: int = DIGITS) -> str:
    """Return a value as a table shows it. A missing value is blank, and a Boolean is yes or no."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return number_text(value, digits) if isinstance(value, float) else printable(str(value))


def _digits_to_tell_apart(numbers: Iterable[Any]) -> int:
    """Return the significant digits that show two digits of the numbers' range, or else DIGITS."""
    finite = [number for number in numbers if isinstance(number, float) and math.isfinite(number)]
    size, width = max(map(abs, finite), default=0), max(finite, default=0) - min(finite, default=0)
    if not size > width > ROUNDING * size:
        return DIGITS
    return max(math.floor(math.log10(size)) - math.floor(math.log10(width)) + 2, DIGITS)


def _rows_by_forecast(printout: Printout) -> list[list[list[Any]]]:
    """Group the rows that hold one forecast: each by itself, or those of its rising levels."""
    k = printout.header.index("level") if "level" in printout.header else None
    groups: list[list[list[Any]]] = []
    for row in printout.rows:
        levels: list[Any] = [groups[-1][-1][k], row[k]] if groups and k is not None else [None]
        if all(isinstance(level, float) for level in levels) and levels[0] < levels[1]:
            groups[-1].append(row)
        else:
            groups.append([row])
    return groups


def row_texts(printout: Printout) -> list[list[str]]:
    """Return the rows as text. A forecast has the digits that tell its interval's ends apart."""
    names = [str(name) for name in printout.header]
    patterns = (IN_DATA_UNITS, IN_PREPARED_UNITS) if "value" in names else (RECOMMENDED,)
    families = [[k for k, name in enumerate(names) if re.fullmatch(p, name)] for p in patterns]
    texts = []
    for rows in _rows_by_forecast(printout):
        digits: dict[int, int] = {}
        for places in families:
            needed = _digits_to_tell_apart(row[k] for row in rows for k in places)
            digits |= dict.fromkeys(places, needed)
        texts += [[cell_text(v, digits.get(k, DIGITS)) for k, v in enumerate(row)] for row in rows]
    return texts


def is_numeric(printout: Printout) -> list[bool]:
    """Return whether each column holds numbers, and so is aligned right."""
    return [
        any(isinstance(row[k], int | float) for row in printout.rows)
        for k in range(len(printout.header))
    ]


def as_table(printout: Printout) -> str:
    """Return the table as aligned columns, which are never cut to a terminal's width."""
    from rich.cells import cell_len

    lines = [list(map(cell_text, printout.header)), *row_texts(printout)]
    widths = [max(cell_len(line[k]) for line in lines) for k in range(len(printout.header))]
    lines.insert(1, ["-" * width for width in widths])
    right = is_numeric(printout)

    def pad(k: int, text: str) -> str:
        space = " " * (widths[k] - cell_len(text))
        return space + text if right[k] else text + space

    body = ["  ".join(pad(k, text) for k, text in enumerate(line)).rstrip() for line in lines]
    above = [printable(printout.title), ""] if printout.title else []
    below = [""] if printout.notes else []
    return "\n".join([*above, *body, *below, *map(printable, printout.notes)])


def markdown_text(value: Any) -> str:
    """Return a value as text, with the characters that Markdown or HTML would obey escaped."""
    text = cell_text(value).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*\[\]|$~#]|(?<!\w)_|_(?![^\W_])", r"\\\g<0>", text)


def as_markdown(printout: Printout) -> str:
    """Return the table as Markdown, with its title and notes as paragraphs."""
    rule = ["---:" if right else "---" for right in is_numeric(printout)]
    lines = [list(map(markdown_text, row)) for row in [printout.header, *row_texts(printout)]]
    table = "\n".join(f"| {' | '.join(line)} |" for line in [lines[0], rule, *lines[1:]])
    return "\n\n".join(
        filter(None, [markdown_text(printout.title), table, *map(markdown_text, printout.notes)])
    )


def as_latex(printout: Printout) -> str:
    """Return the table as a LaTeX tabular, with its title and notes as comments."""

    def line(row: Iterable[Any]) -> str:
        cells = ("".join(LATEX.get(char, char) for char in cell_text(value)) for value in row)
        return " & ".join(cells) + r" \\"

    columns = "".join("r" if right else "l" for right in is_numeric(printout))
    comments = [f"% {printable(text)}" for text in [printout.title, *printout.notes] if text]
    body = [line(printout.header), r"\hline", *map(line, row_texts(printout))]
    return "\n".join([*comments, rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}"])


def as_html(printout: Printout) -> str:
    """Return the table as HTML, with its title and notes as paragraphs."""

    def tagged(tag: str, values: Iterable[Any]) -> str:
        texts = (html.escape(cell_text(value)).replace("$", "<span>$</span>") for value in values)
        return "".join(f"<{tag}>{text}</{tag}>" for text in texts)  # a notebook typesets $...$

    rows = [tagged("th", printout.header), *(tagged("td", row) for row in row_texts(printout))]
    table = f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
    return tagged("p", filter(None, [printout.title])) + table + tagged("p", printout.notes)


def spreadsheet_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Such text gets one more if it has apostrophes already, so that no two texts become the same.
    A plain number such as -5 is no formula.
    """
    if not isinstance(value, str):
        return value
    bare = value.lstrip("'")
    risky = bare.lstrip(" ").startswith(FORMULA_STARTS) and not PLAIN_NUMBER.fullmatch(bare)
    return f"'{value}" if risky else value


def as_csv(records: Sequence[dict[str, Any]]) -> str:
    """Return the records as CSV, with a line feed between rows and none after the last."""
    lines: list[str] = []
    # Before Python 3.13 the writer quotes only the line breaks that are in its terminator.
    writer = csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n")
    keys = list(dict.fromkeys(key for record in records for key in record))
    writer.writerow(map(spreadsheet_text, keys))
    for record in records:
        values = (record.get(key) for key in keys)
        writer.writerow(
            json.dumps(v) if isinstance(v, dict) else spreadsheet_text(v) for v in values
        )
    return "\n".join(line.removesuffix("\r\n") for line in lines)


def as_json(records: Any) -> str:
    """Return the records as strict JSON, which has no NaN or Infinity."""
    return json.dumps(to_json(records), indent=1, allow_nan=False)


RENDERERS = {"table": as_table, "markdown": as_markdown, "latex": as_latex, "html": as_html}


def render(printouts: Iterable[Printout], style: str = "table") -> str:
    """Return the tables in one of the styles of RENDERERS, with a blank line between them."""
    return "\n\n".join(RENDERERS[style](printout) for printout in printouts)


def tell(text: str) -> None:
    """Print a line of progress to standard error. If that fails, the work goes on without it."""
    try:
        print(printable(text), file=sys.stderr, flush=True)
    except OSError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stderr.fileno())

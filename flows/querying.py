"""Free questions to a cube: SQL, the flows behind a cell, and how it differs from another."""

import os
import shutil
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import pandas as pd

from storage.cubes.address import location_of
from storage.cubes.campaign import read_points
from storage.cubes.steady import read_steadily
from storage.errors import InputError
from tasks.answer.frames import SHEET_ROWS, SHOWN_ROWS, emit, format_of, write_file
from tasks.output import tell
from tasks.publish.inputs import check_output
from tasks.sql.session import answering, table_list
from tasks.sql.writing import all_rows, as_frame, first_rows, write_rows

Cube = str | os.PathLike[str]
MOST_ROWS = 50_000_000  # in a frame


def _stream(cube: Cube, query: str, style: str, out: str | None) -> None:
    """Write all rows to a scratch file first, so that a reader gets a whole answer or none."""
    is_local_file = (
        out is not None and "://" not in out and (os.path.isfile(out) or not os.path.exists(out))
    )
    folder = Path(out or "").resolve().parent if is_local_file else None
    if folder is not None and not os.access(folder, os.W_OK):
        raise InputError(
            f"Cannot write {out}, as its folder is missing or read-only; name another."
        )

    def write(file: IO[bytes]) -> None:
        file.seek(0), file.truncate()
        with answering(cube, query) as reader:
            write_rows(reader, style, file)

    with tempfile.TemporaryDirectory(dir=folder, prefix=".wpfsweep-") as scratch:
        with open(path := Path(scratch, "rows"), "wb") as file:
            read_steadily(cube, lambda: write(file))
        if out is None:
            with path.open(encoding="utf-8", newline="") as text:
                shutil.copyfileobj(text, sys.stdout)
        elif is_local_file and not os.path.exists(out):
            path.replace(out)
            tell(f"Wrote {out}.")
        else:
            write_file(out, path.read_bytes())


def print_sql(cube: Cube, query: str | None, style: str | None, out: str | None) -> None:
    """Print a query's rows, or write them to a file. With no query, list the tables."""
    check_output(out, cube)
    style = style or ("table" if out is None else format_of(out))
    if query is None:
        emit(read_steadily(cube, lambda: table_list(cube)), style, out)
    elif style in ("csv", "json") or (style == "parquet" and out is not None):
        _stream(cube, query, style, out)
    else:

        def read() -> pd.DataFrame:
            with answering(cube, query) as reader:
                rows = (
                    first_rows(reader, SHOWN_ROWS) if out is None else all_rows(reader, SHEET_ROWS)
                )
                return as_frame(rows, style == "table")

        frame = read_steadily(cube, read)
        is_cut = out is None and len(frame) > SHOWN_ROWS
        notes = [f"The first {SHOWN_ROWS:,} rows; --format csv gives all."] * is_cut
        emit(frame[:SHOWN_ROWS] if is_cut else frame, style, out, notes)


def read_sql(cube: Cube, query: str | None = None) -> pd.DataFrame:
    """Return the rows of a DuckDB query on a cube or a campaign: `wpfsweep sql`.

    It cannot change the cube, or read any other file. A frame holds up to 50 million rows.

    Args:
        cube: A folder, or an address such as s3://...
        query: One SELECT, such as "select size, avg(cost) from methods.window group by 1". Without
            one, the frame lists the tables and their columns.
    """

    def read() -> pd.DataFrame:
        if query is None:
            return table_list(cube)
        with answering(cube, query) as reader:
            return as_frame(all_rows(reader, MOST_ROWS))

    return read_steadily(cube, read)


def _one_cube(cube: Cube) -> Cube:
    if read_points(location_of(cube)) is not None:
        raise InputError(
            f"{cube} is a campaign; name one of the cubes that `wpfsweep status` lists."
        )
    return cube


def read_diff(a: Cube, b: Cube) -> pd.DataFrame:
    """Return what differs between two cubes: `wpfsweep diff`.

    Each row has its `part` (sweep, data, versions, scores or answers), `what` differs, and the
    values in `a` and `b` as text. Equal cubes give no row.
    """
    from tasks.diff import differences
    from tasks.reduce.results import Results

    a, b = _one_cube(a), _one_cube(b)
    return read_steadily(a, lambda: read_steadily(b, lambda: differences(Results(a), Results(b))))


def read_flows(
    cube: Cube,
    *,
    method: str | None = None,
    series: str | None = None,
    origin: object = None,
    where: Sequence[str] | Mapping[str, Any] | None = None,
    picture: "str | os.PathLike[str] | None" = None,
) -> pd.DataFrame:
    """Return WPF's flow of probability behind one cell: `wpfsweep query --flows`.

    Each row moves `flow` from the observation of the period `source` to that of `target`. A row
    with no source is where probability starts, and one with no target is a final weight.

    Args:
        cube: A folder, or an address such as s3://...
        method: A method with model = "wpf"; by default the first.
        series: The series, if there are several.
        origin: The origin, or the last one up to this date; by default the last.
        where: The setting, such as {"penalty": 10}; by default the tuned one.
        picture: Also draw the flow into this .png, .svg or .pdf file.
    """
    from flows.arguments import label_of, pairs_of, texts_of
    from tasks.answer.clock import Clock
    from tasks.answer.flow import selected_flow
    from tasks.answer.selection import Selection
    from tasks.reduce.results import Results
    from tasks.report.canvas import drawing, image_of
    from tasks.report.flows import flow_picture

    selection = Selection(
        texts_of(method), texts_of(series), pairs_of(where), None, label_of(origin)
    )

    def read() -> tuple[Any, pd.DataFrame]:
        results = Results(_one_cube(cube))
        flow = selected_flow(results, selection)
        return flow, Clock.of(results).shown(flow.rows())

    flow, frame = read_steadily(cube, read)
    if picture is not None:
        check_output(path := os.fspath(picture), cube)
        with drawing():
            write_file(path, image_of(flow_picture(flow), path))
    frame.attrs["notes"] = [f"{flow.about}."]
    return frame

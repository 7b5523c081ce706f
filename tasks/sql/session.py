"""Running one query. DuckDB sees only the cube's tables: no file, no network and no extension."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa

from storage.cubes.address import location_of
from storage.cubes.campaign import labels_of, read_points
from storage.cubes.root import peek
from storage.errors import InputError
from tasks.reduce.results import Results
from tasks.sql.tables import CubeTables, Name

ROWS_IN_BATCH = 100_000
SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}
SETTINGS |= {"python_enable_replacements": False}


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _makers(cube: Any) -> dict[Name, list[Callable[[], Any]]]:
    """Return the functions that make each table: one for a cube, or one for each point."""
    store = location_of(cube)
    parts: list[tuple[Any, dict[str, Any]]] = [(store, {})]
    if (points := read_points(store)) is not None:
        labels = labels_of(points)
        parts = [
            (point.cube(store), {key: values[k] for key, values in labels.items()})
            for k, point in enumerate(points)
            if "sweep" in (peek(point.cube(store)) or {})
        ]
    makers: dict[Name, list[Callable[[], Any]]] = {}
    for location, constants in parts:
        for name, make in CubeTables(Results(location), constants).makers().items():
            makers.setdefault(name, []).append(make)
    return makers


def table_list(cube: Any) -> pd.DataFrame:
    """Return each table's name, as a query writes it, and its columns."""
    rows = []
    for (schema, name), makers in _makers(cube).items():
        written = name if name.isidentifier() else _quoted(name)
        columns = (n if n.isidentifier() else _quoted(n) for n in makers[0]().schema.names)
        rows.append((written if schema == "main" else f"{schema}.{written}", ", ".join(columns)))
    return pd.DataFrame(rows, columns=["table", "columns"])


def _connect(cube: Any, query: str, scratch: str) -> Any:
    """Return a connection with the tables whose names the query holds."""
    connection, words = (
        duckdb.connect(config=SETTINGS | {"temp_directory": scratch}),
        query.casefold(),
    )
    statements = connection.extract_statements(query)
    if [each.type for each in statements] != [duckdb.StatementType.SELECT]:
        raise InputError(
            "sql takes one SELECT, and changes nothing; --out writes its rows to a file."
        )
    for number, ((schema, name), makers) in enumerate(_makers(cube).items()):
        if name.replace('"', '""').casefold() in words and (schema == "main" or schema in words):
            parts = [f"part_{number}_{k}" for k in range(len(makers))]
            for part, make in zip(parts, makers, strict=True):
                connection.register(part, make())
            union = " union all by name ".join(f"select * from {part}" for part in parts)
            connection.execute(f"create schema if not exists {_quoted(schema)}")
            connection.execute(f"create view {_quoted(schema)}.{_quoted(name)} as {union}")
    connection.execute("set enable_progress_bar = false; set enable_external_access = false")
    connection.execute("set lock_configuration = true")
    return connection


@contextmanager
def answering(cube: Any, query: str) -> Iterator[Any]:
    """Yield an Arrow reader of the query's rows. An error in the query becomes an InputError."""
    try:
        with tempfile.TemporaryDirectory() as scratch, _connect(cube, query, scratch) as connection:
            yield connection.sql(query).to_arrow_reader(ROWS_IN_BATCH)
    except (duckdb.Error, pa.ArrowException, OSError) as error:
        if isinstance(error, OSError) and error.errno:  # DuckDB's errors reach the reader without
            raise
        reason = " ".join(str(error).partition("\n\nLINE")[0].split())
        raise InputError(
            f"{reason} `wpfsweep sql CUBE` lists the tables and their columns."
        ) from None

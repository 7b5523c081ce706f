"""Writing a query's rows as they come, so that an answer may be larger than the memory."""

from collections.abc import Iterator
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from storage.errors import InputError
from tasks.output import as_csv, as_json


def as_frame(table: Any, for_text: bool = False) -> pd.DataFrame:
    """Return Arrow's rows as a frame with plain numbers. For text, times are in ISO 8601."""
    columns = []
    for column in table.columns:
        if pa.types.is_decimal(column.type):
            column = column.cast(pa.float64())
        if for_text and pa.types.is_temporal(column.type):
            texts = [
                v if v is None else getattr(v, "isoformat", v.__str__)() for v in column.to_pylist()
            ]
            column = pa.array(texts, pa.string())
        columns.append(column)
    names = table.column_names
    names = [name if name not in names[:k] else f"{name}_{k}" for k, name in enumerate(names)]
    options = {"integer_object_nulls": for_text, "date_as_object": False}
    return pa.table(columns, names).to_pandas(**options)


def first_rows(reader: Any, most: int) -> Any:
    """Return an Arrow table of the first `most` rows, and one more if there are more."""
    batches, count = [], 0
    for batch in reader:
        batches.append(batch)
        if (count := count + len(batch)) > most:
            break
    return pa.Table.from_batches(batches, reader.schema)[: most + 1]


def all_rows(reader: Any, most: int) -> Any:
    """Return an Arrow table of all the rows, and refuse more than `most`."""
    if len(table := first_rows(reader, most)) > most:
        raise InputError(f"The answer has over {most:,} rows; write it to a .parquet or .csv file.")
    return table


def _records(reader: Any) -> Iterator[list[dict[str, Any]]]:
    for batch in filter(len, reader):
        frame = as_frame(batch, True)
        rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
        yield [
            {k: v.tolist() if hasattr(v, "tolist") else v for k, v in row.items()} for row in rows
        ]


def write_rows(reader: Any, style: str, file: IO[bytes]) -> None:
    """Write all the rows as "parquet", "csv" or "json"."""
    if style == "parquet":
        with pq.ParquetWriter(file, reader.schema, compression="zstd") as writer:
            for batch in reader:
                writer.write_batch(batch)
    elif style == "csv":
        blank = dict.fromkeys(as_frame(reader.schema.empty_table()), 0)
        header = as_csv([blank]).rpartition("\n")[0]
        file.write(f"{header}\n".encode())
        for records in _records(reader):
            file.write(f"{as_csv(records)[len(header) + 1 :]}\n".encode())
    else:
        file.write(b"[")
        for k, records in enumerate(_records(reader)):
            file.write(("," * bool(k) + as_json(records)[1:-2]).encode())
        file.write(b"\n]\n")

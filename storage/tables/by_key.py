"""Splits Parquet files by their series' keys, so that no process reads them whole.

The files are gone through twice, a batch at a time: to count each key's rows, and to deal the rows
out to shares. A share is a scratch file with all the rows of some series.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from storage.errors import InputError
from storage.tables.columns import is_filled
from storage.tables.formats import BROKEN, note_empty_files
from storage.tables.frames import sheet_of_frame
from storage.tables.sheet import Ledger, Sheet, normalized_name
from storage.tables.sources import Source, local_files, sources
from storage.tables.totals import is_total

BATCH_ROWS = 1 << 20
SHARE_CELLS = 8_000_000
MOST_SHARES = 200  # each is an open file while the rows are dealt out
JOINT = "\x01"  # between a key's parts; it sorts before any letter
ROW, FILE = "\x01row", "\x01file"  # the columns of a share that say where each row came from


class CannotSplitError(Exception):
    """A source must be read whole. The text says what would let it be read in shares."""


def _check_schema(schema: Any, first: Any, names: list[str]) -> None:
    """Raise a CannotSplitError unless a file has the `first` file's columns, and the `names`."""
    if schema != first:
        raise CannotSplitError("give all the files the same columns and types")
    if not set(names) <= set(schema.names):
        raise CannotSplitError("name columns of the files, exactly, in data.series")
    indexes = (schema.pandas_metadata or {}).get("index_columns", ())
    if any(isinstance(index, dict) and index["name"] is not None for index in indexes):
        raise CannotSplitError("store the frame's named index as a column")  # it has no cells


def _without_views(batch: Any) -> Any:
    """Return a batch with plain text in place of views of text, which Arrow cannot reorder."""
    fields = [
        field.with_type(pa.large_string()) if pa.types.is_string_view(field.type) else field
        for field in batch.schema
    ]
    return batch.cast(pa.schema(fields, batch.schema.metadata))


@dataclass(frozen=True)
class ParquetSource:
    """A set of local Parquet files, with the rows and the columns of each."""

    files: list[Source]
    shapes: list[tuple[int, int]]

    @property
    def cells(self) -> int:
        """Return the number of cells in all the files."""
        return sum(rows * columns for rows, columns in self.shapes)

    @classmethod
    def at(cls, path: str, ledger: Ledger) -> "ParquetSource | None":
        """Return what a path, a folder or a glob names, or None unless all of it is Parquet."""
        from pyarrow import parquet

        if "://" in path:
            return None
        with suppress(InputError, *BROKEN):  # the whole reader says what is wrong
            if not all(map(os.path.isfile, local_files(path))):  # a pipe can be read only once
                return None
            files, shapes, empty = [], [], []
            for file in sources(path, ledger):
                with file.opener() as content:
                    metadata = parquet.read_metadata(content)
                if metadata.num_rows:
                    files.append(file)
                    shapes.append((metadata.num_rows, metadata.num_columns))
                else:
                    empty.append(file.name)
            note_empty_files(empty, ledger)
            return cls(files, shapes)
        return None

    def batches(self, columns: list[str] | None = None) -> Iterator[tuple[int, int, Any]]:
        """Yield each batch of rows, after its file's index and the number of rows before it."""
        from pyarrow import parquet

        schema = None
        for k, file in enumerate(self.files):
            try:
                with file.opener() as content:
                    reader, before = parquet.ParquetFile(content, pre_buffer=False), 0
                    schema = schema or reader.schema_arrow
                    _check_schema(reader.schema_arrow, schema, columns or [])
                    for batch in reader.iter_batches(
                        BATCH_ROWS, columns=columns, use_threads=False
                    ):
                        yield k, before, _without_views(batch)
                        before += len(batch)
            except BROKEN as error:
                raise InputError(f"{file.name} is damaged ({error}); export it again.") from None


def _joined_keys(batch: Any, names: list[str]) -> Any:
    """Return each row's key as one text."""
    parts = [pc.fill_null(batch[name].cast(pa.string()), "") for name in names]
    return pc.binary_join_element_wise(*map(pc.utf8_trim_whitespace, parts), JOINT)


def _count_rows(source: ParquetSource, names: list[str], beat: Callable[[], None]) -> Any:
    """Return a table of the distinct keys in sorted order, with the number of rows of each."""
    counts = pa.table({"values": pa.array([], pa.string()), "counts": pa.array([], pa.int64())})
    for _, _, batch in source.batches(names):
        beat()
        more = pa.Table.from_struct_array(pc.value_counts(_joined_keys(batch, names)))
        sums = pa.concat_tables([counts, more]).group_by("values", use_threads=False)
        counts = sums.aggregate([("counts", "sum")]).rename_columns({"counts_sum": "counts"})
    return counts.sort_by("values")


def _shares_of_keys(keys: list[str], rows: Any, count: int) -> Any:
    """Return each key's share, so that the shares have about as many rows each.

    Keys that could be taken for one series, or that give one name, go to one share.
    """
    shares = (np.cumsum(rows) - rows) * count // rows.sum()
    firsts: dict[str, int] = {}
    for k, key in enumerate(keys):
        parts = key.split(JOINT)
        if not all(parts) or any(map(is_total, parts)):
            raise CannotSplitError("fill in every key, and leave out any rows of totals")
        shares[k] = shares[firsts.setdefault("/".join(map(normalized_name, parts)), k)]
    return np.unique(shares, return_inverse=True)[1].astype(np.uint8)


def split_by_key(
    source: ParquetSource, names: list[str], folder: Path, beat: Callable[[], None]
) -> list[Path]:
    """Deal the rows out to files in `folder` by the columns `names`, and return those files.

    The shares follow the order of the keys, and each keeps the order of its rows. `beat` is called
    as a sign of life.
    """
    counts = _count_rows(source, names, beat)
    keys = counts["values"].combine_chunks()
    count = min(-(-source.cells // SHARE_CELLS), MOST_SHARES)
    shares = _shares_of_keys(keys.to_pylist(), counts["counts"].to_numpy(), count)
    files = [folder / f"rows-{k}" for k in range(int(shares.max()) + 1)]
    with ExitStack() as stack:
        writers: dict[int, Any] = {}
        for k, before, batch in source.batches():
            beat()
            if not is_filled(batch.column(0)).all():  # such a table may be an outline
                raise CannotSplitError("fill in every cell of the first column")
            share_of = shares[pc.index_in(_joined_keys(batch, names), keys).to_numpy()]
            order = np.argsort(share_of, kind="stable")
            batch = batch.take(order).append_column(ROW, pa.array(before + 1 + order, pa.int32()))
            batch = batch.append_column(FILE, pa.repeat(pa.scalar(k, pa.int32()), len(batch)))
            starts = np.searchsorted(share_of[order], np.arange(len(files) + 1))
            for share in np.flatnonzero(np.diff(starts)).tolist():
                if share not in writers:
                    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
                    stream = pa.ipc.new_stream(str(files[share]), batch.schema, options=options)
                    writers[share] = stack.enter_context(stream)
                writers[share].write_batch(batch[starts[share] : starts[share + 1]])
    return files


def sheets_of_share(share: Path, source: ParquetSource) -> Iterator[Sheet]:
    """Yield a share's rows as a sheet for each file of the source, with that file's row numbers."""
    with pa.OSFile(str(share)) as content:
        batches = list(pa.ipc.open_stream(content))
    for k, of_file in groupby(batches, lambda batch: batch[FILE][0].as_py()):
        table = pa.Table.from_batches(of_file)
        sheet = sheet_of_frame(table.drop_columns([ROW, FILE]).to_pandas(), source.files[k].name)
        sheet.rows = table[ROW].to_numpy()
        sheet.path_cells = source.files[k].path_cells()
        yield sheet

"""Data past the limits is refused before it fills the memory."""

import bz2
import gzip
import io
import lzma
import tracemalloc
from contextlib import contextmanager

import fsspec
import numpy as np
import pandas as pd
import pytest

from storage import InputError
from storage.tables import formats, limits
from storage.tables.sheet import Ledger, ReadOptions
from support import prepared

TEXT = b"day,sales\n" + b"1,2\n" * 10_000


@contextmanager
def refused_within(megabytes, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


def sheets(source):
    return list(formats.read_sheets(source, ReadOptions(), Ledger()))


def sparse(series, last):
    days = [1, 2, 3, 4, last]
    return pd.DataFrame(
        {"item": np.repeat(np.arange(series), 5), "day": days * series, "sales": 1.0, "price": 2.0}
    )


@pytest.mark.parametrize("case", ["zero", "unobserved", "after the last row", "to covariates"])
def test_gaps_are_counted_over_all_series_before_they_are_filled(monkeypatch, case):
    monkeypatch.setattr("tasks.prepare.dataset.MAX_NUMBERS", 5_000_000)
    monkeypatch.setattr("tasks.prepare.gaps.UNSURVEYED_ROWS", 50_000, raising=False)
    frame, keys = sparse(200, 30_000), {"gaps": "unobserved" if case == "unobserved" else "zero"}
    if case == "after the last row":
        frame = frame[(frame.day < 5) | (frame.item == 0)]
    if case == "to covariates":
        frame.loc[frame.day > 4, "sales"] = np.nan
        keys["covariates"] = ["price"]
    keys |= {"time": "day", "series": "item", "columns": ["sales"], "frequency": 1}
    assert len(prepared(frame[frame.item < 3], **keys).panel) == 3
    with refused_within(20, "numbers .* the limit is 5,000,000"):
        prepared(frame, **keys)


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_a_packed_file_is_measured_before_it_is_parsed(tmp_path, monkeypatch, packer):
    monkeypatch.setattr(limits, "MAX_BYTES", 30_000)
    monkeypatch.setattr(formats, "read_delimited", lambda *_: pytest.fail("It was parsed."))
    (tmp_path / "packed").write_bytes(packer.compress(TEXT))
    with pytest.raises(InputError, match="more than 30,000 bytes"):
        sheets(tmp_path / "packed")


def test_parquet_is_measured_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 30_000)
    frame = pd.DataFrame({"note": [f"{k}{'x' * 10_000}" for k in range(9)], "sales": 1.0})
    frame.to_parquet(tmp_path / "packed", compression="zstd", write_statistics=False)
    assert (tmp_path / "packed").stat().st_size < 30_000
    with pytest.raises(InputError, match="more than 30,000 bytes"):
        sheets(tmp_path / "packed")


def test_a_remote_file_is_measured_before_it_is_fetched(monkeypatch):
    class Huge(io.BytesIO):
        size = limits.MAX_BYTES + 1

    monkeypatch.setattr(type(fsspec.filesystem("memory")), "_open", lambda *_, **__: Huge(TEXT))
    with pytest.raises(InputError, match="more than 4,000,000,000 bytes"):
        sheets("memory://sales.csv")

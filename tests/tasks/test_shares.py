"""A large Parquet source is read in shares, and gives the cube that it would give whole."""

import gc
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from flows.stages.run import Run
from storage import InputError
from storage.cubes.address import location_of
from storage.cubes.root import read_root
from support import assert_same_cube, run
from tasks.prepare import shares
from tasks.prepare.stage import prepare
from tasks.sweep.file import load_sweep

DATA = {"series": ["shop", "item"], "time": "date", "columns": "sold", "frequency": "1D"}


def sweep_of(**data):
    return {
        "data": DATA | {"gaps": "zero", "wild": "set_aside", "covariates": ["sky"]} | data,
        "problem": {"kind": "newsvendor"},
        "backtest": {"train": 30, "tuning_window": 5, "short_series": "skip"},
        "output": {"report": False},
        "guard": {},
        "methods": {"window": {"model": "window", "size": [3, 9]}},
    }


def sales(days=45, seed=0):
    """Twelve series, day by day. One starts late, one stops early, and one has a wild value."""
    rows = pd.MultiIndex.from_product(
        [pd.date_range("2024-01-01", periods=50), ["north", "south", "west"], [1, 2, 10, 11]],
        names=["date", "shop", "item"],
    ).to_frame(index=False)
    random, day = np.random.default_rng(seed), rows.index // 12
    rows["sold"] = random.poisson(9, len(rows)) + 1.0
    rows["sky"] = np.where(rows["shop"] == "west", "fog", random.choice(["sun", "rain"], len(rows)))
    name = rows["shop"] + rows["item"].astype(str)
    rows.loc[(name == "west2") & (day == 37), "sold"] = 7000
    rows.loc[(name == "north1") & (day > 20), "shop"] = "North "
    absent = ((name == "south1") & (day < 25)) | (name.str.startswith("west1") & (day > 40))
    return rows[~absent & (day < days)].reset_index(drop=True)


@pytest.fixture
def split(monkeypatch, tmp_path):
    """Return a function that switches on shares of about two series each."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("tasks.prepare.stored.CHUNK_NUMBERS", 256)
    monkeypatch.setattr("tasks.prepare.stored.CHUNKS_IN_BAND", 2)

    def switch_on():
        monkeypatch.setattr("tasks.prepare.in_shares.FEWEST_CELLS", 1)
        monkeypatch.setattr("storage.tables.by_key.SHARE_CELLS", 450)
        monkeypatch.setattr("storage.tables.by_key.BATCH_ROWS", 100)

    return switch_on


def prepared(rows, **data):
    rows.to_parquet("sales.parquet")
    return prepare(load_sweep(sweep_of(**data)), "sales.parquet")


def nights(cube, sweep, **options):
    """Run on a history, and then with new days, a revision and a series gone. Return the notes."""
    later = sales(47).query("not (shop == 'south' and item == 2)").copy()
    later.loc[later.index[200], "sold"] += 3
    lines = []
    for rows in (sales(), later):
        rows.to_parquet("sales.parquet")
        job = Run(sweep, cube, "sales.parquet", in_process=True, log=lines.append, **options)
        job.prepare()
        with job.holding():
            for stage in (job.plan, job.learn, job.compute, job.tune, job.compare):
                stage()
    return job.prepared.dataset, [line for line in lines if not line.startswith(("Compu", "Compi"))]


def test_nights_in_shares_give_the_cube_and_the_notes_of_a_whole_read(split):
    sweep = sweep_of(holidays="DE", floor=0)
    whole, said = nights("whole", sweep, workers=1)
    split()
    parted, said_in_shares = nights("parted", sweep, workers=1)
    assert len(parted.panel.files) > 4 and not whole.is_in_shares
    assert said_in_shares == said and any("History was revised" in line for line in said)
    assert any("7000" in line for line in said) and any("south/1" in line for line in said)
    assert_same_cube("parted", "whole")
    assert read_root(location_of("parted")) == read_root(location_of("whole"))


@pytest.mark.slow
def test_workers_prepare_and_store_the_shares(split, monkeypatch):
    sweep = sweep_of()
    sweep["methods"]["panel"] = {"model": "saa", "base": "panel", "refit_every": 20}
    nights("whole", sweep, workers=1)
    monkeypatch.setattr("tasks.prepare.in_shares.FEWEST_CELLS", 1)
    here = []
    for step in ("tasks.prepare.from_table._RowPreparer.prepare", "tasks.prepare.stored._place"):
        monkeypatch.setattr(step, lambda *arguments, step=step: here.append(step))
    dataset, _ = nights("parted", sweep, workers=2)
    assert dataset.is_in_shares and not here
    assert_same_cube("parted", "whole")


def test_a_folder_of_files_is_read_in_shares_and_a_bad_cell_is_named_by_file_and_row(
    split, monkeypatch
):
    Path("days").mkdir()
    rows = sales()
    rows[:300].to_parquet("days/a.parquet")
    rows[300:].reset_index(drop=True).to_parquet("days/b.parquet")
    whole = prepare(load_sweep(sweep_of()), "days").dataset
    split()
    dataset = prepare(load_sweep(sweep_of()), "days").dataset
    assert dataset.is_in_shares and sorted(dataset.digests.tolist()) == sorted(
        whole.digests.tolist()
    )
    monkeypatch.setattr("storage.tables.limits.MAX_CELLS", 1000)  # so it is not read whole
    rows.loc[310, "sold"] = np.nan
    rows[300:].reset_index(drop=True).to_parquet("days/b.parquet")
    with pytest.raises(InputError, match=r"b\.parquet, row 11 .* has no value"):
        prepare(load_sweep(sweep_of()), "days")


@pytest.mark.parametrize(
    ("change", "data", "remedy"),
    [
        ({}, {"frequency": None}, "set data.series and data.frequency"),
        ({}, {"duplicates": "sum"}, "remove data.duplicates"),
        ({"sold": 99999.0}, {}, "set data.sentinels"),
        ({"shop": "Total"}, {}, "leave out any rows of totals"),
    ],
)
def test_what_needs_all_series_is_read_whole_or_refused_with_a_remedy(
    split, monkeypatch, change, data, remedy
):
    rows, data = sales(), data | {"missing": "zero"}
    for column, value in change.items():
        rows.loc[100, column] = value
    whole = prepared(rows, **data).dataset
    split()
    dataset = prepared(rows, **data).dataset
    assert not dataset.is_in_shares and dataset.fingerprint == whole.fingerprint
    monkeypatch.setattr("storage.tables.limits.MAX_CELLS", 1000)
    with pytest.raises(InputError, match=f"too many to read whole.*{remedy}"):
        prepared(rows, **data)


def test_a_source_too_large_to_read_whole_runs_in_shares(split, monkeypatch):
    split()
    monkeypatch.setattr("storage.tables.limits.MAX_CELLS", 1000)
    sales().to_parquet("sales.parquet")
    assert len(run(sweep_of(), "cube", "sales.parquet").summary) == 11


def test_scratch_goes_with_its_run_and_a_killed_runs_goes_with_the_next(split, tmp_path):
    split()
    left = tmp_path / f"{shares.PREFIX}killed"
    left.mkdir()
    (left / shares.LOCK).touch()
    first, second = prepared(sales()), prepared(sales())
    assert not left.exists() and len(first.dataset.panel[3].labels) == 45
    assert all(os.stat(folder).st_mode & 0o77 == 0 for folder in tmp_path.glob(f"{shares.PREFIX}*"))
    del first, second
    gc.collect()
    assert not list(tmp_path.glob(f"{shares.PREFIX}*"))


def _numbers_as_text(rows):
    return rows.assign(sold=np.where(rows["shop"] == "west", "1.234,5", "1.250"))


def _items_still_to_come(rows):
    """Whole shares have only rows of covariates, after the last sale."""
    coming = rows[rows["shop"] == "west"].assign(shop="zone", sold=np.nan)
    return pd.concat([rows, coming.assign(date=coming["date"] + pd.Timedelta(days=50))])


def _time_in_a_range_index(rows):
    rows = rows[rows["shop"] == "west"].sort_values("item", kind="stable").drop(columns="date")
    return rows.set_index(pd.RangeIndex(100, 100 + len(rows), name="date"))


def _some_dates_ambiguous(rows):
    rows = rows[(rows["shop"] != "south") | (rows["date"].dt.day <= 12)]
    return rows.assign(date=rows["date"].dt.strftime("%d/%m/%Y"))


@pytest.mark.parametrize(
    ("change", "data"),
    [
        (_numbers_as_text, {}),
        (_items_still_to_come, {}),
        (_time_in_a_range_index, {"frequency": 1}),
        (_some_dates_ambiguous, {}),
    ],
)
def test_what_one_share_alone_would_misread_is_read_as_in_the_whole(split, change, data):
    whole = prepared(change(sales()), **data).dataset
    split()
    dataset = prepared(change(sales()), **data).dataset
    assert dataset.fingerprint == whole.fingerprint and dataset.ledger == whole.ledger


def test_views_of_text_are_split_and_an_empty_file_is_named(split):
    table = pa.Table.from_pandas(sales())
    table = table.set_column(1, "shop", table["shop"].cast(pa.string_view()))
    Path("days").mkdir()
    parquet.write_table(table, "days/a.parquet")
    parquet.write_table(table[:0], "days/b.parquet")
    whole = prepare(load_sweep(sweep_of()), "days").dataset
    split()
    dataset = prepare(load_sweep(sweep_of()), "days").dataset
    assert dataset.is_in_shares and dataset.fingerprint == whole.fingerprint
    assert sorted(dataset.ledger.notes) == sorted(whole.ledger.notes)

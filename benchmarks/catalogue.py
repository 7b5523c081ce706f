"""Invented sales in the shape of the M5 competition's: items in ten stores, by day."""

from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

SERIES, DAYS, STORES = 30_490, 1_941, 10
KEYS = ["store_id", "item_id"]


def sales(series: int = SERIES, days: int = DAYS) -> np.ndarray:
    """Mostly small counts, with a weekly cycle and a level that wanders. More days extend them."""
    level = np.random.default_rng(0).normal(-0.5, 1.2, series)
    counts, random = np.empty((days, series), np.int16), np.random.default_rng(1)
    for day in range(days):
        level += random.normal(0, 0.01, series)
        counts[day] = random.poisson(np.exp(level + 0.3 * (day % 7 > 4)))
    return counts.T


def write_catalogue(path: Path, long: bool, series: int = SERIES, days: int = DAYS) -> Path:
    """A row per series, with six columns of names; or a row per series and day, day by day."""
    counts = sales(series, days)
    stores = [f"CA_{k % STORES}" for k in range(series)]
    items = [f"FOODS_{k // STORES:04}" for k in range(series)]
    options = csv.WriteOptions(quoting_style="none")
    if not long:
        names = {
            "id": [f"{item}_{store}" for item, store in zip(items, stores, strict=True)],
            "item_id": items,
            "dept_id": [item[:8] for item in items],
            "cat_id": ["FOODS"] * series,
            "store_id": stores,
            "state_id": ["CA"] * series,
        }
        columns = {f"d_{day + 1}": counts[:, day] for day in range(days)}
        csv.write_csv(pa.table(names | columns), path, options)
        return path
    dates = pd.date_range("2011-01-29", periods=days).astype(str)
    names = dict(zip(KEYS, map(pa.array, (stores, items)), strict=True))
    tables = (
        pa.table({"date": pa.repeat(date, series), **names, "sales": counts[:, day]})
        for day, date in enumerate(dates)
    )
    first = next(tables)
    with csv.CSVWriter(path, first.schema, write_options=options) as writer:
        writer.write(first)
        for table in tables:
            writer.write(table)
    return path


def write_parquet(path: Path, series: int, days: int) -> Path:
    """A row per series and day, day by day."""
    counts, items = sales(series, days), pa.array([f"item_{k:06}" for k in range(series)])
    tables = (
        pa.table({"date": pa.repeat(date.date(), series), "item": items, "sales": counts[:, day]})
        for day, date in enumerate(pd.date_range("2024-01-01", periods=days))
    )
    first = next(tables)
    with parquet.ParquetWriter(path, first.schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table)
    return path

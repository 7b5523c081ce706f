"""Puts the recommended forecasts in a table for other systems to read."""

from typing import Any

import numpy as np
import pandas as pd

from tasks.prepare.stored import series_key
from tasks.reduce.results import Results

RENAMED = {"forecast_mean": "mean", "forecast_lower": "lower", "forecast_upper": "upper"}
ADDED = "+"  # starts the name of a field that is added to a record, and becomes a column


def _spread_levels(frame: pd.DataFrame, id_columns: list[str]) -> pd.DataFrame:
    """Return the frame with a column for each quantile, and the median as the forecast.

    The `id_columns` identify a row of the result. Without a median it has no `forecast` column.
    """
    place = frame.groupby(id_columns, sort=False).ngroup()
    wide = frame.assign(place=place).pivot(index="place", columns="level", values="forecast")
    frame = frame[~place.duplicated()].reset_index(drop=True)
    frame["forecast"] = wide[0.5].to_numpy() if 0.5 in wide else np.nan
    frame = frame.drop(columns=[] if 0.5 in wide else ["forecast"])
    return frame.assign(
        **{f"q{level:g}": quantiles.to_numpy() for level, quantiles in wide.items()}
    )


def with_keys(table: pd.DataFrame, keys: dict[str, Any]) -> pd.DataFrame:
    """Put the user's key columns first. Where a name is taken, ours gives way."""
    table = table.rename(columns={key: f"wpfsweep_{key}" for key in keys})
    for place, (key, texts) in enumerate(keys.items()):
        table.insert(place, key, texts)
    return table


def series_keys(results: Results, series: Any) -> dict[str, Any]:
    """Return the columns that name these series, each as (row,). A sole series may have none."""
    key_columns = results.data.attrs.get("keys", [])
    codes, distinct = pd.factorize(np.asarray(series, object))
    names = distinct.tolist()
    parts = {"series": names} if not key_columns and len(results.live_rows) > 1 else {}
    for k, key in enumerate(key_columns):
        parts[key] = [series_key(results.data, name)[k] for name in names]
    return {key: pd.Series(texts).take(codes).array for key, texts in parts.items()}


def recommendation(results: Results, frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a row per series, column and period, and each row's "series" and "horizon".

    `frame` has one method's records for each series.
    """
    id_columns = [name for name in ("series", "column", "period", "period_end") if name in frame]
    if "level" in frame:
        frame = _spread_levels(frame, id_columns)
    if len(results.attrs["columns"] or ()) < 2:
        id_columns = [name for name in id_columns if name != "column"]
    quantiles = [name for name in frame if name.startswith("q")]
    added = {name: name.removeprefix(ADDED) for name in frame if name.startswith(ADDED)}
    wanted = ["regime", "forecast", *RENAMED, *quantiles, *added, "order", "order_up_to"]
    columns = [name for name in [*id_columns[1:], *wanted, "method", "tested"] if name in frame]
    frame = frame.reset_index(drop=True)
    table = frame[columns].rename(columns=RENAMED | added)
    about = frame.reindex(columns=["series", "horizon"])
    return with_keys(table, series_keys(results, frame["series"])), about

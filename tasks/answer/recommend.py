"""This module puts the recommended forecasts in a table for other systems to read."""

import numpy as np
import pandas as pd

from tasks.prepare.stored import series_key
from tasks.reduce.results import Results

INTERVAL_COLUMNS = {"forecast_lower": "lower", "forecast_upper": "upper"}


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


def recommendation(results: Results, frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return a row per series, column and period, and the name of each row's series.

    `frame` has one method's records for each series.
    """
    id_columns = [name for name in ("series", "column", "period", "period_end") if name in frame]
    if "level" in frame:
        frame = _spread_levels(frame, id_columns)
    if len(results.attrs["columns"] or ()) < 2:
        id_columns = [name for name in id_columns if name != "column"]
    quantiles = [name for name in frame if name.startswith("q")]
    value_columns = [
        name
        for name in ("regime", "forecast", "order", "order_up_to", *INTERVAL_COLUMNS, *quantiles)
        if name in frame
    ]
    table = (
        frame[[*id_columns[1:], *value_columns, "method", *frame.columns.intersection(["tested"])]]
        .rename(columns=INTERVAL_COLUMNS)
        .reset_index(drop=True)
    )
    key_columns = results.data.attrs.get("keys", [])
    codes, distinct = pd.factorize(frame["series"])
    names = distinct.tolist()
    if not key_columns and len(results.live_rows) > 1:
        parts = {"series": names}
    else:
        parts = {
            key: [series_key(results.data, name)[k] for name in names]
            for k, key in enumerate(key_columns)
        }
    for k, (key, texts) in enumerate(parts.items()):
        if key in table:  # the user's name stays, and ours gives way
            table = table.rename(columns={key: f"wpfsweep_{key}"})
        table.insert(k, key, pd.Series(texts).take(codes).array)
    return table, np.array(names, object)[codes].tolist()

"""Turns a DataFrame or a DataArray into a sheet."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from storage.errors import InputError, listing
from storage.tables.sheet import Sheet


def sheet_of_frame(frame: pd.DataFrame, name: str) -> Sheet:
    """Return a frame as a sheet. The index comes first, unless it only numbers the rows."""
    named = [
        (" ".join(map(str, key)) if isinstance(key, tuple) else key, column)
        for key, column in frame.items()
    ]
    index = frame.index
    if index.nlevels > 1 or index.name is not None or index.dtype.kind not in "iu":
        levels = [index.get_level_values(k) for k in range(index.nlevels)]
        named = [(level.name or "", level.to_series()) for level in levels] + named
    columns = []
    for _, column in named:
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.to_timestamp()
        if column.dtype.kind not in "iufM":
            column = column.astype("string")
        columns.append(pa.array(column, from_pandas=True))
    return Sheet(
        name,
        [str(key).strip() for key, _ in named],
        columns,
        np.arange(1, len(frame) + 1, dtype=np.int32),
    )


def frame_of_array(array: Any, keys: list[str]) -> pd.DataFrame:
    """Return a DataArray as a frame. Time is its dimension of dates, or else its first."""
    dims = [dim for dim in array.dims if dim not in keys]
    if not 1 <= len(dims) <= 2:
        raise InputError(
            f"The DataArray has the dimensions {listing(array.dims)}; it needs time, and may have "
            "one of columns and those that data.series names."
        )
    dims.sort(key=lambda dim: array[dim].dtype.kind != "M")
    order = [*(key for key in keys if key in array.dims), *dims]
    values = array.transpose(*order).to_series()
    return values.unstack(sort=False) if len(dims) == 2 else values.to_frame(array.name or "value")

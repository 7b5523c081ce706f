"""Chronos-2 on the public tasks, called as its makers show, with nothing of ours."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import arena

BATCH = 100


@cache
def _pipeline() -> Any:
    import torch
    from chronos import BaseChronosPipeline

    torch.set_num_threads(1)
    return BaseChronosPipeline.from_pretrained("amazon/chronos-2", device_map="cpu")


def _input(rows: pd.DataFrame, window: pd.DatetimeIndex) -> dict[str, Any]:
    past, coming = rows[rows.ds < window[0]], rows[rows.ds.isin(window)]
    names = rows.columns[3:]
    return {
        "target": past.y.to_numpy(np.float32),
        "past_covariates": {name: past[name].to_numpy(np.float32) for name in names},
        "future_covariates": {name: coming[name].to_numpy(np.float32) for name in names},
    }


def forecasts(task: pd.Series, rows: pd.DataFrame, cross_learning: bool) -> pd.DataFrame:
    """Return the quantiles at each test point, by series and period."""
    parts = []
    for window in arena.windows(task, rows):
        inputs = {name: _input(own, window) for name, own in rows.groupby("unique_id", sort=False)}
        names = list(inputs)
        if not cross_learning:  # like lengths together, so that little is padding
            names.sort(key=lambda name: len(inputs[name]["target"]))
        quantiles, _ = _pipeline().predict_quantiles(
            [inputs[name] for name in names],
            task.horizon,
            arena.LEVELS,
            batch_size=BATCH if cross_learning else 32,
            cross_learning=cross_learning,
        )
        index = pd.MultiIndex.from_product([names, window], names=["unique_id", "period"])
        values = np.concatenate([part[0].numpy() for part in quantiles])
        parts.append(pd.DataFrame(values, index, arena.QUANTILES))
    return pd.concat(parts)

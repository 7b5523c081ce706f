"""Plays public forecasting tasks as a user would, and scores the answers."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import flows

LEVELS = [round(0.1 * k, 1) for k in range(1, 10)]
QUANTILES = [f"q{level:g}" for level in LEVELS]


def load_task(folder: Path, name: str) -> tuple[pd.Series, pd.DataFrame]:
    """Return a task's protocol and published results, and its rows."""
    task = pd.read_csv(folder / "tasks.csv", index_col=0).loc[name]
    rows = pd.read_csv(folder / f"{name}.csv.gz", parse_dates=["ds"], dtype={"unique_id": str})
    return task, rows


def windows(task: pd.Series, rows: pd.DataFrame) -> list[pd.DatetimeIndex]:
    """Return the periods of each test window."""
    periods = pd.DatetimeIndex(np.sort(rows.ds.unique()))[-task.windows * task.horizon :]
    return [periods[k : k + task.horizon] for k in range(0, len(periods), task.horizon)]


def known_before(rows: pd.DataFrame, window: pd.DatetimeIndex) -> pd.DataFrame:
    """Return what a user has before a window: the past, and any covariates through the window."""
    if rows.shape[1] == 3:
        return rows[rows.ds < window[0]]
    known = rows[rows.ds <= window[-1]]
    return known.assign(y=known.y.where(known.ds < window[0]))


def seasonal_naive(task: pd.Series, rows: pd.DataFrame, window: pd.DatetimeIndex) -> pd.DataFrame:
    """Return each test point with its outcome `y`, its forecast `naive` and MASE's `scale`."""
    wide = rows.pivot(index="ds", columns="unique_id", values="y")
    past = wide[wide.index < window[0]]
    last_season = past.ffill().to_numpy()[-task.season :]
    naive = pd.DataFrame(last_season[np.arange(len(window)) % task.season], window, wide.columns)
    points = pd.DataFrame({"y": wide.loc[window].unstack(), "naive": naive.unstack()})
    scale = past.diff(task.season).abs().mean()
    points["scale"] = scale.where(scale > 0)[points.index.get_level_values(0)].to_numpy()
    return points.rename_axis(["unique_id", "period"])


def scores(task: pd.Series, points: pd.DataFrame) -> dict[str, float]:
    """Score the test points. The seasonal naive forecast stands in where there is no answer."""
    points = points[points.y.notna()]
    unanswered = points[QUANTILES].isna().any(axis=1)
    quantiles = points[QUANTILES].mask(unanswered, points.naive, axis=0).to_numpy()
    errors = points.y.to_numpy()[:, None] - quantiles
    losses = 2 * (errors * (np.array(LEVELS) - (errors < 0))).mean(axis=1)
    weighted = losses.sum() / points.y.abs().sum()
    return {
        "mase": (np.abs(errors[:, 4]) / points.scale).mean(),
        "quantile": (losses / points.scale).mean() if task.quantile_metric == "sql" else weighted,
        "naive_mase": ((points.y - points.naive).abs() / points.scale).mean(),
        "coverage": ((errors[:, 0] >= 0) & (errors[:, -1] <= 0)).mean(),
        "unanswered": unanswered.groupby("unique_id").any().sum().item(),
    }


def starter_for(
    task: pd.Series, known: pd.DataFrame, more_keys: Mapping[str, Any] = {}, minutes: float = 0
) -> dict[str, Any]:
    """Return what `init` writes, given only the problem, horizon, quantiles and covariates.

    With `minutes`, it is `init --pretrained` under that budget.
    """
    horizons = list(range(1, task.horizon + 1))
    keys = {"problem.horizons": horizons, "problem.loss": "pinball", "problem.levels": LEVELS}
    options = {"covariates": list(known.columns[3:]) or None, "keys": keys | dict(more_keys)}
    return dict(flows.starter_sweep(known, problem="forecast", pretrained=minutes, **options))


def _by_point(answer: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    if "unique_id" not in answer:
        answer = answer.assign(unique_id=rows.unique_id.iloc[0])
    return answer.set_index(["unique_id", "period"])[QUANTILES]


def play(
    task: pd.Series,
    rows: pd.DataFrame,
    cube: Path,
    workers: int | None,
    more_keys: Mapping[str, Any] = {},
    minutes: float = 0,
) -> dict[str, float]:
    """Run `init` once, then `run` and `forecast` for each window. Return the scores and costs."""
    each, sweep, costs = [], {}, {}
    for window in windows(task, rows):
        known, started = known_before(rows, window), time.perf_counter()
        sweep = sweep or starter_for(task, known, more_keys, minutes)
        flows.run_sweep(sweep, cube, data=known, direct=True, workers=workers)
        answer = _by_point(flows.read_forecast(cube, recommended=True), rows)
        costs.setdefault("seconds", time.perf_counter() - started)
        costs.setdefault("bytes", sum(p.stat().st_size for p in cube.rglob("*") if p.is_file()))
        each.append(seasonal_naive(task, rows, window).join(answer))
    return scores(task, pd.concat(each)) | costs

"""statsforecast's side of the benchmarks. It runs in an environment of its own.

python benchmarks/peers.py accuracy PANEL.csv TRAIN SEASON [LEVEL]
python benchmarks/peers.py speed SALES.csv ORIGINS SIZES DECAYS
"""

import json
import sys
import time
from statistics import NormalDist

import numpy as np
import pandas as pd
from statsforecast import StatsForecast
from statsforecast.models import AutoETS, SeasonalNaive, SimpleExponentialSmoothing, WindowAverage


def _scores(y: np.ndarray, fitted: np.ndarray, train: int, level: float | None) -> list[float]:
    """The mean absolute error; or the cost of an order, by a normal and an empirical quantile."""
    errors = y - fitted
    if level is None:
        return [np.abs(errors[train:]).mean()]
    past = errors[:train][~np.isnan(errors[:train])]
    margins = NormalDist().inv_cdf(level) * past.std(), np.quantile(past, level)
    surplus = np.maximum(fitted[train:] + np.array(margins)[:, None], 0) - y[train:]
    return np.maximum(surplus, -level / (1 - level) * surplus).mean(axis=1).tolist()


def accuracy(path: str, train: str, season: str, level: str | None = None) -> dict[str, object]:
    """Each series' scores one step ahead. AutoETS is fitted once, on the training periods."""
    scores: dict[str, dict[str, list[float]]] = {"AutoETS": {}, "SeasonalNaive": {}}
    for name, demand in pd.read_csv(path, dtype={"unique_id": str}).groupby("unique_id").y:
        y = demand.to_numpy(float)
        for model in (AutoETS(int(season)), SeasonalNaive(int(season))):
            fitted = model.fit(y[: int(train)]).forward(y, 1, fitted=True)["fitted"]
            scores[repr(model)][name] = _scores(y, fitted, int(train), level and float(level))
    return scores


def speed(path: str, origins: str, sizes: str, decays: str) -> list[float]:
    """The least and most seconds for a cell of `cross_validation`, in three rounds on one core."""
    sales = pd.read_csv(path, parse_dates=["date"])
    frame = pd.DataFrame(
        {"unique_id": sales.item_id + sales.store_id, "ds": sales.date, "y": 1.0 * sales.sales}
    )
    models = [WindowAverage(size, alias=f"w{size}") for size in json.loads(sizes)]
    models += [SimpleExponentialSmoothing(rate, alias=f"s{rate}") for rate in json.loads(decays)]
    times = []
    for windows in (2, *[int(origins)] * 3):
        started = time.perf_counter()
        forecasts = StatsForecast(models, "D", n_jobs=1).cross_validation(1, frame, windows)
        times.append((time.perf_counter() - started) / (len(forecasts) * len(models)))
    return [min(times[1:]), max(times[1:])]


if __name__ == "__main__":
    print(json.dumps({"accuracy": accuracy, "speed": speed}[sys.argv[1]](*sys.argv[2:])))

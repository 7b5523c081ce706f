"""statsforecast's side of the benchmarks. It runs in an environment of its own.

python benchmarks/peers.py accuracy PANEL.csv TRAIN SEASON [LEVEL]
python benchmarks/peers.py speed SALES.csv ORIGINS SIZES DECAYS
python benchmarks/peers.py reconciled ROWS.csv HORIZON SEASON LEVELS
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


def reconciled(path: str, horizon: str, season: str, levels: str) -> dict[str, list[float]]:
    """AutoETS with MinT's shrunk covariance: each series' and total's means, by "a/b" name."""
    from hierarchicalforecast.core import HierarchicalReconciliation
    from hierarchicalforecast.methods import MinTrace
    from hierarchicalforecast.utils import aggregate

    rows = pd.read_csv(path, parse_dates=["ds"]).assign(all="all")
    spec = [level.split("/") for level in json.loads(levels)]
    rows = rows.astype(dict.fromkeys(spec[-1], str))
    history, summing, tags = aggregate(rows, spec)
    models = StatsForecast([AutoETS(int(season))], pd.infer_freq(rows.ds.unique()), n_jobs=1)
    base = models.forecast(int(horizon), history, fitted=True)
    both = HierarchicalReconciliation([MinTrace("mint_shrink")]).reconcile(
        Y_hat_df=base, Y_df=models.forecast_fitted_values(), S_df=summing, tags=tags
    )
    return both.groupby("unique_id")[both.columns[-1]].agg(list).to_dict()


if __name__ == "__main__":
    cases = {"accuracy": accuracy, "speed": speed, "reconciled": reconciled}
    print(json.dumps(cases[sys.argv[1]](*sys.argv[2:])))

"""A small example of every registered model and problem."""

import numpy as np
import pandas as pd

from support import drifting, readings, sweep_of
from wpfmodels import registry
from wpfmodels.lazy import load

MODELS = {
    "saa": {},
    "window": {"size": [4, 9]},
    "smoothing": {"decay": [0.05, 0.3]},
    "wpf": {"penalty": "auto", "max_history": 8},
    "drift_optimal": {"ratio": [0.02, 0.2], "order": [1, 2]},
    "analogue": {"bandwidth": [0.1, 1]},
    "wes": {"trend": [0, 0.1], "season": [1, 7], "refit_every": [1, 4]},
    "war": {"order": [1, 2]},
    "atm": {"reference": ["mean", "previous"], "order": [1, 2], "refit_every": 3},
    "odam": {"refit_every": 5},
    "dodrm": {},
    "persistence": {},
    "barycenter": {},
    "tdx": {"n_basis": 5, "order": [0, 1], "restart_every": 4, "n_init": 2, "max_history": 12},
    "static_basis": {"n_basis": 5, "refit_every": 3},
    "edd": {"ridge": [0.01, 0.1], "refit_every": [1, 2]},
    "wkmeans": {"window": 6, "overlap": 4, "n_clusters": [2, 3], "p": [1, 2], "n_init": 2},
    "mkmeans": {"window": 6, "refit_every": 4, "n_init": 2},
    "hmm": {"window": 6, "refit_every": 8},
    "naive": {"season": [1, 4], "size": 5},
    "column": {"column": "plan"},  # it needs that column, so it is in no sweep unless asked for
    "blend": {},
}
# Every base, scale and context, on formulas, WPF and a user's model.
RECIPES = {
    "last": {"model": "wpf", "penalty": [1, 20], "base": "last", "season": [1, 4], "scale": "root"},
    "holt_winters": {
        "model": "smoothing",
        "decay": 0.1,
        "base": "holt_winters",
        "season": 4,
        "trend_rate": 0.1,
        "logs": [False, True],
        "scale": ["none", "base"],
        "unlike_season": [0.2, 1],
    },
    "structural": {"model": "window", "size": 9, "base": "structural", "season": 3, "yearly": 1},
    "regressor": {"model": "saa", "base": "regressor", "lags": 2, "refit_every": 6},
    "filtered": {"model": "saa", "scale": "volatility", "unlike_covariate": [0, 0.3]},
    "own": {"model": "faulty:Recent", "base": "last", "unlike_covariate": 0.5},
    "blend": {"model": "blend"},
}
COVARIATES = ["holiday", "price", "weather"]
PROBLEMS = {
    "regression": {"kind": "regression"},
    "portfolio": {"kind": "portfolio"},
    "newsvendor": {"kind": "newsvendor"},
    "lead_time": {"kind": "newsvendor", "lead_time": 3},
    "forecast": {"kind": "forecast", "horizons": [1, 3]},
    "pinball": {"kind": "forecast", "loss": "pinball", "levels": [0.2, 0.5], "horizons": 2},
    "distribution": {"kind": "distribution", "quantiles": 10},
    "log_score": {"kind": "density", "horizons": [1, 3], "points": 20},
    "histogram": {"kind": "density", "horizons": [1, 2], "points": 20, "loss": "mae"},
    "in_sample": {"kind": "regimes", "quantiles": 5},
    "walk_forward": {"kind": "regimes", "mode": "walk_forward", "quantiles": 5},
}


def models_for(problem):
    accepted = load(registry.PROBLEMS[PROBLEMS[problem]["kind"]]).accepts
    return [name for name in MODELS if issubclass(load(registry.MODELS[name]), accepted)]


def is_pooled(problem):
    return load(registry.PROBLEMS[PROBLEMS[problem]["kind"]]).pooled


def data_for(problem):
    return readings() if is_pooled(problem) else drifting()


def sweep_for(problem, models=None):
    models = models or [name for name in models_for(problem) if name != "column"]
    methods = {name: {"model": name, **MODELS[name]} for name in models}
    data = {"transform": "return"} if PROBLEMS[problem]["kind"] in ("portfolio", "regimes") else {}
    data |= {"period": "1D"} if is_pooled(problem) else {}
    return sweep_of(methods=methods, problem=PROBLEMS[problem], data=data)


WEIGHED = [problem for problem in PROBLEMS if "saa" in models_for(problem)]
BLENDED = [problem for problem in PROBLEMS if "blend" in models_for(problem)]


def informed(periods=44, coming=0):
    """Monthly values with a flag, a number and a category, which go on for the coming months."""
    frame = drifting(periods + coming)
    draws = np.random.default_rng(5).random((len(frame), 3)).T
    frame["holiday"], frame["price"] = 1 * (draws[0] < 0.3), (1 + draws[1]).round(2)
    frame["weather"] = pd.cut(draws[2], [0, 0.3, 0.6, 1], labels=["rain", "sun", "fog"]).astype(str)
    frame["a"] += 4 * frame.holiday
    frame.iloc[periods:, :2] = np.nan
    return frame


def recipe_sweep(problem):
    """With `informed` data; pooled periods have no covariates."""
    sweep = sweep_for(problem)
    sweep["methods"] = {name: dict(keys) for name, keys in RECIPES.items()}
    if problem not in BLENDED:
        del sweep["methods"]["blend"]
    sweep["backtest"] |= {"warm_up": 20, "train": 26}
    if is_pooled(problem):
        for keys in sweep["methods"].values():
            keys.pop("unlike_covariate", None)
    else:
        sweep["data"]["covariates"] = COVARIATES
    return sweep

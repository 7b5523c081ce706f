"""Methods and grids that suit the size and scale of prepared data."""

from typing import Any

import numpy as np

from tasks.prepare.dataset import Dataset
from wpfmodels.base import Problem
from wpfmodels.density.base import DensityModel
from wpfmodels.distributional.base import QuantileModel
from wpfmodels.regimes.base import RegimeModel
from wpfmodels.wpf.model import WPF

WPF_OBSERVATIONS = 300  # at once, so that a first run is quick

Tables = dict[str, dict[str, Any]]


def _weighting(periods: int, pooled: bool) -> Tables:
    shortest = 1 if pooled else min(max(periods // 20, 3), 12)
    windows = {"start": shortest, "stop": max(periods, shortest), "num": 12, "scale": "log"}
    decays = {
        "start": float(f"{0.2 / periods:.1g}"),
        "stop": 1 if pooled else 0.5,
        "num": 12,
        "scale": "log",
    }
    return {
        "saa": {"model": "saa"},
        "windowing": {"model": "window", "size": windows},
        "smoothing": {"model": "smoothing", "decay": decays},
    }


def starter_methods(problem: Problem, dataset: Dataset, train: int) -> Tables:
    """The first is the baseline. Scales come from the first half of the training periods."""
    series = max((member.series for member in dataset.members), key=len)
    if RegimeModel in problem.accepts:
        windows = [size for size in (20, 35, 60) if 4 * size <= len(series)] or [
            max(len(series) // 4, 2)
        ]
        own = {"window": windows[len(windows) // 2]}
        return {
            "wkmeans": {"model": "wkmeans", "n_clusters": 2, "window": windows},
            "mkmeans": {"model": "mkmeans", **own},
            "hmm": {"model": "hmm", **own},
        }
    if DensityModel in problem.accepts:
        recent = {"max_history": [6, 24]}
        return {
            "static": {"model": "static_basis", **recent},
            "tdx": {"model": "tdx", "order": 1, **recent},
            "edd": {"model": "edd", **recent},
        }
    methods = _weighting(train, problem.pooled)
    if QuantileModel not in problem.accepts:
        limit = {"max_history": WPF_OBSERVATIONS} if len(series) > 2 * WPF_OBSERVATIONS else {}
        return {**methods, "wpf": {"model": "wpf", "metric": "l1", "penalty": "auto", **limit}}
    penalties = WPF.auto_penalty(problem.observations(series.head(train // 2 + 1)), {})
    history = WPF_OBSERVATIONS // int(np.median(series.counts) if len(series) else 1)
    if history > 1:
        methods["wpf"] = {
            "model": "wpf",
            "penalty": penalties[len(penalties) > 2 : 14 : 3],
            "max_history": history,
        }
    return {**methods, **{name: {"model": name} for name in ("wes", "war", "persistence")}}

"""Methods and grids that suit the size, scale and rhythm of prepared data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tasks.prepare.dataset import Dataset
from tasks.starter.season import find_season, naive_season
from wpfmodels.arrays import Floats
from wpfmodels.base import Problem
from wpfmodels.bases.structural import LONGEST_SEASON
from wpfmodels.calendars import DAY
from wpfmodels.density.base import DensityModel
from wpfmodels.problems.apart import ColumnsApart
from wpfmodels.regimes.base import RegimeModel
from wpfmodels.series import Series
from wpfmodels.wpf.model import WPF

WPF_OBSERVATIONS = 300  # at once, so that a first run is quick
WPF_ERRORS = 100
SAMPLE = 60  # series that are looked at
LARGE = 300_000  # origins of all series; beyond it the grids are thinner
TWO_YEARS = 730

Tables = dict[str, dict[str, Any]]


@dataclass
class Traits:
    """What the training periods of some series show."""

    train: int
    season: int
    naive_season: int
    positive: bool
    counts: bool
    frequent: bool  # periods are weeks or shorter
    wandering: bool
    yearly: bool  # they are frequent, and span years
    covariates: bool
    large: bool

    @classmethod
    def of(cls, dataset: Dataset, share: float, pooled: bool) -> "Traits":
        """`share` of each series is training."""
        training: list[tuple[Series, Floats]] = []
        for member in dataset.members[:: len(dataset.members) // SAMPLE + 1]:
            values = member.series.values[: int(share * len(member.labels))]
            columns = [np.nanmean(values, axis=1)] if pooled else values.T[:SAMPLE]
            training += [(member.series, np.nan_to_num(own)) for own in columns if len(own) > 3]
        every = np.concatenate([np.zeros(1), *(own for _, own in training)])
        train = int(share * np.median([len(member.labels) for member in dataset.members]))
        season, calendar = find_season(training), dataset.members[0].series.periods.calendar
        steps = [np.diff(own).std() / own.std() for _, own in training if own.std()]
        frequent = calendar.unit == "us" and calendar.step <= 7 * DAY
        return cls(
            train=max(train, 1),
            season=season,
            naive_season=naive_season(training, season),
            positive=bool((every >= 0).all()),
            counts=bool((every >= 0).all() and (every == every.round()).mean() > 0.9),
            frequent=frequent or (calendar.unit == "n" and train > 300),
            wandering=bool(steps and np.median(steps) < 0.7),
            yearly=frequent and train * calendar.step >= 0.7 * TWO_YEARS * DAY,
            covariates=bool(dataset.covariates),
            large=sum(len(member.labels) for member in dataset.members) > 2 * LARGE,
        )


def _weighting(periods: int, pooled: bool) -> Tables:
    shortest = 1 if pooled else min(max(periods // 20, 3), 12)
    windows = {"start": shortest, "stop": max(periods, shortest), "num": 12, "scale": "log"}
    slowest = float(f"{0.2 / periods:.1g}")
    decays = {"start": slowest, "stop": 1 if pooled else 0.5, "num": 12, "scale": "log"}
    return {
        "saa": {"model": "saa"},
        "windowing": {"model": "window", "size": windows},
        "smoothing": {"model": "smoothing", "decay": decays},
    }


def _bases(traits: Traits) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of a wide grid of bases, and those of one middling base."""
    season, slow = traits.season, traits.frequent and not traits.wandering
    grid: dict[str, Any] = {
        "base": ["holt_winters", "structural"] if season <= LONGEST_SEASON // 4 else "holt_winters",
        "level_rate": [0.03, 0.1, 0.3] if slow else [0.1, 0.4, 0.9],
        **({} if slow else {"trend_rate": [0.0, 0.1]}),
        **({"logs": [False, True]} if traits.positive else {}),
    }
    one = {"base": "holt_winters", "level_rate": 0.1 if slow else 0.4}
    if season > 1:
        grid |= {"season": season, "season_rate": [0.02, 0.12] if slow else [0.0, 0.1, 0.35]}
        one |= {"season": season, "season_rate": 0.1}
    if traits.yearly and isinstance(grid["base"], list):
        grid["yearly"] = 6
    if traits.large:
        grid |= {
            key: grid[key][1]
            for key in ("base", "logs", "season_rate")
            if type(grid.get(key)) is list
        }
    return grid, one


def _on_bases(traits: Traits, season: int) -> Tables:
    """The papers' weightings of a base's errors."""
    grid, one = _bases(traits)
    scale = "root" if traits.counts and traits.frequent else "base" if traits.positive else "none"
    context: dict[str, Any] = {"unlike_covariate": 0.03} if traits.covariates else {}
    seasonal = {"unlike_season": 0.1 if traits.frequent else 0.3} if traits.season > 1 else {}
    memory = min(traits.train, 200)
    return {
        "naive": {"model": "naive", **({"season": season} if season > 1 else {})},
        "saa": {"model": "saa", **grid, "scale": scale, **context},
        "windowing": {
            "model": "window",
            "size": max(memory // 3, 4),
            **one,
            "level_rate": grid["level_rate"],
            "scale": scale,
        },
        "smoothing": {
            "model": "smoothing",
            "decay": float(f"{min(1.5 / memory, 0.2):.1g}"),
            **grid,
            "scale": scale,
            **seasonal,
            **context,
        },
        "wpf": {
            "model": "wpf",
            "penalty": [10.0, 100.0][traits.large :],
            "max_history": WPF_ERRORS,
            **one,
            "scale": "volatility",
        },
    }


def _on_values(problem: Problem, series: Series, traits: Traits) -> Tables:
    """The papers' methods as they are."""
    season = 1 if problem.intake.returns else traits.naive_season
    methods = {"naive": {"model": "naive", **({"season": season} if season > 1 else {})}}
    methods |= _weighting(traits.train, problem.pooled)
    if not problem.pooled:
        limit = {"max_history": WPF_OBSERVATIONS} if len(series) > 2 * WPF_OBSERVATIONS else {}
        methods["wpf"] = {"model": "wpf", "metric": "l1", "penalty": "auto", **limit}
        if problem.intake.returns and traits.train > 20:
            methods["filtered"] = {
                "model": "saa",
                "scale": "volatility",
                "volatility_rate": [0.03, 0.1],
            }
        elif traits.season > 1:
            methods["seasonal"] = {"model": "saa", **_bases(traits)[0], "base": "holt_winters"}
            methods["seasonal"].pop("yearly", None)
        return methods
    penalties = WPF.auto_penalty(problem.observations(series.head(traits.train // 2 + 1)), {})
    history = WPF_OBSERVATIONS // int(np.median(series.counts))
    if history > 1:
        own = penalties[len(penalties) > 2 : 14 : 3]
        methods["wpf"] = {"model": "wpf", "penalty": own, "max_history": history}
    cycle = {"season": [1, traits.season], "cycle": "calendar"} if traits.season > 1 else {}
    return {**methods, "wes": {"model": "wes", **cycle}, "war": {"model": "war"}}


def _regimes(periods: int) -> Tables:
    windows = [size for size in (20, 35, 60) if 4 * size <= periods] or [max(periods // 4, 2)]
    own = {"window": windows[len(windows) // 2]}
    return {
        "wkmeans": {"model": "wkmeans", "n_clusters": 2, "window": windows},
        "mkmeans": {"model": "mkmeans", **own},
        "hmm": {"model": "hmm", **own},
    }


def starter_methods(problem: Problem, dataset: Dataset, traits: Traits) -> Tables:
    """The first is the baseline."""
    series = max((member.series for member in dataset.members), key=len)
    if RegimeModel in problem.accepts:
        return _regimes(len(series))
    if DensityModel in problem.accepts:
        recent = {"max_history": [6, 24]}
        return {
            "static": {"model": "static_basis", **recent},
            "tdx": {"model": "tdx", "order": 1, **recent},
            "edd": {"model": "edd", **recent},
        }
    scoring = problem.scoring()
    if not isinstance(problem, ColumnsApart) or traits.train < 16:
        methods = _on_values(problem, series, traits)
    else:
        methods = _on_bases(traits, traits.naive_season if scoring.by_horizon else traits.season)
    return methods | {"blend": {"model": "blend"}}

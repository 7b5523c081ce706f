"""Chooses methods and grids that suit the size, scale and seasons of the data."""

from typing import Any

from tasks.starter.patterns import SeriesPatterns
from wpfmodels.base import Problem
from wpfmodels.bases.structural import LONGEST_SEASON
from wpfmodels.density.base import DensityModel
from wpfmodels.problems.apart import ColumnsApart
from wpfmodels.regimes.base import RegimeModel
from wpfmodels.seasons import YEAR, lengths

WPF_OBSERVATIONS = 300  # the most that WPF weighs at once, so that a first run is quick
WPF_ERRORS = 100  # the same limit, where WPF weighs a base's errors
POOLED_PENALTIES = (2.0, 20.0, 200.0, 2000.0)  # per typical distance
SHORT = 16  # training periods; with fewer, a grid of bases cannot be tuned

Tables = dict[str, dict[str, Any]]  # tables of a sweep file, by name


def _weighting(periods: int, pooled: bool) -> Tables:
    """Return equal weights, windowing and smoothing, with grids for this many training periods."""
    shortest = 1 if pooled else min(max(periods // 20, 3), 12)
    windows = {"start": shortest, "stop": max(periods, shortest), "num": 12, "scale": "log"}
    slowest = float(f"{0.2 / periods:.1g}")
    decays = {"start": slowest, "stop": 1 if pooled else 0.5, "num": 12, "scale": "log"}
    return {
        "saa": {"model": "saa"},
        "windowing": {"model": "window", "size": windows},
        "smoothing": {"model": "smoothing", "decay": decays},
    }


def _bases(patterns: SeriesPatterns) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the keys of a wide grid of bases, and the keys of one middling base."""
    season = patterns.seasons
    slow = patterns.frequent and not patterns.wandering
    short = min(lengths(season), default=1) <= LONGEST_SEASON // 4
    grid: dict[str, Any] = {
        "base": ["holt_winters", "structural"] if short else "holt_winters",
        "level_rate": [0.03, 0.1, 0.3] if slow else [0.1, 0.4, 0.9],
        **({} if slow else {"trend_rate": [0.0, 0.1]}),
        **({"logs": [False, True]} if patterns.positive else {}),
    }
    middling: dict[str, Any] = {"base": "holt_winters", "level_rate": 0.1 if slow else 0.4}
    if season != 1:
        grid |= {"season": season, "season_rate": [0.02, 0.12] if slow else [0.0, 0.1, 0.35]}
        middling |= {"season": season, "season_rate": 0.1}
    if season == YEAR and slow:  # so few cycles have been seen that it may be no season at all
        grid["season_rate"] = [0.0, 0.12]
    if patterns.closed:
        grid["keep_zeros"] = middling["keep_zeros"] = True
    if patterns.yearly and isinstance(grid["base"], list):
        grid["yearly"] = 6
    if patterns.large:  # thin the grid, by keeping only the second value of these lists
        grid |= {
            key: grid[key][1]
            for key in ("base", "logs", "season_rate")
            if type(grid.get(key)) is list
        }
    return grid, middling


def scale_keys(patterns: SeriesPatterns) -> dict[str, Any]:
    """Return the keys that say what a base's errors are measured in."""
    if not (patterns.count_unit and patterns.frequent):
        return {"scale": "base" if patterns.positive else "none"}
    return {
        "scale": "root",
        **({} if patterns.count_unit == 1 else {"count_unit": patterns.count_unit}),
    }


def _naive(patterns: SeriesPatterns, season: int) -> dict[str, Any]:
    """Return the rule of thumb for a season of this length. A year of weeks follows the dates."""
    if season == 1:
        return {"model": "naive"}
    return {"model": "naive", "season": YEAR if patterns.seasons == YEAR else season}


def _on_bases(patterns: SeriesPatterns, season: int) -> Tables:
    """Return methods that apply the papers' weightings to a base's errors."""
    grid, middling = _bases(patterns)
    scale = scale_keys(patterns)
    context: dict[str, Any] = {"unlike_covariate": 0.03} if patterns.covariates else {}
    seasonal = {"unlike_season": 0.1 if patterns.frequent else 0.3} if patterns.seasons != 1 else {}
    # Where a place of the season is always 0, only errors from that place keep its forecast at 0.
    closed = {"unlike_season": 0.0} if patterns.closed else {}
    memory = min(patterns.train, 200)
    return {
        "naive": _naive(patterns, season),
        "saa": {"model": "saa", **grid, **scale, **closed, **context},
        "windowing": {
            "model": "window",
            "size": max(memory // 3, 4),
            **middling,
            "level_rate": grid["level_rate"],
            **scale,
            **closed,
        },
        "smoothing": {
            "model": "smoothing",
            "decay": float(f"{min(1.5 / memory, 0.2):.1g}"),
            **grid,
            **scale,
            **(closed or seasonal),
            **context,
        },
        "wpf": {
            "model": "wpf",
            "penalty": [100.0] if patterns.large else [10.0, 100.0],
            "max_history": WPF_ERRORS,
            **middling,
            **(scale | closed if closed else {"scale": "volatility"}),
        },
    }


def _with_trend() -> Tables:
    """Return methods that follow a trend from the first few periods on."""
    return {
        "drift": {"model": "saa", "base": "last"},
        "trend": {
            "model": "saa",
            "base": "holt_winters",
            "level_rate": 0.9,
            "trend_rate": 0.5,
            "damping": 1.0,
        },
    }


def _on_values(problem: Problem, patterns: SeriesPatterns) -> Tables:
    """Return the papers' methods as published, which weigh the values and not a base's errors."""
    season = 1 if problem.data_needs.returns else patterns.naive_season
    methods = {"naive": _naive(patterns, season)}
    methods |= _weighting(patterns.train, problem.pooled)
    if not problem.pooled:
        limit = (
            {"max_history": WPF_OBSERVATIONS} if patterns.longest > 1.4 * WPF_OBSERVATIONS else {}
        )
        relative = {} if patterns.unitless else {"relative": True}
        methods["wpf"] = {"model": "wpf", "metric": "l1", "penalty": "auto", **relative, **limit}
        if problem.data_needs.returns and patterns.train > 20:
            methods["filtered"] = {
                "model": "saa",
                "scale": "volatility",
                "volatility_rate": [0.03, 0.1],
            }
        elif patterns.seasons != 1:
            methods["seasonal"] = {"model": "saa", **_bases(patterns)[0], "base": "holt_winters"}
            methods["seasonal"].pop("yearly", None)
        return methods
    history = WPF_OBSERVATIONS // patterns.readings
    if history > 1:
        methods["wpf"] = {
            "model": "wpf",
            "penalty": list(POOLED_PENALTIES),
            "relative": True,
            "max_history": history,
        }
    cycle = {"season": [1, patterns.season], "cycle": "calendar"} if patterns.season > 1 else {}
    return {**methods, "wes": {"model": "wes", **cycle}, "war": {"model": "war"}}


def _regimes(periods: int) -> Tables:
    """Return the methods that label regimes, with windows that fit into this many periods."""
    windows = [size for size in (20, 35, 60) if 4 * size <= periods] or [max(periods // 4, 2)]
    middle_window = {"window": windows[len(windows) // 2]}
    return {
        "wkmeans": {"model": "wkmeans", "n_clusters": 2, "window": windows},
        "mkmeans": {"model": "mkmeans", **middle_window},
        "hmm": {"model": "hmm", **middle_window},
    }


def starter_methods(problem: Problem, patterns: SeriesPatterns, trend: bool) -> Tables:
    """Return the methods, with the baseline first. `trend` allows a base on short series."""
    if RegimeModel in problem.accepts:
        return _regimes(patterns.longest)
    if DensityModel in problem.accepts:
        recent = {"max_history": [6, 24]}
        return {
            "static": {"model": "static_basis", **recent},
            "tdx": {"model": "tdx", "order": 1, **recent},
            "edd": {"model": "edd", **recent},
        }
    if not isinstance(problem, ColumnsApart):
        methods = _on_values(problem, patterns)
    elif patterns.train < SHORT:
        methods = _on_values(problem, patterns)
        if trend and not patterns.changes:
            methods |= _with_trend()
    else:
        repeats_last = problem.scoring().has_horizons or patterns.changes
        methods = _on_bases(patterns, patterns.naive_season if repeats_last else patterns.season)
    return methods | {"blend": {"model": "blend"}}

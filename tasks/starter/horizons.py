"""Fits the grids and origins of a sweep with several horizons to the job's size.

`init --horizon N` sizes its sweep to the job. It takes a few dissimilar bases in place of a fine
grid. It sets `backtest.step` so that about six origins fall within the longest horizon. It uses
fewer origins if the cube would otherwise hold more than 60 million numbers, but each series keeps
at least 24 origins. It stores results in single precision, unless the job is small or the values
are over 10,000 times as large as their changes.
"""

import math
from dataclasses import dataclass
from typing import Any

from tasks.starter.methods import WPF_ERRORS, Tables, scale_keys
from tasks.starter.patterns import SeriesPatterns
from wpfmodels.bases.structural import LONGEST_SEASON
from wpfmodels.problems.forecast import Forecast

NUMBERS = 6e7  # the most that the cube should hold, unless that leaves under FEWEST_ORIGINS
FEWEST_ORIGINS = 24  # half of them are the test
MOST_ORIGINS = 400
OVERLAP = 6  # origins within one longest horizon; more would repeat what these say
WIDE_SETTINGS = 9  # about the number of settings of all methods, unless the job is huge
SHORT_SEASON = 12  # the structural base is slow on longer ones
# A method weighs this many of the latest errors, so that a night costs no more as the history
# grows. A long horizon gets more, since its errors overlap.
REMEMBERED = 365
REMEMBERED_HORIZONS = 13
SMALL = 500  # numbers for a setting at an origin; with fewer, the cube is small anyway
SINGLE_PRECISION = 1e4  # levels up to this many typical changes leave single floats enough digits


@dataclass(frozen=True)
class JobSize:
    """The size of the work that a sweep asks for.

    Attributes:
        per_cell: The numbers that are stored for one setting at one origin, over all series.
        reach: The longest horizon.
        test: The number of test periods of a typical series.
    """

    per_cell: int
    reach: int
    test: int

    @classmethod
    def of(cls, problem: Forecast, series: int, width: int, test: int) -> "JobSize":
        """Return the size of a forecast of `series` series, each with `width` columns."""
        levels = len(problem.levels) if problem.loss == "pinball" else 1
        per_horizon = width * (levels + 2) + 1  # the forecast, its interval and its cost
        return cls(series * len(problem.horizons) * per_horizon, problem.horizons[-1], test)

    @property
    def is_huge(self) -> bool:
        """Return whether even the fewest origins leave no room for the wide grids."""
        return self.per_cell * FEWEST_ORIGINS * WIDE_SETTINGS > 4 * NUMBERS

    @property
    def origins(self) -> int:
        """Return how many origins each series can have."""
        affordable = int(NUMBERS / (self.per_cell * WIDE_SETTINGS))
        return min(max(affordable, FEWEST_ORIGINS), MOST_ORIGINS)

    def step(self, season: int) -> int:
        """Return the periods between origins, such that origins visit every place of the season."""
        step = max(self.reach // OVERLAP, math.ceil(2 * self.test / self.origins), 1)
        while math.gcd(step, season) > 1:
            step += 1
        return step


def many_horizon_backtest(job: JobSize, patterns: SeriesPatterns) -> dict[str, Any]:
    """Return the keys of [backtest] that choose the origins."""
    step = job.step(patterns.season)
    lead_in = max(min(job.origins // 2, patterns.train // (2 * step)), 2)
    return {"step": step, "lead_in": lead_in, "tuning_window": min(lead_in, 50)}


def many_horizon_output(job: JobSize, patterns: SeriesPatterns) -> dict[str, Any]:
    """Return the keys of [output] that keep the cube small."""
    single_suits = job.per_cell > SMALL and patterns.level_in_changes < SINGLE_PRECISION
    precision = {"precision": "single"} if single_suits else {}
    return {"weights": False, **precision, "by_horizon": False}


def many_horizon_methods(job: JobSize, patterns: SeriesPatterns) -> Tables:
    """Return methods with a few dissimilar bases, since a blend does better than a fine grid."""
    slow = patterns.frequent and not patterns.wandering
    rates = [0.03, 0.2] if slow else [0.3, 0.9]
    season = patterns.season
    if season > LONGEST_SEASON // 4 and season % 7 == 0:  # the panel base covers the weekly cycle
        season //= 7
    cycle = {"season": season, "season_rate": 0.1} if season > 1 else {}
    plain = {"base": "holt_winters", "level_rate": rates, **cycle}
    richer: dict[str, Any] = plain | {"logs": patterns.positive}
    if season <= SHORT_SEASON or (patterns.covariates and season <= LONGEST_SEASON // 4):
        richer |= {"base": "structural", **({"yearly": 6} if patterns.yearly else {})}
    if patterns.covariates:
        richer["unlike_covariate"] = 0.03
    decay = float(f"{min(1.5 / min(patterns.train, 200), 0.2):.1g}")
    wpf = {"model": "wpf", "penalty": 100.0, "max_history": WPF_ERRORS, "shared_weights": True}
    recent = {"max_history": max(REMEMBERED, REMEMBERED_HORIZONS * job.reach)}
    scale = scale_keys(patterns)
    weightings: Tables = {
        "saa": {"model": "saa", **recent, **plain, **scale},
        "smoothing": {"model": "smoothing", "decay": decay, **recent, **richer, **scale},
        "wpf": {**wpf, **plain, "scale": "volatility"},
    }
    if job.is_huge:
        weightings = {"windowing": {"model": "window", "size": REMEMBERED, **plain, **scale}}
    naive_season = {"season": patterns.naive_season} if patterns.naive_season > 1 else {}
    return {
        "naive": {"model": "naive", **naive_season, **recent},
        **weightings,
        "blend": {"model": "blend", "shared": "panel", "balanced": True},
    }

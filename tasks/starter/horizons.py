"""A sweep for several horizons, whose grids and origins fit the size of the job."""

import math
from dataclasses import dataclass
from typing import Any

from tasks.starter.methods import WPF_ERRORS, Tables, scale_keys
from tasks.starter.patterns import SeriesPatterns
from wpfmodels.bases.structural import LONGEST_SEASON
from wpfmodels.problems.forecast import Forecast

NUMBERS = 6e7  # that the cube should hold, unless that leaves under FEWEST_ORIGINS
FEWEST_ORIGINS = 24  # half of them are the test
MOST_ORIGINS = 400
OVERLAP = 6  # origins within one longest horizon; more would repeat what these say
WIDE_SETTINGS = 9  # about as many as the methods have, unless the job is huge
SHORT_SEASON = 12  # the structural base is slow on longer ones
REMEMBERED = 365  # errors that a huge job weighs
SMALL = 500  # numbers for a setting at an origin; with fewer, the cube is small anyway
SINGLE_PRECISION = 1e4  # levels up to so many typical changes leave single floats enough digits


@dataclass(frozen=True)
class Job:
    """The size of a job: `per_cell` numbers for each setting at each origin, over all series."""

    per_cell: int
    reach: int
    test: int  # periods of a typical series

    @classmethod
    def of(cls, problem: Forecast, series: int, width: int, test: int) -> "Job":
        levels = len(problem.levels) if problem.loss == "pinball" else 1
        per_horizon = width * (levels + 2) + 1  # the forecast, its interval and its cost
        return cls(series * len(problem.horizons) * per_horizon, problem.horizons[-1], test)

    @property
    def is_huge(self) -> bool:
        """Whether even the fewest origins leave no room for the wide grids."""
        return self.per_cell * FEWEST_ORIGINS * WIDE_SETTINGS > 4 * NUMBERS

    @property
    def origins(self) -> int:
        """How many origins each series can have."""
        affordable = int(NUMBERS / (self.per_cell * WIDE_SETTINGS))
        return min(max(affordable, FEWEST_ORIGINS), MOST_ORIGINS)

    def step(self, season: int) -> int:
        """Return the periods between origins, which fall on every place of the season in turn."""
        step = max(self.reach // OVERLAP, math.ceil(2 * self.test / self.origins), 1)
        while math.gcd(step, season) > 1:
            step += 1
        return step


def many_horizon_backtest(job: Job, patterns: SeriesPatterns) -> dict[str, Any]:
    """Return the keys of [backtest] that choose the origins."""
    step = job.step(patterns.season)
    before = max(min(job.origins // 2, patterns.train // (2 * step)), 2)
    return {"step": step, "lead_in": before, "tuning_window": min(before, 50)}


def many_horizon_output(job: Job, patterns: SeriesPatterns) -> dict[str, Any]:
    """Return the keys of [output] that keep the cube small."""
    worth_it = job.per_cell > SMALL and patterns.level_in_changes < SINGLE_PRECISION
    narrow = {"precision": "single"} if worth_it else {}
    return {"weights": False, **narrow, "by_horizon": False}


def many_horizon_methods(job: Job, patterns: SeriesPatterns) -> Tables:
    """Return a few unlike bases under each weighting, as a blend does better than a fine grid."""
    slow = patterns.frequent and not patterns.wandering
    rates, season = [0.03, 0.2] if slow else [0.3, 0.9], patterns.season
    if season > LONGEST_SEASON // 4 and season % 7 == 0:  # the panel base has the week of hours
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
    weighings: Tables = {
        "saa": {"model": "saa", **plain, **scale_keys(patterns)},
        "smoothing": {"model": "smoothing", "decay": decay, **richer, **scale_keys(patterns)},
        "wpf": {**wpf, **plain, "scale": "volatility"},
    }
    if job.is_huge:
        weighings = {"windowing": weighings["saa"] | {"model": "window", "size": REMEMBERED}}
    naive_season = {"season": patterns.naive_season} if patterns.naive_season > 1 else {}
    return {
        "naive": {"model": "naive", **naive_season},
        **weighings,
        "blend": {"model": "blend", "shared": "panel"},
    }

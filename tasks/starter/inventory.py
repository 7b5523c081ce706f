"""Chooses the starter's methods and backtest for the inventory problem."""

from typing import Any

from tasks.starter.horizons import JobSize, many_horizon_methods
from tasks.starter.methods import SHORT, Tables
from tasks.starter.patterns import SeriesPatterns
from wpfmodels.problems.inventory import Inventory
from wpfmodels.problems.stock import LEVELS

CYCLES = 4  # the rule of thumb is seasonal only if training holds this many cycles of the season
LONGEST_WINDOW = 200  # the costs of stock are noisy, so the service level is tuned on many


def inventory_tables(
    problem: Inventory, series: int, patterns: SeriesPatterns
) -> tuple[Tables, dict[str, Any], dict[str, Any]]:
    """Return the methods, and the keys of [backtest] and of [output].

    Every setting is replayed at every service level, so the grids are those of many horizons.
    """
    ahead = len(problem.decision_targets())
    job = JobSize(series * ahead * len(LEVELS), ahead, patterns.test)
    methods = many_horizon_methods(job, patterns)
    del methods["blend"]["balanced"]  # an order is decided every period, so origins are not few
    if patterns.train < SHORT:
        methods = {"naive": {}, "saa": {"model": "saa"}, "blend": methods["blend"]}
    season = {"season": patterns.season} if 1 < patterns.season <= patterns.train / CYCLES else {}
    methods["naive"] = {"model": "naive", **season}
    lead_in = min(patterns.train // problem.review, job.origins, LONGEST_WINDOW * 4 // 3)
    backtest = {"tuning_window": max(lead_in * 3 // 4, 1), "lead_in": max(lead_in, 1)}
    precision = {"precision": "single"} if series > 1 else {}
    return (
        methods,
        backtest | {"tune_by": "panel", "smooth_levels": True},
        {"weights": False, **precision},
    )

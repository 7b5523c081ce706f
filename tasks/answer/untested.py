"""Finds the series that have a forecast, but too short a history to test it."""

import numpy as np

from tasks.reduce.results import Results
from wpfmodels.stats.cosine import FEWEST_PERIODS


def untested_series(results: Results) -> set[str]:
    """Return the names of the series that have too few origins with an outcome in the test.

    That means none, or fewer than both FEWEST_PERIODS and half the median count. Only short_series
    = "forecast" lets such a series into a sweep.
    """
    if results.sweep.backtest.short_series != "forecast":
        return set()
    counts = np.zeros(len(results.names), int)
    delay = results.sweep.scoring.targets[0].delay
    for cohort in results.cohorts(results.live_rows):
        tested = cohort.known[cohort.known >= cohort.schedule.train]
        counts[cohort.rows] = np.count_nonzero(tested + delay <= len(cohort.labels))
    enough = np.clip(np.median(counts[results.live_rows]) / 2, 1, FEWEST_PERIODS)
    return {results.names[row] for row in results.live_rows.tolist() if counts[row] < enough}

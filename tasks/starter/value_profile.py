"""Measures what the values in a table's training rows look like."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from storage.tables.records import Table
from tasks.starter import vocabulary as words
from tasks.starter.counts import are_rare, count_step
from tasks.starter.sample import sampled
from tasks.starter.training import Track
from tasks.starter.vocabulary import says
from wpfmodels.arrays import Floats
from wpfmodels.calendars import DAY

LARGE = 100  # counts are large if their median is above this


@dataclass
class ValueProfile:
    """What is true of most of a sample of the series that vary.

    Only `size` has units.
    """

    positive: bool  # hardly any value is 0 or less
    are_counts: bool  # the values are counts, of packs or any other step
    wandering: bool  # steps are small beside the spread, as with prices
    traded: bool  # steps are so small that only the changes matter, and have no daily rhythm
    returns: bool  # the values look like returns or changes
    demand: bool  # every target is named like a quantity or a load
    large: bool  # the values are not small counts
    unsold_days: bool  # small counts that are hardly ever 0, so a period without a row had no sale
    size: float  # about the standard deviation, if the values are returns

    @classmethod
    def of(cls, table: Table, training: list[Track], bars: bool) -> "ValueProfile":
        """Measure the training values. `bars` says that they are the closes of price bars."""
        varying = [track for track in training if len(track.values) > 2 and np.ptp(track.values)]
        tracks = varying or [track for track in training if len(track.values)]
        tracks = [tracks[k] for k in sampled([track.values for track in tracks])]
        series = [track.values for track in tracks]
        all_values = np.concatenate([np.zeros(0), *series])
        varying_series = series if varying else []
        steps = _median(
            [np.diff(values).std(ddof=1) / values.std(ddof=1) for values in varying_series]
        )
        offset = _median([abs(values.mean()) / values.std(ddof=1) for values in varying_series])
        centred = (
            offset < 0.7 and 0.1 < (all_values < 0).mean() < 0.9 and not are_rare(all_values < 0)
        )
        counted = [values / step for values in series if (step := count_step(values))]
        counts = np.rint(np.concatenate([np.zeros(0), *counted]))
        are_counts = 2 * len(counted) > len(series)
        ones = (counts == 1).sum()
        demand = all(says(name, words.QUANTITY, words.LOAD) for name in table.columns)
        priced = all(says(name, words.PRICE) for name in table.columns)
        smooth = steps < (0.2 if priced else 0.08) and not demand
        return cls(
            positive=are_rare(all_values <= 0),
            are_counts=are_counts,
            wandering=steps < 0.7,
            traded=bars or (smooth and not _median([_daily_rhythm(t) for t in tracks]) > 0.2),
            returns=bool(centred and steps > 1),
            demand=demand,
            large=not are_counts or bool(np.median(counts) > LARGE),
            unsold_days=are_counts
            and ones > max(0.01 * len(counts), 2)
            and (counts == 0).sum() <= max(0.05 * ones, 2),
            size=_median([_size(values) for values in series]),
        )


def _median(numbers: list[float]) -> float:
    """Return the median of the numbers that are not NaN, or NaN if there are none."""
    valid = [number for number in numbers if not np.isnan(number)]
    return float(np.median(valid)) if valid else np.nan


def _size(values: Floats) -> float:
    """Return a robust standard deviation about 0, from the 80% quantile of the absolute values."""
    return float(np.quantile(np.abs(values), 0.8) / 1.28)


def _daily_rhythm(track: Track) -> float:
    """Return the share of the hourly changes that the hour of the day explains; 0 for a price."""
    if track.times.dtype.kind != "M":
        return 0.0
    hourly = pd.Series(track.values).groupby(track.times.view(np.int64) // (DAY // 24)).mean()
    changes = hourly.diff()
    usual = changes.groupby(hourly.index % 24).transform("mean")
    chance = hourly.index.to_series().mod(24).nunique() / len(hourly)
    return float(usual.var() / changes.var() - chance) if changes.var() > 0 else np.nan

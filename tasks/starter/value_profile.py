"""What the training rows of a table look like."""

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

LARGE = 100  # counts


@dataclass
class ValueProfile:
    """Each field holds for most of a sample of the series that vary. Only `size` has units."""

    positive: bool
    whole: bool  # they are counts, of packs or any other step
    wandering: bool  # steps are small beside the spread, as with prices
    traded: bool  # so small that only the changes can matter, and with no daily rhythm
    returns: bool  # or changes
    demand: bool  # by its name
    large: bool
    unsold_days: bool  # small counts that are hardly ever 0, so a period without a row had no sale
    size: float  # about the standard deviation, if they are returns

    @classmethod
    def of(cls, table: Table, training: list[Track], bars: bool) -> "ValueProfile":
        varying = [track for track in training if len(track.values) > 2 and np.ptp(track.values)]
        tracks = varying or [track for track in training if len(track.values)]
        tracks = [tracks[k] for k in sampled([track.values for track in tracks])]
        series = [track.values for track in tracks]
        every = np.concatenate([np.zeros(0), *series])
        spread = [values for values in series if varying]
        steps = _median([np.diff(values).std(ddof=1) / values.std(ddof=1) for values in spread])
        offset = _median([abs(values.mean()) / values.std(ddof=1) for values in spread])
        centred = offset < 0.7 and 0.1 < (every < 0).mean() < 0.9 and not are_rare(every < 0)
        counted = [values / step for values in series if (step := count_step(values))]
        counts = np.rint(np.concatenate([np.zeros(0), *counted]))
        whole, ones = 2 * len(counted) > len(series), (counts == 1).sum()
        demand = all(says(name, words.QUANTITY, words.LOAD) for name in table.columns)
        priced = all(says(name, words.PRICE) for name in table.columns)
        smooth = steps < (0.2 if priced else 0.08) and not demand
        return cls(
            positive=are_rare(every <= 0),
            whole=whole,
            wandering=steps < 0.7,
            traded=bars or (smooth and not _median([_daily_rhythm(t) for t in tracks]) > 0.2),
            returns=bool(centred and steps > 1),
            demand=demand,
            large=not whole or bool(np.median(counts) > LARGE),
            unsold_days=whole
            and ones > max(0.01 * len(counts), 2)
            and (counts == 0).sum() <= max(0.05 * ones, 2),
            size=_median([_size(values) for values in series]),
        )


def _median(numbers: list[float]) -> float:
    known = [number for number in numbers if not np.isnan(number)]
    return float(np.median(known)) if known else np.nan


def _size(values: Floats) -> float:
    """Return the standard deviation of a centred normal law with as many large values."""
    return float(np.quantile(np.abs(values), 0.8) / 1.28)


def _daily_rhythm(track: Track) -> float:
    """Return the share of the hourly changes that the hour explains; of a price's it is none."""
    if track.times.dtype.kind != "M":
        return 0.0
    hourly = pd.Series(track.values).groupby(track.times.view(np.int64) // (DAY // 24)).mean()
    changes = hourly.diff()
    usual = changes.groupby(hourly.index % 24).transform("mean")
    chance = hourly.index.to_series().mod(24).nunique() / len(hourly)
    return float(usual.var() / changes.var() - chance) if changes.var() > 0 else np.nan

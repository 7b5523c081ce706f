"""Measures what the training periods of the prepared series show."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tasks.prepare.dataset import Dataset
from tasks.prepare.schedule import training_periods
from tasks.prepare.transforms import DIFFERENCING
from tasks.starter.counts import are_rare, count_step
from tasks.starter.sample import sampled
from tasks.starter.season import find_season, find_seasons, has_closed_places, naive_season
from tasks.sweep.file import Sweep
from tasks.sweep.sections import FileData
from wpfmodels.arrays import Floats, Ints
from wpfmodels.calendars import DAY
from wpfmodels.series import Series

LARGE = 300_000  # origins of all series; beyond it the grids are thinner
TWO_YEARS = 730
UNITLESS = ("log", "return", "log_return")  # a change of units leaves their distances alone


def training_counts(sweep: Sweep, dataset: Dataset) -> list[int]:
    """Return how many periods of each series are training."""
    if sweep.scoring.in_sample:
        return [len(item.labels) for item in dataset.panel]
    return [training_periods(sweep.backtest, item.labels) for item in dataset.panel]


def training_readings(dataset: Dataset, counts: list[int]) -> Ints:
    """Return the number of readings in each training period of each series."""
    pairs = zip(dataset.panel, counts, strict=True)
    return np.concatenate([item.series.counts[:count] for item, count in pairs])


def _columns(series: Series, count: int, pooled: bool) -> list[Floats]:
    """Return each column's training values as (period,), or for pooled periods their means.

    A period that was not observed is NaN.
    """
    values = series.outcomes[:count]
    columns = [pd.DataFrame(values).mean(axis=1).to_numpy()] if pooled else list(values.T)
    return [column for column in columns if np.count_nonzero(~np.isnan(column)) >= 4]


@dataclass
class SeriesPatterns:
    """What a sample of the series shows. Only `count_unit` has units."""

    train: int  # the number of training periods of a typical series
    longest: int  # the most training periods that any series has
    season: int  # the length of the season that suits best; 1 if there is none
    seasons: int | str  # what to write as the key `season`: 7, "24, 168" or "year"
    closed: bool  # some place of the season is always 0
    naive_season: int  # the season for the rule of thumb
    changes: bool  # the prepared values are changes or returns
    unitless: bool  # the transform is one of UNITLESS
    positive: bool  # the prepared values keep the data's zero, and hardly any is below it
    count_unit: float | None  # the size of one count, if the values are counts
    frequent: bool  # periods are weeks or shorter, or are numbered and many
    wandering: bool  # steps are small beside the spread, as with prices
    yearly: bool  # periods are weeks or shorter, and span years
    covariates: bool  # there are covariates or holidays
    large: bool  # there are so many periods in all that the grids must be thinner
    readings: int  # the number of readings in a typical period
    test: int  # the number of periods of a typical series after the split
    level_in_changes: float  # the largest ratio of a series' size to its typical change

    @classmethod
    def of(cls, sweep: Sweep, dataset: Dataset) -> "SeriesPatterns":
        """Measure the patterns in the training periods of the dataset."""
        data = sweep.data
        counts = training_counts(sweep, dataset)
        assert isinstance(data, FileData)
        training = [
            (item.series, values)
            for item, count in zip(dataset.panel, counts, strict=True)
            for values in _columns(item.series, count, sweep.problem.pooled)
        ]
        training = [training[k] for k in sampled([values for _, values in training])]
        observed = [values[~np.isnan(values)] for _, values in training]
        all_values = np.concatenate([np.zeros(0), *observed])
        lengths = [len(item.labels) for item in dataset.panel]
        train = int(np.median([n for n in np.minimum(counts, lengths) if n] or [1]))
        longest = int(np.minimum(counts, lengths).max())
        series = training[0][0] if training else dataset.panel[0].series
        season = find_season(training)
        calendar = series.periods.calendar
        seasons = find_seasons(training, season)
        relative_steps = [
            np.diff(values).std() / values.std() for values in observed if np.ptp(values)
        ]
        heights = [np.abs(x).max() / np.abs(np.diff(x)).mean() for x in observed if np.ptp(x)]
        frequent = calendar.unit == "us" and calendar.step <= 7 * DAY
        changes = data.transform in DIFFERENCING or data.values_are != "levels"
        keeps_zero = data.only_scales and not changes
        positive = keeps_zero and are_rare(all_values < 0)
        readings = training_readings(dataset, counts) if sweep.problem.pooled else np.zeros(0)
        return cls(
            train=train,
            longest=longest,
            season=season,
            seasons=seasons,
            closed=positive and has_closed_places(training, seasons),
            naive_season=naive_season(training, season, changes),
            changes=changes,
            unitless=data.transform in UNITLESS,
            positive=positive,
            count_unit=count_step(all_values) if positive else None,
            frequent=frequent or (calendar.unit == "n" and train > 300),
            wandering=bool(relative_steps and np.median(relative_steps) < 0.7),
            yearly=frequent and train * calendar.step >= 0.7 * TWO_YEARS * DAY,
            covariates=bool(dataset.covariates or data.holidays),
            large=bool(np.minimum(counts, lengths).sum() > 1.4 * LARGE),
            test=int(np.median(np.subtract(lengths, counts).clip(0))),
            level_in_changes=max(heights, default=1.0),
            readings=int(np.median(readings)) if len(readings) else 1,
        )

"""A recommendation's means as arrays, and the windows of coming periods that are summed."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from storage.cubes.layout import Array
from tasks.answer.clock import Clock
from tasks.answer.forecast import Forecasts
from tasks.reduce.past_errors import spread_of
from tasks.reduce.results import Results
from wpfmodels.arrays import Floats, Ints
from wpfmodels.problems.forecast import Forecast
from wpfmodels.series import Series

Length = int | str | None  # an entry of problem.sums, or None for single periods


class SummedSpan(NamedTuple):
    """Periods that are summed: the horizons at the places `start:stop`, after `past` known ones.

    `first` and `last` are the labels of its first and last period.
    """

    start: int
    stop: int
    past: int
    first: Any
    last: Any


def windows_of(results: Results, series: Series, length: Length) -> list[SummedSpan]:
    """Return each period, the next `length` periods, or the weeks or months that are covered."""
    count, steps = len(series), results.sweep.scoring.labels
    assert steps is not None
    labels = series.periods.first(count + int(steps[-1]) + 1)
    if length is None:
        coming = labels[count + steps - 1]
        return [SummedSpan(k, k + 1, 0, label, label) for k, label in enumerate(coming)]
    if isinstance(length, int):
        return [SummedSpan(0, length, 0, labels[count], labels[count + length - 1])]
    reach = int((steps == np.arange(1, len(steps) + 1)).sum())
    times = pd.DatetimeIndex(Clock.of(results).wall_times(labels[: count + reach + 1]))
    units = times.to_period("W" if length == "week" else "M")
    edges = np.append(0, np.flatnonzero(units[1:] != units[:-1]) + 1).tolist()
    return [
        SummedSpan(
            max(start - count, 0),
            stop - count,
            max(count - start, 0),
            labels[start],
            labels[stop - 1],
        )
        for start, stop in pairwise(edges)
        if stop > count
    ]


def sales_of(series: Series) -> Floats:
    """Return what each period really had in the data's units, or 0 if unknown, as (period,)."""
    values = series.outcomes[:, 0] / series.units.scale
    if series.given is not None:
        values = np.where(np.isnan(values), series.given[:, 0], values)
    return np.nan_to_num(values)


@dataclass
class Coming:
    """The series that have an answer, in the data's units.

    Attributes:
        rows: Their rows in the cube, rising.
        means: (series, horizon), as are `spreads`.
        places: The series and the horizon of each row of the answer, as places in those arrays.
    """

    rows: Ints
    means: Floats
    spreads: Floats
    places: tuple[Ints, Ints]

    @classmethod
    def of(cls, results: Results, problem: Forecast, answer: Forecasts) -> "Coming":
        """Return the arrays of a recommendation."""
        codes, names = pd.factorize(np.array(answer.series, object))
        rows, places = np.unique([results.row(name) for name in names], return_inverse=True)
        index = places[codes], np.searchsorted(problem.horizons, answer.horizons)
        mean, lower, upper = arrays = np.zeros((3, len(rows), len(problem.horizons)))
        for array, name in zip(arrays, ("mean", "lower", "upper"), strict=True):
            array[index] = answer.frame[own_column(answer.frame, name)]
        return cls(rows, mean, spread_of(mean, lower, upper, problem.interval), index)

    def by_last_period(self, results: Results) -> list[Ints]:
        """Return the places of the series that have the same coming periods, the most first."""
        groups: dict[Any, list[Array]] = {}
        for cohort in results.cohorts(self.rows):
            groups.setdefault(tuple(cohort.labels[-2:].tolist()), []).append(cohort.rows)
        places = [np.searchsorted(self.rows, np.sort(np.concatenate(g))) for g in groups.values()]
        return sorted(places, key=len, reverse=True)


def own_column(frame: pd.DataFrame, name: str) -> str:
    """Return the name of one of our columns, which gives way to a user's key of that name."""
    return f"wpfsweep_{name}" if f"wpfsweep_{name}" in frame else name

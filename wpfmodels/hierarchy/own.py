"""A total's forecast from its own history, in which trends and seasons stand out from the noise.

It is a mix of a few smoothers, each weighted by its errors so far. Nothing is stored, as all the
origins together take a few milliseconds.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.bases.base import Base
from wpfmodels.bases.holt_winters import HoltWinters
from wpfmodels.bases.structural import Structural
from wpfmodels.calendars import DAY
from wpfmodels.holidays.effects import without_holidays
from wpfmodels.seasons import lengths
from wpfmodels.series import Series

MOST_ORIGINS = 400  # whose errors judge the smoothers and size the interval
STEEPNESS = 4.0  # a smoother's weight goes as its mean squared error to minus this power
RATES = ((0.03, 0.0), (0.15, 0.0), (0.15, 0.1), (0.5, 0.0), (0.5, 0.1), (0.9, 0.1))  # level, trend
UNKNOWN_ERROR = 0.5  # as a share of the level, until a first error is known


@cache
def _smoothers(season: int | str, logs: bool, yearly: bool) -> list[Base]:
    shared = {"season": season, "logs": logs, "damping": 0.98, "keep_zeros": season != 1}
    keys = [{"level_rate": level, "trend_rate": trend} for level, trend in RATES]
    keys += [{"level_rate": 0.2, "season_rate": 0.0}] if season != 1 else []
    smoothers: list[Base] = [HoltWinters.model_validate(shared | own) for own in keys]
    if yearly:
        rates = {"level_rate": 0.05, "season_rate": 0.02, "yearly": 6}
        smoothers.append(Structural.model_validate(shared | rates))
    return smoothers


def _means_so_far(values: Floats, waits: Ints) -> Floats:
    """Return (origin, column): the mean of the rows that are at least a column's wait older."""
    known = ~np.isnan(values)
    sums, counts = (np.pad(x.cumsum(0), ((1, 0), (0, 0))) for x in (np.nan_to_num(values), known))
    ends = (np.arange(1, len(values) + 1)[:, None] - waits).clip(0)
    sums, counts = (np.take_along_axis(x, ends, axis=0) for x in (sums, counts))
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


def over_windows(values: Floats, windows: Ints) -> Floats:
    """Sum (..., horizon) over each (start, stop) in `windows`, as (..., window)."""
    return np.stack([values[..., start:stop].sum(axis=-1) for start, stop in windows.tolist()], -1)


def own_forecasts(
    series: Series, season: int | str, steps: Ints, windows: Ints, known: Ints
) -> tuple[Floats, Floats]:
    """Return the forecasts as (origin, step), and their typical errors as (origin, window).

    `known` counts the periods known at each origin, and each of `windows` is a range of places
    among the steps. A typical error is the root mean square of the earlier ones.
    """
    outcomes, count = series.values[:, 0], len(series)
    plain, factors = without_holidays(series, int(steps[-1]))
    values, calendar = np.ascontiguousarray(plain.values[:, 0]), series.periods.calendar
    cycle = min(lengths(season, calendar), default=1)
    season, cycle = (season, cycle) if count > 1.5 * cycle else (1, 1)
    first = max(count - MOST_ORIGINS, min(2 * cycle, max(count // 3, cycle)), 1)
    origins = np.arange(min(first, count), count + 1)
    targets = origins[:, None] + steps - 1
    yearly = calendar.unit == "us" and calendar.length == DAY and count > 500
    smoothers = _smoothers(season, bool((values > 0).all()), yearly)
    shown = replace(plain, covariates=None)
    offers = np.array([each.forecasts(shown, values, steps, origins[0]) for each in smoothers])
    offers = offers.clip(0) if (values >= 0).all() else offers
    offers = offers if factors is None else offers * factors[targets, 0]
    sums, span = np.append(0, np.abs(values).cumsum()), max(cycle, 12)
    level = (sums[origins] - sums[(origins - span).clip(0)]) / np.minimum(origins, span)
    level = np.maximum(level, 0.2 * sums[origins] / origins)[:, None]
    unit = np.where(level > 0, level, np.nan)
    coming = np.append(outcomes, np.full(steps[-1], np.nan))[targets]
    squares = (((offers - coming) / unit) ** 2).mean(axis=2).T
    losses = np.nan_to_num(_means_so_far(squares, steps[-1:].repeat(len(offers)))) + 1e-12
    weights = (losses / losses.min(axis=1, keepdims=True)) ** -STEEPNESS
    mixed = np.einsum("ok,kos->os", weights / weights.sum(axis=1, keepdims=True), offers)
    errors = over_windows(coming - mixed, windows) / unit
    typical = np.sqrt(_means_so_far(errors**2, steps[windows[:, 1] - 1]))
    typical = level * np.where(np.isnan(typical), UNKNOWN_ERROR * np.diff(windows).T, typical)
    places = (known - origins[0]).clip(0)
    unless_early = np.where(known < origins[0], np.nan, 1.0)[:, None]
    return mixed[places] * unless_early, typical[places] * unless_early

"""A base's past errors, which stand for what may happen next."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.bases.base import Base
from wpfmodels.bases.stored import StoredBase
from wpfmodels.memo import Memo, Slot
from wpfmodels.period_lengths import grows_with_length, relative_lengths
from wpfmodels.scenarios import scales
from wpfmodels.scenarios.passes import lasting
from wpfmodels.scenarios.recipe import Recipe
from wpfmodels.scenarios.table import ErrorTable
from wpfmodels.series import Series
from wpfmodels.targets import Target
from wpfmodels.weighting.base import ALL_PERIODS

T = TypeVar("T")
KEPT_NUMBERS = 16_000_000  # the most that a series' memo keeps, in forecasts and errors
# A table goes back at least this many errors, over all its targets, so that one table serves a
# whole grid of short windows.
FEWEST_ERRORS = 2048


class _Kept(NamedTuple):
    """A memo's entry: forecasts or errors from the origin `first` on, and their size."""

    value: Any
    first: int
    numbers: int


RECENT_TABLES = Slot[dict[object, _Kept]]("the forecasts and errors that were used last")


def first_error(recipe: Recipe, base: Base | None, target: Target) -> int:
    """Return how many periods pass before the period that completes the first scenario."""
    if isinstance(base, StoredBase) and not base.needs_own_errors:
        return 0
    start = (
        target.periods - 1 if base is None else base.min_periods(target.reach) + target.reach - 1
    )
    if recipe.scale == "volatility":
        return start + scales.SETTLING + target.reach - 1
    return start


def _lowest_possible(
    series: Series, targets: Sequence[Target], known: Ints, pooled: bool
) -> Floats:
    """Return the floor of every scenario at the origins `known`, as (target, origin, column).

    While the data has had no negative value, the floor is the data's 0 in prepared units. After
    that it is -inf.
    """
    values = np.nan_to_num(series.values)
    units = series.units
    values = values.min(axis=1, keepdims=True) if pooled else values
    distinct = targets[:1] if units.only_scaled else targets
    zeros = [
        units.zero(known, target.reach, target.periods, values.shape[1]) for target in distinct
    ]
    floor = np.where(units.never_negative(values)[known], zeros, -np.inf)
    return np.broadcast_to(floor, (len(targets), *floor.shape[1:]))


def _memoised(
    memo: Memo, key: object, first: int, make: Callable[[], T], numbers: int
) -> tuple[T, int]:
    """Return what `make` gives from the origin `first` on, or what is kept from an earlier origin.

    The second result is the origin at which the first starts. It is kept in the memo for the
    settings that share `key`, and `numbers` is its size. Beyond `KEPT_NUMBERS` the least recently
    used results are dropped, but two always stay.
    """
    kept = RECENT_TABLES.get(memo, dict)
    entry = kept.pop(key, None)
    kept[key] = entry if entry and entry.first <= first else _Kept(make(), first, numbers)
    while len(kept) > 2 and sum(entry.numbers for entry in kept.values()) > KEPT_NUMBERS:
        del kept[next(iter(kept))]
    return kept[key].value, kept[key].first


def _forecasts(series: Series, levels: Floats, base: Base, steps: Ints, first: int) -> Floats:
    """Return the base's forecasts from the origin `first` on, as (origin, step, column).

    Where periods differ in length and the values grow with it, the base forecasts the value per
    unit of length, which is then multiplied by the length of the coming period.
    """
    plain = base.forecast_columns(series, levels, steps, first)
    lengths = relative_lengths(series, len(levels) + int(steps.max()))
    if lengths is None:
        return plain
    per_length = base.forecast_columns(series, levels / lengths[: len(levels), None], steps, first)
    targets = np.arange(first, len(levels) + 1)[:, None] + steps - 1
    grows = grows_with_length(levels, lengths)[first:, None]
    return np.where(grows, per_length * lengths[targets, None], plain)


def _centres(
    series: Series, levels: Floats, base: Base, targets: Sequence[Target], first: int
) -> Floats:
    """Return the base's forecast of each target from `first` on, as (target, origin, column).

    A target may be a sum of periods only if it is the only target.
    """
    if len(targets) > 1:
        steps = np.array([target.reach for target in targets])
        return np.ascontiguousarray(_forecasts(series, levels, base, steps, first).swapaxes(0, 1))
    steps = np.array(targets[0].steps)
    return np.asarray(_forecasts(series, levels, base, steps, first).sum(axis=1))[None]


def _levels(series: Series, pooled: bool) -> Floats:
    """Return what a base forecasts, as (period, column): each value, or a pooled period's mean."""
    levels = np.nan_to_num(series.values)
    if pooled:
        levels = levels.sum(axis=1, keepdims=True) / series.counts[:, None]
    if series.observed is not None:
        levels[~series.observed] = np.nan
    return levels


def _origin_before(series: Series, targets: Sequence[Target], origin: int, count: int) -> int:
    """Return an origin from which on each target has `count` observed errors by `origin`.

    Where the series has too few, that is the first origin that could have a row.
    """
    observed = series.observed_sums(targets[0].periods)
    period = origin - count
    if observed is not None and period > 0:
        periods = np.flatnonzero(observed[:origin])
        period = periods[-count] if len(periods) >= count else 0
    return max(int(period), 0) - targets[-1].reach + 1


def _build(
    series: Series,
    recipe: Recipe,
    base: Base | None,
    targets: Sequence[Target],
    first: int,
    memo: Memo,
    pooled: bool,
) -> ErrorTable:
    """Run the base, take its errors from the origin `first` on, and scale them."""
    summed = targets[0].periods
    reaches = np.array([target.reach for target in targets])
    starts = np.array([first_error(recipe, base, target) for target in targets])
    premade = None if base is None else base.premade(series, targets)
    earliest = first  # a volatility needs errors before the first that is weighed
    if recipe.scale == "volatility":
        earliest = _origin_before(
            series, targets, first, lasting(ALL_PERIODS, recipe.volatility_rate)
        )
    made = np.arange(earliest if base is None else max(earliest, 0), len(series) + 1)
    if premade is not None:
        made = premade.known[premade.known <= len(series)]
    last_periods = made + reaches[:, None] - 1
    in_series = last_periods.clip(0, len(series) - 1)
    errors = targets[0].outcomes(series.values).take(in_series, axis=0)
    counted = in_series == last_periods
    if (observed := series.observed_sums(summed)) is not None:
        counted &= observed[in_series]
    has_gaps = observed is not None or premade is not None
    centre = spread = floor = None
    is_plain = base is None and recipe.scale == "none"
    if not is_plain or series.units.transform == "diff" or series.units.baseline is not None:
        floor = _lowest_possible(series, targets, made.clip(0), pooled)
    if floor is not None and not is_plain:
        levels = _levels(series, pooled)
        centre, spread = np.broadcast_to(0.0, floor.shape), np.broadcast_to(1.0, floor.shape)
        if premade is not None:
            centre = np.maximum(premade.centre[: len(made)].swapaxes(0, 1), floor, order="C")
            counted &= premade.teaches[: len(made)]
        elif base is not None:
            chosen = series.covariates and series.covariates.only(recipe.covariate_names)
            shown = replace(series, covariates=chosen) if chosen else series
            run = partial(_centres, shown, levels, base, targets, int(made[0]))
            key = base, recipe.covariates, tuple(targets)
            forecasts, since = _memoised(memo, key, int(made[0]), run, floor.size)
            centre = np.maximum(forecasts[:, made[0] - since :], floor)
        errors -= centre
        if premade is not None:
            errors[~counted] = 0.0
        if premade is not None and premade.spread is not None and recipe.scale == "none":
            spread = np.ascontiguousarray(premade.spread[: len(made)].swapaxes(0, 1))
            errors = scales.scaled(errors, spread, "panel")
            counted &= (spread > 0).all(axis=2)
        if recipe.scale == "volatility":
            squares = errors**2
            if pooled:
                squares = np.nansum(squares, 2, keepdims=True) / series.counts[in_series, None]
            first_squares = starts - scales.SETTLING - reaches + 1
            squared = counted & (last_periods >= first_squares[:, None])
            spread = scales.volatility(squares, squared, made, reaches, recipe.volatility_rate)
            unsettled = np.isnan(spread).all(axis=2)  # with periods missing, it settles later
            counted &= ~unsettled
            spread[unsettled] = 0.0
        elif recipe.scale != "none":
            spread = scales.level_scale(
                recipe.scale, centre, levels, made, summed, recipe.count_unit
            )
    rows = slice(0 if premade is not None else max(first - int(made[0]), 0), None)
    errors = errors[:, rows]
    centre, spread, floor = (None if x is None else x[:, rows] for x in (centre, spread, floor))
    if spread is not None and recipe.scale != "none":
        errors = scales.scaled(errors, spread, recipe.scale)
    if premade is None:
        starts = np.maximum(starts, made[rows][0] + reaches - 1)
    usable = counted[:, rows] & (last_periods[:, rows] >= starts[:, None])
    return ErrorTable(
        made[rows],
        reaches,
        starts,
        len(series),
        errors,
        usable,
        has_gaps,
        centre,
        spread,
        floor,
        premade,
    )


def error_table(
    series: Series,
    recipe: Recipe,
    base: Base | None,
    targets: Sequence[Target],
    memo: Memo,
    pooled: bool = False,
    origin: int = 0,
    depth: int = ALL_PERIODS,
) -> ErrorTable:
    """Return a series' table of errors, built once for all the settings that share it.

    It serves the origins from `origin` on, each with at least its latest `depth` usable errors.
    Where periods are pooled, the base forecasts each period's mean.
    """
    depth = max(depth, FEWEST_ERRORS // len(targets))
    first = _origin_before(series, targets, origin, depth)
    scale = recipe.scale, recipe.volatility_rate, recipe.count_unit
    key = base, scale, recipe.covariates, tuple(targets)
    build = partial(_build, series, recipe, base, targets, first, memo, pooled)
    numbers = 6 * len(targets) * (len(series) - first) * series.values.shape[1]
    return _memoised(memo, key, first, build, numbers)[0]

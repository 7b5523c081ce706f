"""This module computes a base's past errors, which stand for what may happen next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.bases.base import Base
from wpfmodels.bases.panel import Panel
from wpfmodels.memo import Memo, Slot
from wpfmodels.period_lengths import grows_with_length, relative_lengths
from wpfmodels.premade import PremadeForecasts
from wpfmodels.scenarios import scales
from wpfmodels.scenarios.recipe import Recipe
from wpfmodels.series import Series
from wpfmodels.targets import Target

T = TypeVar("T")
KEPT_NUMBERS = 16_000_000  # the most that a series' memo keeps, in forecasts and errors
RECENT_TABLES = Slot[dict[object, tuple[Any, int]]]("forecasts and errors, each with its size")


def first_error(recipe: Recipe, base: Base | None, target: Target) -> int:
    """Return how many periods pass before the period that completes the first scenario."""
    if isinstance(base, Panel):  # the panel's errors serve until the series has its own
        return 0
    start = (
        target.periods - 1 if base is None else base.min_periods(target.reach) + target.reach - 1
    )
    if recipe.scale == "volatility":
        return start + scales.SETTLING + target.reach - 1
    return start


@dataclass(frozen=True)
class Scenarios:
    """This class holds one target's scenarios at every origin.

    With n periods known, the scenarios are centre[n] + spread[n] * errors[: n - start], raised to
    at least floor[n]. An error is labelled by the last period of its target, and never changes as
    the origin moves.

    Attributes:
        start: The first period that has an error.
        errors: (period from `start` on, column).
        centre: (periods known, column), as are `spread` and `floor`. With no base and no scale it
            is None, and the errors are the targets themselves.
        usable: (period from `start` on,): whether an error may get weight; None if all may.
    """

    start: int
    errors: Floats
    centre: Floats | None = None
    spread: Floats = field(default_factory=lambda: np.ones((0, 1)))
    floor: Floats | None = None
    usable: Bools | None = None
    memo: Memo = field(default_factory=dict)  # for what depends on these errors alone

    def to_values(self, errors: Floats, known: Ints) -> Floats:
        """Turn errors, as (origin, any, column), into prepared values. `known` is (origin,)."""
        if self.centre is not None:
            errors = self.centre[known, None] + self.spread[known, None] * errors
        return errors if self.floor is None else np.maximum(errors, self.floor[known, None])

    def fitted(self, forecasts: Floats, known: Ints) -> Floats:
        """Turn a linear fit's forecasts of the errors, (origin, column), into prepared values.

        The result is NaN where the spread is 0 or the floor clips a scenario, since a fit to the
        errors is then not a fit to the scenarios.
        """
        if self.centre is None or self.floor is None:
            return forecasts
        centre = self.centre[known]
        spread = self.spread[known]
        lowest = centre + spread * np.minimum.accumulate(self.errors)[known - self.start - 1]
        return np.where(
            (lowest >= self.floor[known]) & (spread > 0), centre + spread * forecasts, np.nan
        )

    def history(self, known: int) -> Floats:
        """Return the scenarios after `known` periods, as (scenario, column)."""
        return self.to_values(self.errors[None, : known - self.start], np.array([known]))[0]

    def as_series(self, series: Series, values: Floats | None = None) -> Series:
        """Return a series of the errors, or of `values`, on the periods from `start` on."""
        if values is None and self.centre is None and not self.start:
            return series
        values = self.errors if values is None else values
        return Series(values, series.times[self.start :][: len(values)], units=series.units)


def lowest_possible(series: Series, targets: Sequence[Target], pooled: bool) -> Floats:
    """Return the floor of every scenario, as (target, periods known, column).

    While the data has had no negative value, the floor is the data's 0 in prepared units. After
    that it is -inf.
    """
    values = np.nan_to_num(series.values)
    units = series.units
    values = values.min(axis=1, keepdims=True) if pooled else values
    known = np.arange(len(series) + 1)
    distinct = targets[:1] if units.only_scaled else targets
    zeros = [
        units.zero(known, target.reach, target.periods, values.shape[1]) for target in distinct
    ]
    floor = np.where(units.never_negative(values), zeros, -np.inf)
    return np.broadcast_to(floor, (len(targets), *floor.shape[1:]))


@dataclass(frozen=True)
class ErrorTable:
    """This table holds a base's scaled errors for every target, from one run of the base.

    Attributes:
        starts: (target,): the first period that has an error.
        errors: (target, period, column).
        usable: (target, period): whether an error may get weight; None if all may.
        centre: (target, periods known, column), as are `spread` and `floor`. See `Scenarios`.
        premade: The base's forecasts, if they were made beforehand.
    """

    starts: Ints
    errors: Floats
    usable: Bools | None
    centre: Floats | None
    spread: Floats | None
    floor: Floats | None
    premade: PremadeForecasts | None = None
    _scenarios: dict[int, Scenarios] = field(default_factory=dict)

    def scenarios(self, k: int) -> Scenarios:
        """Return the scenarios of the k-th target."""
        if k not in self._scenarios:
            start = int(self.starts[k])
            self._scenarios[k] = Scenarios(
                start,
                self.errors[k, start:],
                None if self.centre is None else self.centre[k],
                np.ones((0, 1)) if self.spread is None else self.spread[k],
                None if self.floor is None else self.floor[k],
                None if self.usable is None else self.usable[k, start:],
            )
        return self._scenarios[k]

    def to_values(self, errors: Floats, known: Ints) -> Floats:
        """Turn errors, as (origin, target, any, column), into prepared values."""

        def at_origins(values: Floats) -> Floats:
            return values[:, known, None].swapaxes(0, 1)

        if self.centre is not None and self.spread is not None:
            errors = at_origins(self.centre) + at_origins(self.spread) * errors
        return errors if self.floor is None else np.maximum(errors, at_origins(self.floor))


def _memoised(memo: Memo, key: object, make: Callable[[], T], numbers: int) -> T:
    """Return the result of `make`, and keep it in the memo for the settings that share `key`.

    `numbers` is the result's size. Beyond `KEPT_NUMBERS` the least recently used results are
    dropped, but two always stay.
    """
    kept = RECENT_TABLES.get(memo, dict)
    kept[key] = kept.pop(key) if key in kept else (make(), numbers)
    while len(kept) > 2 and sum(size for _, size in kept.values()) > KEPT_NUMBERS:
        del kept[next(iter(kept))]
    return kept[key][0]


def _forecasts(series: Series, levels: Floats, base: Base, steps: Ints) -> Floats:
    """Return the base's forecasts as (periods known, step, column).

    Where periods differ in length and the values grow with it, the base forecasts the value per
    unit of length, which is then multiplied by the length of the coming period.
    """
    plain = base.forecast_columns(series, levels, steps)
    lengths = relative_lengths(series, len(levels) + int(steps.max()))
    if lengths is None:
        return plain
    per_length = base.forecast_columns(series, levels / lengths[: len(levels), None], steps)
    targets = np.arange(len(levels) + 1)[:, None] + steps - 1
    grows = grows_with_length(levels, lengths)[:, None]
    return np.where(grows, per_length * lengths[targets, None], plain)


def _centres(series: Series, levels: Floats, base: Base, targets: Sequence[Target]) -> Floats:
    """Return the base's forecast of each target, as (target, periods known, column).

    A target may be a sum of periods only if it is the only target.
    """
    if len(targets) > 1:
        steps = np.array([target.reach for target in targets])
        return np.ascontiguousarray(_forecasts(series, levels, base, steps).swapaxes(0, 1))
    steps = np.array(targets[0].steps)
    return np.asarray(_forecasts(series, levels, base, steps).sum(axis=1))[None]


def _when_made(by_origin: Any, targets: Sequence[Target]) -> Any:
    """Return, for each period, the row of `by_origin` from the origin that forecast it.

    `by_origin` is (target, periods known, ...), and the result is (target, period, ...).
    """
    periods = by_origin.shape[1] - 1
    made = np.empty((len(targets), periods, *by_origin.shape[2:]), by_origin.dtype)
    for k, target in enumerate(targets):
        early = min(target.reach - 1, periods)
        made[k, :early] = by_origin[k, 0]
        made[k, early:] = by_origin[k, : periods - early]
    return made


def _volatility(
    series: Series, errors: Floats, firsts: Ints, usable: Bools | None, rate: float, pooled: bool
) -> Floats:
    """Return the errors' volatility, as (target, periods known, column).

    It counts the usable errors of each target k from period firsts[k] on.
    """
    squares = errors**2
    squares = np.nansum(squares, 2, keepdims=True) / series.counts[:, None] if pooled else squares
    squares[np.arange(len(series)) < firsts[:, None]] = np.nan
    if usable is not None:
        squares[~usable] = np.nan
    return scales.volatility(squares, rate)


def _build(
    series: Series,
    recipe: Recipe,
    base: Base | None,
    targets: Sequence[Target],
    memo: Memo,
    pooled: bool,
) -> ErrorTable:
    """Run the base, take its errors and scale them. `error_table` keeps the result."""
    summed = targets[0].periods
    count = len(targets)
    outcomes = targets[0].outcomes(series.values)
    observed = series.observed_sums(summed)
    starts = np.array([first_error(recipe, base, target) for target in targets])
    usable = None if observed is None else np.broadcast_to(observed, (count, len(series)))
    if base is None and recipe.scale == "none":
        may_pass_zero = series.units.transform == "diff" or series.units.baseline is not None
        floor = lowest_possible(series, targets, pooled) if may_pass_zero else None
        errors = np.broadcast_to(outcomes, (count, *outcomes.shape))
        return ErrorTable(starts, errors, usable, None, None, floor)
    levels = np.nan_to_num(series.values)
    if pooled:
        levels = levels.sum(axis=1, keepdims=True) / series.counts[:, None]
    if series.observed is not None:
        levels[~series.observed] = np.nan
    floor = lowest_possible(series, targets, pooled)
    centre = np.broadcast_to(0.0, floor.shape)
    premade = None if base is None else base.premade(series, targets)
    if premade is not None:
        centre = np.maximum(premade.by_periods_known(premade.centre, len(series)), floor)
        teaches = np.isin(np.arange(len(series) + 1), premade.known[premade.teaches])
        made = _when_made(np.broadcast_to(teaches, centre.shape[:2]), targets)
        usable = made if usable is None else made & usable
    elif base is not None:
        chosen = series.covariates and series.covariates.only(recipe.covariate_names)
        run = partial(_centres, replace(series, covariates=chosen), levels, base, targets)
        key = base, recipe.covariates, tuple(targets)
        centre = np.maximum(_memoised(memo, key, run, floor.size), floor)
    errors = outcomes - _when_made(centre, targets)
    spread = np.broadcast_to(1.0, floor.shape)
    if premade is not None and usable is not None:
        errors[~usable] = 0.0
    if premade is not None and premade.spread is not None:
        spread = premade.by_periods_known(premade.spread, len(series))
        sizes = _when_made(spread, targets)
        errors = scales.scaled(errors, sizes, "panel")
        usable = usable & (sizes > 0).all(axis=2)
    if recipe.scale == "volatility":
        firsts = starts - scales.SETTLING - np.array([target.reach for target in targets]) + 1
        spread = _volatility(series, errors, firsts, usable, recipe.volatility_rate, pooled)
        if usable is not None:  # with periods missing, it settles later
            unsettled = np.isnan(spread).all(axis=2)
            usable = usable & ~_when_made(unsettled, targets)
            spread[unsettled] = 0.0
    elif recipe.scale != "none":
        spread = scales.level_scale(recipe.scale, centre, levels, summed, recipe.count_unit)
    if recipe.scale != "none":
        errors = scales.scaled(errors, _when_made(spread, targets), recipe.scale)
    return ErrorTable(starts, errors, usable, centre, spread, floor, premade)


def error_table(
    series: Series,
    recipe: Recipe,
    base: Base | None,
    targets: Sequence[Target],
    memo: Memo,
    pooled: bool = False,
) -> ErrorTable:
    """Return a series' table of errors, built once for all the settings that share it.

    Where periods are pooled, the base forecasts each period's mean.
    """
    scale = recipe.scale, recipe.volatility_rate, recipe.count_unit
    key = base, scale, recipe.covariates, tuple(targets)
    build = partial(_build, series, recipe, base, targets, memo, pooled)
    return _memoised(memo, key, build, 4 * len(targets) * series.values.size)

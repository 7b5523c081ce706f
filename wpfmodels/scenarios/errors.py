"""A base's past errors, which stand for what may happen next."""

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
KEPT_NUMBERS = 16_000_000  # of the forecasts and errors that one series' settings may share
RECENT_TABLES = Slot[dict[object, tuple[Any, int]]]("forecasts and errors, each with its size")


def first_error(recipe: Recipe, base: Base | None, target: Target) -> int:
    """How many periods pass before the one that completes the first scenario."""
    if isinstance(base, Panel):  # the panel's errors serve until the series has its own
        return 0
    start = target.periods - 1 if base is None else base.least(target.reach) + target.reach - 1
    return start + (scales.SETTLING + target.reach - 1) * (recipe.scale == "volatility")


@dataclass(frozen=True)
class Scenarios:
    """With n periods known they are centre[n] + spread[n] * errors[: n - start], at least floor[n].

    An error is labelled by the last period of its target, and never changes as the origin moves.
    With no base and no scale, `centre` is None and the errors are the targets themselves.
    Only errors that are `usable` may get weight; None stands for all.
    """

    start: int
    errors: Floats
    centre: Floats | None = None
    spread: Floats = field(default_factory=lambda: np.ones((0, 1)))
    floor: Floats | None = None
    usable: Bools | None = None
    memo: Memo = field(default_factory=dict)  # for what depends on these errors alone

    def placed(self, errors: Floats, known: Ints) -> Floats:
        """(origin, any, column) of errors, as prepared values."""
        if self.centre is not None:
            errors = self.centre[known, None] + self.spread[known, None] * errors
        return errors if self.floor is None else np.maximum(errors, self.floor[known, None])

    def fitted(self, forecasts: Floats, known: Ints) -> Floats:
        """A linear fit to the errors, as prepared values; NaN if the floor bends the scenarios."""
        if self.centre is None or self.floor is None:
            return forecasts
        centre, spread = self.centre[known], self.spread[known]
        lowest = centre + spread * np.minimum.accumulate(self.errors)[known - self.start - 1]
        return np.where(
            (lowest >= self.floor[known]) & (spread > 0), centre + spread * forecasts, np.nan
        )

    def history(self, known: int) -> Floats:
        return self.placed(self.errors[None, : known - self.start], np.array([known]))[0]

    def as_series(self, series: Series, values: Floats | None = None) -> Series:
        """The errors, or as many other values, in place of the series' own."""
        if values is None and self.centre is None and not self.start:
            return series
        values = self.errors if values is None else values
        return Series(values, series.times[self.start :][: len(values)], units=series.units)


def lowest_possible(series: Series, targets: Sequence[Target], pooled: bool) -> Floats:
    """Return (target, periods known, column): the data's 0 in prepared units, or else -inf.

    It is the floor of every scenario while the data has had no negative value.
    """
    values, units = np.nan_to_num(series.values), series.units
    values = values.min(axis=1, keepdims=True) if pooled else values
    known, distinct = np.arange(len(series) + 1), targets[:1] if units.only_scaled else targets
    zeros = [units.zero(known, own.reach, own.periods, values.shape[1]) for own in distinct]
    floor = np.where(units.never_negative(values), zeros, -np.inf)
    return np.broadcast_to(floor, (len(targets), *floor.shape[1:]))


@dataclass(frozen=True)
class ErrorTable:
    """A base's scaled errors for every target, from one run of the base.

    Attributes:
        starts: (target,): the first period that has an error.
        errors: (target, period, column).
        usable: (target, period): whether an error may get weight; None if all may.
        centre: (target, periods known, column), as are `spread` and `floor`. See `Scenarios`.
        outlook: The base's forecasts, if they were made beforehand.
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
        """Return those of the k-th target."""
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

    def placed(self, errors: Floats, known: Ints) -> Floats:
        """Return (origin, target, any, column) of errors as prepared values."""

        def at_origins(values: Floats) -> Floats:
            return values[:, known, None].swapaxes(0, 1)

        if self.centre is not None and self.spread is not None:
            errors = at_origins(self.centre) + at_origins(self.spread) * errors
        return errors if self.floor is None else np.maximum(errors, at_origins(self.floor))


def _recent(memo: Memo, key: object, make: Callable[[], T], numbers: int) -> T:
    """Return what `make` gives, keeping the latest results for the settings that share them."""
    kept = RECENT_TABLES.get(memo, dict)
    kept[key] = kept.pop(key) if key in kept else (make(), numbers)
    while len(kept) > 2 and sum(size for _, size in kept.values()) > KEPT_NUMBERS:
        del kept[next(iter(kept))]
    return kept[key][0]


def _forecasts(series: Series, levels: Floats, base: Base, steps: Ints) -> Floats:
    """Return the base's forecasts as (periods known, step, column), for each period's length."""
    plain = base.of_columns(series, levels, steps)
    lengths = relative_lengths(series, len(levels) + int(steps.max()))
    if lengths is None:
        return plain
    per_length = base.of_columns(series, levels / lengths[: len(levels), None], steps)
    targets = np.arange(len(levels) + 1)[:, None] + steps - 1
    grows = grows_with_length(levels, lengths)[:, None]
    return np.where(grows, per_length * lengths[targets, None], plain)


def _centres(series: Series, levels: Floats, base: Base, targets: Sequence[Target]) -> Floats:
    """Return (target, periods known, column). Only a lone target may be a sum of periods."""
    if len(targets) > 1:
        steps = np.array([target.reach for target in targets])
        return np.ascontiguousarray(_forecasts(series, levels, base, steps).swapaxes(0, 1))
    steps = np.array(targets[0].steps)
    return np.asarray(_forecasts(series, levels, base, steps).sum(axis=1))[None]


def _when_made(by_origin: Any, targets: Sequence[Target]) -> Any:
    """From (target, periods known, ...), return each period's row at its forecast's origin."""
    periods = by_origin.shape[1] - 1
    made = np.empty((len(targets), periods, *by_origin.shape[2:]), by_origin.dtype)
    for k, target in enumerate(targets):
        early = min(target.reach - 1, periods)
        made[k, :early], made[k, early:] = by_origin[k, 0], by_origin[k, : periods - early]
    return made


def _volatility(
    series: Series, errors: Floats, firsts: Ints, usable: Bools | None, rate: float, pooled: bool
) -> Floats:
    """Return (target, periods known, column), from the usable errors of each first period on."""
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
    summed, count = targets[0].periods, len(targets)
    outcomes, observed = targets[0].outcomes(series.values), series.observed_sums(summed)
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
        centre = np.maximum(_recent(memo, key, run, floor.size), floor)
    errors, spread = outcomes - _when_made(centre, targets), np.broadcast_to(1.0, floor.shape)
    if premade is not None and usable is not None:
        errors[~usable] = 0.0
    if premade is not None and premade.spread is not None:
        spread = premade.by_periods_known(premade.spread, len(series))
        sizes = _when_made(spread, targets)
        errors, usable = scales.scaled(errors, sizes, "panel"), usable & (sizes > 0).all(axis=2)
    if recipe.scale == "volatility":
        firsts = starts - scales.SETTLING - np.array([target.reach for target in targets]) + 1
        spread = _volatility(series, errors, firsts, usable, recipe.volatility_rate, pooled)
        if usable is not None:  # with periods missing, it settles later
            unsettled = np.isnan(spread).all(axis=2)
            usable, spread[unsettled] = usable & ~_when_made(unsettled, targets), 0.0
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
    """Return the table, built once for the settings that share it.

    A pooled period's base is that of its mean.
    """
    scale = recipe.scale, recipe.volatility_rate, recipe.count_unit
    key = base, scale, recipe.covariates, tuple(targets)
    build = partial(_build, series, recipe, base, targets, memo, pooled)
    return _recent(memo, key, build, 4 * len(targets) * series.values.size)

"""How like the target each past period is, by what is known of both in advance."""

from typing import NamedTuple

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import kernel
from wpfmodels.memo import Memo, Slot
from wpfmodels.scenarios.recipe import Recipe
from wpfmodels.seasons import first_cycle, matched_cycles
from wpfmodels.series import Series
from wpfmodels.targets import Target
from wpfmodels.usual import with_usual_values

WIDTH = 2.0  # standard deviations at which two numbers count as wholly unlike
FEATURES = Slot[tuple[Ints, Floats, Floats]]("a context's kinds, features and widths")


class Context(NamedTuple):
    """Targets are labelled by their last period, and fall into kinds that have the same features.

    Attributes:
        kinds: (period,).
        features: (kind, feature), NaN where unknown.
        widths: (period, feature): the difference that counts in full, as far as is known by
            then. It is 0 for places, flags and categories, where any does.
        factors: (feature,): what a full difference multiplies a weight by.
    """

    kinds: Ints
    features: Floats
    widths: Floats
    factors: Floats

    def apply(self, weights: Floats, first: int, target: int, counts: Ints | None) -> Floats:
        """The weights of the periods from `first` on; as they were, if none would be left."""
        alike = likeness(self, target, np.empty(len(self.features)))[self.kinds[first:]]
        alike = alike if counts is None else np.repeat(alike[: len(counts)], counts)
        changed = weights * alike[: len(weights)]
        total = changed.sum()
        return changed / total if total > NOTHING else weights


NOTHING = 1e-200


def no_context() -> Context:
    """For a kernel that takes one."""
    return Context(np.zeros(0, np.int64), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0))


@kernel
def likeness(context: Context, target: int, alike: Floats) -> Floats:
    """Fill in each kind's factor. A feature that either lacks makes no difference."""
    own = context.kinds[target]
    for kind in range(len(alike)):
        product = 1.0
        for c in range(len(context.factors)):
            apart = abs(context.features[kind, c] - context.features[own, c])
            if apart > 0:
                width = context.widths[target, c]
                factor = context.factors[c]
                product *= factor if apart >= width else factor ** ((apart / width) ** 2)
        alike[kind] = product
    return alike


def _widths(values: Floats) -> Floats:
    """For each row, from the rows up to it: 0 until a third value has been seen."""
    known = ~np.isnan(values)
    firsts = np.sort(np.flatnonzero(known)[np.unique(values[known], return_index=True)[1]])
    if len(firsts) < 3:
        return np.zeros(len(values))
    moved, counts = np.where(known, values - values[firsts[0]], 0), known.cumsum().clip(1)
    variance = (moved**2).cumsum() / counts - (moved.cumsum() / counts) ** 2
    return WIDTH * np.sqrt(variance.clip(0)) * (np.arange(len(values)) >= firsts[2])


def _features(series: Series, recipe: Recipe, target: Target) -> tuple[Ints, Floats, Floats]:
    """Over several periods, the place is the first one's, and covariates are summed."""
    rows, columns, widths = len(series) + target.reach, [], []
    for cycle in matched_cycles(recipe.season) if recipe.unlike_season < 1 else ():
        places = series.periods.places(cycle, rows)
        columns.append(1.0 * places[(np.arange(rows) - target.periods + 1).clip(0)])
        widths.append(np.zeros(rows))
    if recipe.unlike_covariate < 1 and series.covariates is not None:
        chosen = series.covariates.only(recipe.covariate_names)
        table = with_usual_values(chosen, series.periods.places(first_cycle(recipe.season), rows))
        for own, category in zip(target.outcomes(table).T, chosen.categorical, strict=True):
            columns.append(own)
            widths.append(np.zeros(rows) if category else _widths(own))
    table = np.nan_to_num(np.reshape(columns, (-1, rows)).T, nan=np.inf)
    features, kinds = (
        np.unique(table, axis=0, return_inverse=True) if columns else (table[:1], np.zeros(rows))
    )
    features = np.ascontiguousarray(np.where(np.isinf(features), np.nan, features))
    return kinds.astype(np.int64), features, np.ascontiguousarray(np.reshape(widths, (-1, rows)).T)


def context_of(series: Series, recipe: Recipe, target: Target, memo: Memo) -> Context | None:
    """None where every period is as like the target as any other."""
    seasonal, informed = recipe.unlike_season < 1, recipe.unlike_covariate < 1
    if not (seasonal or informed):
        return None
    key = seasonal, recipe.season, informed and recipe.covariates, target
    kinds, features, widths = FEATURES.get(memo, lambda: _features(series, recipe, target), key)
    factors = np.full(features.shape[1], recipe.unlike_covariate)
    if seasonal:
        factors[: len(matched_cycles(recipe.season))] = recipe.unlike_season
    return Context(kinds, features, widths, factors)

"""Measures how like the target each past period is, by season and covariates.

Context gives less weight to past periods that are unlike the target. A period's weight is
multiplied by `unlike_season` if the period is in a different place of the `season` than the target.
With several seasons, the factor applies once for each season in which the places differ; the year
counts only if it is the only season.

The weight is also multiplied by `unlike_covariate`, once for each flag or category that differs
from the target's. A numeric covariate counts as fully different when the two values are at least
two standard deviations apart. Closer values count as partly different, according to a Gaussian
kernel. Both factors are 1 by default, which turns context off. If context would leave no weight at
all, the model's own weights are used.

`covariates = "promo, price"` limits the base and the context to some of `data.covariates`. An
unknown value of a covariate is replaced by one of two estimates, whichever has been more accurate
so far. The first is the median (or commonest category) of the last 15 periods in the same place of
the season, and the second is the latest value. `run` and `forecast` tell you if the coming period
lacks a covariate's value.
"""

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
    """A context holds the features by which past periods are compared with the target.

    Targets are labelled by their last period. Those that have the same features are of one kind.

    Attributes:
        kinds: (period,): the kind of the target that ends in each period.
        features: (kind, feature), NaN where unknown.
        widths: (period, feature): the difference that counts in full, from the data up to that
            period. It is 0 for seasonal places, flags and categories, where any difference does.
        factors: (feature,): what a full difference multiplies a weight by.
    """

    kinds: Ints
    features: Floats
    widths: Floats
    factors: Floats

    def apply(self, weights: Floats, first: int, target: int, counts: Ints | None) -> Floats:
        """Return the weights times each period's likeness to period `target`, normalised.

        `weights` starts at period `first`. Where periods are pooled it has an entry per reading,
        and `counts` has each period's number of readings. If no weight would be left, the weights
        are returned unchanged.
        """
        alike = likeness(self, target, np.empty(len(self.features)))[self.kinds[first:]]
        alike = alike if counts is None else np.repeat(alike[: len(counts)], counts)
        changed = weights * alike[: len(weights)]
        total = changed.sum()
        return changed / total if total > NOTHING else weights


NOTHING = 1e-200  # a total weight this small counts as none


def no_context() -> Context:
    """Return an empty context, for a kernel that cannot take None."""
    return Context(np.zeros(0, np.int64), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0))


@kernel
def likeness(context: Context, target: int, alike: Floats) -> Floats:
    """Fill `alike`, as (kind,), with each kind's factor for period `target`, and return it.

    A feature that is missing on either side makes no difference.
    """
    target_kind = context.kinds[target]
    for kind in range(len(alike)):
        product = 1.0
        for c in range(len(context.factors)):
            apart = abs(context.features[kind, c] - context.features[target_kind, c])
            if apart > 0:
                width = context.widths[target, c]
                factor = context.factors[c]
                product *= factor if apart >= width else factor ** ((apart / width) ** 2)
        alike[kind] = product
    return alike


def _widths(values: Floats) -> Floats:
    """Return a covariate's width at each period, from its values up to that period.

    Both arrays are (period,). The width is 0 until a third distinct value has been seen.
    """
    has_value = ~np.isnan(values)
    firsts = np.sort(np.flatnonzero(has_value)[np.unique(values[has_value], return_index=True)[1]])
    if len(firsts) < 3:
        return np.zeros(len(values))
    shifted = np.where(has_value, values - values[firsts[0]], 0)
    counts = has_value.cumsum().clip(1)
    variance = (shifted**2).cumsum() / counts - (shifted.cumsum() / counts) ** 2
    return WIDTH * np.sqrt(variance.clip(0)) * (np.arange(len(values)) >= firsts[2])


def _features(series: Series, recipe: Recipe, target: Target) -> tuple[Ints, Floats, Floats]:
    """Return the kinds, features and widths of a `Context`.

    A target of several periods has the seasonal place of its first period, and the sum of their
    covariates.
    """
    rows = len(series) + target.reach
    columns = []
    widths = []
    if recipe.unlike_season < 1:
        for cycle in matched_cycles(recipe.season):
            places = series.periods.places(cycle, rows)
            columns.append(1.0 * places[(np.arange(rows) - target.periods + 1).clip(0)])
            widths.append(np.zeros(rows))
    if recipe.unlike_covariate < 1 and series.covariates is not None:
        chosen = series.covariates.only(recipe.covariate_names)
        table = with_usual_values(chosen, series.periods.places(first_cycle(recipe.season), rows))
        for covariate, is_categorical in zip(
            target.outcomes(table).T, chosen.categorical, strict=True
        ):
            columns.append(covariate)
            widths.append(np.zeros(rows) if is_categorical else _widths(covariate))
    table = np.nan_to_num(np.reshape(columns, (-1, rows)).T, nan=np.inf)
    features, kinds = (
        np.unique(table, axis=0, return_inverse=True) if columns else (table[:1], np.zeros(rows))
    )
    features = np.ascontiguousarray(np.where(np.isinf(features), np.nan, features))
    return kinds.astype(np.int64), features, np.ascontiguousarray(np.reshape(widths, (-1, rows)).T)


def context_of(series: Series, recipe: Recipe, target: Target, memo: Memo) -> Context | None:
    """Return the context that a recipe asks for, or None if it treats all periods alike."""
    by_season = recipe.unlike_season < 1
    by_covariates = recipe.unlike_covariate < 1
    if not (by_season or by_covariates):
        return None
    key = by_season, recipe.season, by_covariates and recipe.covariates, target
    kinds, features, widths = FEATURES.get(memo, lambda: _features(series, recipe, target), key)
    factors = np.full(features.shape[1], recipe.unlike_covariate)
    if by_season:
        factors[: len(matched_cycles(recipe.season))] = recipe.unlike_season
    return Context(kinds, features, widths, factors)

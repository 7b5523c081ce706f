"""Makes one fit of a panel base, from examples that it draws series by series."""

import numpy as np

from tasks.cube.stored_results import StoredResults
from tasks.learn.fit_plan import FitPlan, key_codes
from tasks.prepare.digests import text_digest
from tasks.prepare.named_series import NamedSeries
from wpfmodels import pulse
from wpfmodels.bases.estimators import make_estimator
from wpfmodels.panel.features import ColumnFeatures, rounded
from wpfmodels.panel.learners import Examples, Fit, learn

# A series gives at least this many draws, or none. In a large catalogue, most series give none.
FEWEST_DRAWS = 24
DRAWS_PER_PERIOD = 5  # at most, as further draws would repeat the same information
LONGEST_PAST = 20_000  # the greatest age of an example, in periods
RECENCY = 1.3  # an example's age is the greatest possible, times a uniform draw to this power


def _draw_examples(
    fit_plan: FitPlan, item: NamedSeries, history: ColumnFeatures, fit: int
) -> Examples | None:
    """Draw the examples that one column of an item gives to a fit; None if it gives none.

    The seed comes from the item's name, the column and the fit's date, so that no other series or
    later row affects the random numbers.
    """
    periods_seen = int(np.searchsorted(item.labels, fit_plan.fit_dates[fit], "right"))
    identity = text_digest(f"{item.name} {history.column}")
    random = np.random.default_rng([identity, text_digest(str(fit_plan.fit_dates[fit]))])
    expected_draws = fit_plan.draws[fit] * np.sqrt(periods_seen)
    if periods_seen < 2 or random.random() * FEWEST_DRAWS > expected_draws:
        return None
    count = int(min(max(expected_draws, FEWEST_DRAWS), DRAWS_PER_PERIOD * periods_seen))
    steps = random.choice(fit_plan.steps, count)
    max_age = np.minimum(periods_seen - steps, LONGEST_PAST)
    known = periods_seen - steps - (max_age * random.random(count) ** RECENCY).astype(np.int64)
    known, steps = np.unique(np.column_stack([known, steps])[max_age > 0], axis=0).T
    if not len(known):
        return None
    rows = history.rows(known, steps)
    outcomes = history.values[known + steps - 1]
    kept = (rows.scale > 0) & ~np.isnan(outcomes)
    errors = rounded((outcomes - rows.centre)[kept] / rows.scale[kept])
    codes = key_codes(item, history.column, len(errors))
    series = np.full(len(errors), identity)
    return Examples(rows.features[kept], rows.linear, errors, steps[kept], codes, series)


def make_fit(results: StoredResults, task: tuple[FitPlan, int]) -> Fit:
    """Make one fit. `task` holds the plan, and the index of the fit's date.

    Only the drawn examples are kept in memory, and not the whole panel.
    """
    fit_plan, fit = task
    drawn: dict[tuple[str, int], Examples] = {}
    for row in results.live_rows.tolist():
        pulse.beat()
        item = results.item(row)
        for history in fit_plan.histories(item):
            if (examples := _draw_examples(fit_plan, item, history, fit)) is not None:
                drawn[item.name, history.column] = examples
    if not drawn:
        return Fit()
    features, linear, *others = zip(*(drawn[name] for name in sorted(drawn)), strict=True)
    examples = Examples(np.concatenate(features), linear[0], *map(np.concatenate, others))
    base = fit_plan.base
    estimator = (
        make_estimator(base.regressor, base.options) if base.learner == "regressor" else None
    )
    return learn(examples, base.learner, estimator, base.parts)

"""One fit of a panel base: drawing its examples, series by series, and learning from them."""

import numpy as np

from tasks.learn.digests import text_digest
from tasks.learn.fit_plan import FitPlan, key_codes
from tasks.prepare.dataset import NamedSeries
from tasks.reduce.results import Results
from wpfmodels import pulse
from wpfmodels.bases.estimators import make_estimator
from wpfmodels.panel.features import History, rounded
from wpfmodels.panel.learners import Examples, Fit, learn

FEWEST_DRAWS = 24  # of a series; in a large catalogue most series give none, and some this many
DRAWS_PER_PERIOD = 5  # more would repeat what these say
LONGEST_PAST = 20_000
RECENCY = 1.3  # an example's age is the longest, times a uniform draw to this power


def _examples(fit_plan: FitPlan, item: NamedSeries, history: History, fit: int) -> Examples | None:
    """Draw by the series' name and the fit's date, so that no other series or later row matters."""
    seen = int(np.searchsorted(item.labels, fit_plan.fits[fit], "right"))
    identity = text_digest(f"{item.name} {history.column}")
    random = np.random.default_rng([identity, text_digest(str(fit_plan.fits[fit]))])
    wanted = fit_plan.draws[fit] * np.sqrt(seen)
    if seen < 2 or random.random() * FEWEST_DRAWS > wanted:
        return None
    count = int(min(max(wanted, FEWEST_DRAWS), DRAWS_PER_PERIOD * seen))
    steps = random.choice(fit_plan.steps, count)
    room = np.minimum(seen - steps, LONGEST_PAST)
    known = seen - steps - (room * random.random(count) ** RECENCY).astype(np.int64)
    known, steps = np.unique(np.column_stack([known, steps])[room > 0], axis=0).T
    if not len(known):
        return None
    rows, outcomes = history.rows(known, steps), history.values[known + steps - 1]
    kept = (rows.scale > 0) & ~np.isnan(outcomes)
    errors = rounded((outcomes - rows.centre)[kept] / rows.scale[kept])
    codes, series = key_codes(item, history.column, len(errors)), np.full(len(errors), identity)
    return Examples(rows.features[kept], rows.linear, errors, steps[kept], codes, series)


def fit_at(results: Results, task: tuple[FitPlan, int]) -> Fit:
    """Return the fit at that place among the course's. It keeps only the examples drawn."""
    fit_plan, fit = task
    drawn: dict[tuple[str, int], Examples] = {}
    for row in results.live_rows.tolist():
        pulse.beat()
        item = results.item(row)
        for history in fit_plan.histories(item):
            if (examples := _examples(fit_plan, item, history, fit)) is not None:
                drawn[item.name, history.column] = examples
    if not drawn:
        return Fit()
    features, linear, *others = zip(*(drawn[name] for name in sorted(drawn)), strict=True)
    examples = Examples(np.concatenate(features), linear[0], *map(np.concatenate, others))
    base = fit_plan.base
    estimator = (
        make_estimator(base.regressor, base.options) if base.learner == "regressor" else None
    )
    return learn(examples, base.learner, estimator)

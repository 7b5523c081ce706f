"""What settings are chosen by: each series' own costs, or those of a pool of series."""

import numpy as np

from storage.cubes.layout import Array
from tasks.reduce.choose import criterion, rolling_scores
from tasks.reduce.costs import Costs, all_costs
from tasks.reduce.results import Results
from wpfmodels.arrays import Floats, Ints
from wpfmodels.scoring import Scoring

# A method's and a pool's name to (setting, occasion, horizon), summed over the pool's series.
SharedCriteria = dict[tuple[str, str], Floats]


def with_hindsight(scoring: Scoring, costs: Costs) -> Floats:
    """(series, setting, horizon): each fixed setting's criterion over the test."""
    tested = np.moveaxis(costs.values[:, :, costs.tested], -1, 0)
    return np.stack([criterion(scoring, own, costs.used) for own in tested], axis=-1)


def own_scores(results: Results, costs: Costs, now: Ints) -> Floats:
    """(series, setting, occasion, horizon), with `now` periods known on each occasion.

    Unless tuning is ex post, they use only the costs that are final by then.
    """
    scoring, schedule, tuning = results.sweep.scoring, costs.cohort.schedule, results.sweep.tuning
    if tuning == "ex_post":
        return with_hindsight(scoring, costs)[:, :, None]
    if tuning == "holdout":
        ends, which = np.unique(np.minimum(now, schedule.holdout_end), return_inverse=True)
        delays = [target.delay for target in scoring.targets]
        final = (costs.known[:, None] + delays <= end for end in ends)
        scores = [criterion(scoring, costs.values[:, :, own], costs.used) for own in final]
        return np.stack(scores, axis=-1)[:, :, which, None]
    each = []
    for h, target in enumerate(scoring.targets):
        realised = np.searchsorted(costs.known, now - target.delay, "right")
        own = costs.values[..., h]
        each.append(rolling_scores(scoring, own, costs.used, realised, schedule.window))
    return each[0][..., None] if len(each) == 1 else np.stack(each, axis=-1)


def pool_occasions(results: Results) -> Array:
    """The labels at which any series chooses. Ex post there is one, whichever it is."""
    if results.sweep.tuning == "holdout":
        return results.span.holdout_ends
    return results.span.origins[: 1 if results.sweep.tuning == "ex_post" else None]


def shared_scores(results: Results, rows: Ints) -> SharedCriteria:
    """These series' part of their pools' criteria.

    A setting that a series lacks counts there as its worst. Under backtest.tune_by, errors count
    against the mean over the series' settings, so that large series do not decide alone.
    """
    sweep, pools, occasions, found = (
        results.sweep,
        results.pools,
        pool_occasions(results),
        SharedCriteria(),
    )
    for method in (m for m in sweep.methods if np.prod(m.shape) > 1) if pools else ():
        for costs in all_costs(results, method, rows):
            now = np.searchsorted(costs.cohort.labels, occasions, "right")
            scores = own_scores(results, costs, now)
            there = np.isfinite(scores) & costs.used[..., None, None]
            scores = np.where(there, scores, np.where(there, scores, -np.inf).max(1, keepdims=True))
            if sweep.scoring.is_error and sweep.backtest.tune_by != "series":
                scores /= np.abs(scores).mean(axis=1, keepdims=True).clip(1e-300)
            for row, own in zip(costs.cohort.rows.tolist(), scores, strict=True):
                key = method.name, pools[row]
                found[key] = found.get(key, 0) + own
    return found


def merge_criteria(total: SharedCriteria, part: SharedCriteria) -> SharedCriteria:
    for key, scores in part.items():
        total[key] = total.get(key, 0) + scores
    return total

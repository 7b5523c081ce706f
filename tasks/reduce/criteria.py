"""Computes the criteria by which settings are chosen.

A series is tuned on its own costs, or else shares criteria with the others in its sharing group. An
occasion is a moment at which a setting is chosen.
"""

import json

import numpy as np

from storage.cubes.layout import Array, split_at_multiples
from tasks.cube.mapper import Mapper, map_in_process
from tasks.reduce.choose import criterion, rolling_scores
from tasks.reduce.costs import Costs, all_costs
from tasks.reduce.pull import BoundedSum
from tasks.reduce.results import Results
from wpfmodels.arrays import Floats, Ints

CRITERIA = "criteria"  # their name among the stored results of tuning
# Maps the names of a method and a sharing group to the sum of the criteria of the group's series,
# as (setting, occasion, horizon).
SharedCriteria = dict[tuple[str, str], Floats]
PartialCriteria = dict[tuple[str, str], BoundedSum]  # the same, over some of the series


def with_hindsight(results: Results, costs: Costs) -> Floats:
    """Return each fixed setting's criterion over the test, as (series, setting, horizon).

    Only the origins within `results.dates` count.
    """
    scoring, within = results.sweep.scoring, results.between(costs.labels, *results.dates)
    tested = np.moveaxis(costs.values[:, :, costs.tested & within], -1, 0)
    return np.stack([criterion(scoring, at_horizon, costs.used) for at_horizon in tested], axis=-1)


def series_criteria(results: Results, costs: Costs, known: Ints) -> Floats:
    """Return each series' criteria from its costs alone, as (series, setting, occasion, horizon).

    `known` is the number of periods known on each occasion. Unless tuning is ex post, only the
    costs that are final by then are used.
    """
    scoring, tuning = results.sweep.scoring, results.sweep.tuning
    schedule = costs.cohort.schedule
    if tuning == "ex_post":
        return with_hindsight(results, costs)[:, :, None]
    if tuning == "holdout":
        ends, which = np.unique(np.minimum(known, schedule.holdout_end), return_inverse=True)
        delays = [target.delay for target in scoring.targets]
        final = (costs.known[:, None] + delays <= end for end in ends)
        scores = [criterion(scoring, costs.values[:, :, mask], costs.used) for mask in final]
        return np.stack(scores, axis=-1)[:, :, which, None]
    by_horizon = []
    for h, target in enumerate(scoring.targets):
        realised = np.searchsorted(costs.known, known - target.delay, "right")
        at_horizon = costs.values[..., h]
        by_horizon.append(
            rolling_scores(scoring, at_horizon, costs.used, realised, schedule.window)
        )
    return by_horizon[0][..., None] if len(by_horizon) == 1 else np.stack(by_horizon, axis=-1)


def shared_occasions(results: Results) -> Array:
    """Return the labels at which any series chooses a setting. Ex post, any one label serves."""
    if results.sweep.tuning == "holdout":
        return results.span.holdout_ends
    if results.sweep.tuning == "ex_post":
        return results.span.origins[:1]
    return results.span.origins


def _sum_shared_criteria(results: Results, rows: Ints) -> PartialCriteria:
    """Return the part of the shared criteria that these series contribute.

    A setting that a series lacks counts as that series' worst. Under backtest.tune_by, errors are
    divided by their mean over the series' settings, so that large series do not decide alone.
    """
    sweep = results.sweep
    sharing_groups = results.sharing_groups
    occasions = shared_occasions(results)
    sums = PartialCriteria()
    for method in (m for m in sweep.methods if np.prod(m.shape) > 1):
        for costs in all_costs(results, method, rows):
            known = np.searchsorted(costs.cohort.labels, occasions, "right")
            scores = series_criteria(results, costs, known)
            has_score = np.isfinite(scores) & costs.used[..., None, None]
            worst = np.where(has_score, scores, -np.inf).max(1, keepdims=True)
            scores = np.where(has_score, scores, worst)
            if sweep.scoring.is_error and sweep.backtest.tune_by != "series":
                scores /= np.abs(scores).mean(axis=1, keepdims=True).clip(1e-300)
            places_by_group: dict[str, list[int]] = {}
            for place, row in enumerate(costs.cohort.rows.tolist()):
                places_by_group.setdefault(sharing_groups[row], []).append(place)
            for group, places in places_by_group.items():
                part = BoundedSum.of(scores[places], sweep.backtest.max_pull)
                _add_to(sums, (method.name, group), part)
    return sums


def _add_to(sums: PartialCriteria, key: tuple[str, str], part: BoundedSum) -> None:
    sums[key] = sums[key] + part if key in sums else part


def shared_criteria(
    results: Results, mapper: Mapper = map_in_process, to_compare: bool = False
) -> SharedCriteria:
    """Return the criteria of the series that are tuned together; empty if each is tuned alone.

    A decision is the same whichever series are asked for. But `to_compare` methods ex post is to
    take each at its best on the series compared, so then no other series has a say.
    """
    if not results.sharing_groups:
        return {}
    rows = results.sharing_criteria_with(results.rows)
    if to_compare and results.sweep.tuning == "ex_post" and len(results.rows) < len(rows):
        rows = results.rows
    elif stored := results.stored_tuned(CRITERIA):
        return {tuple(json.loads(key)): scores for key, scores in stored.items()}
    parts = split_at_multiples(rows, results.portion_size)
    sums = PartialCriteria()
    for part in mapper(_sum_shared_criteria, results, parts):
        for key, scores in part.items():
            _add_to(sums, key, scores)
    return {key: scores.total() for key, scores in sums.items()}


def store_shared_criteria(results: Results, mapper: Mapper) -> None:
    """Work out the shared criteria of all the cube's series, and store them."""
    if criteria := shared_criteria(results, mapper):
        results.store_tuned(CRITERIA, {json.dumps(key): criteria[key] for key in criteria})

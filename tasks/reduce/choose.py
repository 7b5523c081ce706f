"""Chooses a setting by its costs. Ties go to the first setting in the grid."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.scoring import Scoring
from wpfmodels.stats.rolling import rolling_means

TIE = 1e-9  # closer scores differ by rounding, which depends on warm starts
WORKING_NUMBERS = 2_000_000  # about the most numbers that are copied out of windows at once


def _on_shared(scoring: Scoring, costs: Floats, used: Bools) -> Floats:
    """Score each setting of `costs` (setting, origin) on the origins that all settings have.

    A setting with at most half as many costs as the fullest scores infinity, so that it does not
    shrink the others' sample. If the rest share no origin, each is scored on all the costs it has.
    """
    has_cost = ~np.isnan(costs) & used[:, None]
    counts = has_cost.sum(axis=1)
    if not counts.any():
        return np.zeros(len(costs))
    kept = 2 * counts > counts.max()
    shared, scores = has_cost[kept].all(axis=0), np.full(len(costs), np.inf)
    if shared.any():
        scores[kept] = scoring.losses(costs[kept][:, shared]).mean(axis=1)
    else:
        scores[kept] = [
            scoring.losses(setting_costs[~np.isnan(setting_costs)]).mean()
            for setting_costs in costs[kept]
        ]
    return scores


def criterion(scoring: Scoring, costs: Floats, used: Bools) -> Floats:
    """Return the mean loss that tuning minimises, as (series, setting).

    `costs` is (series, setting, origin), and `used` (series, setting) marks the settings that each
    series uses. Only the origins that a series' settings share count.
    """
    costs = costs[..., ~np.isnan(costs).all(axis=(0, 1))]
    if costs.shape[-1] == 0:
        return np.zeros(costs.shape[:-1])
    scores = scoring.losses(costs).mean(axis=-1)
    for s in np.flatnonzero((np.isnan(scores) & used).any(axis=1)):
        scores[s] = _on_shared(scoring, costs[s], used[s])
    return scores


def _first_best(scores: Floats, allowed: Bools) -> Ints:
    """Return the first allowed setting that ties for the lowest of (..., setting, occasion)."""
    scores = scores if allowed.all() else np.where(allowed, scores, np.inf)
    best = scores.min(axis=-2, keepdims=True)
    return np.asarray(((scores <= best + TIE * np.abs(best)) & allowed).argmax(axis=-2))


def best(scores: Floats, used: Bools, shape: dict[str, int], phases: list[list[str]]) -> Ints:
    """Return the best setting on each occasion, as (..., occasion).

    `scores` is (..., setting, occasion), and `used` is (..., setting). `shape` gives the number of
    values of each key. With `phases`, the keys are tuned one phase at a time, while those of later
    phases stay at their first value. A key that is in no phase joins the first.
    """
    phases = [swept for phase in phases if (swept := [key for key in shape if key in phase])]
    if not phases:
        return _first_best(scores, used[..., None])
    phases[0] += [key for key in shape if not any(key in phase for phase in phases)]
    places = np.indices(tuple(shape.values())).reshape(len(shape), -1)
    choice = used.argmax(axis=-1)[..., None]
    for phase in phases:
        free = np.array([[key in phase] for key in shape])
        held = np.ravel_multi_index(tuple(places * ~free), tuple(shape.values()))
        choice = _first_best(
            scores, used[..., None] & (held[:, None] == held[choice][..., None, :])
        )
    return choice


def with_neighbours(scores: Floats, values: list[float]) -> Floats:
    """Return the scores, each averaged with those of the next value up and the next value down.

    `scores` is (series, setting, ...), and the grid's last key has these `values`. A score counts
    twice as much as a neighbour's. So among values that nearly tie, the middle one is chosen.
    """
    ranks = np.argsort(np.argsort(values))
    weights = np.maximum(2 - np.abs(ranks[:, None] - ranks), 0)
    by_value = scores.reshape(len(scores), -1, len(values), *scores.shape[2:])
    averaged = [
        np.average(by_value[:, :, row > 0], axis=2, weights=row[row > 0]) for row in weights
    ]
    return np.stack(averaged, axis=2).reshape(scores.shape)


def _window_means(costs: Floats, realised: Ints, window: int) -> Floats:
    """Return the `rolling_means` of costs that are (..., origin), as (..., occasion)."""
    lines = np.require(costs, float, ["C", "W"]).reshape(
        math.prod(costs.shape[:-1]), costs.shape[-1]
    )
    return rolling_means(lines, np.array(realised), window).reshape(
        *costs.shape[:-1], len(realised)
    )


def _window_scores(scoring: Scoring, costs: Floats, realised: Ints, window: int) -> Floats:
    """Return (series, setting, occasion) window by window, as a loss with a CVaR requires."""
    scores = np.zeros((*costs.shape[:2], len(realised)))
    for k in np.flatnonzero((realised < window) & (realised > 0)):
        scores[..., k] = scoring.losses(costs[..., : realised[k]]).mean(axis=-1)
    full = np.flatnonzero(realised >= window)
    if len(full):
        windows = sliding_window_view(costs, window, axis=-1)
        step = max(WORKING_NUMBERS // (scores[..., 0].size * window), 1)
        for part in np.split(full, range(step, len(full), step)):
            scores[..., part] = scoring.losses(windows[:, :, realised[part] - window]).mean(axis=-1)
    return scores


def rolling_scores(
    scoring: Scoring, costs: Floats, used: Bools, realised: Ints, window: int
) -> Floats:
    """Return the criterion over a rolling window, as (series, setting, occasion).

    `costs` is (series, setting, origin), and `used` is (series, setting). `realised` (occasion,)
    counts the costs that are final on each occasion, of which the last `window` are scored.
    """
    window = max(min(window, costs.shape[-1]), 1)
    if scoring.risk_aversion:
        scores = _window_scores(scoring, costs, realised, window)
    else:
        scored = ~np.isnan(costs).all(axis=1, keepdims=True)  # by any setting
        scores = _window_means(np.where(scored, costs, 0.0), realised, window)
        if not scored.all():
            scores /= _window_means(scored.astype(float), realised, window).clip(1e-300)
    for s, k in np.argwhere((np.isnan(scores) & used[..., None]).any(axis=1)):
        latest = costs[s, :, max(realised[k] - window, 0) : realised[k]]
        scores[s, :, k] = _on_shared(scoring, latest, used[s])
    return scores

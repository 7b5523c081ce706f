"""Choosing a point of the grid from costs. Ties go to the first in the grid."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.scoring import Scoring

TIE = 1e-9  # closer scores differ by rounding, which depends on warm starts
WORKING_NUMBERS = 2_000_000


def criterion(scoring: Scoring, costs: Floats) -> Floats:
    """The score that tuning minimises, along the last axis; inf where a cost is missing."""
    if costs.shape[-1] == 0:
        return np.zeros(costs.shape[:-1])
    scores = scoring.losses(costs).mean(axis=-1)
    return np.where(np.isnan(scores), np.inf, scores)


def _first_best(scores: Floats, allowed: Bools) -> Ints:
    scores = np.where(allowed, scores, np.inf)
    best = scores.min(axis=0)
    return np.asarray(((scores <= best + TIE * np.abs(best)) & allowed).argmax(axis=0))


def best(scores: Floats, used: Bools, shape: dict[str, int], phases: list[list[str]]) -> Ints:
    """The best setting in each column of (setting, occasion).

    With phases, each frees its keys in turn, while later ones wait at their first value.
    """
    allowed = np.broadcast_to(used[:, None], scores.shape)
    phases = [own for phase in phases if (own := [key for key in shape if key in phase])]
    if not phases:
        return _first_best(scores, allowed)
    phases[0] += [key for key in shape if not any(key in phase for phase in phases)]
    places = np.indices(tuple(shape.values())).reshape(len(shape), -1)
    choice = np.full(scores.shape[1], used.argmax())
    for phase in phases:
        held = places[[key not in phase for key in shape]]
        choice = _first_best(
            scores, allowed & (held[:, :, None] == held[:, None, choice]).all(axis=0)
        )
    return choice


def rolling_scores(scoring: Scoring, costs: Floats, realised: Ints, window: int) -> Floats:
    """(setting, occasion): the criterion over the latest of the costs realised on each occasion."""
    scores = np.empty((len(costs), len(realised)))
    for k in np.flatnonzero(realised < window):
        scores[:, k] = criterion(scoring, costs[:, : realised[k]])
    full = np.flatnonzero(realised >= window)
    if len(full):
        windows = sliding_window_view(costs, window, axis=1)
        step = max(WORKING_NUMBERS // (len(costs) * window), 1)
        for part in np.split(full, range(step, len(full), step)):
            scores[:, part] = criterion(scoring, windows[:, realised[part] - window])
    return scores

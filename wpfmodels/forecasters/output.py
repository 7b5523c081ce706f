"""From a forecaster's stored output to the centre, spread and quantiles of a problem's targets."""

from collections.abc import Sequence

import numpy as np

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.forecasters.base import LEVELS
from wpfmodels.premade import PremadeForecasts
from wpfmodels.targets import Target

MEDIAN = len(LEVELS) // 2


def between_levels(quantiles: Floats, given: Floats, wanted: Floats) -> Floats:
    """Return quantiles at the `wanted` levels, from those at the `given` ones on the last axis.

    They are linear in a level's normal score, and go on so beyond the outer levels.
    """
    from scipy.special import ndtri

    scores, places = ndtri(given), ndtri(wanted)
    below = (np.searchsorted(scores, places, "right") - 1).clip(0, len(given) - 2)
    share = (places - scores[below]) / (scores[below + 1] - scores[below])
    low, high = quantiles[..., below], quantiles[..., below + 1]
    return np.asarray(low + share * (high - low))


def _mean(quantiles: Floats) -> Floats:
    """Return the mean of distributions, given their quantiles at LEVELS on the last axis."""
    edges = np.concatenate([[0], (LEVELS[1:] + LEVELS[:-1]) / 2, [1]])
    return np.asarray(quantiles @ np.diff(edges))


def own_statistics(quantiles: Floats, levels: Floats) -> Floats:
    """Return (origin, target, statistic, column): the quantiles at `levels`, and then the mean."""
    parts = between_levels(quantiles, LEVELS, levels), _mean(quantiles)[..., None]
    return np.concatenate(parts, axis=-1).swapaxes(2, 3)


def _of_sum(quantiles: Floats) -> Floats:
    """Return the quantiles of the sum over axis 1, as if its steps were independent."""
    means = _mean(quantiles)[..., None]
    squares = (np.sign(quantiles - means) * (quantiles - means) ** 2).sum(axis=1, keepdims=True)
    return np.asarray(means.sum(axis=1, keepdims=True) + np.sign(squares) * np.abs(squares) ** 0.5)


def premade_from(
    known: Ints, teaches: Bools, output: Floats, targets: Sequence[Target], failure: str
) -> PremadeForecasts:
    """Return the forecasts of the targets, from output as (origin, step, column, level).

    The output of points has one level. A target may be a sum only if it is the only target.
    """
    steps = np.array([step for target in targets for step in target.steps]) - 1
    output, is_sum = output[:, steps], targets[0].periods > 1
    if output.shape[-1] == 1:
        points = output[..., 0].sum(axis=1, keepdims=True) if is_sum else output[..., 0]
        return PremadeForecasts(known, teaches, points, failure=failure)
    quantiles = _of_sum(output) if is_sum else output
    # A standard deviation, were the distribution normal. The outer levels serve a slow mover.
    inner, outer = (quantiles[..., -1 - k] - quantiles[..., k] for k in (2, 0))
    spread = np.maximum(inner / 2.563, outer / 4.653)
    centre = quantiles[..., MEDIAN]
    return PremadeForecasts(known, teaches, centre, spread, quantiles=quantiles, failure=failure)

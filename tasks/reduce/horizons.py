"""Averages an origin's costs at several horizons into one loss.

The latest origins lack their far horizons, so a plain mean of the costs would favour the near ones.
Arrays end in (origin, horizon), and `counted` marks the costs that count.

A method's score is the mean of its scores at the horizons. The latest origins do not yet have costs
at their far horizons, so a plain mean over each origin's horizons would be biased. Instead, we take
the difference between each of the origin's costs and the mean cost at that horizon. We divide each
difference by the number of horizons, and by the share of origins that have that horizon. The loss
that is tested at the origin is the method's score plus the sum of these terms.

The overlap k is the longest horizon divided by `backtest.step`. Where a panel's series have
different origins, k counts the origins of all series that fall within the longest horizon. Series
that have no cost yet are left out, and counted.
"""

import numpy as np

from wpfmodels.arrays import Bools, Floats


def _ratio(totals: Floats, counts: Floats) -> Floats:
    return np.asarray(totals / np.where(counts > 0, counts, np.nan))


def horizon_means(costs: Floats, counted: Bools) -> Floats:
    """Return (..., horizon): the mean over the origins, and NaN where none counts."""
    return _ratio(np.where(counted, costs, 0).sum(axis=-2), counted.sum(axis=-2))


def mean_ignoring_nan(values: Floats) -> Floats:
    """Return the mean along the last axis of what is not NaN, and NaN where all is."""
    return _ratio(np.nansum(values, axis=-1), (~np.isnan(values)).sum(axis=-1))


def averaged_costs(costs: Floats, counted: Bools) -> Floats:
    """Return costs as (..., origin) whose mean equals the mean of the horizons' means.

    Each cost is divided by the number of horizons, and by the share of origins that have a cost at
    its horizon. An origin at which no cost counts is NaN.
    """
    per_horizon, used = counted.sum(axis=-2), counted.any(axis=-1)
    horizons = (per_horizon > 0).sum(axis=-1, keepdims=True)
    weights = used.sum(axis=-1, keepdims=True) / (horizons * per_horizon).clip(1)
    return np.where(used, (np.where(counted, costs, 0) @ weights[..., None])[..., 0], np.nan)


def averaged_losses(costs: Floats, counted: Bools) -> Floats:
    """Return the losses to test, as (..., origin). They have the same mean as `averaged_costs`.

    Only the departures from each horizon's mean are weighted. Otherwise the latest origins would
    look cheap, and a test would take that for noise.
    """
    means = horizon_means(costs, counted)
    return (
        averaged_costs(costs - means[..., None, :], counted) + mean_ignoring_nan(means)[..., None]
    )

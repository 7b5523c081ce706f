"""Works out the trades, costs and wealth of holding one portfolio after another."""

import numpy as np

from wpfmodels.arrays import Bools, Floats
from wpfmodels.series import Series

LARGEST_TYPICAL_RETURN = 0.4  # even yearly returns of single stocks are smaller
NOT_SHARES = (
    "The values do not look like returns as fractions; if they are in percent, set data.scale = "
    '0.01, and if they are prices, data.transform = "return".'
)


def are_shares(series: Series) -> bool:
    """Return whether the values can be shares by which wealth grows, unlike percent or prices."""
    if series.units.prepared_are == "changes" or series.units.transform in ("log", "boxcox"):
        return False
    if series.units.takes_changes:
        return True
    returns = series.returns[np.abs(series.returns) > 0]
    return not len(returns) or bool(
        returns.min() >= -1 and np.median(np.abs(returns)) < LARGEST_TYPICAL_RETURN
    )


def drifted_holdings(targets: Floats, returns: Floats, resets: Bools) -> Floats:
    """Return the holdings as (path, origin, asset), where only some origins reset them.

    At the others they have drifted with the `returns` (origin, asset) that followed the origin
    before. A path that holds nothing yet buys its target at once.
    """
    holdings = targets.copy()
    growth = (1 + np.nan_to_num(returns)).clip(0)
    for origin in (np.flatnonzero(~resets[1:]) + 1).tolist():
        grown = holdings[:, origin - 1] * growth[origin - 1]
        drifted = grown / grown.sum(axis=-1, keepdims=True).clip(1e-300)
        holdings[:, origin] = np.where(np.isnan(drifted), targets[:, origin], drifted)
    return holdings


def turnover(holdings: Floats, returns: Floats) -> Floats:
    """Return the share of wealth that is bought plus the share that is sold, as (..., origin).

    `holdings` is (..., origin, asset), and `returns` is (origin, asset). Each portfolio drifts with
    the returns that followed it. The first portfolio is no trade, nor is one that follows a missing
    decision. A period without any return has no cost, so a trade before it counts in the next
    period.
    """
    grown = holdings[..., :-1, :] * (1 + np.nan_to_num(returns[..., :-1, :])).clip(0)
    drifted = grown / grown.sum(axis=-1, keepdims=True).clip(1e-300)
    traded = np.zeros(holdings.shape[:-1])
    traded[..., 1:] = np.abs(holdings[..., 1:, :] - drifted).sum(axis=-1)
    traded = np.nan_to_num(traded)
    for origin in np.flatnonzero(np.isnan(returns[:-1]).all(axis=1)).tolist():
        traded[..., origin + 1] += traded[..., origin]
        traded[..., origin] = 0.0
    return traded


def net_losses(losses: Floats, traded: Floats, rate: float) -> Floats:
    """Return the losses after paying `rate` of what is traded, before each period starts."""
    return losses + rate * traded * (1 - losses)


def wealth(losses: Floats) -> Floats:
    """Return the wealth after each period along the last axis, from a start of 1. Ruin is final."""
    return np.cumprod((1 - losses).clip(0), axis=-1)


def largest_drawdown(path: Floats) -> Floats:
    """Return the deepest fall in wealth along the last axis, as a share of the peak before it.

    The starting wealth of 1 counts as a peak.
    """
    return np.asarray((1 - path / np.maximum.accumulate(path, axis=-1).clip(1)).max(axis=-1))

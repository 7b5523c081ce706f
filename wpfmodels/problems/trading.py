"""What follows from holding one portfolio after another."""

import numpy as np

from wpfmodels.arrays import Floats


def turnover(holdings: Floats, returns: Floats) -> Floats:
    """The share of wealth bought plus that sold at each origin, from (..., origin, asset).

    Each portfolio drifts with the returns that followed it. The first is no trade, nor is one
    that follows a missing decision.
    """
    grown = holdings[..., :-1, :] * (1 + np.nan_to_num(returns[..., :-1, :])).clip(0)
    drifted = grown / grown.sum(axis=-1, keepdims=True).clip(1e-300)
    traded = np.zeros(holdings.shape[:-1])
    traded[..., 1:] = np.abs(holdings[..., 1:, :] - drifted).sum(axis=-1)
    return np.nan_to_num(traded)


def net_losses(losses: Floats, traded: Floats, rate: float) -> Floats:
    """With `rate` of what is traded paid before the period starts."""
    return losses + rate * traded * (1 - losses)


def wealth(losses: Floats) -> Floats:
    """From 1, after each period along the last axis. Ruin lasts."""
    return np.cumprod((1 - losses).clip(0), axis=-1)


def largest_drawdown(path: Floats) -> Floats:
    """The deepest fall from a peak, as a share of it; the start at 1 counts as one."""
    return np.asarray((1 - path / np.maximum.accumulate(path, axis=-1).clip(1)).max(axis=-1))

"""Kernels that place orders, and carry stock and deliveries from one period to the next.

An order placed when n periods are known is on the shelf at the start of period n + lead, counting
from 1. No other order arrives for `review` periods, so it must meet the demand of all of them.
"""

from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import kernel, passing_signals, summing_kernel

# The probabilities at which a cell stores each coming period's demand.
LEVELS = np.array([0.001, 0.02, *np.arange(1, 10) / 10, 0.95, 0.98, 0.995, 0.9995])
ROUNDING = 1e-9  # of a pack; a need that passes a whole number of packs by less does not count


class CellContent(IntEnum):
    """What a method's cells hold."""

    DEMAND = 0  # quantiles of each coming period's demand
    ORDER_UP_TO = 1  # the level to which stock on hand and on order is raised
    ORDER = 2  # the order itself


class Terms(NamedTuple):
    """How one item is supplied. `least` is its smallest order, in whole packs."""

    lead: int
    review: int
    pack: float
    least: int
    backorders: bool


class Draws(NamedTuple):
    """A probability for each (period ahead, path) of simulated demand.

    Each probability lies the fraction `share` of the way from LEVELS[below] to the next level.
    """

    below: Ints
    share: Floats


@cache
def stratified_draws(periods: int, paths: int) -> Draws:
    """Return paths on which each period's probabilities are evenly spread, in a seeded order."""
    even = np.interp((np.arange(paths) + 0.5) / paths, LEVELS, np.arange(len(LEVELS)))
    places = np.array([np.random.default_rng(k).permutation(even) for k in range(periods)])
    below = np.minimum(places.astype(np.int64), len(LEVELS) - 2)
    return Draws(below, places - below)


@kernel
def needs_on_paths(
    quantiles: Floats, on_hand: float, due: Floats, terms: Terms, draws: Draws
) -> Floats:
    """Return the least order that would meet all demand until the next order arrives, as (path,).

    `quantiles` is (period ahead, level), and `due` has what arrives at the start of each period.
    `stock` leaves out the new order. Before that arrives, lost sales keep the stock at 0 or more;
    afterwards its deepest shortfall is the need.
    """
    count = draws.below.shape[1]
    stock, needs = np.full(count, on_hand), np.zeros(count)
    for j in range(terms.lead + terms.review - 1):
        has_arrived = j >= terms.lead - 1
        floor = -np.inf if has_arrived or terms.backorders else 0.0
        for i in range(count):
            low, high = quantiles[j, draws.below[j, i]], quantiles[j, draws.below[j, i] + 1]
            demand = max(low + draws.share[j, i] * (high - low), 0.0)
            stock[i] = max(stock[i] + due[j] - demand, floor)
            if has_arrived:
                needs[i] = max(needs[i], -stock[i])
    return needs


@summing_kernel
def _is_worth_it(needs: Floats, low: float, high: float, level: float) -> bool:
    """Return whether the units from `low` to `high` are needed more often than 1 - level."""
    used = 0.0
    for i in range(len(needs)):
        used += min(max(needs[i] - low, 0.0), high - low)
    return used > (1 - level + ROUNDING) * (high - low) * len(needs)


@kernel
def best_order(needs: Floats, level: float, pack: float, least: int) -> float:
    """Return the order in whole packs that has the least pinball loss against the needs."""
    # Bisect: each pack up to number `worth` pays for itself, and number `too_many` does not.
    worth, too_many = 0, int(needs.max() / pack) + 2
    while too_many - worth > 1:
        middle = (worth + too_many) // 2
        if _is_worth_it(needs, (middle - 1) * pack, middle * pack, level):
            worth = middle
        else:
            too_many = middle
    if 0 < worth < least:
        worth = least if _is_worth_it(needs, 0.0, least * pack, level) else 0
    return worth * pack


@kernel
def order_up_to(target: float, position: float, terms: Terms) -> float:
    """Return the order that raises `position` to `target`, to the nearest whole pack.

    If less than half of the least order is lacking, order nothing.
    """
    packs = (target - position) / terms.pack
    if packs + ROUNDING < terms.least / 2:
        return 0.0
    return max(np.floor(packs + 0.5 + ROUNDING), terms.least) * terms.pack


@passing_signals
@kernel
def carry_stock(
    content: int,
    cells: Floats,
    levels: Floats,
    origins: Ints,
    demands: Floats,
    start_stock: float,
    terms: Terms,
    draws: Draws,
) -> tuple[Floats, Floats, Floats]:
    """Return the orders as (origin,), then each period's closing stock and unmet demand.

    `cells` is (origin, period ahead, level); a rule's one number is at [origin, 0, 0], and where
    it is NaN nothing is ordered. `levels` is the service level at each origin. A period whose
    demand is NaN sells nothing. Back orders make the stock negative.
    """
    periods, window = len(demands), terms.lead + terms.review - 1
    orders, arrivals = np.zeros(len(origins)), np.zeros(periods + window)
    closing, unmet = np.full(periods, np.nan), np.full(periods, np.nan)
    stock, k = start_stock, 0
    for known in range(origins[0], periods + 1):
        if k < len(origins) and origins[k] == known:
            due, number = arrivals[known : known + window], cells[k, 0, 0]
            if np.isnan(number):
                orders[k] = 0.0
            elif content == CellContent.DEMAND:
                needs = needs_on_paths(cells[k], stock, due, terms, draws)
                orders[k] = best_order(needs, levels[k], terms.pack, terms.least)
            elif content == CellContent.ORDER_UP_TO:
                orders[k] = order_up_to(number, stock + due.sum(), terms)
            else:
                orders[k] = max(number, 0.0)
            arrivals[known + terms.lead - 1] += orders[k]
            k += 1
        if known < periods:
            stock += arrivals[known]
            demand = demands[known] if demands[known] > 0 else 0.0
            unmet[known] = max(demand - max(stock, 0.0), 0.0)
            stock -= demand if terms.backorders else demand - unmet[known]
            closing[known] = stock
    return orders, closing, unmet

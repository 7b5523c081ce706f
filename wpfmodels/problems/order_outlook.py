"""One order of the inventory problem: what it is made of, and how it fares under some demand."""

import numpy as np

from wpfmodels.arrays import Floats
from wpfmodels.base import Variables
from wpfmodels.problems.inventory import Inventory
from wpfmodels.problems.stock import needs_on_paths


def stock_of(problem: Inventory, cell: Variables) -> tuple[float, Floats]:
    """Return what is on hand, and what is due in each period until the order has been used."""
    window = problem.lead_time + problem.review - 1
    due = np.append(cell.get("due", []), np.zeros(window))[:window]
    return float(cell.get("on_hand", 0.0)), due


def demand_paths(problem: Inventory, cell: Variables) -> Floats:
    """Return the simulated demand that a cell's order is worked out from, as (path, period)."""
    below, share = problem.draws
    quantiles = cell["demand"][: len(below), :, 0]
    low, high = (np.take_along_axis(quantiles, places, axis=1) for places in (below, below + 1))
    return np.asarray((low + share * (high - low)).clip(0).T)


def order_parts(
    problem: Inventory, cell: Variables, order: float, cover: float
) -> dict[str, float]:
    """Split an order into expected_demand + safety_stock - on_hand - due + rounding.

    A rule of thumb has no forecast. It orders up to `cover` periods of average demand.
    """
    on_hand, due = stock_of(problem, cell)
    position = on_hand + due.sum()
    if "demand" in cell:
        expected = demand_paths(problem, cell).sum(axis=1).mean()
        terms = problem.terms._replace(backorders=problem.backorders or "on_hand" not in cell)
        quantiles = np.array(cell["demand"][..., 0], float, order="C")
        needs = needs_on_paths(quantiles, on_hand, due, terms, problem.draws)
        level = problem.item_levels(cell["service_level"])
        unrounded = np.quantile(needs, level, method="inverted_cdf")
    else:
        expected = cell["order_up_to"][0] * len(due) / cover
        unrounded = np.maximum(cell["order_up_to"][0] - position, 0.0)
    parts = {
        "on_hand": on_hand,
        "due": due.sum(),
        "expected_demand": expected,
        "safety_stock": unrounded + position - expected,
        "rounding": order - unrounded,
    }
    return {name: float(amount) for name, amount in parts.items()}


def service_of(problem: Inventory, cell: Variables, order: float, demands: Floats) -> Floats:
    """Return the cost, the demand met, all demand, the stock held and the periods, as (5,).

    Each is a sum over the periods that the order serves, averaged over the (path, period) demands.
    A period whose demand is NaN sells nothing, and does not count. If the cell has no "on_hand",
    the order is a level to which the stock on hand and on order has been raised.
    """
    on_hand, due = stock_of(problem, cell)
    due[problem.lead_time - 1 if "on_hand" in cell else 0] += order
    stock, sums = np.full(len(demands), on_hand), np.zeros((5, len(demands)))
    for period, arrives in enumerate(due):
        wanted, stock = np.nan_to_num(demands[:, period]).clip(0), stock + arrives
        met = np.minimum(wanted, stock.clip(0))
        stock = stock - (wanted if problem.backorders else met)
        if period >= problem.lead_time - 1:
            short = (-stock).clip(0) if problem.backorders else wanted - met
            cost = problem.holding * stock.clip(0) + problem.shortage * short
            figures = np.array([cost, met, wanted, stock.clip(0), np.ones(len(cost))])
            sums += figures * ~np.isnan(demands[:, period])
    return np.asarray(sums.mean(axis=1))

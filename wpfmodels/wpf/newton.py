"""Takes one Newton step towards the best flow on the current forest."""

from typing import NamedTuple

import numpy as np

from wpfmodels.arrays import Floats
from wpfmodels.jit import lean_kernel
from wpfmodels.wpf import laplacian
from wpfmodels.wpf.forest import HI, LO, ROOT, Forest, node_count
from wpfmodels.wpf.laplacian import Laplacian

ROUNDING = 1e-15  # a flow counts as negative only below minus this


class NewtonTarget(NamedTuple):
    """The masses and flows that a full Newton step would lead to.

    `mass` is (observation,), and the other arrays are (node,).
    """

    mass: Floats
    flow: Floats
    trial: Floats  # scratch for a leap, as is `factor`
    factor: Floats


def empty_target(n: int) -> NewtonTarget:
    """Return a target with room for n observations."""
    return NewtonTarget(np.zeros(n), *np.zeros((3, 2 * n + 2)))


@lean_kernel
def shift_trees(forest: Forest, graph: Laplacian, trees: int) -> bool:
    """Shift each tree's potentials so that its supply meets its demand, to first order.

    Return False if the Laplacian ran out of room for edges.
    """
    n = len(forest.mass)
    ground = forest.tree[2 * n]
    laplacian.reset(graph, trees)
    graph.rhs[forest.tree[2 * n + 1]] -= 1.0
    for j in range(forest.counts[LO], forest.counts[HI]):
        giver, taker = forest.tree[j], forest.tree[n + j]
        if giver != taker:
            weight = forest.mass[j] * forest.mass[j]
            supply = 2 * forest.mass[j] - weight * (forest.potential[j] - forest.potential[n + j])
            graph.rhs[giver] += supply
            graph.rhs[taker] -= supply
            if giver == ground or taker == ground:
                graph.grounding[giver + taker - ground] += weight
            else:
                laplacian.connect(graph, giver, taker, weight)
    if not laplacian.solve(graph, trees, ground):
        return False
    for k in range(node_count(forest)):
        v = forest.order[k]
        forest.potential[v] += graph.rhs[forest.tree[v]]
    return True


@lean_kernel
def aim(forest: Forest, target: NewtonTarget) -> tuple[float, float]:
    """Fill `target` with the conserved flow that the potentials ask for.

    Returns the largest relative change of a mass, and the largest relative fall.
    """
    n = len(forest.mass)
    change = fall = 0.0
    for j in range(forest.counts[LO], forest.counts[HI]):
        rise = 1 - forest.mass[j] * (forest.potential[j] - forest.potential[n + j])
        target.mass[j] = target.flow[j] = target.flow[n + j] = forest.mass[j] * (1 + rise)
        change, fall = max(change, abs(rise)), max(fall, -rise)
    target.flow[2 * n] = target.flow[2 * n + 1] = 1.0
    for k in range(node_count(forest) - 1, -1, -1):  # a node's arc carries what its children leave
        v = forest.order[k]
        if forest.parent[v] != ROOT:
            target.flow[forest.parent[v]] -= target.flow[v]
    return change, fall


@lean_kernel
def advance(
    forest: Forest, target: NewtonTarget, step: float, drop_all: bool
) -> tuple[float, bool]:
    """Move towards the target while no flow is negative, and cut the arc that blocks the way.

    With `drop_all`, every empty arc that blocks leaves at once. Returns the step taken and
    whether an arc left.
    """
    size, blocking = node_count(forest), ROOT
    for k in range(size):
        v = forest.order[k]
        if target.flow[v] < -ROUNDING and forest.parent[v] != ROOT:
            reach = forest.flow[v] / (forest.flow[v] - target.flow[v])
            if reach < step:
                step, blocking = reach, v
            if reach == 0 and drop_all:
                forest.parent[v] = ROOT
    if step > 0:
        for k in range(size):
            v = forest.order[k]
            forest.flow[v] = max(forest.flow[v] + step * (target.flow[v] - forest.flow[v]), 0.0)
        for j in range(forest.counts[LO], forest.counts[HI]):
            forest.mass[j] += step * (target.mass[j] - forest.mass[j])
    if blocking != ROOT:
        forest.parent[blocking] = ROOT
    return step, blocking != ROOT

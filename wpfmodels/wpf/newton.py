"""One Newton step towards the best flow on the current forest."""

from typing import NamedTuple

import numpy as np

from wpfmodels.arrays import Floats
from wpfmodels.jit import lean_kernel
from wpfmodels.wpf import laplacian
from wpfmodels.wpf.forest import HI, LO, ROOT, Forest, node_count
from wpfmodels.wpf.laplacian import Laplacian

ROUNDING = 1e-15


class NewtonTarget(NamedTuple):
    """Where a full Newton step would lead."""

    mass: Floats
    flow: Floats
    trial: Floats  # scratch for a leap
    factor: Floats


def empty_target(n: int) -> NewtonTarget:
    """Room for n observations."""
    return NewtonTarget(np.zeros(n), *np.zeros((3, 2 * n + 2)))


@lean_kernel
def shift_trees(f: Forest, a: Laplacian, trees: int) -> bool:
    """Shift each tree's potentials so that its supply meets its demand, to first order."""
    n = len(f.mass)
    ground = f.tree[2 * n]
    laplacian.reset(a, trees)
    a.rhs[f.tree[2 * n + 1]] -= 1.0
    for j in range(f.counts[LO], f.counts[HI]):
        giver, taker = f.tree[j], f.tree[n + j]
        if giver != taker:
            weight = f.mass[j] * f.mass[j]
            supply = 2 * f.mass[j] - weight * (f.potential[j] - f.potential[n + j])
            a.rhs[giver] += supply
            a.rhs[taker] -= supply
            if giver == ground or taker == ground:
                a.grounding[giver + taker - ground] += weight
            else:
                laplacian.connect(a, giver, taker, weight)
    if not laplacian.solve(a, trees, ground):
        return False
    for k in range(node_count(f)):
        v = f.order[k]
        f.potential[v] += a.rhs[f.tree[v]]
    return True


@lean_kernel
def aim(f: Forest, target: NewtonTarget) -> tuple[float, float]:
    """Find the conserved flow that the potentials ask for.

    Returns the largest relative change of a mass, and the largest relative fall.
    """
    n = len(f.mass)
    change = fall = 0.0
    for j in range(f.counts[LO], f.counts[HI]):
        rise = 1 - f.mass[j] * (f.potential[j] - f.potential[n + j])
        target.mass[j] = target.flow[j] = target.flow[n + j] = f.mass[j] * (1 + rise)
        change, fall = max(change, abs(rise)), max(fall, -rise)
    target.flow[2 * n] = target.flow[2 * n + 1] = 1.0
    for k in range(node_count(f) - 1, -1, -1):  # a node's arc carries what its children leave
        v = f.order[k]
        if f.parent[v] != ROOT:
            target.flow[f.parent[v]] -= target.flow[v]
    return change, fall


@lean_kernel
def advance(f: Forest, target: NewtonTarget, step: float, drop_all: bool) -> tuple[float, bool]:
    """Move towards the target while no flow is negative, and cut the arc that blocks the way.

    With `drop_all`, every empty arc that blocks leaves at once. Returns the step taken and
    whether an arc left.
    """
    size, blocking = node_count(f), ROOT
    for k in range(size):
        v = f.order[k]
        if target.flow[v] < -ROUNDING and f.parent[v] != ROOT:
            reach = f.flow[v] / (f.flow[v] - target.flow[v])
            if reach < step:
                step, blocking = reach, v
            if reach == 0 and drop_all:
                f.parent[v] = ROOT
    if step > 0:
        for k in range(size):
            v = f.order[k]
            f.flow[v] = max(f.flow[v] + step * (target.flow[v] - f.flow[v]), 0.0)
        for j in range(f.counts[LO], f.counts[HI]):
            f.mass[j] += step * (target.mass[j] - f.mass[j])
    if blocking != ROOT:
        f.parent[blocking] = ROOT
    return step, blocking != ROOT

"""A long step that drops many arcs at once.

A plain step stops at the first arc that empties. A leap goes on, clips the negative flows to
zero, and restores conservation by sending each observation's mass forward in the clipped
proportions. It is kept only if the objective rises.
"""

import numpy as np

from wpfmodels.jit import lean_kernel
from wpfmodels.wpf.forest import HI, LO, ROOT, Forest, node_count, supplies
from wpfmodels.wpf.newton import ROUNDING, NewtonTarget

TRIES = 4
LEAST_GAIN = 1e-9  # clear of the objective's rounding error


@lean_kernel
def _blocking_arcs(f: Forest, target: NewtonTarget, step: float) -> int:
    count = 0
    for k in range(node_count(f)):
        v = f.order[k]
        end = f.flow[v] + step * (target.flow[v] - f.flow[v])
        count += (end < -ROUNDING) & (f.parent[v] != ROOT)
    return count


@lean_kernel
def _clip(f: Forest, target: NewtonTarget, step: float) -> None:
    """Set the trial flows, each supplier's total, and for each demander a list of its arcs."""
    first, link, total = f.spare, f.stack, target.factor
    for k in range(node_count(f)):  # a parent comes before the children that add to it
        v = f.order[k]
        first[v], total[v] = ROOT, 0.0
        if f.parent[v] != ROOT:
            target.trial[v] = max(f.flow[v] + step * (target.flow[v] - f.flow[v]), 0.0)
            tail = v if supplies(f, v) else f.parent[v]
            head = v + f.parent[v] - tail
            total[tail] += target.trial[v]
            link[v], first[head] = first[head], v


@lean_kernel
def _conserve(f: Forest, target: NewtonTarget, penalty: float) -> float:
    """Rescale the trial flows in time order so that they are conserved. Returns the gain."""
    n, hi = len(f.mass), f.counts[HI]
    first, link, factor = f.spare, f.stack, target.factor
    factor[2 * n] = 1.0 / factor[2 * n]
    gain, product, moved = 0.0, 1.0, 0.0
    for j in range(f.counts[LO], hi + 1):
        head = n + j if j < hi else 2 * n + 1
        mass, v = 0.0, first[head]
        while v != ROOT:
            target.trial[v] *= factor[v + f.parent[v] - head]
            mass += target.trial[v]
            moved += (target.trial[v] - f.flow[v]) * f.length[v]
            v = link[v]
        if j < hi:
            factor[head], factor[j] = mass, mass / factor[j]
            product *= mass / f.mass[j]
            if not 1e-100 < product < 1e100:  # one logarithm serves many observations
                gain, product = gain + np.log(product), 1.0
    return gain + np.log(product) - penalty * moved


@lean_kernel
def leap(f: Forest, target: NewtonTarget, penalty: float, step: float) -> bool:
    """Try ever shorter leaps while several arcs block. Returns whether one was made."""
    n = len(f.mass)
    for _ in range(TRIES):
        if _blocking_arcs(f, target, step) < 2:
            break
        _clip(f, target, step)
        if _conserve(f, target, penalty) > LEAST_GAIN:
            for k in range(node_count(f)):
                v = f.order[k]
                f.flow[v] = target.trial[v]
                if target.trial[v] == 0:
                    f.parent[v] = ROOT
            for j in range(f.counts[LO], f.counts[HI]):
                f.mass[j] = target.factor[n + j]
            return True
        step /= 2
    return False

"""Takes a leap: a long step that drops many arcs at once.

A plain step stops at the first arc that empties. A leap goes on, clips the negative flows to
zero, and restores conservation by sending each observation's mass forward in the clipped
proportions. It is kept only if the objective rises.
"""

import numpy as np

from wpfmodels.jit import lean_kernel
from wpfmodels.wpf.forest import HI, LO, ROOT, Forest, node_count, supplies
from wpfmodels.wpf.newton import ROUNDING, NewtonTarget

TRIES = 4  # each try halves the step
LEAST_GAIN = 1e-9  # clear of the objective's rounding error


@lean_kernel
def _blocking_arcs(forest: Forest, target: NewtonTarget, step: float) -> int:
    """Return how many arcs would have a negative flow after this step."""
    count = 0
    for k in range(node_count(forest)):
        v = forest.order[k]
        end = forest.flow[v] + step * (target.flow[v] - forest.flow[v])
        count += (end < -ROUNDING) & (forest.parent[v] != ROOT)
    return count


@lean_kernel
def _clip(forest: Forest, target: NewtonTarget, step: float) -> None:
    """Set the trial flows to those after this step, clipped at zero.

    For `_conserve`, it also puts each supplier's total outflow in `target.factor`, and links the
    arcs into each demander into a list.
    """
    first, link, total = forest.spare, forest.stack, target.factor
    for k in range(node_count(forest)):  # a parent comes before the children that add to it
        v = forest.order[k]
        first[v], total[v] = ROOT, 0.0
        if forest.parent[v] != ROOT:
            target.trial[v] = max(forest.flow[v] + step * (target.flow[v] - forest.flow[v]), 0.0)
            tail = v if supplies(forest, v) else forest.parent[v]
            head = v + forest.parent[v] - tail
            total[tail] += target.trial[v]
            link[v], first[head] = first[head], v


@lean_kernel
def _conserve(forest: Forest, target: NewtonTarget, penalty: float) -> float:
    """Rescale the trial flows in time order so that they are conserved, and return the gain.

    The gain is the rise in the objective. Observation j's new mass is left in `target.factor`, at
    node in(j).
    """
    n, hi = len(forest.mass), forest.counts[HI]
    first, link, factor = forest.spare, forest.stack, target.factor
    factor[2 * n] = 1.0 / factor[2 * n]
    gain, product, moved = 0.0, 1.0, 0.0
    for j in range(forest.counts[LO], hi + 1):
        head = n + j if j < hi else 2 * n + 1
        mass, v = 0.0, first[head]
        while v != ROOT:
            target.trial[v] *= factor[v + forest.parent[v] - head]
            mass += target.trial[v]
            moved += (target.trial[v] - forest.flow[v]) * forest.length[v]
            v = link[v]
        if j < hi:
            factor[head], factor[j] = mass, mass / factor[j]
            product *= mass / forest.mass[j]
            if not 1e-100 < product < 1e100:  # one logarithm serves many observations
                gain, product = gain + np.log(product), 1.0
    return gain + np.log(product) - penalty * moved


@lean_kernel
def leap(forest: Forest, target: NewtonTarget, penalty: float, step: float) -> bool:
    """Try ever shorter leaps while several arcs block, and return whether a leap was made."""
    n = len(forest.mass)
    for _ in range(TRIES):
        if _blocking_arcs(forest, target, step) < 2:
            break
        _clip(forest, target, step)
        if _conserve(forest, target, penalty) > LEAST_GAIN:
            for k in range(node_count(forest)):
                v = forest.order[k]
                forest.flow[v] = target.trial[v]
                if target.trial[v] == 0:
                    forest.parent[v] = ROOT
            for j in range(forest.counts[LO], forest.counts[HI]):
                forest.mass[j] = target.factor[n + j]
            return True
        step /= 2
    return False

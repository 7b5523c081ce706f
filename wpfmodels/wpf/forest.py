"""A feasible flow on a forest, and the operations that keep it so.

With room for n observations, node i is out(i), node n + j is in(j), node 2n the source and node
2n + 1 the sink. Arcs run from a supplier (source or out-node) to a demander (in-node or sink).
An arc is stored at its child node, so `flow[v]` and `length[v]` describe the arc to `parent[v]`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import lean_kernel

ROOT = -1
# Positions in Forest.counts.
LO, HI, STAMP = range(3)


class Forest(NamedTuple):
    """A forest holds the flow on the observations in play, counts[LO]..counts[HI].

    Every array but `counts` and `mass` has an entry per node.

    Attributes:
        counts: The range in play, and the stamp of the latest walk through the nodes.
        parent: Each node's parent, or ROOT.
        flow: The flow on the arc to the parent.
        length: The distance that the arc to the parent spans.
        mass: (observation,): p_j, the flow through observation j.
        order: The nodes in play. After `label`, parents come before their children.
        tree: The number of each node's tree, as of the last `label`.
        potential: Relative to the tree's root after `label`; absolute after a Newton step.
        seen: The stamp of the last walk that visited each node.
        stack: Scratch space, as is `spare`.
    """

    counts: Ints
    parent: Ints
    flow: Floats
    length: Floats
    mass: Floats
    order: NDArray[np.uint32]
    tree: NDArray[np.uint32]
    potential: Floats
    seen: Ints
    stack: Ints
    spare: Ints


def empty_forest(n: int) -> Forest:
    """Return a forest with room for n observations, none of them in play."""
    size = 2 * n + 2
    parent, seen, stack, spare = np.zeros((4, size), np.int64)
    order, tree = np.zeros((2, size), np.uint32)  # unsigned indices need no check for wrapping
    flow, length, potential = np.zeros((3, size))
    counts = np.zeros(3, np.int64)
    mass = np.zeros(n)
    return Forest(counts, parent, flow, length, mass, order, tree, potential, seen, stack, spare)


@lean_kernel
def node_count(forest: Forest) -> int:
    """Return the number of nodes in play: two per observation, the source and the sink."""
    return 2 * (forest.counts[HI] - forest.counts[LO]) + 2


@lean_kernel
def supplies(forest: Forest, v: int) -> bool:
    """Return whether node v is a supplier, which arcs leave and never enter."""
    return (v < len(forest.mass)) | (v == 2 * len(forest.mass))


@lean_kernel
def clear(forest: Forest, lo: int) -> None:
    """Empty the forest, so that the next observation to enter is lo."""
    source = 2 * len(forest.mass)
    forest.counts[LO] = forest.counts[HI] = lo
    for k in range(2):
        forest.order[k], forest.parent[source + k], forest.potential[source + k] = (
            source + k,
            ROOT,
            0.0,
        )


@lean_kernel
def rescale(forest: Forest, factor: float) -> None:
    """Multiply every flow and mass by `factor`, which keeps the flow conserved."""
    for k in range(node_count(forest)):
        forest.flow[forest.order[k]] *= factor
    for j in range(forest.counts[LO], forest.counts[HI]):
        forest.mass[j] *= factor


@lean_kernel
def admit(forest: Forest, hi: int) -> None:
    """Bring the observations up to hi into play, each on its own path from source to sink.

    The existing flow shrinks so that the total stays 1.
    """
    n, old = len(forest.mass), forest.counts[HI]
    if hi == old:
        return
    level = (
        max(forest.potential[2 * n + 1] - forest.potential[2 * n], 1.0)
        if old > forest.counts[LO]
        else 0.0
    )
    share = 1.0 / (level + hi - old)
    rescale(forest, level * share)
    for j in range(old, hi):
        k = node_count(forest)
        forest.order[k], forest.order[k + 1] = j, n + j
        forest.parent[j], forest.parent[n + j] = 2 * n + 1, 2 * n
        forest.flow[j] = forest.flow[n + j] = forest.mass[j] = share
        forest.length[j] = forest.length[n + j] = 0.0
        forest.potential[n + j] = forest.potential[2 * n]
        forest.potential[j] = forest.potential[2 * n + 1]
        forest.counts[HI] += 1


@lean_kernel
def label(forest: Forest, penalty: float) -> int:
    """Order the nodes, number the trees and make every arc tight. Return the number of trees."""
    forest.counts[STAMP] += 1
    stamp, size = forest.counts[STAMP], node_count(forest)
    for k in range(size):
        forest.spare[k] = forest.order[k]
    trees = done = 0
    for k in range(size):  # the last order is nearly right, so the climbs are few and short
        v, depth = forest.spare[k], 0
        while v != ROOT and forest.seen[v] != stamp:
            forest.seen[v], forest.stack[depth] = stamp, v
            v, depth = forest.parent[v], depth + 1
        while depth:
            depth -= 1
            w = forest.stack[depth]
            if v == ROOT:
                forest.tree[w], forest.potential[w] = trees, 0.0
                trees += 1
            else:
                cost = penalty * forest.length[w]
                forest.tree[w] = forest.tree[v]
                forest.potential[w] = forest.potential[v] + (cost if supplies(forest, w) else -cost)
            forest.order[done], v = w, w
            done += 1
    return trees


@lean_kernel
def hang(forest: Forest, v: int, parent: int, flow: float, length: float, top: int) -> None:
    """Attach v to a new parent, and reverse the parent links from v up to its ancestor `top`.

    The arc from `top` to its parent is dropped, so no cycle forms.
    """
    while True:
        above, above_flow, above_length = forest.parent[v], forest.flow[v], forest.length[v]
        forest.parent[v], forest.flow[v], forest.length[v] = parent, flow, length
        if v == top:
            return
        v, parent, flow, length = above, v, above_flow, above_length


@lean_kernel
def meet(forest: Forest, a: int, b: int) -> tuple[int, int]:
    """Return the lowest common ancestor of a and b twice, or both roots if their trees differ."""
    forest.counts[STAMP] += 1
    stamp = forest.counts[STAMP]
    forest.seen[a] = forest.seen[b] = stamp
    while forest.parent[a] != ROOT or forest.parent[b] != ROOT:
        if forest.parent[a] != ROOT:
            a = forest.parent[a]
            if forest.seen[a] == stamp:
                return a, a
            forest.seen[a] = stamp
        a, b = b, a
        if forest.parent[a] != ROOT:
            a = forest.parent[a]
            if forest.seen[a] == stamp:
                return a, a
            forest.seen[a] = stamp
        a, b = b, a
    return a, b


@lean_kernel
def _survey(forest: Forest, start: int, apex: int) -> tuple[float, int]:
    """Return the length saved per unit pushed along one side of a cycle, and its weakest arc.

    The side runs from `start` up to `apex`. The weakest arc is the first to empty, or ROOT if no
    arc loses flow.
    """
    saved, weakest, v, loses = 0.0, ROOT, start, True
    while v != apex:  # the graph is bipartite, so arcs lose and gain in turn
        saved += forest.length[v] if loses else -forest.length[v]
        if loses and (weakest == ROOT or forest.flow[v] < forest.flow[weakest]):
            weakest = v
        v, loses = forest.parent[v], not loses
    return saved, weakest


@lean_kernel
def _push(forest: Forest, start: int, apex: int, amount: float) -> None:
    """Take `amount` from, and add it to, alternate arcs on the path from `start` up to `apex`."""
    v = start
    while v != apex:
        forest.flow[v] -= amount
        v, amount = forest.parent[v], -amount


@lean_kernel
def insert(forest: Forest, tail: int, head: int, flow: float, length: float, saving: float) -> bool:
    """Add an arc while keeping a forest, and return whether the arc entered.

    An arc that closes a cycle enters only if it saves more than `saving` in length per unit of
    flow. It then pushes out the arc of the cycle that empties first.
    """
    left, right = meet(forest, tail, head)
    if left != right:
        hang(forest, head, tail, flow, length, right)
        return True
    tail_saved, tail_weakest = _survey(forest, tail, left)
    head_saved, head_weakest = _survey(forest, head, left)
    if tail_saved + head_saved - length <= saving:
        return False
    at_tail = head_weakest == ROOT or (
        tail_weakest != ROOT and forest.flow[tail_weakest] <= forest.flow[head_weakest]
    )
    leaving = tail_weakest if at_tail else head_weakest
    amount = forest.flow[leaving]
    _push(forest, tail, left, amount)
    _push(forest, head, left, amount)
    child, parent = (tail, head) if at_tail else (head, tail)
    hang(forest, child, parent, flow + amount, length, leaving)
    return True


@lean_kernel
def retire(forest: Forest, lo: int, orphaned: Floats) -> None:
    """Drop the observations below lo, and let the source supply the flow that they passed on.

    The flow is then rescaled to a total of 1. `orphaned` is scratch space, as (observation,).
    """
    n = len(forest.mass)
    for j in range(lo, forest.counts[HI]):
        orphaned[j] = 0.0
    kept, total = 0, 0.0
    for k in range(node_count(forest)):
        v = forest.order[k]
        stays = v >= 2 * n or v % n >= lo
        if forest.parent[v] != ROOT:
            tail, head = (v, forest.parent[v]) if supplies(forest, v) else (forest.parent[v], v)
            tail_goes, head_goes = tail < lo, head < n + lo
            if head == 2 * n + 1 and not tail_goes:
                total += forest.flow[v]
            if tail_goes and not head_goes and head < 2 * n:
                orphaned[head - n] += forest.flow[v]
            if tail_goes or head_goes:
                forest.parent[v] = ROOT
        if stays:
            forest.order[kept] = v
            kept += 1
    forest.counts[LO] = lo
    for j in range(lo, forest.counts[HI]):
        if orphaned[j] > 0:
            insert(forest, 2 * n, n + j, orphaned[j], 0.0, -np.inf)
    rescale(forest, 1.0 / total)

"""A sparse weighted-Laplacian solver: Gaussian elimination, low degrees first."""

from typing import NamedTuple

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import lean_kernel

NONE = -1
ELIMINATED = 1 << 60


class Laplacian(NamedTuple):
    """A graph whose edge e has the half-edges 2e and 2e + 1. One node, left out, is the ground."""

    used: Ints  # the number of edges
    first: Ints  # each node's first half-edge
    degree: Ints
    grounding: Floats  # each node's weight to the ground; its whole weight once eliminated
    rhs: Floats  # the right-hand side, then the solution
    pivots: Ints
    near: Ints
    link: Ints  # the node's next half-edge
    to: Ints
    weight: Floats
    slot: Ints  # where each edge stands in `lookup`
    lookup: Ints  # an open-addressing hash from two nodes to their edge


def empty_laplacian(nodes: int, edges: int) -> Laplacian:
    """Room for at least this many nodes and edges."""
    edges = 1 << int(edges).bit_length()
    first, degree, pivots, near = np.zeros((4, nodes), np.int64)
    grounding, rhs = np.zeros((2, nodes))
    link, to = np.zeros((2, 2 * edges), np.int64)
    return Laplacian(
        np.zeros(1, np.int64),
        first,
        degree,
        grounding,
        rhs,
        pivots,
        near,
        link,
        to,
        np.zeros(edges),
        np.zeros(edges, np.int64),
        np.full(2 * edges, NONE),
    )


@lean_kernel
def reset(a: Laplacian, nodes: int) -> None:
    """Leave this many nodes and no edge."""
    for e in range(a.used[0]):
        a.lookup[a.slot[e]] = NONE
    a.used[0] = 0
    for v in range(nodes):
        a.first[v], a.degree[v], a.grounding[v], a.rhs[v], a.pivots[v] = NONE, 0, 0.0, 0.0, v


@lean_kernel
def connect(a: Laplacian, v: int, w: int, weight: float) -> None:
    """Add weight between two nodes; a pair has one edge at most. The caller checks for room."""
    v, w = min(v, w), max(v, w)
    mask = len(a.lookup) - 1
    slot = ((v * 2654435761 + w * 2246822519) >> 11) & mask
    while a.lookup[slot] != NONE:
        e = a.lookup[slot]
        if a.to[2 * e] == w and a.to[2 * e + 1] == v:
            a.weight[e] += weight
            return
        slot = (slot + 1) & mask
    e = a.used[0]
    a.used[0] += 1
    a.lookup[slot], a.slot[e], a.weight[e] = e, slot, weight
    a.to[2 * e], a.link[2 * e], a.first[v] = w, a.first[v], 2 * e
    a.to[2 * e + 1], a.link[2 * e + 1], a.first[w] = v, a.first[w], 2 * e + 1
    a.degree[v] += 1
    a.degree[w] += 1


@lean_kernel
def _eliminate(a: Laplacian, v: int) -> None:
    """Replace v by edges among its neighbours. Its list keeps only those, for the way back."""
    count, total, half = 0, a.grounding[v], a.first[v]
    a.first[v] = NONE
    while half != NONE:
        following = a.link[half]
        if a.degree[a.to[half]] != ELIMINATED:
            a.link[half], a.first[v], a.near[count] = a.first[v], half, half
            total += a.weight[half >> 1]
            count += 1
        half = following
    for k in range(count):
        w, share = a.to[a.near[k]], a.weight[a.near[k] >> 1] / total
        a.rhs[w] += share * a.rhs[v]
        a.grounding[w] += share * a.grounding[v]
        a.degree[w] -= 1
        for other in range(k):
            connect(a, w, a.to[a.near[other]], share * a.weight[a.near[other] >> 1])
    a.degree[v], a.grounding[v] = ELIMINATED, total


@lean_kernel
def solve(a: Laplacian, nodes: int, ground: int) -> bool:
    """Turn `rhs` into the solution that is 0 at the ground. False if the edges ran out of room."""
    a.pivots[0], a.pivots[ground] = ground, 0
    done, limit = 1, 1
    while done < nodes:
        before = done
        for k in range(done, nodes):
            v = a.pivots[k]
            if a.degree[v] <= limit:
                if a.used[0] + a.degree[v] * a.degree[v] // 2 > len(a.weight):
                    return False
                _eliminate(a, v)
                a.pivots[k], a.pivots[done] = a.pivots[done], v
                done += 1
        if 8 * (done - before) <= nodes - before or limit == 1:
            limit += 1 + limit // 4
    a.rhs[ground] = 0.0
    for k in range(nodes - 1, 0, -1):
        v = a.pivots[k]
        value, half = a.rhs[v], a.first[v]
        while half != NONE:
            value += a.weight[half >> 1] * a.rhs[a.to[half]]
            half = a.link[half]
        a.rhs[v] = value / a.grounding[v]
    return True

"""Solves a sparse weighted Laplacian by Gaussian elimination, low degrees first."""

from typing import NamedTuple

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import lean_kernel

NONE = -1
ELIMINATED = 1 << 60  # the degree of a node that has been eliminated


class Laplacian(NamedTuple):
    """A weighted graph, and the linear system of its Laplacian.

    Edge e has the half-edges 2e and 2e + 1. One node, the ground, is left out of the system.
    """

    used: Ints  # the number of edges
    first: Ints  # each node's first half-edge
    degree: Ints
    grounding: Floats  # each node's weight to the ground; its whole weight once eliminated
    rhs: Floats  # the right-hand side, then the solution
    pivots: Ints  # the nodes in the order of elimination
    near: Ints  # scratch: the half-edges of the node that is being eliminated
    link: Ints  # the node's next half-edge
    to: Ints  # the node that each half-edge leads to
    weight: Floats  # each edge's weight
    slot: Ints  # where each edge stands in `lookup`
    lookup: Ints  # an open-addressing hash from two nodes to their edge


def empty_laplacian(nodes: int, edges: int) -> Laplacian:
    """Return an empty graph with room for at least this many nodes and edges."""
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
def reset(graph: Laplacian, nodes: int) -> None:
    """Empty the graph, leaving `nodes` nodes and no edge."""
    for e in range(graph.used[0]):
        graph.lookup[graph.slot[e]] = NONE
    graph.used[0] = 0
    for v in range(nodes):
        graph.first[v], graph.degree[v], graph.grounding[v], graph.rhs[v], graph.pivots[v] = (
            NONE,
            0,
            0.0,
            0.0,
            v,
        )


@lean_kernel
def connect(graph: Laplacian, v: int, w: int, weight: float) -> None:
    """Add weight between two nodes; a pair has one edge at most. The caller checks for room."""
    v, w = min(v, w), max(v, w)
    mask = len(graph.lookup) - 1
    slot = ((v * 2654435761 + w * 2246822519) >> 11) & mask
    while graph.lookup[slot] != NONE:
        e = graph.lookup[slot]
        if graph.to[2 * e] == w and graph.to[2 * e + 1] == v:
            graph.weight[e] += weight
            return
        slot = (slot + 1) & mask
    e = graph.used[0]
    graph.used[0] += 1
    graph.lookup[slot], graph.slot[e], graph.weight[e] = e, slot, weight
    graph.to[2 * e], graph.link[2 * e], graph.first[v] = w, graph.first[v], 2 * e
    graph.to[2 * e + 1], graph.link[2 * e + 1], graph.first[w] = v, graph.first[w], 2 * e + 1
    graph.degree[v] += 1
    graph.degree[w] += 1


@lean_kernel
def _eliminate(graph: Laplacian, v: int) -> None:
    """Replace node v by edges among its neighbours.

    The list of v keeps only the neighbours not yet eliminated, for the back-substitution.
    """
    count, total, half = 0, graph.grounding[v], graph.first[v]
    graph.first[v] = NONE
    while half != NONE:
        following = graph.link[half]
        if graph.degree[graph.to[half]] != ELIMINATED:
            graph.link[half], graph.first[v], graph.near[count] = graph.first[v], half, half
            total += graph.weight[half >> 1]
            count += 1
        half = following
    for k in range(count):
        w, share = graph.to[graph.near[k]], graph.weight[graph.near[k] >> 1] / total
        graph.rhs[w] += share * graph.rhs[v]
        graph.grounding[w] += share * graph.grounding[v]
        graph.degree[w] -= 1
        for other in range(k):
            connect(
                graph, w, graph.to[graph.near[other]], share * graph.weight[graph.near[other] >> 1]
            )
    graph.degree[v], graph.grounding[v] = ELIMINATED, total


@lean_kernel
def solve(graph: Laplacian, nodes: int, ground: int) -> bool:
    """Turn `rhs` into the solution that is 0 at the ground.

    Return False if there was no room for the edges that elimination adds.
    """
    graph.pivots[0], graph.pivots[ground] = ground, 0
    done, limit = 1, 1
    while done < nodes:
        before = done
        for k in range(done, nodes):
            v = graph.pivots[k]
            if graph.degree[v] <= limit:
                if graph.used[0] + graph.degree[v] * graph.degree[v] // 2 > len(graph.weight):
                    return False
                _eliminate(graph, v)
                graph.pivots[k], graph.pivots[done] = graph.pivots[done], v
                done += 1
        if 8 * (done - before) <= nodes - before or limit == 1:
            limit += 1 + limit // 4
    graph.rhs[ground] = 0.0
    for k in range(nodes - 1, 0, -1):
        v = graph.pivots[k]
        value, half = graph.rhs[v], graph.first[v]
        while half != NONE:
            value += graph.weight[half >> 1] * graph.rhs[graph.to[half]]
            half = graph.link[half]
        graph.rhs[v] = value / graph.grounding[v]
    return True

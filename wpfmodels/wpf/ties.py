"""Reads off the answer, breaking ties in favour of the latest observation.

From here on a flow is a list of arcs among T observations counted from the oldest in play:
`tail` is an observation or T for the source, and `head` is an observation or T for the sink.
"""

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import kernel, lean_kernel
from wpfmodels.wpf.forest import HI, LO, ROOT, Forest, node_count, supplies
from wpfmodels.wpf.geometry import Geometry, distances
from wpfmodels.wpf.pricing import SHORTLIST, Shortlist

TIE = 1e-11  # an arc is tight if its slack is under this share of the sink's potential
DUST = 1e-14  # smaller flows are rounding
UNSEEN, START = -1, -2


@lean_kernel
def _append_idle(forest: Forest, tails: Ints, heads: Ints, count: int, tail: int, head: int) -> int:
    """Append an arc unless it is in the forest, and return the new count.

    Past the end of the arrays, an arc is only counted.
    """
    if forest.parent[tail] == head or forest.parent[head] == tail:
        return count
    if count < len(tails):
        tails[count], heads[count] = tail, head
    return count + 1


@lean_kernel
def idle_tight_arcs(
    forest: Forest,
    geometry: Geometry,
    shortlist: Shortlist,
    penalty: float,
    tails: Ints,
    heads: Ints,
    count: int,
) -> int:
    """Append the tight arcs outside an optimal forest, and return the new count of arcs.

    The shortlists must be fresh. The arcs go after the first `count` entries of `tails` and
    `heads`, and their ends are numbered as the forest's nodes.
    """
    n, lo, u = len(forest.mass), forest.counts[LO], forest.potential
    tolerance = TIE * max(u[2 * n + 1] - u[2 * n], 1.0)
    for j in range(lo, forest.counts[HI]):
        floor, tight = u[n + j] - tolerance, 0
        if u[2 * n] > floor:
            count = _append_idle(forest, tails, heads, count, 2 * n, n + j)
        if u[j] > u[2 * n + 1] - tolerance:
            count = _append_idle(forest, tails, heads, count, j, 2 * n + 1)
        while (
            tight < shortlist.size[j]
            and u[shortlist.tail[j, tight]] - penalty * shortlist.length[j, tight] > floor
        ):
            tight += 1
        if tight < SHORTLIST:
            for k in range(tight):
                count = _append_idle(forest, tails, heads, count, shortlist.tail[j, k], n + j)
        else:
            row = distances(geometry, j, lo, geometry.before[j])
            for k in range(len(row)):
                if u[lo + k] - penalty * row[k] > floor:
                    count = _append_idle(forest, tails, heads, count, lo + k, n + j)
    return count


@lean_kernel
def append_forest(
    forest: Forest, tail: Ints, head: Ints, flow: Floats, start: int, count: int
) -> int:
    """Append the forest's arcs to the idle arcs at start..count, and number all by observation.

    The forest is left as it is. Returns the new count.
    """
    n, lo, size = len(forest.mass), forest.counts[LO], forest.counts[HI] - forest.counts[LO]
    for e in range(start, count):
        flow[e] = 0.0
    for k in range(node_count(forest)):
        v = forest.order[k]
        if forest.parent[v] != ROOT:
            tail[count] = v if supplies(forest, v) else forest.parent[v]
            head[count] = v + forest.parent[v] - tail[count]
            flow[count] = forest.flow[v]
            count += 1
    for e in range(start, count):
        tail[e] = min(tail[e] - lo, size)
        head[e] = min(head[e] - n - lo, size)
    return count


@lean_kernel
def drop_dust(tail: Ints, head: Ints, flow: Floats) -> int:
    """Move the arcs that carry flow to the front, in their order, and return their number."""
    kept = 0
    for e in range(len(flow)):
        if flow[e] > DUST:
            tail[kept], head[kept], flow[kept] = tail[e], head[e], flow[e]
            kept += 1
    return kept


@kernel
def favour_latest(size: int, tail: Ints, head: Ints, flow: Floats) -> None:
    """Change `flow` to the flow that the tie rule picks, keeping each observation's mass.

    The arcs must all be tight. Latest first, each observation takes terminal mass from earlier
    observations along augmenting paths. Suppliers are nodes 0 to `size`, and demanders follow. The
    nodes that a failed search visited stay unreachable, so they stay marked in `via`.
    """
    first, link = np.empty(2 * size + 2, np.int64), np.empty(2 * len(flow), np.int64)
    via, queue = np.empty(2 * size + 2, np.int64), np.empty(2 * size + 2, np.int64)
    terminal = np.empty(size + 1, np.int64)
    for v in range(2 * size + 2):  # np.full would be compiled for each value
        first[v], via[v], terminal[v // 2] = -1, UNSEEN, -1
    for e in range(len(flow)):
        if head[e] == size:
            terminal[tail[e]] = e
        else:
            link[2 * e], first[tail[e]] = first[tail[e]], 2 * e
            link[2 * e + 1], first[size + 1 + head[e]] = first[size + 1 + head[e]], 2 * e + 1
    for taker in range(size - 1, 0, -1):
        while terminal[taker] >= 0 and via[taker] == UNSEEN:
            via[taker], queue[0], done, queued, giver = START, taker, 0, 1, -1
            while done < queued and giver < 0:
                half = first[queue[done]]
                done += 1
                while half >= 0 and giver < 0:  # a supplier gives up flow; a demander draws more
                    e = half >> 1
                    v = tail[e] if half & 1 else size + 1 + head[e]
                    if via[v] == UNSEEN and (half & 1 or flow[e] > DUST):
                        via[v], queue[queued] = e, v
                        queued += 1
                        if v < taker and terminal[v] >= 0 and flow[terminal[v]] > DUST:
                            giver = v
                    half = link[half]
            if giver >= 0:
                _reroute(size, tail, head, flow, via, terminal, giver, taker)
                for k in range(queued):
                    via[queue[k]] = UNSEEN


@lean_kernel
def _reroute(
    size: int,
    tail: Ints,
    head: Ints,
    flow: Floats,
    via: Ints,
    terminal: Ints,
    giver: int,
    taker: int,
) -> None:
    """Move as much terminal mass from giver to taker as the path allows."""
    amount, v = flow[terminal[giver]], giver
    while v != taker:
        losing = via[size + 1 + head[via[v]]]
        amount, v = min(amount, flow[losing]), tail[losing]
    v = giver
    while v != taker:
        losing = via[size + 1 + head[via[v]]]
        flow[via[v]] += amount
        flow[losing] -= amount
        v = tail[losing]
    flow[terminal[giver]] -= amount
    flow[terminal[taker]] += amount

"""Finds arcs that would improve the flow.

It keeps a short list of arcs for each observation, and renews the lists by full scans. An arc's
offer is its tail's potential less its cost. The arc is violated if the offer exceeds its head's
potential.
"""

from typing import NamedTuple

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import lean_kernel
from wpfmodels.wpf.forest import HI, LO, Forest, insert
from wpfmodels.wpf.geometry import Geometry, distances

BLOCK = 128  # suppliers tested together, with vector instructions
SHORTLIST = 8  # arcs remembered per observation
MARGIN = 0.1  # an arc is remembered if its slack is under this share of 1 / p_j
BATCH = 0.02  # arcs enter together if their violation is at least this share of the worst


class Shortlist(NamedTuple):
    """Lists the arcs into each observation that were nearest tight at the last scan.

    Attributes:
        size: (observation,): the number of arcs listed.
        tail: (observation, SHORTLIST): each arc's tail, best offer first.
        length: (observation, SHORTLIST): each arc's distance.
        offer: (SHORTLIST,): the offers of the list that is being scanned.
        peak: (block,): the highest potential in each block of suppliers.
        best: (observation,): the most violated entry, or -1 for the source's arc.
        violation: (observation,): by how much that arc is violated.
    """

    size: Ints
    tail: Ints
    length: Floats
    offer: Floats
    peak: Floats
    best: Ints
    violation: Floats


def empty_shortlist(n: int) -> Shortlist:
    """Return empty lists for n observations."""
    size, best = np.zeros((2, n), np.int64)
    tail = np.zeros((n, SHORTLIST), np.int64)
    length = np.zeros((n, SHORTLIST))
    peak = np.zeros(n // BLOCK + 1)
    return Shortlist(size, tail, length, np.zeros(SHORTLIST), peak, best, np.zeros(n))


@lean_kernel
def count_above(values: Floats, lengths: Floats, penalty: float, floor: float) -> int:
    """Count the entries of values - penalty * lengths that exceed the floor.

    The loop has no branch, so that it vectorises.
    """
    count = 0
    for k in range(len(lengths)):
        count += values[k] - penalty * lengths[k] > floor
    return count


@lean_kernel
def _remember(
    shortlist: Shortlist, j: int, tail: int, length: float, offer: float, floor: float
) -> float:
    """Insert an arc into observation j's list, and return the offer that the next must beat.

    The list stays sorted, best offer first. A full list loses its last arc.
    """
    k = min(shortlist.size[j], SHORTLIST - 1)
    shortlist.size[j] = k + 1
    while k and shortlist.offer[k - 1] < offer:
        shortlist.offer[k] = shortlist.offer[k - 1]
        shortlist.tail[j, k] = shortlist.tail[j, k - 1]
        shortlist.length[j, k] = shortlist.length[j, k - 1]
        k -= 1
    shortlist.offer[k], shortlist.tail[j, k], shortlist.length[j, k] = offer, tail, length
    return shortlist.offer[SHORTLIST - 1] if shortlist.size[j] == SHORTLIST else floor


@lean_kernel
def scan(
    forest: Forest, geometry: Geometry, shortlist: Shortlist, penalty: float, start: int
) -> None:
    """Renew the lists from observation `start` on, so that each holds its most violated arc."""
    n, lo, hi = len(forest.mass), forest.counts[LO], forest.counts[HI]
    for block in range(lo // BLOCK, (hi - 1) // BLOCK + 1):
        shortlist.peak[block] = -np.inf
    for i in range(lo, hi):
        shortlist.peak[i // BLOCK] = max(shortlist.peak[i // BLOCK], forest.potential[i])
    for j in range(start, hi):
        shortlist.size[j] = 0
        floor, stop = forest.potential[n + j] - MARGIN / forest.mass[j], geometry.before[j]
        while stop > lo:
            first = max((stop - 1) // BLOCK * BLOCK, lo)
            if shortlist.peak[first // BLOCK] > floor:
                lengths, values = distances(geometry, j, first, stop), forest.potential[first:stop]
                hits, k = count_above(values, lengths, penalty, floor), stop - first
                while hits and k:
                    k -= 1
                    offer = values[k] - penalty * lengths[k]
                    if offer > floor:
                        floor = _remember(shortlist, j, first + k, lengths[k], offer, floor)
                        hits -= 1
            stop = first


@lean_kernel
def worst_violation(forest: Forest, shortlist: Shortlist, penalty: float) -> float:
    """Price the listed arcs and those of the source and sink, and return the worst violation.

    It also sets `best` and `violation` of each observation, for `enter`.
    """
    n, lo = len(forest.mass), forest.counts[LO]
    worst = 0.0
    for j in range(lo, forest.counts[HI]):
        top, best = forest.potential[2 * n], -1
        for k in range(shortlist.size[j]):
            offer = forest.potential[shortlist.tail[j, k]] - penalty * shortlist.length[j, k]
            if offer > top and shortlist.tail[j, k] >= lo:
                top, best = offer, k
        shortlist.best[j], shortlist.violation[j] = best, top - forest.potential[n + j]
        worst = max(
            worst, shortlist.violation[j], forest.potential[j] - forest.potential[2 * n + 1]
        )
    return worst


@lean_kernel
def enter(
    forest: Forest, shortlist: Shortlist, penalty: float, floor: float, slack: float, most: int
) -> None:
    """Bring in up to `most` of the arcs just priced whose violation reaches the floor."""
    n, saving = len(forest.mass), 0.5 * slack / penalty
    for j in range(forest.counts[LO], forest.counts[HI]):
        if most and shortlist.violation[j] >= floor:
            k = shortlist.best[j]
            tail, length = (2 * n, 0.0) if k < 0 else (shortlist.tail[j, k], shortlist.length[j, k])
            most -= insert(forest, tail, n + j, 0.0, length, saving)
        if most and forest.potential[j] - forest.potential[2 * n + 1] >= floor:
            most -= insert(forest, j, 2 * n + 1, 0.0, 0.0, saving)

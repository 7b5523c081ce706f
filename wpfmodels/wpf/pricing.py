"""Finding arcs that would improve the flow: a short list per observation, renewed by full scans."""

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
    """For each observation, the arcs into it that were closest to tight at the last scan."""

    size: Ints
    tail: Ints  # (observation, SHORTLIST)
    length: Floats
    offer: Floats
    peak: Floats  # the highest potential in each block of suppliers
    best: Ints  # the most violated entry, or -1 for the source's arc
    violation: Floats


def empty_shortlist(n: int) -> Shortlist:
    """Room for n observations."""
    size, best = np.zeros((2, n), np.int64)
    tail, length = np.zeros((n, SHORTLIST), np.int64), np.zeros((n, SHORTLIST))
    peak = np.zeros(n // BLOCK + 1)
    return Shortlist(size, tail, length, np.zeros(SHORTLIST), peak, best, np.zeros(n))


@lean_kernel
def count_above(values: Floats, lengths: Floats, penalty: float, floor: float) -> int:
    """How many of values - penalty * lengths exceed the floor. Has no branch, so it vectorises."""
    count = 0
    for k in range(len(lengths)):
        count += values[k] - penalty * lengths[k] > floor
    return count


@lean_kernel
def _remember(s: Shortlist, j: int, tail: int, length: float, offer: float, floor: float) -> float:
    """Keep the list sorted, best offer first. Returns the offer that the next arc must beat."""
    k = min(s.size[j], SHORTLIST - 1)
    s.size[j] = k + 1
    while k and s.offer[k - 1] < offer:
        s.offer[k] = s.offer[k - 1]
        s.tail[j, k] = s.tail[j, k - 1]
        s.length[j, k] = s.length[j, k - 1]
        k -= 1
    s.offer[k], s.tail[j, k], s.length[j, k] = offer, tail, length
    return s.offer[SHORTLIST - 1] if s.size[j] == SHORTLIST else floor


@lean_kernel
def scan(f: Forest, g: Geometry, s: Shortlist, penalty: float, start: int) -> None:
    """Renew the lists from observation `start` on. Each then holds its most violated arc."""
    n, lo, hi = len(f.mass), f.counts[LO], f.counts[HI]
    for block in range(lo // BLOCK, (hi - 1) // BLOCK + 1):
        s.peak[block] = -np.inf
    for i in range(lo, hi):
        s.peak[i // BLOCK] = max(s.peak[i // BLOCK], f.potential[i])
    for j in range(start, hi):
        s.size[j] = 0
        floor, stop = f.potential[n + j] - MARGIN / f.mass[j], g.before[j]
        while stop > lo:
            first = max((stop - 1) // BLOCK * BLOCK, lo)
            if s.peak[first // BLOCK] > floor:
                lengths, values = distances(g, j, first, stop), f.potential[first:stop]
                hits, k = count_above(values, lengths, penalty, floor), stop - first
                while hits and k:
                    k -= 1
                    offer = values[k] - penalty * lengths[k]
                    if offer > floor:
                        floor = _remember(s, j, first + k, lengths[k], offer, floor)
                        hits -= 1
            stop = first


@lean_kernel
def worst_violation(f: Forest, s: Shortlist, penalty: float) -> float:
    """Price the listed arcs and those of the source and sink at the present potentials."""
    n, lo = len(f.mass), f.counts[LO]
    worst = 0.0
    for j in range(lo, f.counts[HI]):
        top, best = f.potential[2 * n], -1
        for k in range(s.size[j]):
            offer = f.potential[s.tail[j, k]] - penalty * s.length[j, k]
            if offer > top and s.tail[j, k] >= lo:
                top, best = offer, k
        s.best[j], s.violation[j] = best, top - f.potential[n + j]
        worst = max(worst, s.violation[j], f.potential[j] - f.potential[2 * n + 1])
    return worst


@lean_kernel
def enter(f: Forest, s: Shortlist, penalty: float, floor: float, slack: float, most: int) -> None:
    """Bring in up to `most` of the arcs just priced whose violation reaches the floor."""
    n, saving = len(f.mass), 0.5 * slack / penalty
    for j in range(f.counts[LO], f.counts[HI]):
        if most and s.violation[j] >= floor:
            k = s.best[j]
            tail, length = (2 * n, 0.0) if k < 0 else (s.tail[j, k], s.length[j, k])
            most -= insert(f, tail, n + j, 0.0, length, saving)
        if most and f.potential[j] - f.potential[2 * n + 1] >= floor:
            most -= insert(f, j, 2 * n + 1, 0.0, 0.0, saving)

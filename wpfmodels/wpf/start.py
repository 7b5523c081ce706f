"""Builds the first flow of a cold solve, from greedy chains of near neighbours."""

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import inner_kernel, kernel, lean_kernel
from wpfmodels.wpf.forest import ROOT, Forest, admit, clear
from wpfmodels.wpf.geometry import Geometry, distances, tabulate


@lean_kernel
def starts_warm(first: int, old: int, lo: int, hi: int) -> bool:
    """Return whether an optimal flow on first..old is a better start for lo..hi than chains.

    A warm start takes a few steps for each new observation, and a cold one a few times the square
    root of their total.
    """
    return (
        first <= lo < old <= hi
        and hi - old <= old - lo
        and (hi - old) * (hi - old) <= 2 * (hi - lo)
    )


@inner_kernel
def _chains(
    geometry: Geometry, lo: int, hi: int, penalty: float, level: float
) -> tuple[Ints, Floats, Floats]:
    """Link each observation to the nearest end of a chain, if that costs less than `level`.

    Return three arrays over the observations, counted from lo: the observation that each follows
    (-1 for none), the distance to it, and the mass. A chain's mass is the mass that is optimal if
    `level` is the sink's potential.
    """
    size = hi - lo
    follows = np.empty(size, np.int64)
    chain = np.empty(size, np.int64)
    ends = np.empty(size, np.int64)
    length, chain_size, chain_length = np.zeros(size), np.zeros(size), np.zeros(size)
    chains = 0
    for j in range(size):
        row, nearest = distances(geometry, lo + j, lo, max(geometry.before[lo + j], lo)), -1
        for c in range(chains):
            if ends[c] < len(row) and (nearest < 0 or row[ends[c]] < row[ends[nearest]]):
                nearest = c
        follows[j] = -1
        if nearest >= 0 and penalty * row[ends[nearest]] < level:
            follows[j], length[j] = ends[nearest], row[ends[nearest]]
        else:
            nearest, chains = chains, chains + 1
        chain[j], ends[nearest] = nearest, j
        chain_size[nearest] += 1
        chain_length[nearest] += length[j]
    mass, total_mass = np.empty(size), 0.0
    for c in range(chains):
        total_mass += chain_size[c] / (level + penalty * chain_length[c])
    for j in range(size):
        mass[j] = chain_size[chain[j]] / (level + penalty * chain_length[chain[j]]) / total_mass
    return follows, length, mass


@kernel
def start_from_chains(forest: Forest, geometry: Geometry, penalty: float, lo: int, hi: int) -> None:
    """Replace the flow by the best flow on greedy chains, halving the level while that helps."""
    clear(forest, lo)
    tabulate(geometry, lo, lo, hi)
    admit(forest, hi)
    n, best, level = len(forest.mass), -np.inf, float(hi - lo)
    while level >= 0.5:
        follows, length, mass = _chains(geometry, lo, hi, penalty, level)
        objective, linked = 0.0, False
        for k in range(hi - lo):
            objective += np.log(mass[k]) - penalty * mass[k] * length[k]
            linked |= length[k] > 0
        if objective < best:
            return
        best, level = objective, level / 2
        for j in range(lo, hi):
            k = j - lo
            forest.parent[j], forest.parent[n + j] = (
                2 * n + 1,
                2 * n if follows[k] < 0 else lo + follows[k],
            )
            forest.flow[j] = forest.flow[n + j] = forest.mass[j] = mass[k]
            forest.length[j], forest.length[n + j] = 0.0, length[k]
            if follows[k] >= 0:
                forest.parent[lo + follows[k]] = ROOT
        if not linked:  # no link costs anything, so a lower level gives the same chains
            return

"""Bounds how far a flow is from optimal, from the flow and the distances alone."""

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import inner_kernel, kernel
from wpfmodels.wpf.geometry import Geometry, distances
from wpfmodels.wpf.pricing import BLOCK, count_above


@inner_kernel
def longest_path(geometry: Geometry, lo: int, penalty: float, mass: Floats) -> float:
    """Return the most that any path from source to sink earns.

    A path earns the sum of 1 / p_j over its observations, less the penalty times its length. `mass`
    holds p_j, counted from lo. earned[j] is the most that a path ending at j earns, and `peak` is
    its maximum in each block, so that a block that cannot help is skipped.
    """
    earned, peak = np.empty(len(mass)), np.zeros(len(mass) // BLOCK + 1)
    longest = 0.0
    for j in range(len(mass)):
        best, stop = 0.0, geometry.before[lo + j] - lo
        while stop > 0:
            first = (stop - 1) // BLOCK * BLOCK
            if peak[first // BLOCK] > best:
                lengths, values = (
                    distances(geometry, lo + j, lo + first, lo + stop),
                    earned[first:stop],
                )
                if count_above(values, lengths, penalty, best):
                    for k in range(len(lengths)):
                        best = max(best, values[k] - penalty * lengths[k])
            stop = first
        earned[j] = best + 1 / mass[j]
        peak[j // BLOCK] = max(peak[j // BLOCK], earned[j])
        longest = max(longest, earned[j])
    return longest


@kernel
def certify(
    geometry: Geometry,
    lo: int,
    hi: int,
    penalty: float,
    tail: Ints,
    head: Ints,
    flow: Floats,
    weights: Floats,
) -> tuple[float, float]:
    """Return the objective and optimality gap of a flow on observations lo..hi.

    Its terminal weights go into `weights`, which starts as zeros and is counted from lo.
    By concavity the optimum exceeds the objective by at most the longest path less what the
    average path earns, T - penalty * transport. Mass that is not conserved adds to the gap.
    """
    size = hi - lo
    inflow, outflow, transport = np.zeros(size + 1), np.zeros(size + 1), 0.0
    for e in range(len(flow)):
        outflow[tail[e]] += flow[e]
        inflow[head[e]] += flow[e]
        if head[e] == size:
            weights[tail[e]] = flow[e]
        elif tail[e] < size:
            transport += (
                flow[e] * distances(geometry, lo + head[e], lo + tail[e], lo + tail[e] + 1)[0]
            )
    likelihood, leak = 0.0, abs(outflow[size] - 1)
    for j in range(size):
        likelihood += np.log(inflow[j])
        leak += abs(inflow[j] - outflow[j])
    gap = longest_path(geometry, lo, penalty, inflow[:size]) - (size - penalty * transport)
    return likelihood - penalty * transport, max(gap, 0.0) + size * leak

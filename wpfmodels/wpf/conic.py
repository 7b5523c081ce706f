"""Solves the paper's exponential-cone formulation with Clarabel."""

from typing import Any

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.wpf.certificate import certify
from wpfmodels.wpf.geometry import Geometry, distances, tabulate
from wpfmodels.wpf.solution import Status, WPFSolution
from wpfmodels.wpf.ties import favour_latest

MAX_OBSERVATIONS = 1000
# No optimal arc costs more than T, the number of observations. Arcs that cost over this many
# times T are left out, since they would only spoil the scaling.
HOPELESS = 1000
USED = 1e-5  # an arc with more flow than this counts as used
USABLE = ("Solved", "AlmostSolved", "MaxIterations")  # the certificate gives the accuracy


def all_arcs(geometry: Geometry, lo: int, hi: int, penalty: float) -> tuple[Ints, Ints, Floats]:
    """Return the tail, head and cost of every arc that is not hopeless, numbered as in `ties`."""
    size = hi - lo
    tabulate(geometry, lo, lo, hi)
    every = np.arange(size)
    end = np.full(size, size)
    tails = [end, every]
    heads = [every, end]
    costs = [np.zeros(2 * size)]
    for j in range(size):
        with np.errstate(over="ignore"):
            cost = penalty * distances(geometry, lo + j, lo, max(geometry.before[lo + j], lo))
        kept = np.flatnonzero(cost <= HOPELESS * size)
        tails.append(kept)
        heads.append(np.full(len(kept), j))
        costs.append(cost[kept])
    return np.concatenate(tails), np.concatenate(heads), np.concatenate(costs)


def solve_cone(size: int, tail: Ints, head: Ints, cost: Floats) -> tuple[Floats, Floats]:
    """Return the optimal flow on each arc, and each arc's dual slack, both as (arc,).

    The variables are the flows, then for each observation a t with (t, 1, mass) in the cone.
    """
    import clarabel
    from scipy import sparse

    arcs = len(cost)
    nodes = np.arange(size)

    def entries(rows: Ints, columns: Ints, height: int) -> Any:
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (height, arcs + size))

    every = np.arange(arcs)
    inner = np.flatnonzero(head < size)
    balance = entries(tail, every, size + 1) - entries(head[inner], inner, size + 1)
    logs = entries(
        np.append(3 * nodes, 3 * head[inner] + 2), np.append(arcs + nodes, inner), 3 * size
    )
    program = (
        sparse.csc_array((arcs + size, arcs + size)),
        np.append(cost, -np.ones(size)),
        sparse.vstack([balance, -entries(every, every, arcs), -logs], "csc"),
        np.concatenate([np.zeros(size), [1], np.zeros(arcs), np.tile([0, 1, 0], size)]),
        [
            clarabel.ZeroConeT(size + 1),
            clarabel.NonnegativeConeT(arcs),
            *(clarabel.ExponentialConeT() for _ in nodes),
        ],
    )
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    for step in (0.99, 0.9, 0.7):  # Clarabel's default first; shorter steps stall less often
        settings.max_step_fraction = step
        solution = clarabel.DefaultSolver(*program, settings).solve()
        if str(solution.status) in USABLE:
            return np.maximum(solution.x[:arcs], 0), np.array(solution.z[size + 1 :][:arcs])
    raise RuntimeError(f"Clarabel could not solve WPF on {size} observations; use the forest.")


def solve_conic(
    geometry: Geometry, lo: int, hi: int, penalty: float, status: Status
) -> WPFSolution:
    """Solve on observations lo..hi, to Clarabel's accuracy, with the forest's rule for ties."""
    size = hi - lo
    if size > MAX_OBSERVATIONS:
        raise ValueError(
            f"The conic solver takes at most {MAX_OBSERVATIONS} observations, not {size}; "
            "use the forest solver or set max_history."
        )
    tail, head, cost = all_arcs(geometry, lo, hi, penalty)
    flow, slack = solve_cone(size, tail, head, cost)
    # An interior-point method uses every arc that some optimal flow uses.
    tight = (flow > USED) & (slack < USED * size) & (slack < flow)
    tied = flow[tight]
    favour_latest(size, tail[tight], head[tight], tied)
    if cost[tight] @ (tied - flow[tight]) < 1e-7 * size:
        flow[tight] = tied
    weights = np.zeros(hi)
    objective, gap = certify(geometry, lo, hi, penalty, tail, head, flow, weights[lo:])
    has_flow = flow > np.minimum(slack, USED)  # the rest is the interior-point method's residue
    arcs = tail[has_flow], head[has_flow], flow[has_flow]
    return WPFSolution(weights / weights.sum(), objective, gap, status, lo, arcs)

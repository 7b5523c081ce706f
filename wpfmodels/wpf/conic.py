"""The paper's exponential-cone formulation, through cvxpy and Clarabel."""

import warnings

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.wpf.certificate import certify
from wpfmodels.wpf.geometry import Geometry, distances, tabulate
from wpfmodels.wpf.solution import Status, WPFSolution
from wpfmodels.wpf.ties import favour_latest

MAX_OBSERVATIONS = 1000
# No optimal arc costs more than T. Those far beyond it would only spoil the scaling.
HOPELESS = 1000
USED = 1e-5


def all_arcs(g: Geometry, lo: int, hi: int, penalty: float) -> tuple[Ints, Ints, Floats]:
    """The tail, head and cost of every arc, numbered as in `ties`."""
    size = hi - lo
    tabulate(g, lo, lo, hi)
    every, end = np.arange(size), np.full(size, size)
    tails, heads, costs = [end, every], [every, end], [np.zeros(2 * size)]
    for j in range(size):
        with np.errstate(over="ignore"):
            cost = penalty * distances(g, lo + j, lo, max(g.before[lo + j], lo))
        kept = np.flatnonzero(cost <= HOPELESS * size)
        tails.append(kept)
        heads.append(np.full(len(kept), j))
        costs.append(cost[kept])
    return np.concatenate(tails), np.concatenate(heads), np.concatenate(costs)


def solve_cone(size: int, tail: Ints, head: Ints, cost: Floats) -> tuple[Floats, Floats]:
    """The flow on each arc, and its slack."""
    import cvxpy as cp
    from scipy.sparse import csr_array

    def incidence(nodes: Ints) -> csr_array:
        return csr_array((np.ones(len(cost)), (nodes, np.arange(len(cost)))), (size + 1, len(cost)))

    into, out_of = incidence(head), incidence(tail)
    flow = cp.Variable(len(cost))
    mass = into[:size] @ flow
    constraints = [flow >= 0, mass == out_of[:size] @ flow, out_of[[size]] @ flow == 1]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(mass)) - cost @ flow), constraints)
    for step in (0.99, 0.9, 0.7):  # Clarabel's default first; shorter steps stall less often
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the certificate says how accurate it is
                problem.solve(solver=cp.CLARABEL, max_step_fraction=step)
        except cp.SolverError:
            continue
        if flow.value is not None:
            return np.maximum(flow.value, 0), np.asarray(constraints[0].dual_value)
    raise RuntimeError(f"Clarabel could not solve WPF on {size} observations; use the forest.")


def solve_conic(g: Geometry, lo: int, hi: int, penalty: float, status: Status) -> WPFSolution:
    """Solve on observations lo..hi, to Clarabel's accuracy, with the forest's rule for ties."""
    size = hi - lo
    if size > MAX_OBSERVATIONS:
        raise ValueError(
            f"The conic solver takes at most {MAX_OBSERVATIONS} observations, not {size}; "
            "use the forest solver or set max_history."
        )
    tail, head, cost = all_arcs(g, lo, hi, penalty)
    flow, slack = solve_cone(size, tail, head, cost)
    # An interior-point method uses every arc that some optimal flow uses.
    tight = (flow > USED) & (slack < USED * size) & (slack < flow)
    tied = flow[tight]
    favour_latest(size, tail[tight], head[tight], tied)
    if cost[tight] @ (tied - flow[tight]) < 1e-7 * size:
        flow[tight] = tied
    weights, objective, gap = certify(g, lo, hi, penalty, tail, head, flow)
    real = flow > np.minimum(slack, USED)  # the rest is the method's distance from the boundary
    arcs = tail[real], head[real], flow[real]
    return WPFSolution(weights / weights.sum(), objective, gap, status, lo, arcs)

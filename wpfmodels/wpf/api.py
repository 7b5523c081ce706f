"""The public WPF functions."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from wpfmodels.wpf.geometry import Metric
from wpfmodels.wpf.solution import WPFSolution
from wpfmodels.wpf.solver import Solver, SolverName, check_penalty


def solve_wpf(
    x: ArrayLike,
    penalty: float,
    metric: Metric = "l1",
    groups: ArrayLike | None = None,
    stickiness: float = 0.0,
    solver: SolverName = "forest",
    max_history: int | None = None,
) -> WPFSolution:
    """Estimate the latest distribution of a drifting series by Wasserstein Probability Flows.

    Maximises sum_t log P_t({x_t}) - λ sum_t W_1(P_t, P_{t+1}). Among optimal flows it returns
    the one with the most mass on the latest observation, then on the one before, and so on.

    Args:
        x: Observations in time order, one per row. NaN is an error.
        penalty: λ. 0 keeps only the latest period; inf gives the empirical distribution.
        metric: "l1", "l2" or "linf"; a square matrix of distances; a function of two rows;
            or "precomputed" if x itself is that matrix.
        groups: A period label per row, where periods hold several observations.
        stickiness: δ, added to the distance between unequal observations.
        solver: "forest" (exact) or "conic" (Clarabel; slow, weights to about 1e-4).
        max_history: Use only this many of the latest periods.

    Example:
        >>> solve_wpf([6.13, 7.85, 6.47, 4.91, 5.54, 7.13], penalty=4).weights.round(3)
        array([0.   , 0.275, 0.021, 0.   , 0.325, 0.379])
    """
    engine = Solver(x, metric, groups, stickiness, solver, max_history)
    return engine.solve(penalty, engine.size)


def rolling_wpf(
    x: ArrayLike,
    penalty: float,
    start: int = 1,
    metric: Metric = "l1",
    groups: ArrayLike | None = None,
    stickiness: float = 0.0,
    solver: SolverName = "forest",
    max_history: int | None = None,
) -> Iterator[WPFSolution]:
    """Yield the result of `solve_wpf` on x[:start], x[:start + 1], ..., x.

    Each solve starts warm from the solve before it.
    """
    engine = Solver(x, metric, groups, stickiness, solver, max_history)
    check_penalty(penalty)
    if not 1 <= start <= engine.size:
        raise ValueError(f"start is {start}; give a number from 1 to {engine.size}, x's length.")
    stops = np.arange(start, engine.size + 1)  # the first answer does not wait for a batch
    return (
        solution for run in (stops[:1], stops[1:]) for solution in engine.solve_each(penalty, run)
    )


def wpf_path(
    x: ArrayLike,
    penalties: Iterable[float],
    metric: Metric = "l1",
    groups: ArrayLike | None = None,
    stickiness: float = 0.0,
    solver: SolverName = "forest",
    max_history: int | None = None,
) -> list[WPFSolution]:
    """Return the result of `solve_wpf` at each penalty.

    It is fastest when the penalties are sorted, because each solve starts from the one before.
    """
    engine = Solver(x, metric, groups, stickiness, solver, max_history)
    return [engine.solve(penalty, engine.size) for penalty in penalties]

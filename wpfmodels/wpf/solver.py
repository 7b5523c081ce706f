"""A WPF solver that remembers its last flow, so that the next solve starts warm."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from wpfmodels.wpf import active_set, forest
from wpfmodels.wpf.conic import MAX_OBSERVATIONS, solve_conic
from wpfmodels.wpf.geometry import Metric, make_geometry, tabulate
from wpfmodels.wpf.laplacian import empty_laplacian
from wpfmodels.wpf.newton import empty_target
from wpfmodels.wpf.pricing import empty_shortlist
from wpfmodels.wpf.solution import WPFSolution
from wpfmodels.wpf.ties import read_flow

SolverName = Literal["forest", "conic"]

MAX_GAP = 1e-8  # per observation
HUGE = 1e300  # stands for an infinite penalty, so that equal observations still cost nothing
NEARBY = 2.5  # a flow is a better start than greedy chains within this ratio of its penalty
WORK_PER_CALL = 2_000_000  # steps times observations; Python sees signals between calls


def check_penalty(penalty: float) -> float:
    """The penalty as the kernels take it."""
    if not penalty >= 0:
        raise ValueError(f"penalty is {penalty}; give a number from 0 to inf.")
    return min(float(penalty), HUGE)


class Solver:
    """Solves WPF on any prefix of x, at any penalty. The answer does not depend on the order."""

    def __init__(
        self,
        x: ArrayLike,
        metric: Metric = "l1",
        groups: ArrayLike | None = None,
        stickiness: float = 0.0,
        solver: SolverName = "forest",
        max_history: int | None = None,
    ) -> None:
        if solver not in ("forest", "conic"):
            raise ValueError(f"solver {solver!r} is unknown; use 'forest' or 'conic'.")
        if max_history is not None and (max_history < 1 or max_history != int(max_history)):
            raise ValueError(f"max_history is {max_history}; give a whole number from 1 up.")
        self._conic = solver == "conic"
        self._geometry, self._oldest = make_geometry(x, metric, groups, stickiness, max_history)
        self.size = n = len(self._geometry.before)
        self._forest, self._shortlist = forest.empty_forest(n), empty_shortlist(n)
        self._laplacian, self._target = empty_laplacian(n + 2, 2 * n), empty_target(n)
        self.state = self._forest, self._geometry, self._shortlist
        self._penalty = np.nan
        self._bookmark: tuple[float, list[np.ndarray]] | None = None

    def solve(self, penalty: float, stop: int) -> WPFSolution:
        """The solution on x[:stop]."""
        penalty = check_penalty(penalty)
        lo = int(self._oldest[stop - 1])
        if self._conic:
            return solve_conic(self._geometry, lo, stop, penalty, "conic")
        if not self._penalty / NEARBY <= penalty <= self._penalty * NEARBY:
            forest.clear(self._forest, 0)
        for careful in (False, True):
            solution = self._on_forest(penalty, lo, stop, careful)
            if solution is not None and solution.gap <= MAX_GAP * (stop - lo):
                return solution
            forest.clear(self._forest, 0)
        if stop - lo > MAX_OBSERVATIONS:
            raise RuntimeError(
                f"WPF found no certified solution on {stop - lo} observations, too many for the "
                f"conic fall-back; set max_history to at most {MAX_OBSERVATIONS}."
            )
        return solve_conic(self._geometry, lo, stop, penalty, "fallback")

    def bookmark(self) -> None:
        """Remember the present flow, as a start for another penalty at this origin."""
        self._bookmark = self._penalty, [np.copy(array) for array in self._forest]

    def rewind(self) -> None:
        """Return to the remembered flow, if there is one."""
        if self._bookmark is not None:
            self._penalty, arrays = self._bookmark
            live: Any = self._forest
            for array, saved in zip(live, arrays, strict=True):
                np.copyto(array, saved)
            lo, hi = self._forest.counts[:2]
            self._shortlist.size[:] = 0
            tabulate(self._geometry, lo, lo, hi)

    def improve(self, penalty: float, lo: int, hi: int, careful: bool) -> bool:
        """Whether the flow on lo..hi became optimal in the steps allowed."""
        stale, self._penalty = penalty != self._penalty, penalty
        stale |= active_set.slide(*self.state, self._target.mass, penalty, lo, hi)
        left = (1000 if careful else 50) * (hi - lo + 20)
        while left > 0:
            budget = min(left, WORK_PER_CALL // (hi - lo) + 100)
            outcome, steps = active_set.optimise(
                *self.state, self._laplacian, self._target, penalty, lo, hi, budget, careful, stale
            )
            if outcome == active_set.OPTIMAL:
                return True
            if outcome == active_set.NO_ROOM:
                self._laplacian = empty_laplacian(self.size + 2, len(self._laplacian.weight))
            left, stale = left - steps, True
        return False

    def _on_forest(self, penalty: float, lo: int, hi: int, careful: bool) -> WPFSolution | None:
        if not self.improve(penalty, lo, hi, careful):
            return None
        tail, head, flow, weights, objective, gap = read_flow(*self.state, penalty)
        return WPFSolution(weights, objective, gap, "optimal", lo, (tail, head, flow))

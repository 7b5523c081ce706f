"""A WPF solver that remembers its last flow, so the next solve starts warm."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from wpfmodels.arrays import Ints
from wpfmodels.wpf import active_set, batch, forest
from wpfmodels.wpf.conic import MAX_OBSERVATIONS, solve_conic
from wpfmodels.wpf.geometry import Geometry, Metric, make_geometry, tabulate
from wpfmodels.wpf.laplacian import Laplacian, empty_laplacian
from wpfmodels.wpf.newton import NewtonTarget, empty_target
from wpfmodels.wpf.pricing import Shortlist, empty_shortlist
from wpfmodels.wpf.solution import WPFSolution
from wpfmodels.wpf.start import start_from_chains, starts_warm

SolverName = Literal["forest", "conic"]
State = tuple[forest.Forest, Geometry, Shortlist, Laplacian, NewtonTarget, batch.Batch]

MAX_GAP = 1e-8  # the largest gap, per observation, that counts as certified
HUGE = 1e300  # stands for an infinite penalty, so that equal observations still cost nothing
NEARBY = 2.5  # a flow is a better start than greedy chains within this ratio of its penalty
WORK_PER_CALL = 2_000_000  # steps times observations; Python sees signals between calls
BATCH_ARCS = 8192  # room beyond the largest origin's forest; a batch stays in the processor's cache


def check_penalty(penalty: float) -> float:
    """Refuse a negative or NaN penalty, and return it as the finite float that the kernels take."""
    if not penalty >= 0:
        raise ValueError(f"penalty is {penalty}; give a number from 0 to inf.")
    return min(float(penalty), HUGE)


def _certified(solution: WPFSolution) -> bool:
    return solution.gap <= MAX_GAP * (len(solution.weights) - solution._oldest)


class Solver:
    """Solves WPF on any prefix of x, at any penalty.

    The weights do not depend on the order of the solves. `solve_wpf` describes the arguments.
    """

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
        self._forest = forest.empty_forest(n)
        self._shortlist = empty_shortlist(n)
        self._laplacian = empty_laplacian(n + 2, 2 * n)
        self._target = empty_target(n)
        widest = (np.arange(1, n + 1) - self._oldest).max()
        self._batch = batch.empty_batch(BATCH_ARCS + 2 * widest)
        self._penalty = np.nan
        self._bookmark: tuple[float, list[np.ndarray]] | None = None

    def solve(self, penalty: float, stop: int) -> WPFSolution:
        """Return the solution on x[:stop]."""
        (solution,) = self.solve_each(penalty, np.array([stop]))
        return solution

    def solve_each(self, penalty: float, stops: Ints) -> Iterator[WPFSolution]:
        """Yield the solution on x[:stop] for each stop, working at most one batch ahead."""
        penalty = check_penalty(penalty)
        stops = np.array(stops, np.int64)
        done = 0
        while done < len(stops):
            pending = stops[done : done + batch.MAX_ORIGINS]
            count = 0 if self._conic else self.improve(penalty, pending, careful=False)
            if count:
                for solution in self.read(penalty, pending[:count]):
                    stop = len(solution.weights)
                    yield solution if _certified(solution) else self._rescue(penalty, stop)
            else:
                yield self._rescue(penalty, int(pending[0]))
            done += max(count, 1)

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

    def start(self, penalty: float, stop: int) -> bool:
        """Make the flow a start for x[:stop], and return whether the shortlists are stale."""
        lo = int(self._oldest[stop - 1])
        first, old, _ = self._forest.counts.tolist()
        previous = self._penalty
        self._penalty = penalty
        if previous / NEARBY <= penalty <= previous * NEARBY and starts_warm(first, old, lo, stop):
            return penalty != previous or stop == old
        self._shortlist.size[lo:stop] = 0
        start_from_chains(self._forest, self._geometry, penalty, lo, stop)
        return True

    def improve(self, penalty: float, stops: Ints, careful: bool) -> int:
        """Record optimal flows for the first few stops, and return how many were recorded.

        The result is 0 if the first flow does not become optimal in the steps allowed.
        """
        stale = self.start(penalty, int(stops[0]))
        oldest = self._oldest[stops - 1]
        size = int(stops[0] - oldest[0])
        steps_left = (1000 if careful else 50) * (size + 20)
        while steps_left > 0:
            work = min(WORK_PER_CALL, steps_left * size)
            count, outcome, steps = batch.optimise_origins(
                *self.state, penalty, oldest, stops, work, careful, stale
            )
            if outcome == active_set.NO_ROOM:
                self._laplacian = empty_laplacian(self.size + 2, len(self._laplacian.weight))
            if count:
                return count
            if outcome == active_set.OPTIMAL:  # but its arcs did not fit
                self._batch = batch.empty_batch(3 * self._batch.first[1] // 2)
            steps_left = steps_left - steps
            stale = True
        return 0

    @property
    def state(self) -> State:
        """Return the arrays that `optimise_origins` works on."""
        flow = self._forest, self._geometry, self._shortlist
        return *flow, self._laplacian, self._target, self._batch

    def read(self, penalty: float, stops: Ints) -> Iterator[WPFSolution]:
        """Yield the recorded flows as solutions, with their gaps.

        The arcs are copied first, so a later solve does not disturb the solutions still to come.
        """
        oldest = self._oldest[stops - 1]
        recorded = self._batch
        in_play = np.zeros((len(stops), max((stops - oldest).tolist())))
        ends = np.empty(len(stops), np.int64)
        objectives, gaps = np.empty((2, len(stops)))
        batch.certify_origins(
            self._geometry, recorded, penalty, oldest, stops, in_play, ends, objectives, gaps
        )
        used = slice(ends[-1])
        tail, head = recorded.tail[used].copy(), recorded.head[used].copy()
        flow = recorded.flow[used].copy()
        columns = oldest, stops, recorded.first[: len(stops)], ends, objectives, gaps
        rows = zip(*(column.tolist() for column in columns), strict=True)
        for k, (lo, hi, first, end, objective, gap) in enumerate(rows):
            weights = np.zeros(hi)
            weights[lo:] = in_play[k, : hi - lo]
            arcs = tail[first:end], head[first:end], flow[first:end]
            yield WPFSolution(weights, objective, gap, "optimal", lo, arcs)

    def _rescue(self, penalty: float, stop: int) -> WPFSolution:
        """Solve from a cold start with Bland's rule, and failing that with the conic solver.

        If the user asked for the conic solver, it is used at once.
        """
        lo = int(self._oldest[stop - 1])
        stops = np.array([stop])
        if self._conic:
            return solve_conic(self._geometry, lo, stop, penalty, "conic")
        forest.clear(self._forest, 0)
        if self.improve(penalty, stops, careful=True):
            (solution,) = self.read(penalty, stops)
            if _certified(solution):
                return solution
        forest.clear(self._forest, 0)
        if stop - lo > MAX_OBSERVATIONS:
            raise RuntimeError(
                f"WPF found no certified solution on {stop - lo} observations, too many for the "
                f"conic fall-back; set max_history to at most {MAX_OBSERVATIONS}."
            )
        return solve_conic(self._geometry, lo, stop, penalty, "fallback")

"""Makes WPF a model that a sweep can use."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Output
from wpfmodels.memo import Memo, Slot
from wpfmodels.series import Series
from wpfmodels.weighting.base import ALL_PERIODS, Observations, WeightingModel, Weights
from wpfmodels.wpf import conic
from wpfmodels.wpf.solution import WPFSolution
from wpfmodels.wpf.solver import Solver, SolverName

MAX_OBSERVATIONS = 50_000
AUTO_SAMPLE = 500  # the most observations whose distances set a grid or a unit
FIRST_FEW = 32  # this many distinct observations set the unit of a relative penalty
SCIPY_METRICS = {"l1": "cityblock", "l2": "euclidean", "linf": "chebyshev"}
LATEST_SOLVER = Slot[tuple[object, Solver]]("the last solver, with the keys that it was made for")


def _distance_units(points: Floats, ends: Ints, stops: Ints, metric: str) -> Floats:
    """Return the mean distance among the first few distinct points, as known at each stop.

    `points` is (observation, column), and `ends` counts them at the end of each period. A period
    counts whole, because its readings are sorted.
    """
    from scipy.spatial.distance import pdist

    firsts = np.sort(np.unique(points[: stops.max()], axis=0, return_index=True)[1])
    enough = ends[np.searchsorted(ends, firsts[:FIRST_FEW][-1], "right")]
    counts, places = np.unique(np.searchsorted(firsts, stops.clip(0, enough)), return_inverse=True)
    units = np.ones(len(counts))
    for k, count in enumerate(counts.tolist()):
        if count > 1:
            units[k] = pdist(points[firsts[: count : count // AUTO_SAMPLE + 1]], metric).mean()
    return units[places]


class WPF(WeightingModel):
    """Weighs by Wasserstein Probability Flows; `solve_wpf` describes the parameters.

    With `relative`, the penalty is per mean distance among the first few distinct observations,
    so the weights do not depend on the data's units. `stickiness` stays in those units.
    """

    automatic: ClassVar[tuple[str, ...]] = ("penalty",)

    penalty: float = Field(ge=0, allow_inf_nan=True)
    metric: Literal["l1", "l2", "linf"] = "l1"
    stickiness: float = Field(0.0, ge=0)
    max_history: PositiveInt | None = None
    solver: SolverName = "forest"
    relative: bool = False

    @classmethod
    def auto_penalty(cls, points: Floats, settings: dict[str, Any]) -> list[float]:
        """Return a grid of penalties in steps of 1, 2, 5, followed by infinity.

        The grid runs from nearly all weight on the latest period to equal weights.

        Weight starts to spread when the penalty is about 1 / (typical distance), and is nearly
        even once it passes T / (distance to the nearest neighbour).
        """
        from scipy.spatial.distance import pdist, squareform

        metric = SCIPY_METRICS.get(str(settings.get("metric")), "cityblock")
        apart = squareform(pdist(points[-AUTO_SAMPLE:], metric))
        if not apart.any():
            return [np.inf]
        nearest = np.where(apart > 0, apart, np.inf).min(axis=1)
        low, high = 1 / np.median(apart[apart > 0]), len(apart) / np.median(nearest)
        if settings.get("relative"):
            ends = np.arange(1, len(points) + 1)
            (unit,) = _distance_units(points, ends, ends[-1:], metric)
            low, high = low * unit, high * unit
        low, high = np.clip([low, high], 1e-200, 1e200)
        decades = range(int(np.floor(np.log10(low))) - 1, int(np.ceil(np.log10(high))) + 1)
        steps = [float(f"{digit}e{decade}") for decade in decades for digit in (1, 2, 5)]
        return [step for step in steps if low / 2.5 < step < 2.5 * high] + [np.inf]

    def outputs(self) -> dict[str, Output]:
        return {"gap": Output("upper bound on the distance to the optimal WPF objective")}

    def periods_read(self) -> int:
        """Return `max_history`, unless the first observations set the unit of the penalty."""
        return self.max_history if self.max_history and not self.relative else ALL_PERIODS

    def _in_play(self, periods: int, width: int, pooled: bool) -> int:
        """Return the most observations that the solver holds at once."""
        return min(periods, self.max_history or periods) * (width if pooled else 1)

    def check(self, series: Series, pooled: bool) -> None:
        width = series.values.shape[1]
        size = self._in_play(len(series), width, pooled)
        limit = conic.MAX_OBSERVATIONS if self.solver == "conic" else MAX_OBSERVATIONS
        if size > limit:
            most = limit // (width if pooled else 1)
            raise ValueError(
                f"WPF would hold {size:,} observations at once, and the {self.solver} solver "
                f"takes {limit:,}; set max_history to {most:,} periods or fewer."
            )

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        size = self._in_play(periods, width, pooled)
        if self.solver == "conic":
            return 0.01 + 1e-5 * size**2
        return 3e-5 + (8e-7 * size + 1e-9 * size**2) * (width**0.8 if pooled else 1)

    def solution(self, points: Floats) -> WPFSolution:
        """Return the whole flow on these (observation, column) points, and not only its weights."""
        ends, unit = np.arange(1, len(points) + 1), 1.0
        if self.relative:
            unit = _distance_units(points, ends, ends[-1:], SCIPY_METRICS[self.metric]).item()
        solver = Solver(points, self.metric, None, self.stickiness, self.solver, self.max_history)
        return solver.solve(self.penalty / unit, solver.size)

    def weigh_origins(self, data: Observations, origins: Ints, memo: Memo) -> Iterator[Weights]:
        options = self.stickiness, self.solver, self.max_history
        key = self.metric, *options
        last_key, solver = LATEST_SOLVER.take(memo) or (None, None)  # lost if a solve raises
        if solver is None or last_key != key:
            points = data.rows
            groups = None
            if data.readings is not None and data.counts is not None:
                points = data.readings
                groups = np.repeat(np.arange(len(data.counts)), data.counts)
            solver = Solver(points, self.metric, groups, *options)
        solver.rewind()
        stops = data.ends[origins - 1]
        units = np.ones(len(origins))
        if self.relative:
            points = data.rows if data.readings is None else data.readings
            points = points.reshape(len(points), -1)
            units = _distance_units(points, data.ends, stops, SCIPY_METRICS[self.metric])
        # A run of origins shares a penalty. The first stands alone, so that its flow can be kept.
        changes = np.flatnonzero(units[1:] != units[:-1]) + 1
        for first, last in pairwise(sorted({0, min(1, len(stops)), *changes.tolist(), len(stops)})):
            if first == 1:
                solver.bookmark()
            for solution in solver.solve_each(self.penalty / units.item(first), stops[first:last]):
                yield Weights(solution.weights, solution.gap, solution.status == "fallback")
        LATEST_SOLVER.put(memo, (key, solver))

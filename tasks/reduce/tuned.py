"""What tuning gives for one method: the chosen settings and how they did."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from storage.cubes.status import Status
from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Measures


class TunedPart(NamedTuple):
    """The tuning of some series at some origins.

    Every array is (series, origin, horizon). `metrics` has each metric's numerators and
    denominators.
    """

    choice: Ints
    cost: Floats
    metrics: Measures


@dataclass
class Tuned:
    """The result of tuning one method.

    Attributes:
        choice: (series, origin, horizon): the chosen setting, or -1 outside the series' test.
        cost: (series, origin, horizon): the cost of that choice.
        metrics: (2, series, origin, horizon): each metric's numerators and denominators.
        counts: The number of cells that have each status.
    """

    choice: Ints
    cost: Floats
    metrics: dict[str, Floats]
    counts: Ints

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Tuned":
        """Return a result of the shape (series, origin, horizon) in which nothing is chosen yet."""
        return cls(np.full(shape, -1), np.full(shape, np.nan), {}, np.zeros(len(Status), int))

    def part(self, index: Any) -> TunedPart:
        """Return the tuning at an index of (series, origin)."""
        metrics = {name: (pair[0][index], pair[1][index]) for name, pair in self.metrics.items()}
        return TunedPart(self.choice[index], self.cost[index], metrics)

    def put(self, index: Any, part: TunedPart) -> None:
        """Write the choices and how they did at an index of (series, origin)."""
        self.choice[index] = part.choice
        self.put_scores(index, part.cost, part.metrics)

    def put_scores(self, index: Any, cost: Floats, metrics: Measures) -> None:
        """Write costs and metrics at an index, and leave the choices there as they are."""
        self.cost[index] = cost
        for name, (numerators, denominators) in metrics.items():
            if name not in self.metrics:
                self.metrics[name] = np.full((2, *self.cost.shape), np.nan)
            self.metrics[name][0][index] = numerators
            self.metrics[name][1][index] = denominators

"""This module keeps a recommendation's decisions and backtest costs, to judge it by later."""

from dataclasses import dataclass, field

import numpy as np

from storage.cubes.layout import Array
from tasks.answer.latest import LatestDecision
from tasks.reduce.results import Results
from wpfmodels.arrays import Floats
from wpfmodels.problems.weighed import WeighedProblem


def can_score(results: Results) -> bool:
    """Return whether the problem can price one decision, apart from its model and its past."""
    sweep = results.sweep
    return isinstance(sweep.problem, WeighedProblem) and not sweep.problem.carries_over


@dataclass
class Promise:
    """A `Promise` holds the recommended decisions, and their method's costs in the backtest.

    The promises of different series can be merged with `add`.

    Attributes:
        series: The series' names.
        arrays: Arrays in parts, with an entry for each series: its "origin", its mean "cost" in the
            test as (target,), and each variable of its decision under the name "decision NAME".
        excess: (2, origin of the test). The first row sums, over the series, the nearest target's
            cost less its mean. The second row counts the series in each sum.
    """

    series: list[str] = field(default_factory=list)
    arrays: dict[str, list[Array]] = field(default_factory=dict)
    excess: Floats = field(default_factory=lambda: np.zeros((2, 1)))

    def add_series(self, results: Results, row: int, latest: LatestDecision) -> None:
        """Add one series."""
        problem = results.sweep.problem
        means = latest.mean_costs
        if not can_score(results):
            return
        assert isinstance(problem, WeighedProblem)
        entries = {f"decision {name}": latest.tuned(name) for name in problem.decision_outputs()}
        for name, values in {"origin": latest.origin, "cost": means, **entries}.items():
            self.arrays.setdefault(name, []).append(np.asarray(values)[None])
        self.series.append(results.names[row])
        excess = latest.nearest_costs - means[0]
        self.excess = self.excess + np.array([np.nan_to_num(excess), np.isfinite(excess)])

    def add(self, other: "Promise") -> None:
        """Merge in the promise of other series."""
        self.series += other.series
        self.excess = self.excess + other.excess
        for name, parts in other.arrays.items():
            self.arrays.setdefault(name, []).append(np.concatenate(parts))

    def stored(self) -> dict[str, Array]:
        """Return the promise as arrays of numbers. The names are UTF-8, with a NUL after each."""
        arrays = {name: np.concatenate(parts) for name, parts in self.arrays.items()}
        if "origin" in arrays:
            arrays["origin"] = arrays["origin"].astype(np.int64)
        names = "".join(f"{name}\0" for name in self.series).encode()
        return arrays | {"series": np.frombuffer(names, np.uint8), "excess": self.excess}

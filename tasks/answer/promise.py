"""Keeps a recommendation's decisions and backtest costs, to judge it by later."""

import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from storage.cubes.layout import Array
from tasks.answer.latest import LatestDecision, order_of
from tasks.reduce.records import Record
from tasks.reduce.results import Results
from wpfmodels.arrays import Floats
from wpfmodels.problems.inventory import Inventory
from wpfmodels.problems.weighed import WeighedProblem


def can_score(results: Results) -> bool:
    """Return whether the problem can price one decision, apart from its model and its past."""
    problem = results.sweep.problem
    return isinstance(problem, Inventory) or (
        isinstance(problem, WeighedProblem) and not problem.carries_over
    )


def _grounds(results: Results, row: int, problem: WeighedProblem) -> dict[str, Array]:
    """Return the sum of a series' "sales", and a digest of the "plans" for each coming period."""
    series = results.item(row).series
    grounds = {"sales": np.array(np.nansum(series.outcomes))}
    if series.covariates is not None:
        count = len(series) + problem.decision_targets()[-1].reach
        periods = series.periods.first(count)[len(series) :].view(np.int64)
        plans = np.nan_to_num(series.covariates.first(count)[len(series) :], nan=-np.inf)
        grounds["plans"] = np.array([periods, [zlib.crc32(plan.tobytes()) for plan in plans]])
    return grounds


def _order_entries(results: Results, row: int, record: Record) -> dict[str, Any]:
    """Return the "order", and any "stock": what is on hand, and then what is due in each period."""
    entries: dict[str, Any] = {"order": order_of(record)}
    if results.stock is not None:
        count = results.sweep.scoring.reach + 1
        entries["stock"] = np.append(results.stock[results.names[row]], np.zeros(count))[:count]
    return entries


@dataclass
class Promise:
    """The recommended decisions, and their method's costs in the backtest.

    The promises of different series can be merged with `add`.

    Attributes:
        series: The series' names.
        arrays: Arrays in parts, with an entry for each series: its "origin", its mean "cost" in the
            test as (target,), and each variable of its decision under the name "decision NAME".
            An order has its "service" in the test, and the arrays of `_order_entries` instead.
            Those of `_grounds` tell later why an answer has changed.
        excess: (2, origin of the test). The first row sums, over the series, the nearest target's
            cost less its mean. The second row counts the series in each sum.
    """

    series: list[str] = field(default_factory=list)
    arrays: dict[str, list[Array]] = field(default_factory=dict)
    excess: Floats = field(default_factory=lambda: np.zeros((2, 1)))

    def add_series(
        self, results: Results, row: int, latest: LatestDecision, records: list[Record]
    ) -> None:
        """Add one series, whose decision is laid out in the `records`."""
        problem = results.sweep.problem
        means = latest.mean_costs
        if not can_score(results):
            return
        assert isinstance(problem, WeighedProblem)
        entries = _grounds(results, row, problem)
        if isinstance(problem, Inventory):
            entries |= _order_entries(results, row, records[0]) | {"service": latest.service}
        else:
            entries |= {f"decision {n}": latest.tuned(n) for n in problem.decision_outputs()}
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

"""Decisions or forecasts that were made elsewhere."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.base import Inputs, Variables
from wpfmodels.memo import Memo
from wpfmodels.rules.base import Rule
from wpfmodels.series import Series
from wpfmodels.targets import Target


class Entry(NamedTuple):
    """A part of a decision that has one number per column.

    Attributes:
        variable: Where it is stored, at `place`.
        level: The quantile that it stands for, if it is one of several.
        needed: Whether there is no decision without it.
        stands_for: For an order, the quantile of demand that it should be.
    """

    variable: str
    place: tuple[int, ...]
    target: Target
    level: float | None = None
    needed: bool = True
    stands_for: float | None = None

    @property
    def is_placed_order(self) -> bool:
        """Whether it is an order that stands in the row of the period in which it was placed."""
        return self.target.reach == 0


class Supplied(Rule):
    """`column` is one of the data's, or with `path` a model's in a file of forecasts.

    With `as_order`, that model's column holds orders, and no quantile is looked for.
    """

    takes_older: ClassVar[bool] = True  # an origin may use a forecast from an earlier cutoff

    column: str
    path: str | None = None
    as_order: bool = False

    @property
    def source(self) -> str:
        return f"{self.path or ''}#{self.column}#{'order#' if self.as_order else ''}"

    def slot(self, entry: Entry, column: int) -> str:
        """The name under which a series carries one of its numbers."""
        return f"{self.source}{entry.variable} {entry.target.reach} {entry.level} {column}"

    def entries(self, problem: Any) -> list[Entry]:
        """Return the numbers that must be read for this problem."""
        return list(problem.decision_entries())

    @staticmethod
    def column_of(slot: str) -> int:
        """Return the place of the target column that a slot is for."""
        return int(slot.rpartition(" ")[2])

    def inputs_used(self) -> Inputs:
        return Inputs(supplied=(self.source,))

    def values(self, entry: Entry, series: Series, origins: Ints) -> Floats:
        """Return (origin, column) of one entry; NaN where none was supplied."""
        given, columns = series.supplied, range(series.values.shape[1])
        if given is None:
            return np.full((len(origins), len(columns)), np.nan)
        return np.column_stack([given.column(self.slot(entry, c))[origins - 1] for c in columns])

    def has_decision_at(self, problem: Any, series: Series, origins: Ints) -> Bools:
        """Where something is supplied, and all that is needed for periods that have an outcome."""
        some, every = np.zeros(len(origins), bool), np.ones(len(origins), bool)
        for entry in (entry for entry in problem.decision_entries() if entry.needed):
            known = ~np.isnan(self.values(entry, series, origins)).any(axis=1)
            some |= known
            every &= known | (origins + entry.target.reach > len(series))
        return some & every

    def rule_decisions(self, problem: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        entries, results = problem.decision_entries(), {}
        for name in dict.fromkeys(entry.variable for entry in entries):
            own = [entry for entry in entries if entry.variable == name]
            values = np.stack([self.values(entry, series, origins) for entry in own], axis=1)
            shape = [last + 1 for last in own[-1].place]
            results[name] = values.reshape(len(origins), *shape, -1)
        return results


class SuppliedBase(Supplied):
    """Point forecasts that serve as a base. Only one made at the origin itself counts."""

    takes_older: ClassVar[bool] = False

    @property
    def source(self) -> str:
        return f"{super().source}base#"

    def entries(self, problem: Any) -> list[Entry]:
        return [Entry("base", (), target) for target in problem.decision_targets()]

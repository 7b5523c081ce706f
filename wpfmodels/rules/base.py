"""The base class of the models that decide without weighing the past."""

from abc import abstractmethod
from typing import Any

from wpfmodels.arrays import Ints
from wpfmodels.base import Model, Variables
from wpfmodels.memo import Memo
from wpfmodels.series import Series


class Rule(Model):
    """Makes a problem's decisions directly, without weights.

    To write one, declare its parameters as fields, and define `rule_decisions`. Override
    `fewest_periods` if it needs more than one period. A problem takes the rule only if the
    problem's `accepts` lists it.
    """

    @abstractmethod
    def rule_decisions(self, problem: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        """Return the problem's variables apart from the cost, each as (origin, ...)."""

    def fewest_periods(self, problem: Any) -> int:
        """Return the fewest periods that the rule needs under this problem."""
        return 1

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        return 4e-7

"""The family of methods that decide without weighing the past."""

from abc import abstractmethod
from typing import Any

from wpfmodels.arrays import Ints
from wpfmodels.base import Model, Variables
from wpfmodels.memo import Memo
from wpfmodels.series import Series


class Rule(Model):
    """To write one: declare its parameters as fields, and define `rule_decisions`."""

    @abstractmethod
    def rule_decisions(self, problem: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        """The problem's variables at each origin, apart from the cost."""

    def fewest_periods(self, problem: Any) -> int:
        """That it needs under this problem."""
        return 1

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        return 4e-7

"""Problems in which each column is decided and priced alone, so that series can go side by side."""

from abc import abstractmethod
from typing import Any

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Model, Variables
from wpfmodels.memo import Memo
from wpfmodels.problems.weighed import WeighedProblem
from wpfmodels.rules.naive import Naive
from wpfmodels.scenarios.recipe import parts
from wpfmodels.series import Series
from wpfmodels.weighting.base import FormulaModel


class ColumnsApart(WeighedProblem):
    """Every variable of a decision ends in the dimension "column"."""

    @abstractmethod
    def column_costs(self, decisions: Floats, series: Series, origins: Ints) -> Floats:
        """(origin, ..., column), NaN where the outcome is still to come."""

    def takes_columns_apart(self, model: Model) -> bool:
        blind = isinstance(parts(model)[0], FormulaModel | Naive)
        inputs = model.inputs_used()
        return blind and inputs.covariates == () and not inputs.supplied

    def side_by_side(
        self, model: Any, wide: Series, count: int, origins: Ints, memo: Memo
    ) -> Variables:
        results = self.decisions_without_cost(model, wide, origins, memo)
        results["cost"] = self.column_costs(results["decision"], wide, origins)
        for name, own in results.items():
            if name == "weights":  # they go by age and the calendar, which the series share
                results[name] = own[None]
            elif own.ndim == 1:  # a flag of the origin, such as that no error is known yet
                results[name] = np.broadcast_to(own, (count, len(own)))
            else:
                results[name] = np.moveaxis(own.reshape(*own.shape[:-1], count, -1), -2, 0)
        return results | {"cost": results["cost"].sum(axis=-1)}

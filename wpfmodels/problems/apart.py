"""This module lets series go side by side, where each column is decided and priced alone."""

from abc import abstractmethod
from typing import Any

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Model, Variables
from wpfmodels.memo import Memo
from wpfmodels.problems.weighed import WeighedProblem
from wpfmodels.rules.naive import Naive
from wpfmodels.scenarios.recipe import split_model
from wpfmodels.series import Series
from wpfmodels.weighting.base import FormulaModel


class ColumnsApart(WeighedProblem):
    """A `ColumnsApart` problem decides and prices each column independently of the others.

    To write one, define `column_costs` beside what `WeighedProblem` asks for. Every variable of a
    decision must end in the dimension "column".
    """

    @abstractmethod
    def column_costs(self, decisions: Floats, series: Series, origins: Ints) -> Floats:
        """Return the costs as (origin, ..., column); NaN where the outcome is still to come."""

    def takes_columns_apart(self, model: Model) -> bool:
        ignores_values = isinstance(split_model(model)[0], FormulaModel | Naive)
        inputs = model.inputs_used()
        return ignores_values and inputs.covariates == () and not inputs.supplied

    def side_by_side(
        self, model: Any, wide: Series, count: int, origins: Ints, memo: Memo
    ) -> Variables:
        results = self.decisions_without_cost(model, wide, origins, memo)
        results["cost"] = self.column_costs(results["decision"], wide, origins)
        for name, values in results.items():
            if name == "weights":  # they go by age and the calendar, which the series share
                results[name] = values[None]
            elif values.ndim == 1:  # a flag of the origin, such as that no error is known yet
                results[name] = np.broadcast_to(values, (count, len(values)))
            else:
                results[name] = np.moveaxis(values.reshape(*values.shape[:-1], count, -1), -2, 0)
        return results | {"cost": results["cost"].sum(axis=-1)}

"""Lets series go side by side, where each column is decided and priced alone."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Model, Variables
from wpfmodels.forecasters.base import Forecaster
from wpfmodels.launches import from_period, joined, launch_of
from wpfmodels.memo import Memo, Slot
from wpfmodels.problems.weighed import WeighedProblem
from wpfmodels.rules.blend import Blend
from wpfmodels.rules.naive import Naive
from wpfmodels.rules.supplied import Supplied
from wpfmodels.scenarios.recipe import split_model, stored_base
from wpfmodels.series import Series
from wpfmodels.weighting.base import FormulaModel, WeightingModel

FEWEST_ERRORS = 3  # a model restarts at a launch once it has this many more periods than it needs
SINCE_LAUNCH = Slot[tuple[Series, Memo]]("the series from its launch on, and that series' memo")


class ColumnsApart(WeighedProblem):
    """Decides and prices each column independently of the others.

    To write one, define `column_costs` beside what `WeighedProblem` asks for. Every variable of a
    decision must end in the dimension "column".
    """

    accepts: ClassVar[tuple[type[Model], ...]] = (
        WeightingModel,
        Forecaster,
        Naive,
        Supplied,
        Blend,
    )

    @abstractmethod
    def column_costs(self, decisions: Floats, series: Series, origins: Ints) -> Floats:
        """Return the costs as (origin, ..., column); NaN where the outcome is still to come."""

    def decisions_without_cost(
        self, model: Any, series: Series, origins: Ints, memo: Memo
    ) -> Variables:
        """Return the variables, with our own decisions kept within any floor and ceiling."""
        if isinstance(model, Supplied):
            return super().decisions_without_cost(model, series, origins, memo)
        results = self._restarted_at_launch(model, series, origins, memo)
        summed = self.decision_targets()[0].periods
        for name in results.keys() & self.decision_outputs().keys():
            results[name] = series.units.bounded(results[name], summed)
        return results

    def _restarted_at_launch(
        self, model: Any, series: Series, origins: Ints, memo: Memo
    ) -> Variables:
        """Return the variables, from the periods since any launch once the model has enough."""
        decide = super().decisions_without_cost
        launch = launch_of(series)
        if launch is None or stored_base(model) is not None:
            return decide(model, series, origins, memo)
        ready = max(launch.seen_at, launch.start + self.min_history(model) + FEWEST_ERRORS)
        early, late = origins[origins < ready], origins[origins >= ready]
        before = decide(model, series, early, memo) if len(early) else {}
        if not len(late):
            return before
        since, own_memo = SINCE_LAUNCH.get(memo, lambda: (from_period(series, launch.start), {}))
        return joined(before, decide(model, since, late - launch.start, own_memo), launch.start)

    def without_demand(self, cell: Variables, steps: list[int]) -> Variables:
        """Return one cell as it would be with no demand at these steps ahead.

        Its prepared 0 must be the data's. By default each target of a decision shrinks by the
        share of its periods that are among the steps.
        """
        targets = self.decision_targets()
        shares = np.array([np.isin(target.steps, steps, invert=True).mean() for target in targets])
        return cell | {
            name: (cell[name].reshape(len(targets), -1) * shares[:, None]).reshape(cell[name].shape)
            for name in cell.keys() & self.decision_outputs().keys()
        }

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

"""From prepared values back to the data's own units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from storage.cubes.layout import Array
from tasks.prepare.dataset import NamedSeries
from tasks.prepare.transforms import DIFFERENCING, week_slots
from tasks.sweep.file import Sweep
from tasks.sweep.sections import FileData
from wpfmodels.arrays import Floats


@dataclass(frozen=True)
class Units:
    """How a sweep's [data] is undone. Each step rises with the value, so quantiles carry over.

    Attributes:
        changes: The prepared values are changes from one period to the next.
        obstacle: Why nothing can be undone, if that is so.
    """

    scale: float = 1.0
    transform: str = "none"
    baseline: bool = False
    changes: bool = False
    obstacle: str = ""

    @classmethod
    def of(cls, sweep: Sweep) -> "Units":
        data, scoring, pooled = sweep.data, sweep.scoring, sweep.problem.pooled
        if not isinstance(data, FileData) or not scoring.in_data_units:
            return cls()
        baseline, obstacle = bool(data.baseline_days), ""
        if pooled and baseline:
            obstacle = "each reading of a period has a baseline of its own"
        elif summed_periods(sweep) > 1 and (baseline or data.transform != "none"):
            obstacle = "the order is for a sum of transformed values"
        elif baseline and data.transform in DIFFERENCING:
            obstacle = "the values are changes less their baseline"
        if pooled and data.transform in DIFFERENCING:  # a period's readings stay changes
            return cls(data.scale if data.transform == "diff" else 1.0, obstacle=obstacle)
        return cls(data.scale, data.transform, baseline, data.transform in DIFFERENCING, obstacle)

    def _moved(self, levels: Floats, changes: Floats) -> Floats:
        if self.transform == "diff":
            return levels + changes
        return levels * (np.exp(changes) if self.transform == "log_return" else 1 + changes)

    def levels(self, member: NamedSeries) -> Floats:
        """(period, column): what the changes led to, worked back from the last."""
        values = member.series.values
        last = np.array(member.undo.get("level", np.nan), float)
        if self.transform == "diff":
            return np.asarray(last + values.cumsum(axis=0) - values.sum(axis=0))
        path = (np.log1p(values) if self.transform == "return" else values).cumsum(axis=0)
        return np.asarray(last * np.exp(path - path[-1]))

    def restore(
        self, member: NamedSeries, values: Any, column: Any, labels: Array, before: Any
    ) -> Floats:
        """Values of these columns and periods; NaN where that cannot be done.

        `before` is the level in the period before each, which only changes need.
        """
        values = np.asarray(values, float) + (np.nan if self.obstacle else 0)
        if self.transform == "boxcox":
            from scipy.special import inv_boxcox

            power = np.array(member.exponents or [np.nan] * member.series.values.shape[1])[column]
            beyond = np.where(power > 0, 0.0, np.inf)
            values = np.where(power * values <= -1, beyond, inv_boxcox(values, power))
        if self.baseline:
            known, blank = member.undo.get("baseline", {}), [np.nan] * member.series.values.shape[1]
            table = np.array([known.get(str(slot), blank) for slot in week_slots(labels).tolist()])
            values = values + table[np.arange(len(table)), column]
        if self.changes:
            values = self._moved(before, values)
        return (np.exp(values) if self.transform == "log" else values) / self.scale


def summed_periods(sweep: Sweep) -> int:
    """How many periods one decision covers."""
    return 1 if sweep.scoring.by_horizon else sweep.scoring.horizons[0]

"""Treats decisions or forecasts that were made elsewhere as a model."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import AliasChoices, Field

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.base import Inputs, Variables
from wpfmodels.memo import Memo
from wpfmodels.rules.base import Rule
from wpfmodels.series import Series
from wpfmodels.targets import Target


class Entry(NamedTuple):
    """A part of a decision that has one number per column.

    Attributes:
        variable: The variable that stores it.
        place: Its index in that variable, between the origin and the column.
        target: The periods that it is about.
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
        """Return whether this is an order, given in the row of the period when it was placed."""
        return self.target.reach == 0


class Supplied(Rule):
    """Reads decisions that were made elsewhere.

    `column` names a column of the data or, with `path`, a model's column in a file of forecasts.
    With `as_order`, that model's column holds orders, and no quantile is looked for.

    `column = "planned"` names a column of the data. Put each decision in the row of the first
    period that it is for, in the data's own units, whatever the preparation. Where rows are merged
    into periods, the decisions are merged in the same way as the target. Two cases cannot be
    converted to prepared units, and are refused. Under a transform that takes changes, anything but
    a point forecast is refused beyond the first horizon. Under any transform, an order that covers
    several periods is refused. With several targets, horizons or levels, write a pattern such as
    `"{column}_plan_{horizon}_{level}"`. Periods with no decision are left out of the comparison,
    and counted.

    With `path = "cv.csv"`, `column` names a model in a file as statsforecast's `cross_validation`
    writes it: `unique_id`, `ds`, `cutoff`, the model's forecast, and quantiles such as
    `AutoETS-hi-80`. A `unique_id` is a series' name. Each origin takes the most recent forecast
    whose cutoff is not later than the origin. A file whose cutoffs are all later is refused. An
    order is the file's quantile at the level underage / (underage + overage); for the level 0.8,
    that is `AutoETS-hi-60`. A file that lacks this quantile is refused. If the column holds orders
    already, set `as_order = true`. A plain column has no cutoffs, so wpfsweep cannot check that its
    decisions were made without hindsight.

    A list of columns is tuned as a grid, whose dimension is called `forecasts_column`.
    """

    takes_older: ClassVar[bool] = True  # an origin may use a forecast from an earlier cutoff

    swept_as: ClassVar[dict[str, str]] = {"column": "forecasts_column"}

    column: str = Field(validation_alias=AliasChoices("column", "forecasts_column"))
    path: str | None = None
    as_order: bool = False

    @property
    def forecasts_column(self) -> str:
        """Return `column`, under the name that its grid has."""
        return self.column

    @property
    def source(self) -> str:
        """Return the prefix of the names under which a series carries this model's numbers."""
        return f"{self.path or ''}#{self.column}#{'order#' if self.as_order else ''}"

    def slot(self, entry: Entry, column: int) -> str:
        """Return the name in `Series.supplied` of one entry's numbers for one column.

        It is text, and its form must stay, because cubes store it as the coordinate `slot`.
        """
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
        """Return one entry's numbers as (origin, column); NaN where none was supplied."""
        columns = range(series.values.shape[1])
        if series.supplied is None:
            return np.full((len(origins), len(columns)), np.nan)
        slots = [self.slot(entry, c) for c in columns]
        return np.column_stack([series.supplied.column(slot)[origins - 1] for slot in slots])

    def has_decision_at(self, problem: Any, series: Series, origins: Ints) -> Bools:
        """Return whether each origin has a usable decision, as (origin,).

        It must have at least one needed entry, and every needed entry whose outcome is in the
        series.
        """
        has_any, has_all = np.zeros(len(origins), bool), np.ones(len(origins), bool)
        for entry in (entry for entry in problem.decision_entries() if entry.needed):
            has_entry = ~np.isnan(self.values(entry, series, origins)).any(axis=1)
            has_any |= has_entry
            has_all &= has_entry | (origins + entry.target.reach > len(series))
        return has_any & has_all

    def rule_decisions(self, problem: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        entries = problem.decision_entries()
        results = {}
        for name in dict.fromkeys(entry.variable for entry in entries):
            parts = [entry for entry in entries if entry.variable == name]
            values = np.stack([self.values(entry, series, origins) for entry in parts], axis=1)
            shape = [last + 1 for last in parts[-1].place]
            results[name] = values.reshape(len(origins), *shape, -1)
        return results


class SuppliedBase(Supplied):
    """Reads point forecasts that serve as a base.

    Only a forecast that was made at the origin itself counts.
    """

    takes_older: ClassVar[bool] = False

    @property
    def source(self) -> str:
        return f"{super().source}base#"

    def entries(self, problem: Any) -> list[Entry]:
        return [Entry("base", (), target) for target in problem.decision_targets()]

"""A decision's records with the period that each is for, and in the data's own units."""

import numpy as np

from tasks.answer.units import Units, summed_periods
from tasks.reduce.compare import Record
from tasks.reduce.results import Results

RESTORED = {"value": "forecast", "lower": "forecast_lower", "upper": "forecast_upper"}


class Dating:
    """It adds `period` and `forecast`. `gaps` gathers why any forecast was left empty."""

    def __init__(self, results: Results) -> None:
        self._results, self._units = results, Units.of(results.sweep)
        self._columns = {name: c for c, name in enumerate(results.attrs["columns"] or ())}
        self._summed, self._last = summed_periods(results.sweep), (object(), np.zeros(0))
        self.gaps: dict[str, None] = {}

    def add(self, row: int, records: list[Record]) -> None:
        """To one method's records for one series, which are in the order of their horizons."""
        member, units = self._results.member(row), self._units
        timeline = member.series.periods
        if self._last[0] is not timeline:
            reach = len(member.labels) + max(self._results.sweep.scoring.horizons)
            self._last = timeline, timeline.first(reach)
        known, labels = int(np.searchsorted(member.labels, records[0]["origin"])), self._last[1]
        reached = (
            {(0, c): own for c, own in enumerate(units.levels(member)[known])}
            if units.changes
            else {}
        )
        for record in records:
            horizon, c = record.get("horizon", 1), self._columns.get(record.get("column"), 0)
            record["period"] = labels[known + horizon]
            if self._summed > 1:
                record["period_end"] = labels[known + self._summed]
            for name in (name for name in RESTORED if name in record):
                point = name == "value" and "level" not in record
                before = reached.get((horizon - 1, c), np.nan) if point or horizon == 1 else np.nan
                own = record[name]
                if units != Units():
                    own = units.restore(member, [own], c, labels[[known + horizon]], before).item()
                record[RESTORED[name]] = own
                if point and units.changes:
                    reached[horizon, c] = own * units.scale
                if np.isnan(own) and not np.isnan(record[name]):
                    self.gaps[self._why(bool(member.undo or member.exponents))] = None

    def _why(self, recorded: bool) -> str:
        if self._units.obstacle or not recorded:
            return (
                self._units.obstacle
                or "this cube does not record the way back; run the sweep again"
            )
        if not self._units.changes:
            return "the last two weeks have no such time of day"
        return (
            "changes add up to a level only as point forecasts, and only if problem.horizons has "
            "every earlier one"
        )

"""A decision's records with the period that each is for, and in the data's own units."""

import numpy as np

from tasks.reduce.compare import Record
from tasks.reduce.results import Results
from wpfmodels.units import Units

RESTORED = {"value": "forecast", "lower": "forecast_lower", "upper": "forecast_upper"}


class PeriodLabeller:
    """It adds `period` and `forecast`. `gaps` gathers why any forecast was left empty."""

    def __init__(self, results: Results) -> None:
        self._results, self._scoring = results, results.sweep.scoring
        self._columns = {name: c for c, name in enumerate(results.attrs["columns"] or ())}
        self._last = object(), np.zeros(0)  # the latest timeline, and its labels
        self.gaps: dict[str, None] = {}

    def add(self, row: int, records: list[Record]) -> None:
        """Add them to one method's records for one series, in the order of their horizons."""
        item, scoring = self._results.item(row), self._scoring
        if item.series.terms:
            scoring = self._results.sweep.problem.for_series(item.series).scoring()
        summed, first = scoring.summed, scoring.targets[0].steps[0]
        timeline = item.series.periods
        if self._last[0] is not timeline:
            self._last = timeline, timeline.first(len(item.labels) + self._scoring.reach)
        known, labels = int(np.searchsorted(item.labels, records[0]["origin"])), self._last[1]
        units = item.series.units if self._scoring.in_data_units else Units()
        reached: dict[tuple[int, int], float] = {}  # the point forecast, by horizon and column
        for record in records:
            horizon, c = record.get("horizon", first), self._columns.get(record.get("column"), 0)
            record["period"] = labels[known + horizon]
            if self._scoring.summed > 1:
                record["period_end"] = labels[known + horizon + summed - 1]
            for name in (name for name in RESTORED if name in record):
                is_point = name == "value" and "level" not in record
                before = reached.get((horizon - 1, c), np.nan) if is_point else np.nan
                period = known + horizon + summed - 1
                value = self._restored(units, record[name], period, c, before, horizon)
                record[RESTORED[name]] = value
                if is_point:
                    reached[horizon, c] = value
                if np.isnan(value) and not np.isnan(record[name]):
                    self.gaps[self._why(units)] = None

    def _restored(
        self, units: Units, value: float, period: int, column: int, before: float, horizon: int
    ) -> float:
        """Beyond the first horizon, a change starts from `before`."""
        if units.only_scaled:
            return value / units.scale
        row = np.full((1, max(len(self._columns), 1)), value)
        start = None if horizon == 1 else np.full(row.shape, before)
        return float(units.to_data(row, np.array([period]), self._scoring.summed, start)[0, column])

    def _why(self, units: Units) -> str:
        if obstacle := units.obstacle(self._scoring.summed):
            return obstacle
        if units.takes_changes and units.levels is not None:
            return (
                "changes add up to a level only as point forecasts, and only if problem.horizons "
                "has every earlier one"
            )
        if units.baseline is not None:
            return "the baseline has no such weekday and time of day"
        return "this cube does not record the way back; run the sweep again"

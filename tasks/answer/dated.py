"""Gives a decision's records their periods, and their values in the data's units.

The column `forecast` has the preparation undone. A mean of logs, once converted back, is nearer to
the median than to the mean. A change becomes the level that it leads to; beyond one period ahead
that needs point forecasts at every earlier horizon, and has no interval. In pooled periods a change
stays a change, and a portfolio gives shares of wealth.

The column is empty, with a note, where there is no unique way back. That is so for `baseline_days`
with pooled periods or changes, and for a transform or `baseline_days` with a lead time.
"""

import numpy as np

from tasks.reduce.records import Record
from tasks.reduce.results import Results
from wpfmodels.units import Units

# Each field in prepared units, with the field that gets its value in the data's units.
RESTORED = {"value": "forecast", "lower": "forecast_lower", "upper": "forecast_upper"}
RESTORED["mean"] = "forecast_mean"


class PeriodLabeller:
    """Adds the fields `period` and `forecast` to the records of decisions.

    Its attribute `gaps` is an ordered set of the reasons why any forecast was left empty.
    """

    def __init__(self, results: Results) -> None:
        self._results = results
        self._scoring = results.sweep.scoring
        self._columns = {name: index for index, name in enumerate(results.attrs["columns"] or ())}
        # Series often share a timeline, so the latest one is kept with its labels.
        self._timeline: object = None
        self._labels = np.zeros(0)
        self.gaps: dict[str, None] = {}

    def add(self, row: int, records: list[Record]) -> None:
        """Add the fields to one method's records for one series, which are in order of horizon."""
        item = self._results.item(row)
        scoring = self._scoring
        if item.series.terms:
            scoring = self._results.sweep.problem.for_series(item.series).scoring()
        summed = scoring.summed
        first_step = scoring.targets[0].steps[0]
        timeline = item.series.periods
        if self._timeline is not timeline:
            self._timeline = timeline
            self._labels = timeline.first(len(item.labels) + self._scoring.reach)
        labels = self._labels
        origin_index = int(np.searchsorted(item.labels, records[0]["origin"]))
        units = item.series.units if self._scoring.in_data_units else Units()
        point_forecasts: dict[
            tuple[int, int], float
        ] = {}  # the point forecast, by horizon and column
        for record in records:
            horizon = record.get("horizon", first_step)
            column = self._columns.get(record.get("column"), 0)
            record["period"] = labels[origin_index + horizon]
            if self._scoring.summed > 1:
                record["period_end"] = labels[origin_index + horizon + summed - 1]
            for name in (name for name in RESTORED if name in record):
                is_point = name == "value" and "level" not in record
                before = point_forecasts.get((horizon - 1, column), np.nan) if is_point else np.nan
                period = origin_index + horizon + summed - 1
                value = self._in_data_units(units, record[name], period, column, before, horizon)
                record[RESTORED[name]] = value
                if is_point:
                    point_forecasts[horizon, column] = value
                if np.isnan(value) and not np.isnan(record[name]):
                    self.gaps[self._gap_reason(units)] = None

    def _in_data_units(
        self, units: Units, value: float, period: int, column: int, before: float, horizon: int
    ) -> float:
        """Return a prepared value in the data's units, or NaN if that cannot be done.

        Beyond the first horizon, a change starts from the level `before`.
        """
        if units.only_scaled:
            return value / units.scale
        row = np.full((1, max(len(self._columns), 1)), value)
        start = None if horizon == 1 else np.full(row.shape, before)
        return float(units.to_data(row, np.array([period]), self._scoring.summed, start)[0, column])

    def _gap_reason(self, units: Units) -> str:
        """Return the reason why a value could not be put in the data's units."""
        if obstacle := units.why_not_convertible(self._scoring.summed):
            return obstacle
        if units.takes_changes and units.levels is not None:
            return (
                "changes add up to a level only as point forecasts, and only if problem.horizons "
                "has every earlier one"
            )
        if units.baseline is not None:
            return "the baseline has no such weekday and time of day"
        return "this cube does not record the way back; run the sweep again"

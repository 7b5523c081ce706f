"""This module adds public holidays as covariates, for the past periods and the coming ones."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from storage.errors import InputError
from tasks.prepare.dataset import Dataset
from wpfmodels.arrays import Floats
from wpfmodels.calendars import DAY, Labels
from wpfmodels.series import Covariates
from wpfmodels.timeline import Timeline

NAMES = ("public_holiday", "before_holiday", "after_holiday")
DATE = "datetime64[D]"
ONE_DAY = np.timedelta64(1, "D")


@cache
def _holidays_in(region: str, year: int) -> Labels:
    from holidays import country_holidays

    country, _, subdivision = region.partition("-")
    return np.array(list(country_holidays(country, subdivision or None, years=year)), DATE)


def _holidays_around(region: str, days: Labels) -> Labels:
    """Return the sorted holidays of the years that `days` spans, and of a year on either side."""
    first, last = 1970 + days[[0, -1]].astype("datetime64[Y]").astype(np.int64)
    years = range(max(first - 1, 1), min(last + 1, 9998) + 1)
    return np.unique(np.concatenate([days[:0], *(_holidays_in(region, year) for year in years)]))


def _columns(region: str, timeline: Timeline, zone: dict[str, str] | None) -> Floats:
    """Return (period, covariate): the three flags in NAMES, or a count of holidays.

    The count is for periods that are longer than a day.
    """
    times, calendar = timeline.labels, timeline.calendar
    if zone is not None and zone["labels"] == "utc":
        local = pd.DatetimeIndex(times, tz="UTC").tz_convert(zone["name"])
        times = local.tz_localize(None).to_numpy()
    if calendar.length <= DAY:
        days = times.astype(DATE)
        holidays = _holidays_around(region, days)
        today, tomorrow, yesterday = (np.isin(days + k * ONE_DAY, holidays) for k in (0, 1, -1))
        return np.column_stack([today, tomorrow & ~today, yesterday & ~today]).astype(float)
    starts, ends = (days.astype(DATE) for days in calendar.spans(times))
    holidays = _holidays_around(region, np.append(starts, ends))
    counts = np.searchsorted(holidays, ends) - np.searchsorted(holidays, starts)
    return counts[:, None].astype(float)


def with_holidays(dataset: Dataset, region: str, reach: int) -> Dataset:
    """Return the dataset with the region's holidays, up to `reach` periods after each series."""
    if clashing := [name for name in NAMES if name in dataset.covariates]:
        name = clashing[0]
        raise InputError(f"data.holidays adds the covariate {name!r}; rename the data's column.")
    items = []
    shared: dict[tuple[int, int], tuple[Timeline, Floats]] = {}  # by timeline and length
    for item in dataset.panel:
        series, periods = item.series, item.series.periods
        if not len(item.labels):
            items.append(item)
            continue
        if periods.labels.dtype.kind != "M":
            raise InputError("data.holidays needs dates; set data.time, or remove it.")
        rows = max(len(periods.labels), len(series) + reach)
        if (id(periods), rows) not in shared:
            timeline = Timeline(periods.first(rows), periods.calendar)
            shared[id(periods), rows] = timeline, _columns(region, timeline, dataset.zone)
        timeline, columns = shared[id(periods), rows]
        existing = series.covariates or Covariates((), (), np.zeros((0, 0)))
        names = NAMES[: columns.shape[1]]
        covariates = Covariates(
            existing.names + names,
            existing.categorical + (False,) * len(names),
            np.hstack([existing.first(rows), columns]),
        )
        series = replace(series, timeline=timeline, covariates=covariates)
        items.append(replace(item, series=series))
    return replace(dataset, panel=items)

"""Public holidays as covariates, for the past periods and the coming ones.

For periods of a day or less they are the flags `public_holiday`, `before_holiday` and
`after_holiday`; the last two mark the ordinary days next to a holiday. For longer periods
`public_holiday` counts the holidays. Hours go by the local day. Where the stamps are UTC or have
offsets, set `timezone`; without it the last stamp's offset is used for the whole year. A country
alone has only its national holidays, and a note names a part that has more, as `"GB-ENG"` has
Easter Monday. A warning names any year that the package does not cover.
"""

import re
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from storage.cubes.layout import Array
from storage.errors import InputError
from storage.tables.sheet import Ledger
from tasks.prepare.dataset import MAX_NUMBERS, Dataset
from tasks.prepare.named_series import NamedSeries
from tasks.prepare.shares import changed
from wpfmodels.arrays import Floats
from wpfmodels.calendars import DAY, Labels
from wpfmodels.holidays.dates import DATE, holidays_around, named_holidays
from wpfmodels.holidays.effects import FEWEST_SHUT
from wpfmodels.series import Covariates
from wpfmodels.timeline import Timeline

NAMES = ("public_holiday", "before_holiday", "after_holiday")
ONE_DAY = np.timedelta64(1, "D")


def _note_uncovered_years(ledger: Ledger, region: str, years: range) -> None:
    """Warn of the years for which the package has no holidays, or only some."""
    empty = np.array([year for year in years if not named_holidays(region, year)[0]])
    if len(empty):
        runs = np.split(empty, np.flatnonzero(np.diff(empty) > 1) + 1)
        spans = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
        ledger.warnings.append(
            f"The holidays package knows no holiday of {region} in {' and '.join(spans)}, so every "
            "day then counts as ordinary; give those holidays in a column of your own."
        )
    for doubt in dict.fromkeys(text for year in years for text in named_holidays(region, year)[1]):
        ledger.warnings.append(f"The holidays package lacks some holidays of {region}: {doubt}")


def _note_subdivisions(ledger: Ledger, country: str, year: int) -> None:
    """Note if parts of a country have holidays in this year that the country as a whole lacks."""
    from holidays import list_supported_countries

    national = named_holidays(country, year)[0]
    parts = [f"{country}-{part}" for part in list_supported_countries().get(country, ())]
    extras = {
        part: [name for day, name in named_holidays(part, year)[0].items() if day not in national]
        for part in parts
    }
    counts = Counter(name for names in extras.values() for name in names)
    if counts:
        commonest = counts.most_common(1)[0][0]
        example = next(part for part in parts if commonest in extras[part])
        ledger.note(
            f'data.holidays = "{country}" leaves out the holidays of its parts, such as '
            f'{commonest}; for those, name a part, as "{example}".'
        )


def _holidays_around(region: str, days: Labels) -> Labels:
    return np.array(list(holidays_around(region, days)), DATE)


def _open_labels(region: str, timeline: Timeline, known: int, count: int) -> Labels:
    """Return the first `count` labels of a series that has `known` periods so far.

    The calendar gives the coming days, but for the holidays on which the series is shut. It is shut
    on a holiday that has been no period of it, the last two times that it fell on an open weekday;
    or on a holiday that it has not met, if no holiday has been a period.
    """
    labels, calendar = timeline.first(count), timeline.calendar
    if calendar.length != DAY or len(timeline.labels) >= count:
        return labels
    past = labels[:known].astype(DATE)
    labels = timeline.first(count + count // 4 + 20)
    days = labels.astype(DATE)
    names = {d: re.sub(r" \(observed.*", "", n) for d, n in holidays_around(region, days).items()}
    dates = np.array(list(names), DATE)
    in_span = (dates > past[0]) & (dates < past[-1]) & np.is_busday(dates, calendar.open_days)
    was_open: dict[str, list[bool]] = {}
    for date, is_period in zip(dates[in_span], np.isin(dates[in_span], past), strict=True):
        was_open.setdefault(names[date.item()], []).append(bool(is_period))
    every = [is_period for times in was_open.values() for is_period in times]
    unmet = [len(every) < FEWEST_SHUT or any(every)]
    shut = [day for day, name in names.items() if not any(was_open.get(name, unmet)[-2:])]
    is_kept = ~np.isin(days, np.array(shut, DATE)) | (np.arange(len(days)) < len(timeline.labels))
    return np.asarray(labels[is_kept][:count])


def holiday_columns(region: str, timeline: Timeline, zone: dict[str, str] | None) -> Floats:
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


def _with_columns(
    region: str, reach: int, zone: dict[str, str] | None, plain: list[NamedSeries]
) -> tuple[list[NamedSeries], list[Array]]:
    """Return the series with their holidays, and the first and last label of each new timeline."""
    items = []
    shared: dict[tuple[int, int], tuple[Timeline, Floats]] = {}  # by timeline and length
    for item in plain:
        series, periods = item.series, item.series.periods
        if not len(item.labels):
            items.append(item)
            continue
        if periods.labels.dtype.kind != "M":
            raise InputError("data.holidays needs dates; set data.time, or remove it.")
        rows = max(len(periods.labels), len(series) + reach)
        if (id(periods), rows) not in shared:
            timeline = Timeline(_open_labels(region, periods, len(series), rows), periods.calendar)
            shared[id(periods), rows] = timeline, holiday_columns(region, timeline, zone)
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
    return items, [timeline.labels[[0, -1]] for timeline, _ in shared.values()]


def with_holidays(dataset: Dataset, region: str, reach: int) -> Dataset:
    """Return the dataset with the region's holidays, up to `reach` periods after each series.

    Its ledger says which holidays are missing.
    """
    if clashing := [name for name in NAMES if name in dataset.covariates]:
        name = clashing[0]
        raise InputError(f"data.holidays adds the covariate {name!r}; rename the data's column.")
    numbers = len(dataset.panel) * reach * (len(dataset.covariates) + len(NAMES))
    if numbers > MAX_NUMBERS:
        raise InputError(
            f"data.holidays would add {numbers:,} numbers (series x periods ahead x covariates), "
            f"and the limit is {MAX_NUMBERS:,}; lower problem.horizons, or remove data.holidays."
        )
    items, ends_by_share = changed(
        dataset.panel, partial(_with_columns, region, reach, dataset.zone)
    )
    ledger = dataset.ledger.copy()
    if spans := [span for share_spans in ends_by_share for span in share_spans]:
        ends = np.concatenate(spans)
        years = (1970 + ends.astype("datetime64[Y]").astype(np.int64)).clip(1, 9998)
        _note_uncovered_years(ledger, region, range(years.min(), years.max() + 1))
        if "-" not in region:
            _note_subdivisions(ledger, region, int(years[1::2].max()))
    return replace(dataset, panel=items, ledger=ledger)

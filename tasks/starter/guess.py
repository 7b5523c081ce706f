"""Guessing from a table what its owner would ask of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from storage.cubes.layout import Array
from storage.errors import listing
from storage.tables.records import Table
from tasks.prepare.cadence import infer_calendar, own_calendar, with_openings
from tasks.prepare.spans import LATE, within_span
from tasks.starter import vocabulary as words
from tasks.starter.keys import are_records
from tasks.starter.reading import Reading, repeats
from tasks.starter.vocabulary import says
from wpfmodels.base import Problem
from wpfmodels.calendars import DAY, Calendar
from wpfmodels.problems.apart import ColumnsApart

MIN_READINGS = 8
MIN_PERIODS = 30
MOST_JOINT_COLUMNS = 12


def _longest(table: Table) -> Array:
    """The rows of the longest of the first series, in time order."""
    own = np.flatnonzero(table.series == np.bincount(table.series[:1_000_000]).argmax())
    return own[np.argsort(table.times[own], kind="stable")]


@dataclass
class Look:
    """What the values look like, judged on the longest series."""

    positive: bool
    whole: bool
    wandering: bool  # steps are small beside the spread, as with prices
    traded: bool  # so small that only the changes can matter, and with no daily rhythm
    returns: bool
    demand: bool  # by its name
    large: bool
    unsold_days: bool  # small counts that are never 0, so a period without a row had no sale

    @classmethod
    def of(cls, table: Table, bars: bool) -> "Look":
        values, own = table.values[:, : len(table.columns)], _longest(table)
        frame, known = pd.DataFrame(values[own]), values[:: len(values) // 2_000_000 + 1]
        steps, known = (frame.diff().std() / frame.std()).median(), known[~np.isnan(known)]
        negative = (known < 0).sum() / max(len(known), 1)
        centred = (frame.mean().abs() / frame.std()).median() < 0.7 and 0.1 < negative < 0.9
        whole = bool((known == np.round(known)).all() and negative < 0.02)
        demand = all(says(name, words.QUANTITY, words.LOAD) for name in table.columns)
        priced = all(says(name, words.PRICE) for name in table.columns)
        traded = bars or (steps < (0.2 if priced else 0.08) and not demand)
        traded &= bars or not _has_daily_rhythm(frame, table.times[own])
        positive = not (values <= 0).any()
        large = bool(len(known) and np.median(known) > 100)
        unsold = whole and positive and (known == 1).sum() > 0.01 * len(known)
        return cls(
            positive, whole, steps < 0.7, traded, centred and steps > 1, demand, large, unsold
        )


def _has_daily_rhythm(frame: pd.DataFrame, times: Array) -> bool:
    """Whether the hour explains much of the hourly changes, as it never does a price's."""
    if times.dtype.kind != "M":
        return False
    hourly = frame.groupby(times.view(np.int64) // (DAY // 24)).mean()
    changes = hourly.diff()
    usual = changes.groupby(hourly.index % 24).transform("mean")
    chance = hourly.index.to_series().mod(24).nunique() / len(hourly)
    return bool((usual.var() / changes.var()).median() > 0.2 + chance)


def pooling_period(table: Table) -> str | int | None:
    """The shortest period that holds a fair sample; None where each time already does."""
    times = table.times[_longest(table)]
    if len(times) >= MIN_READINGS * len(np.unique(times)):
        return None
    if times.dtype.kind != "M":
        return MIN_READINGS * 2
    days = len(np.unique(times.astype("datetime64[D]")))
    for period, unit in (("1h", "h"), ("1D", "D"), ("1M", "M")):
        count = len(np.unique(times.astype(f"datetime64[{unit}]")))
        if len(times) >= MIN_READINGS * count and (unit != "h" or days < MIN_PERIODS):
            return period
    return "1Y"


def guess_kind(table: Table, look: Look, reading: Reading) -> str:
    times, keys = np.unique(table.times[_longest(table)]), reading.keys
    if reading.records or keys.get("duplicates") == "sum":
        return "newsvendor"
    days = len(np.unique(times.astype("datetime64[D]"))) if times.dtype.kind == "M" else len(times)
    intraday = len(times) >= MIN_READINGS * max(days, MIN_PERIODS) and "frequency" not in keys
    if "period" in keys or (repeats(table) > 0.8 and "duplicates" not in keys) or intraday:
        return "distribution"
    if (look.returns or "return" in keys.get("transform", "")) and len(table.columns) > 1:
        return "portfolio"
    counted = look.whole and not look.wandering and not reading.bars
    monthly = (
        times.dtype.kind == "M"
        and len(times) > 1
        and np.diff(times).min() > np.timedelta64(27, "D")
    )
    if (counted or (look.demand and not look.wandering)) and not (monthly and look.large):
        return "newsvendor"
    return (
        "regression" if reading.bars or 1 < len(table.columns) <= MOST_JOINT_COLUMNS else "forecast"
    )


def _transform(look: Look, kind: str, pooled: bool, bars: bool) -> str | None:
    prices = look.positive and not look.returns
    if pooled:
        return "log_return" if look.positive and look.traded else None
    if kind == "portfolio" and prices:
        return "return"
    if kind == "regimes" and not look.returns and (look.wandering or bars):
        return "log_return" if prices else "diff"
    if kind == "regression" and prices and (look.wandering or bars):
        return "log_return" if bars else "log"
    return None


def _calendar_keys(table: Table, reading: Reading) -> dict[str, Any]:
    """None is stated where the series have different ones."""
    local = table.times if table.flat.clock is None else table.flat.clock
    if reading.records:
        days = local.astype("datetime64[D]").astype(local.dtype)
        calendar = infer_calendar(days, None, everything=True)
        if are_records(local) and calendar.length < DAY:
            calendar = with_openings(Calendar(DAY, "us"), np.unique(days))
        return calendar.keys()
    calendar = infer_calendar(table.times, table.series, everything=True)
    some = np.linspace(0, max(len(table.keys) - 1, 0), 1 + 50 * (len(table.times) < 2e6)).astype(
        int
    )
    for times in (np.unique(table.times[table.series == code]) for code in set(some)):
        close = np.diff(times).view(np.int64) < calendar.length / 2
        if close.any() or (
            reading.keys.get("gaps") != "zero" and own_calendar(times, calendar) != calendar
        ):
            return {}
    return calendar.keys()


def _without_ended(table: Table, reading: Reading) -> dict[str, Any]:
    """Columns that are modelled together must go on to the end."""
    inside = within_span(table.values[_longest(table), : len(table.columns)])
    inside = inside[: np.flatnonzero(inside.any(axis=1)).max(initial=0) + 1]
    ended = [
        n for n, own in zip(table.columns, inside.T, strict=True) if not own[-LATE - 1 :].any()
    ]
    if not ended:
        return {}
    if table.keys or 2 * len(ended) >= len(table.columns) or "columns" in reading.given:
        return {"each_column": True}
    reading.lines.append(f"Left out, as they have ended before the others: {listing(ended)}.")
    return {"columns": [name for name in table.columns if name not in ended]}


def guess_keys(
    table: Table, look: Look, kind: str, problem: Problem, reading: Reading
) -> dict[str, Any]:
    """The keys of [data] that suit this kind of problem."""
    keys: dict[str, Any] = {"transform": _transform(look, kind, problem.pooled, reading.bars)}
    if problem.pooled:
        keys["period"] = None if "frequency" in reading.keys else pooling_period(table)
    else:
        keys |= {} if "frequency" in reading.keys else _calendar_keys(table, reading)
        if reading.records or (
            "frequency" in reading.keys and look.demand and _finer(table, reading)
        ):
            keys |= {"duplicates": "sum", "gaps": "zero"}
        if problem.intake.assets:
            keys["series_as_columns"] = (len(table.keys) > 1 and len(table.columns) == 1) or None
        elif len(table.columns) > (1 if isinstance(problem, ColumnsApart) else MOST_JOINT_COLUMNS):
            keys["each_column"] = True
        elif len(table.columns) > 1 and not reading.keys.get("each_column"):
            keys |= _without_ended(table, reading)
    return {key: value for key, value in keys.items() if value is not None}


def _finer(table: Table, reading: Reading) -> bool:
    """Whether the stated frequency puts several rows in a period."""
    stated = Calendar.of(reading.keys["frequency"])
    return stated.length > 2 * infer_calendar(table.times, table.series).length

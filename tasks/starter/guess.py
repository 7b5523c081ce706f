"""Guesses the kind of problem that a table poses, and the keys that suit it."""

from typing import Any

import numpy as np

from storage.errors import listing
from storage.tables.records import Table
from tasks.prepare.spans import LATE
from tasks.starter import vocabulary as words
from tasks.starter.reading import Reading
from tasks.starter.stamps import are_finer, longest_stamps
from tasks.starter.value_profile import ValueProfile
from tasks.starter.vocabulary import says
from wpfmodels.base import Problem
from wpfmodels.calendars import DAY, Calendar
from wpfmodels.problems.apart import ColumnsApart

MOST_JOINT_COLUMNS = 12  # in a wider table each column is a series of its own
NEED_POSITIVE = ("log", "return", "log_return")
# A typical return above these limits is implausible as a fraction, and so is taken for percent.
WILD_DAILY = 0.1  # over a day
WILD_NUMBERED = 0.2  # over a period that has a number and no date


def guess_kind(table: Table, profile: ValueProfile, reading: Reading) -> str:
    """Return the kind of problem for a table whose periods are not samples."""
    times = np.unique(longest_stamps(table))
    keys = reading.data_keys
    if reading.records or keys.get("duplicates") == "sum":
        return "newsvendor"
    if (profile.returns or "return" in keys.get("transform", "")) and len(table.columns) > 1:
        return "portfolio"
    counted = profile.are_counts and not profile.wandering and not reading.bars
    monthly = (
        times.dtype.kind == "M"
        and len(times) > 1
        and np.diff(times).min() > np.timedelta64(27, "D")
    )
    if (counted or (profile.demand and not profile.wandering)) and not (monthly and profile.large):
        return "newsvendor"
    if reading.bars or 1 < len(table.columns) <= MOST_JOINT_COLUMNS:
        return "regression"
    return "forecast"


def _transform(
    profile: ValueProfile, positive: bool, kind: str, pooled: bool, bars: bool
) -> str | None:
    """Return the name of the transform that suits the values and the problem, or None."""
    prices = positive and not profile.returns
    if pooled:
        return "log_return" if positive and profile.traded else None
    if kind == "portfolio" and prices:
        return "return"
    if kind == "regimes" and not profile.returns and (profile.wandering or bars):
        return "log_return" if prices else "diff"
    if kind == "regression" and prices and (profile.wandering or bars):
        return "log_return" if bars else "log"
    return None


def _transform_keys(
    table: Table, profile: ValueProfile, kind: str, problem: Problem, reading: Reading
) -> dict[str, Any]:
    """Return the transform that the training rows suggest, unless some row rules it out."""
    if (
        "transform" in reading.user_keys
        or reading.user_keys.get("values_are", "levels") != "levels"
    ):
        return {}
    name = _transform(profile, profile.positive, kind, problem.pooled, reading.bars)
    screened = reading.user_keys.get("keep_above", -1) >= 0
    if (
        name not in NEED_POSITIVE
        or screened
        or not (table.values[:, : len(table.columns)] <= 0).any()
    ):
        return {"transform": name}
    if problem.data_needs.assets:
        return {"transform": name, "keep_above": 0.0}
    reading.messages.append(
        f"Some values are 0 or less, so the starter sets no transform = {name!r}."
    )
    return {"transform": _transform(profile, False, kind, problem.pooled, reading.bars)}


def _are_percent(profile: ValueProfile, calendar: Calendar) -> bool:
    """Return whether the returns are too large, for periods of this length, to be fractions."""
    wild = WILD_NUMBERED if calendar.unit == "n" else WILD_DAILY * (calendar.length / DAY) ** 0.25
    return bool(profile.size > wild)


def meaning_keys(
    table: Table, profile: ValueProfile, problem: Problem, calendar: Calendar, reading: Reading
) -> dict[str, Any]:
    """Return the keys of [data] for a file that already holds changes or returns."""
    assets = problem.data_needs.assets
    if reading.data_keys.get("transform", "none") != "none" or not (profile.returns or assets):
        return {}
    names = [words.words(name) for name in table.columns]
    if assets or all(says(name, words.RETURN) for name in names):
        logged = 2 * sum(says(name, words.LOG) for name in names) > len(names)
        keys: dict[str, Any] = {"values_are": "log_returns" if logged else "returns"}
    else:
        keys = {"values_are": "changes"}
    if assets and "scale" not in reading.user_keys and _are_percent(profile, calendar):
        keys["scale"] = 0.01
        reading.messages.append(
            f"The returns are typically {profile.size:.2g}, so they seem to be in percent; the "
            "starter sets scale = 0.01. If they are fractions, write --set scale=1."
        )
    return keys


def cash_columns(profile: ValueProfile, reading: Reading) -> list[str]:
    """Return the constant columns that could be a price, or among returns a rate of interest."""
    prices = profile.positive and not profile.returns
    return [
        name
        for name, value in reading.constants.items()
        if (value > 0 if prices else abs(value) < profile.size)
    ]


def _without_ended(table: Table, reading: Reading) -> dict[str, Any]:
    """Return the keys of [data] that deal with columns which end before the others.

    Columns that are modelled together must all go on to the end. So either the ended columns are
    left out, or each column becomes a series of its own.
    """
    has_ended = np.zeros(len(table.columns), bool)
    for times, _, values, _, _ in table.by_series():
        has_value = ~np.isnan(values[np.argsort(times, kind="stable"), : len(table.columns)])
        stop = np.flatnonzero(has_value.any(axis=1)).max(initial=0) + 1
        if has_value.any():
            has_ended |= ~has_value[:stop][-LATE - 1 :].any(axis=0)
    ended = [name for name, is_over in zip(table.columns, has_ended, strict=True) if is_over]
    if not ended or reading.data_keys.get("leading_blanks") == "zero":
        return {}
    if table.keys or 2 * len(ended) >= len(table.columns) or "columns" in reading.user_keys:
        return {"each_column": True}
    reading.messages.append(f"Left out, as they have ended before the others: {listing(ended)}.")
    return {"columns": [name for name in table.columns if name not in ended]}


def guess_keys(
    table: Table, profile: ValueProfile, kind: str, problem: Problem, reading: Reading
) -> dict[str, Any]:
    """Return the keys of [data] that suit this kind of problem."""
    keys = _transform_keys(table, profile, kind, problem, reading)
    if not problem.pooled:
        if reading.records or (profile.demand and are_finer(table, reading)):
            keys |= {"duplicates": "sum", "gaps": "zero"}
        if problem.data_needs.assets:
            keys["series_as_columns"] = (len(table.keys) > 1 and len(table.columns) == 1) or None
        elif len(table.columns) > (1 if isinstance(problem, ColumnsApart) else MOST_JOINT_COLUMNS):
            keys["each_column"] = True
        elif len(table.columns) > 1 and not reading.data_keys.get("each_column"):
            keys |= _without_ended(table, reading)
    return {key: value for key, value in keys.items() if value is not None}

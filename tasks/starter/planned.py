"""Finds covariates by the sign that they are filled in beyond the last outcome."""

import shlex
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from storage.cubes.layout import Array
from storage.errors import listing
from storage.tables.columns import distinct, filtered, is_coded, is_missing, is_text
from tasks.starter import vocabulary as words
from tasks.starter.repeats import joint_codes
from tasks.starter.survey import Column, Survey
from tasks.starter.vocabulary import says
from wpfmodels.arrays import Bools
from wpfmodels.calendars import weekdays

MOST_CATEGORIES = 60  # a column with more distinct values is not taken for categories
FEW_VALUES = 12


def _has_value(column: Any) -> Bools:
    """Return a mask, as (row,), of the cells of an Arrow column that are not missing."""
    if is_coded(column):
        return np.asarray(_has_value(column.dictionary)[column.indices.to_numpy()])
    if is_text(column):
        return ~is_missing(pc.utf8_trim_whitespace(pc.fill_null(column, "")))
    return np.asarray(column.is_valid() if not pa.types.is_null(column.type) else False)


def _last_time(survey: Survey, column: Column) -> Any:
    """Return the last time at which a column has a value, in the whole sheet."""
    sheet, times = survey.full_sheet, survey.full_times
    assert times is not None
    has_value = _has_value(sheet.columns[column.place])
    return times[has_value].max() if has_value.any() else times.min()


def filled_beyond(survey: Survey, targets: list[Column], columns: list[Column]) -> list[Column]:
    """Return the `columns` that have a value later than the last value of every target."""
    times = survey.full_times
    if times is None or not targets or not columns:
        return []
    end = times.max()
    if any(_last_time(survey, target) == end for target in targets):
        return []
    last_outcome = max(_last_time(survey, target) for target in targets)
    return [column for column in columns if _last_time(survey, column) > last_outcome]


def plans_among(survey: Survey, numbers: list[Column]) -> list[Column]:
    """Return the columns that go on after the others, and look like plans rather than outcomes.

    A plan keeps to a few values or changes seldom. A column that goes on and does neither is more
    likely to be a series that is published sooner, unless it has decimals beside counts.
    """
    if survey.times is None or not 1 < len(numbers) <= FEW_VALUES:
        return []
    last_times = [_last_time(survey, column) for column in numbers]
    ending = [c for c, last in zip(numbers, last_times, strict=True) if last < max(last_times)]
    continuing = [column for column in numbers if column not in ending]
    if ending and all(says(column.name, words.PLAN) for column in continuing):
        return continuing
    if not ending or (all(map(_is_stepped, ending)) and not any(c.is_integer for c in ending)):
        return []
    counts_end = all(column.is_integer for column in ending)
    stepped_end = all(map(_is_stepped, ending))
    are_plans = (
        (counts_end and not column.is_integer)
        or (_is_stepped(column) and (column.is_binary or not stepped_end))
        for column in continuing
    )
    is_sold = any(says(column.name, words.QUANTITY) for column in continuing)
    return continuing if all(are_plans) and not is_sold else []


def ragged_hint(survey: Survey, targets: list[Column]) -> str:
    """Return a hint on making covariates of targets that go on after another target, or "".

    The hint is given only where there are two or three targets.
    """
    if survey.times is None or not 1 < len(targets) <= 3:
        return ""
    first = min(targets, key=lambda target: _last_time(survey, target))
    names = [column.name for column in filled_beyond(survey, [first], targets)]
    if not names:
        return ""
    return (
        f"These are forecast too, though they go on after {first.name!r}: {listing(names)}. If "
        f"they are known in advance, write --column {shlex.quote(first.name)}."
    )


def is_fixed_by_series(survey: Survey, keys: list[str], column: Column) -> bool:
    """Return whether the column has one value within each series."""
    rows = len(column.codes)
    series = joint_codes(np.zeros(rows), (c for c in survey.columns if c.name in keys))
    return _is_fixed_within(column, series)


def _is_stepped(column: Column) -> bool:
    """Return whether the column keeps to a few values, or mostly repeats the row before."""
    values = column.training_values
    return len(np.unique(values)) <= FEW_VALUES or bool((np.diff(values) == 0).mean() > 0.5)


def _is_fixed_within(column: Column, groups: Array) -> bool:
    """Return whether the column has one value within each group of rows."""
    return bool(joint_codes(groups, [column]).max() == joint_codes(groups, []).max())


def reason_against(survey: Survey, targets: list[Column], keys: list[str], column: Column) -> str:
    """Return why a column that is filled beyond the targets is still no covariate, or ""."""
    sheet, times = survey.full_sheet, survey.full_times
    assert times is not None and survey.times is not None
    if is_fixed_by_series(survey, keys, column):
        return "constants within each series" if keys else "constants"
    if column.numbers is None and survey.times.dtype.kind == "M":
        months = survey.times.astype("datetime64[M]").astype(np.int64) % 12
        by_date = _is_fixed_within(column, weekdays(survey.times)) or _is_fixed_within(
            column, months
        )
        if by_date and len(column.texts) > 3:
            return "parts of the date"
    if column.numbers is None:
        return "text" if len(column.texts) > MOST_CATEGORIES else ""
    coming = times > max(_last_time(survey, target) for target in targets)
    texts = distinct(filtered(sheet.columns[column.place], coming))[0]
    only_zeros = all(not text.partition("e")[0].strip("0.,") for text in texts.to_pylist())
    moves_with_sales = any(_is_zero_with(column, target) for target in targets)
    is_outcome = only_zeros and not column.is_binary and moves_with_sales
    return "outcomes that are 0 until they are known" if is_outcome else ""


def _is_zero_with(column: Column, target: Column) -> bool:
    """Return whether the column is hardly ever 0 while the target is positive, like takings."""
    assert column.numbers is not None and target.numbers is not None
    sold = target.numbers > 0
    return bool(sold.any() and (column.numbers[sold] == 0).mean() < 0.05)

"""Settles which columns hold the time, and records the choice in a `Reading`."""

from contextlib import suppress
from typing import Any

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError, listing
from storage.tables.day_periods import periods_per_hour
from storage.tables.sheet import Sheet, normalized_name
from storage.tables.time_words import part_of
from tasks.starter.keys import are_records, guess_series
from tasks.starter.reading import Reading
from tasks.starter.repeats import joint_codes, repeated_share
from tasks.starter.survey import Column, Survey, survey_sheet
from tasks.starter.time_choice import (
    fiscal_frequency,
    lone_year,
    refuse_codes_as_time,
    refuse_doubtful_part,
    split_times,
    time_in_path,
)
from tasks.starter.vocabulary import DAY_PERIOD, says


def _counts_through_day(column: Column, days: Array) -> bool:
    """Return whether a column holds hours, or numbers the periods of each of the rows' `days`."""
    is_hour = part_of(column.name) == "hour"
    is_named = is_hour or part_of(column.name) == "period" or says(column.name, DAY_PERIOD)
    if not is_named or not column.is_integer or column.is_constant:
        return False
    numbers = column.training_values.astype(np.int64)
    if is_hour and 0 <= numbers.min() <= numbers.max() <= 24:
        return True
    per_day = (joint_codes(days, [column]).max() + 1) / len(np.unique(days))
    return periods_per_hour(numbers) is not None and bool(per_day > numbers.max() / 2)


def _with_hours(reading: Reading, sheet: Sheet, survey: Survey) -> Survey:
    """Return the survey with a column of hours or shorter periods joined to its dates, if any."""
    times, dates = survey.times, survey.time_names
    if times is None or "time" in reading.data_keys or times.dtype.kind != "M" or len(dates) != 1:
        return survey
    if (times != times.astype("datetime64[D]")).any():
        return survey
    keys = set(map(normalized_name, reading.options.keys))
    free = (c for c in survey.columns if normalized_name(c.name) not in keys)
    hours = next((c for c in free if _counts_through_day(c, times)), None)
    if hours is None:
        return survey
    reading.data_keys["time"] = [dates[0], hours.name]
    if hours.training_values.max() > 24 and reading.options.timezone is None:
        reading.messages.append(
            f"{hours.name!r} numbers the periods of each day. If the clocks change, name the zone "
            "with --set data.timezone=Europe/London or the like; until then, a file with such a "
            "change is labelled as if winter time were UTC."
        )
    return survey_sheet(sheet, reading.options)


def _leaves_repeats(survey: Survey, reading: Reading) -> bool:
    """Return whether some series has a time twice, under the keys that it would be given."""
    if survey.times is None:
        return False
    user_series = [
        c
        for c in survey.columns
        if normalized_name(c.name) in map(normalized_name, reading.options.keys)
    ]
    others = survey.without([column.name for column in user_series])
    keys = user_series + guess_series(others, "columns" in reading.data_keys, user_series)
    return repeated_share(joint_codes(survey.times, keys)) > 0.02


def _keys_for_undated(reading: Reading, survey: Survey, taken: list[str]) -> dict[str, Any]:
    """Return the keys of [data] that give a time to a sheet in which no dates were read.

    The time may be a year with a column that counts within it, a date in the files' paths, a
    column of times that was passed over, or a year alone. Returns no keys if it is none of these.
    """
    if split := next(split_times(survey, taken), None):
        names, is_sure = split
        if not is_sure:
            refuse_doubtful_part(names)
        reading.messages.append(
            f"The time was joined from {listing(names)}; if {names[-1]!r} names series, "
            "give it with --series."
        )
        return {"time": names}
    if survey.times is not None:
        return {}
    if keys := time_in_path(survey):
        return keys
    name = survey.other_times[0].name if survey.other_times else lone_year(survey, taken)
    return {"time": name} if name else {}


def _avoiding_repeats(reading: Reading, sheet: Sheet, survey: Survey, taken: list[str]) -> Survey:
    """Return a survey under other time columns, if only those give no series a time twice."""
    choices = [[column.name] for column in survey.other_times]
    choices += [names for names, _ in split_times(survey, taken)]
    if not _leaves_repeats(survey, reading):
        return survey
    options = reading.options
    for names in choices:
        with suppress(InputError):  # a column with blanks, for example, is refused as a time
            other = survey_sheet(sheet, options.model_copy(update={"time": names}))
            assert other.times is not None
            if not are_records(other.times) and not _leaves_repeats(other, reading):
                return other
    return survey


def _state_time(reading: Reading, survey: Survey) -> None:
    """Set data.time, unless the time is the sheet's only time column."""
    names = survey.time_names
    if len(names) > 1:
        reading.data_keys["time"] = names
        reading.messages.append(f"The time was joined from {listing(names)}.")
    elif survey.other_times or set(names) & set(reading.path_columns):
        reading.data_keys["time"] = names[0]


def _with_time(reading: Reading, sheet: Sheet) -> Survey:
    """Survey the sheet under the time columns that suit it, and state them if they are in doubt."""
    options = reading.options
    survey = _with_hours(reading, sheet, survey_sheet(sheet, options))
    taken = [*(options.columns or ()), *options.keys, *options.covariates, *options.side_columns]
    if "time" in reading.data_keys:
        return survey
    refuse_codes_as_time(survey)
    dated = survey.times is not None and (survey.times.dtype.kind == "M" or survey.times[0] > 1e5)
    if not dated and (time_keys := _keys_for_undated(reading, survey, taken)):
        reading.data_keys |= time_keys
        return survey_sheet(sheet, reading.options)
    if dated and (survey.other_times or len(survey.time_names) > 1):
        survey = _avoiding_repeats(reading, sheet, survey, taken)
    _state_time(reading, survey)
    return survey


def survey_with_time(reading: Reading, sheet: Sheet) -> Survey:
    """Return the sheet's survey, and add the keys for its time and any fiscal year to `reading`."""
    survey = _with_time(reading, sheet)
    has_period = "frequency" in reading.data_keys or "period" in reading.data_keys
    if not has_period and (frequency := fiscal_frequency(survey)):
        reading.data_keys["frequency"] = frequency
        reading.messages.append(
            "The periods are taken for those of a fiscal year, which have no dates; if they are "
            "the calendar's, give --frequency 1M, 1Q or 1W."
        )
        return survey_sheet(sheet, reading.options)
    return survey

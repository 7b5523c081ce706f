"""Recognises time columns by their values, where the reader's first guess fails."""

import re
import shlex
from collections.abc import Iterator

import numpy as np

from storage.errors import InputError
from storage.tables.columns import distinct
from storage.tables.date_parts import part_numbers
from storage.tables.roles import counts_up
from storage.tables.sheet import FILE, FOLDER, Sheet
from storage.tables.time_words import FISCAL_NAME, folded, part_of
from storage.tables.year_parts import YearParts, are_consecutive, periods_per_year
from tasks.starter import vocabulary as words
from tasks.starter.keys import FEWEST_ROWS, is_measure, named_as_key
from tasks.starter.survey import Column, Survey
from tasks.starter.vocabulary import says
from wpfmodels.arrays import Floats, Ints

MOST_TRIED = 24  # only this many of the first columns are tried as parts of the time
PLAUSIBLE_YEARS = (1900, 2100)
DAY_IN_NAME = re.compile(r"(?:19|20)\d\d([-_./]?)[01]\d\1[0-3]\d")
ONE_WAY = 0.9  # the share of the moves from row to row that go in one direction


def _flags(names: list[str]) -> str:
    """Return the command-line flags that name these columns as the time."""
    return " ".join(f"--time {shlex.quote(name)}" for name in names)


def _numbers(sheet: Sheet, c: int, part: str) -> Ints | None:
    """Return column `c` read as a `part` of a date, as (row,), or None if some cell is not one."""
    first = sheet.peek(c)
    if not first or any(len(text) > 14 or re.search(r"\.\d*[1-9]", text) for text in first):
        return None
    numbers = part_numbers(sheet, c, part)
    return numbers if numbers.min() >= 0 else None


def _year_column(sheet: Sheet, places: list[int]) -> tuple[int, Ints] | None:
    """Return the first column that holds a run of years, and those years."""
    for c in places:
        if (years := _numbers(sheet, c, "year")) is None:
            continue
        if len(np.unique(years)) < len(distinct(sheet.columns[c])[0]):
            continue  # the cells say more than a year
        in_range = PLAUSIBLE_YEARS[0] <= years.min() and years.max() <= PLAUSIBLE_YEARS[1]
        is_run = 1 < len(np.unique(years)) == np.ptp(years) + 1 and np.ptp(years) < len(years) / 2
        if (in_range and is_run) or (part_of(sheet.header[c]) == "year" and years.min() > 0):
            return c, years if in_range else years % 100 + 2000
    return None


def lone_year(survey: Survey, taken: list[str]) -> str | None:
    """Return the name of a column that holds a run of years, if there is one."""
    labels = (c for c in survey.columns[:MOST_TRIED] if c.name not in taken and not named_as_key(c))
    year = _year_column(survey.full_sheet, [c.place for c in labels if not is_measure(c.name)])
    return None if year is None else survey.full_sheet.title(year[0])


def split_times(survey: Survey, taken: list[str]) -> Iterator[tuple[list[str], bool]]:
    """Yield the ways to join the time from a year and columns that count within it, finest first.

    Each is a list of names, with whether the guess is sure. Four values in each year may as well be
    four regions, unless a name or a short year shows more.
    """
    sheet = survey.full_sheet
    names = {column.name: column for column in survey.columns}
    places = [c for c in range(len(sheet.header))[:MOST_TRIED] if sheet.title(c) not in taken]
    keylike = {c for c in places if (col := names.get(sheet.title(c))) and named_as_key(col)}
    places = [c for c in places if c not in keylike or part_of(sheet.header[c])]
    if (year_column := _year_column(sheet, places)) is None:
        return
    year_place, years = year_column
    counters = {}
    for c in (c for c in places if c != year_place and not is_measure(sheet.header[c])):
        numbers = _numbers(sheet, c, "number")
        if numbers is not None and are_consecutive(YearParts.of(years, numbers)):
            counters[c] = numbers
    for c, numbers in sorted(counters.items(), key=lambda pair: -pair[1].max()):
        labels = np.unique(100 * years + numbers)
        title = sheet.title(c)
        months = [k for k in counters if counters[k].max() == 12 and k != c]
        if numbers.max() == 31 and months:
            yield [sheet.title(k) for k in (year_place, months[0], c)], True
        elif numbers.min() <= 1 and numbers.max() in (4, 12, 13, 52, 53):
            marked = part_of(title) or re.match(r"[QPMW]\d", sheet.peek(c)[0])
            has_short_year = len(labels) % periods_per_year(labels) > 0
            sure = bool(marked) or has_short_year or numbers.max() > 4
            yield [sheet.title(year_place), title], sure


def refuse_codes_as_time(survey: Survey) -> None:
    """Refuse a time column of numbers such as 200101 if it is named like a key."""
    if len(survey.time_names) != 1 or survey.times is None or survey.times.dtype.kind != "M":
        return
    sheet = survey.full_sheet
    name = survey.time_names[0]
    says_time = says(name, words.CALENDAR, words.TIME) or part_of(name)
    is_number = sheet.text(0, sheet.find(name, "time")).isdecimal()
    if is_number and says(name, words.ITEM, words.PLACE) and not says_time:
        raise InputError(
            f"The values of {name!r} look like times, but its name is that of a key. Write "
            f"{_flags([name])}; or --series {shlex.quote(name)}, with --time for the time column."
        )


def time_in_path(survey: Survey) -> dict[str, str]:
    """Return the keys that read the time from paths such as export_20240131, if all paths fit."""
    for column in (column for column in survey.columns if column.name in (FILE, FOLDER)):
        texts = (text.replace("%", "%%") for text in column.texts)
        layouts = {DAY_IN_NAME.sub(r"%Y\1%m\1%d", text, count=1) for text in texts}
        if len(layouts) == 1 < len(column.texts):
            return {"time": column.name, "date_format": layouts.pop()}
    return {}


def refuse_doubtful_part(names: list[str]) -> None:
    """Refuse to guess whether `names[1]` counts periods in the year `names[0]`, or names series."""
    raise InputError(
        f"{names[1]!r} counts from 1 within each {names[0]!r}, so it may be a part of the time or "
        f"name series. Write {_flags(names)}, or --series {shlex.quote(names[1])}."
    )


def fiscal_frequency(survey: Survey) -> str | None:
    """Return a frequency such as "12/year", if a year and its periods are marked as fiscal."""
    sheet = survey.full_sheet
    names = survey.time_names
    if len(names) != 2 or survey.times is None or survey.times.dtype.kind != "M":
        return None
    parts = {part_of(name) for name in names}
    cells = [sheet.peek(sheet.find(name, "time"))[0] for name in names]
    within_days = (survey.times != survey.times.astype("datetime64[D]")).any()
    if within_days or any(len(cell) > 7 and cell[0].isdigit() for cell in cells):
        return None  # a date and an hour
    marked = "period" in parts or any(re.match(r"(?i)fy|gj|p\d", cell) for cell in cells)
    if not marked and not any(FISCAL_NAME.search(folded(name)) for name in names):
        return None
    if any(cell[:3].isalpha() and not cell[-1].isdigit() for cell in cells):
        raise InputError(
            f"{names[0]!r} and {names[1]!r} give a fiscal year and a month's name, which do not "
            "say in which calendar year a month lies. Add a column of dates or of period numbers; "
            "or, if the fiscal year starts in January, write --frequency 1M."
        )
    days = int(
        np.diff(np.unique(survey.times)).astype("timedelta64[D]").astype(int).min(initial=92)
    )
    if days < 28:
        return "52/year"
    return "12/year" if days < 89 else "4/year"


def _ranks(column: Column) -> Floats | None:
    """Return numbers that rise with the column's cells, if those could be times."""
    if column.numbers is not None:
        values = column.numbers[~np.isnan(column.numbers)]
        steps = np.diff(np.unique(values))
        even = len(steps) > 0 and np.abs(steps / np.median(steps) - 1).mean() < 0.05
        return values if column.is_integer or even else None
    texts, codes = column.texts, column.codes
    digits = [re.findall(r"\d{1,18}", text) for text in texts]
    if not all(digits) or len(texts) < 2 * FEWEST_ROWS:
        return None
    # The longest number is likely to be the year, as in "tammikuu 2020"; else it is the counter.
    return np.array([int(max(numbers, key=len)) for numbers in digits], float)[codes]


def _runs_one_way(column: Column) -> bool:
    """Return whether the column nearly always moves in the same direction from row to row."""
    ranks = _ranks(column)
    moves = np.sign(np.diff(ranks)) if ranks is not None else np.zeros(0)
    enough = np.count_nonzero(moves) >= (2 if column.numbers is None else 2 * FEWEST_ROWS)
    most = max((moves > 0).sum(), (moves < 0).sum())
    return bool(enough and most >= ONE_WAY * np.abs(moves).sum())


def refuse_unread_time(survey: Survey, taken: list[str]) -> None:
    """Refuse to take the rows in file order while an unread column may be the time.

    Such a column runs one way through the rows. A time column that only numbers the rows is no
    better than their order, so it does not prevent the refusal.
    """
    sheet = survey.full_sheet
    columns = [c for c in survey.columns if c.name not in taken]
    if survey.times is not None:
        name = survey.time_names[0]
        numbers_rows = survey.times.dtype.kind != "M" and counts_up(sheet, sheet.find(name, "time"))
        if not numbers_rows or part_of(name) or survey.times.min() > 1:
            return
        columns = [column for column in columns if column.numbers is None]
    for column in columns:
        is_only_target = column.numbers is not None and not taken and len(columns) == 1
        is_amount = says(column.name, words.QUANTITY, words.AMOUNT, words.PRICE)
        if not (is_only_target or is_amount) and _runs_one_way(column):
            raise InputError(
                f"{column.name!r} runs one way through {sheet.name} and may be the time, but "
                f"{sheet.text(0, column.place)!r} is not read as one unasked. If it is the time, "
                f"write {_flags([column.name])}, with --set date_format=FORMAT for text that is "
                "not understood. If the rows are oldest first already, write --set time=false."
            )

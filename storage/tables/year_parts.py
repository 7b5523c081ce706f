"""Reads labels of a year and a number within it: 202252, 12.2023, W2 2019, FY24 P01.

The number may count halves, quarters, months, weeks or a fiscal year's periods. A word beside it
can say which; otherwise the numbers do, by how far they count before the year changes.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage.errors import InputError
from storage.tables.time_words import folded, part_of

Ints = NDArray[np.int64]

YEARS = (1700, 2200)
MOST_PER_YEAR = {"half": 2, "quarter": 4, "month": 12, "period": 13, "week": 53}
MARKS = {"h": "half", "q": "quarter", "m": "month", "p": "period", "w": "week"}
# A column of such labels is taken for the time only with one of these words. A column that the
# user names as the time may have any word.
MARK = (
    r"(?:[hqmpwstkv]|wk|[kc]w|qtr|per|sem|week|woche|semaine|semana|settimana|tydzie[nń]|vecka"
    r"|uge|uke|quarter|quartal|trimestre|period[eo]?)"
)
_YEAR, _JOIN = r"(?:(?:fy|gj) ?'?\d\d(?:\d\d)?|\d{4})", r"[-/_., ]*"
YEAR_PART_LIKE = (
    rf"{_YEAR}{_JOIN}{MARK}{_JOIN}\d{{1,3}}$|{MARK}{_JOIN}\d\d?[-/_., ]+{_YEAR}$"
    rf"|\d\d?{_JOIN}{MARK}{_JOIN}{_YEAR}$|(?:q[1-4][-/ ']+|[1-4]q)\d\d$"
    r"|(?:fy|gj) ?\d{2,4}[-/_. ]+\d\d?$|(?:19|20)\d\d(?:_\d\d|年 ?\d)|0\d\d/\d{4}$"
)


@dataclass(frozen=True)
class YearParts:
    """A column of labels, each of which is a year and a number within it.

    Attributes:
        labels: (row,): the year times 100 plus the number; 0 where a cell is no such label.
        unit: What the number counts, if a word says so: a key of MOST_PER_YEAR.
        fiscal: The year is marked as a fiscal one, so its parts have no known dates.
        padded: The numbers are written with two digits or more, which quarters never are.
    """

    labels: Ints
    unit: str | None = None
    fiscal: bool = False
    padded: bool = True

    @classmethod
    def of(cls, years: Ints, numbers: Ints, **attributes: Any) -> "YearParts":
        """Return the labels of these years and numbers, with 0 for those that are impossible."""
        possible = (years >= YEARS[0]) & (years < YEARS[1]) & (numbers >= 0) & (numbers <= 53)
        return cls(np.where(possible, 100 * years + numbers, 0), **attributes)


def full_years(years: Ints) -> Ints:
    """Give two-digit years the centuries that keep them closest together; 69 on is the 1900s."""
    short = np.unique(years[(years >= 0) & (years < 100)])
    if not len(short):
        return years
    start = short[np.argmax(np.diff(short, prepend=short[-1] - 100))]
    century = 1900 if start > short[0] or short[-1] >= 69 else 2000
    return np.where((years >= 0) & (years < 100), century + years + 100 * (years < start), years)


def _year_and_number(text: str) -> tuple[str, str] | None:
    """Return the digits of a label's year and of its number, or None if it is no such label."""
    digits = re.findall(r"[0-9]+", text)
    if len(digits) != 2 or len(text) > 40 or ":" in text or max(map(len, digits)) > 4:
        return None
    first, second = digits
    if len(first) == 4 or re.match(r"(fy|gj)\W*\d\d\D", text, re.IGNORECASE):
        return (first, second) if len(second) < 4 else None
    marked = re.match(rf"{MARK}\W*\d|\dq", text, re.IGNORECASE)
    return (second, first) if len(second) == 4 or (marked and len(second) == 2) else None


def parts_of_texts(texts: list[str]) -> YearParts:
    """Read labels such as "2019-13", "KW 2/2019" and "FY24 P01"."""
    pairs = [_year_and_number(text) or ("-1", "-1") for text in texts]
    years, numbers = np.array([[int(year), int(number)] for year, number in pairs]).T
    labelled = [text for text, year in zip(texts, years, strict=True) if year >= 0]
    words = {word for text in labelled for word in re.findall(r"[^\W\d]+", folded(text))}
    units = {MARKS.get(word) or part_of(word) for word in words} & MOST_PER_YEAR.keys()
    return YearParts.of(
        full_years(years),
        numbers,
        unit=units.pop() if len(units) == 1 else None,
        fiscal=bool(words & {"fy", "gj"}),
        padded=all(len(number) > 1 for _, number in pairs),
    )


def _have_short_years(numbers: Ints) -> bool:
    """Return whether sorted, distinct numbers have two-digit years, as in 1951, 1952, 2001.

    Those are weeks 51 and 52 of 2019, and week 1 of 2020.
    """
    if not len(numbers) or numbers[0] < 101 or numbers[-1] > 9953:
        return False
    steps = np.diff(numbers)
    jumps = steps[np.diff(numbers // 100) > 0]
    are_new_years = len(jumps) > 0 and np.isin(101 - jumps, (12, 13, 52, 53)).all()
    return bool(are_new_years and (steps == 1).mean() > 0.8)


def parts_of_numbers(numbers: NDArray[np.float64]) -> YearParts | None:
    """Read numbers such as 202252, 2023012, 20231, 12.2023 and 2023.12; None if they are not so."""
    has_value = np.abs(numbers) < 1e7
    numbers = np.where(has_value, numbers, 0)
    whole = numbers.astype(np.int64)

    def decimals(places: int) -> Ints:
        scaled = (numbers - whole) * 10**places
        return np.where(np.abs(scaled - np.rint(scaled)) < 1e-6, np.rint(scaled), -1).astype(int)

    if (whole == numbers).all():
        forms = [YearParts.of(*np.divmod(whole, base)) for base in (100, 1000)]
        if set((whole[has_value] % 10).tolist()) == {1, 2, 3, 4} and has_value.sum() > 5:
            forms.append(YearParts.of(*np.divmod(whole, 10), unit="quarter"))
        if _have_short_years(np.unique(whole[has_value])):
            forms.append(YearParts.of(full_years(whole // 100), whole % 100))
    else:
        forms = [YearParts.of(decimals(4), whole)]
        forms += [YearParts.of(whole, decimals(places)) for places in (2, 3)]
        forms[1:] = filter(are_consecutive, forms[1:])  # 2019.25 is a year with decimals
    fitting = (form for form in forms if (form.labels % 100 > 0).sum() > 0.9 * has_value.sum() > 0)
    return next(fitting, None)


def are_consecutive(parts: YearParts) -> bool:
    """Return whether most of the labels follow one another, as periods do and amounts do not."""
    labels = np.unique(parts.labels[parts.labels > 0])
    years, numbers = np.divmod(labels, 100)
    follows = (np.diff(labels) == 1) | ((np.diff(years) == 1) & (numbers[1:] == 1))
    return len(labels) > 3 and bool(follows.mean() > 0.6) and bool((np.diff(labels) == 1).any())


def periods_per_year(labels: Ints) -> int:
    """Return 2, 4, 12, 13, 52 or 53, from how far these distinct labels count in each year.

    It is 53 only where most years have that many, as when weeks are cut at the new year.
    """
    years, numbers = np.divmod(labels, 100)
    lasts = numbers[:-1][np.diff(years) > 0]  # of the years that are over
    if len(np.unique(numbers[numbers > 13])) > 1 or (not len(lasts) and numbers.max() > 12):
        return 53 if (np.diff(years[numbers == 53]) < 5).any() else 52
    if 2 * (lasts == 13).sum() > len(lasts):
        return 13
    return int(numbers.max()) if len(lasts) and numbers.max() in (2, 4) else 12


def _unit(parts: YearParts, labels: Ints) -> str:
    """Return what the numbers count, given the distinct labels."""
    count = periods_per_year(labels)
    if parts.unit is not None:
        return parts.unit
    if count < 12 and not parts.padded:
        return "half" if count == 2 else "quarter"
    return "week" if count > 13 else "period" if count == 13 else "month"


def iso_mondays(years: Ints, weeks: Ints) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Return the Monday of each ISO week, and whether its year has such a week."""
    year = (years - 1970).astype("datetime64[Y]")
    fourth = year.astype("datetime64[D]") + np.timedelta64(3, "D")
    ahead = 7 * (weeks - 1) - (fourth.astype(np.int64) + 3) % 7
    mondays = fourth + ahead.astype("timedelta64[D]")
    return mondays, (mondays + np.timedelta64(3, "D")).astype(year.dtype) == year


def _check_weeks(labels: Ints, where: str) -> None:
    """Refuse numbers that are taken for weeks, but are likely to be something else."""
    years, numbers = np.divmod(labels, 100)
    if not numbers.min():
        raise InputError(
            f"{where} has a week 0, so its weeks are cut in two at the new year. To join the "
            'halves, set data.duplicates = "sum", and data.date_format as the file writes them: '
            '"%Y-%W" for 2024-00, or "%Y%W" for 202400, with %U for weeks from Sunday.'
        )
    if 13 < numbers.max() <= 16 and np.ptp(years) > 1:
        raise InputError(
            f"{where} counts to {numbers.max()} in a year. If those above 12 are closing periods, "
            'delete their rows; if these are weeks, set data.date_format, as "%G-%V".'
        )


def period_labels(
    parts: YearParts, numbered: bool | None, where: str
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Return each row's period, and whether it is a possible one.

    Months, quarters, halves and ISO weeks become their first days. Fiscal periods have no known
    dates and stay numbers, as 202401; so do all if `numbered` is true.
    """
    valid = parts.labels > 0
    labels = np.unique(parts.labels[valid])
    years, numbers = np.divmod(np.where(valid, parts.labels, labels[0]), 100)
    if len(labels) > 1 and (numbers == (years + 1) % 100).all():  # 2019/20 is one year
        return years, valid
    unit = _unit(parts, labels)
    if unit == "period" and numbered is False and numbers.max() <= 12:
        parts, unit = replace(parts, fiscal=False), "month"
    if unit == "week" and not numbered:
        _check_weeks(labels, where)
    valid &= (numbers > 0) & (numbers <= MOST_PER_YEAR["week" if numbered else unit])
    if numbered or unit == "period" or (parts.fiscal and numbered is None):
        return parts.labels, valid
    if unit != "week":
        months = 12 * (years - 1970) + (numbers - 1) * (12 // MOST_PER_YEAR[unit])
        return months.astype("datetime64[M]").astype("datetime64[us]"), valid
    mondays, exist = iso_mondays(years, numbers)
    if numbered is None and not exist[valid].all():  # week 53 in a year in which ISO has none
        return parts.labels, valid
    return mondays.astype("datetime64[us]"), valid & exist

"""Guesses which columns are targets, which may be covariates, and which are neither."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from storage.errors import listing
from storage.tables.numbers import CURRENCY
from storage.tables.totals import ROUNDING, is_total
from tasks.starter import vocabulary as words
from tasks.starter.bars import closing_prices
from tasks.starter.keys import named_as_key
from tasks.starter.planned import MOST_CATEGORIES, is_fixed_by_series, plans_among
from tasks.starter.survey import Column, Survey
from tasks.starter.vocabulary import says
from wpfmodels.arrays import Floats
from wpfmodels.calendars import DAY

# This maps the reason for leaving a column out to the flag that brings it in; by default --column.
FLAGS = {
    "other times": "--time",
    "identifiers": "--series",
    "text": "--series",
    "text that never changes": "--series",
    "constants within each series": "--covariate",
    "parts of the date": "--covariate",
    **dict.fromkeys(
        ("categories", "flags", "circumstances", "plans", "prices"),
        "--covariate, if it is known in advance,",
    ),
}
ALIKE = 30  # columns whose sizes differ by more than this factor measure different things


@dataclass
class Roles:
    """The roles of a sheet's columns, while the targets are narrowed down.

    Attributes:
        targets: The columns to forecast.
        flags: The yes-or-no columns, which may be covariates.
        left_out: The names of the columns that are not targets, under the reason for that.
        bars: Whether the targets are the closes of price bars.
    """

    targets: list[Column]
    flags: list[Column] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=dict)
    bars: bool = False

    def set_aside(self, reason: str, test: Callable[[Column], object]) -> list[Column]:
        """Remove and return the targets that pass the test, unless no target would be left."""
        matching = [column for column in self.targets if test(column)]
        if not 0 < len(matching) < len(self.targets):
            return []
        self.targets = [column for column in self.targets if column not in matching]
        self.left_out.setdefault(reason, []).extend(column.name for column in matching)
        return matching

    def prefer(self, reason: str, test: Callable[[Column], object]) -> bool:
        """Keep only the targets that pass the test, if any does, and return whether any does."""
        self.set_aside(reason, lambda column: not test(column))
        return all(map(test, self.targets))

    def restate(self, name: str, reason: str) -> None:
        """Give another reason for leaving a column out."""
        self.left_out = {
            why: [n for n in names if n != name] for why, names in self.left_out.items()
        }
        self.left_out.setdefault(reason, []).append(name)

    def lines(self, used: list[str]) -> list[str]:
        """Return a line for each reason, with the flag that would bring such a column in."""
        left = {why: [n for n in names if n not in used] for why, names in self.left_out.items()}
        return [
            f"Left out, as {why}: {listing(names)}; {FLAGS.get(why, '--column')} brings one in."
            for why, names in left.items()
            if names
        ]


def _follows_calendar(column: Column, survey: Survey) -> bool:
    """Return whether the column is a part of the date, by name and values or by values alone."""
    if not column.is_integer or survey.times is None or survey.times.dtype.kind != "M":
        return False
    numbers = np.nan_to_num(np.asarray(column.numbers))
    months = survey.times.astype("datetime64[M]").astype(int)
    days = survey.times.view(np.int64) // DAY
    if says(column.name, words.CALENDAR) and not says(column.name, words.QUANTITY, words.AMOUNT):
        _, first, moments = np.unique(survey.times, return_index=True, return_inverse=True)
        if len(np.unique(numbers)) <= 366 and (numbers == numbers[first][moments]).all():
            return True
    # These are the year, the quarter, the month, and the weekday from Monday and from Sunday.
    parts = (months // 12, months % 12 // 3, months % 12, (days + 3) % 7, (days + 4) % 7)
    return len(days) > 20 and any(np.ptp(p) and not np.ptp(np.subtract(numbers, p)) for p in parts)


def _are_assets(columns: list[Column]) -> bool:
    """Return whether the columns are many tickers, so that HUM is not humidity nor KEY a key."""
    tickers = [
        c for c in columns if re.fullmatch(r"[A-Z][A-Z.-]{0,5}", c.name) and not c.is_integer
    ]
    return len(tickers) > max(0.9 * len(columns), 9)


def _is_called(meaning: re.Pattern[str], column: Column) -> bool:
    return says(column.name, meaning)


def _size(column: Column) -> float:
    """Return the mean absolute value of the column in training."""
    return float(np.abs(column.training_values).mean())


def _choose_measure(roles: Roles, keyed: bool, records: bool) -> None:
    """Narrow targets of different kinds to what is sold or measured. Many similar targets stay."""
    roles.set_aside("circumstances", lambda c: says(c.name, words.CIRCUMSTANCE))
    named = [c for c in roles.targets if says(c.name, words.QUANTITY, words.AMOUNT)]
    evident = any(not says(c.name, words.GENERIC) and "total" not in c.name.lower() for c in named)
    if not (keyed or records or (len(roles.targets) <= 6 and evident)):
        return
    reason = "other measures"
    if not named and not records:
        largest = max(map(_size, roles.targets))
        roles.set_aside(reason, lambda c: says(c.name, words.PRICE) or ALIKE * _size(c) < largest)
        return
    roles.set_aside("prices", lambda c: says(c.name, words.PRICE))
    for meaning in (words.QUANTITY, words.AMOUNT):
        if roles.prefer(reason, partial(_is_called, meaning)):
            break
    else:
        roles.prefer(reason, lambda c: c.is_integer)
    if records:  # a till states each sale several times: in pieces, and in money gross and net
        if not roles.prefer(reason, partial(_is_called, words.PIECES)):
            roles.prefer(reason, lambda c: c.is_integer and not _is_money(c))
    elif any(says(c.name, words.PIECES) for c in roles.targets):
        roles.set_aside(reason, _is_money)
    if keyed or records:
        roles.set_aside("copies of another column", partial(_is_copy, roles.targets))


def _is_money(column: Column) -> bool:
    """Return whether the column's first cells have a currency's sign."""
    return any(re.search(CURRENCY, text) for text in column.sheet.peek(column.place))


def _training_numbers(column: Column) -> Floats:
    """Return the column's numbers in the rows that it is judged by, with NaN for blanks."""
    assert column.numbers is not None
    return column.numbers if column.training is None else column.numbers[column.training]


def _is_copy(columns: list[Column], column: Column) -> bool:
    """Return whether an earlier one of the columns has the same numbers."""
    own, earlier = _training_numbers(column), columns[: columns.index(column)]
    return any(np.array_equal(own, _training_numbers(c), equal_nan=True) for c in earlier)


def _sums_the_others(columns: list[Column], column: Column) -> bool:
    """Return whether the column is a pivot table's grand total of the other columns."""
    if not is_total(column.name) or column is not columns[-1] or len(columns) < 3:
        return False
    *parts, total = (np.nan_to_num(_training_numbers(c)) for c in columns)
    return bool(np.allclose(np.sum(parts, axis=0), total, rtol=ROUNDING))


def _first_roles(survey: Survey, keys: list[str]) -> Roles:
    """Return roles in which every numeric column is a target, and the text is sorted by kind."""
    columns = [column for column in survey.columns if column.name not in keys]
    roles = Roles([column for column in columns if column.numbers is not None])
    texts = [column for column in columns if column.numbers is None]
    roles.flags = [column for column in texts if column.is_binary and not column.is_constant]
    for column in (column for column in texts if column not in roles.flags):
        is_category = len(column.texts) <= min(MOST_CATEGORIES, len(column.codes) / 4)
        reason = "categories" if is_category else "text"
        reason = "text that never changes" if column.is_constant else reason
        roles.left_out.setdefault(reason, []).append(column.name)
    roles.left_out["other times"] = [column.name for column in survey.other_times]
    roles.left_out["flags"] = [column.name for column in roles.flags]
    return roles


def _set_aside_labels(roles: Roles, survey: Survey, keys: list[str], records: bool) -> None:
    """Take parts of the date, constants and identifiers from the targets."""
    many = len(roles.targets) > 12  # items side by side, of which some seldom sell
    roles.set_aside("parts of the date", lambda c: _follows_calendar(c, survey))
    roles.set_aside(
        "constants",
        lambda c: (
            c.is_constant
            and not (many and c.is_binary)
            and not (records and says(c.name, words.QUANTITY))
        ),
    )
    if keys and not records and len(roles.targets) > 1:
        roles.set_aside(
            "constants within each series",
            lambda c: (
                len(np.unique(c.training_values)) <= MOST_CATEGORIES
                and is_fixed_by_series(survey, keys, c)
            ),
        )
    if keys or records:
        roles.set_aside(
            "identifiers", lambda c: named_as_key(c) or (c.is_integer and _numbers_rows(c))
        )
    else:
        roles.set_aside(
            "identifiers", lambda c: c.is_integer and _numbers_rows(c) and survey.times is not None
        )


def _set_aside_covariates(roles: Roles, survey: Survey) -> None:
    """Take flags, events and plans from the targets, as they may be covariates."""
    # Among several columns of small counts, a column of 0 and 1 is likely to be one more.
    small_counts = sum(c.is_integer and not c.is_binary and _size(c) < 2 for c in roles.targets) > 2
    roles.flags += roles.set_aside(
        "flags",
        lambda c: (
            c.is_binary
            and (
                says(c.name, words.PLANNED, words.FLAG)
                or not (small_counts or says(c.name, words.QUANTITY))
            )
        ),
    )
    roles.set_aside(
        "circumstances",
        lambda c: (
            c.is_integer
            and says(c.name, words.PLANNED)
            and not says(c.name, words.QUANTITY, words.AMOUNT, words.PRICE)
            and _size(c) < 20
        ),
    )
    plans = plans_among(survey, roles.targets)
    roles.set_aside("plans", lambda column: column in plans)


def guess_roles(survey: Survey, keys: list[str], records: bool) -> Roles:
    """Return the role of each column that is not one of the `keys`.

    `records` says that the rows are single sales, to be summed.
    """
    roles = _first_roles(survey, keys)
    if not roles.targets:
        return roles
    if closes := closing_prices(roles.targets, survey, keys):
        roles.bars = roles.prefer("parts of price bars", lambda column: column in closes)
        return roles
    if not keys and _are_assets(roles.targets):
        return roles
    if not keys and not records:
        roles.set_aside("totals", partial(_sums_the_others, roles.targets))
    _set_aside_labels(roles, survey, keys, records)
    _set_aside_covariates(roles, survey)
    _choose_measure(roles, bool(keys), records)
    return roles


def _numbers_rows(column: Column) -> bool:
    """Return whether the column is a serial number, by its name or since it rises by one."""
    steps = np.diff(column.training_values)
    if says(column.name, words.RECORD) and says(column.name, words.IDENTIFIER):
        return True
    rising = len(steps) > 20 and not says(column.name, words.QUANTITY)
    return rising and bool(np.isin(steps, (0, 1)).all() and steps.mean() > 0.2)

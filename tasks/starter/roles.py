"""Guessing which columns are targets, which are known in advance, and which are neither."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from storage.errors import listing
from tasks.starter import vocabulary as words
from tasks.starter.bars import closing_prices
from tasks.starter.keys import named_as_key
from tasks.starter.planned import MOST_CATEGORIES, is_fixed_by_series, plans_among
from tasks.starter.survey import Column, Survey
from tasks.starter.vocabulary import says
from wpfmodels.calendars import DAY

# The flag that brings in a column, by the reason for which it is left out; else it is --column.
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
ALIKE = 30  # columns whose sizes differ more than this measure different things


@dataclass
class Roles:
    """`left_out` has the names of the other columns, by the reason."""

    targets: list[Column]
    flags: list[Column] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=dict)
    bars: bool = False

    def set_aside(self, reason: str, test: Callable[[Column], object]) -> list[Column]:
        """Take the columns that pass the test from the targets, unless none would be left."""
        found = [column for column in self.targets if test(column)]
        if not 0 < len(found) < len(self.targets):
            return []
        self.targets = [column for column in self.targets if column not in found]
        self.left_out.setdefault(reason, []).extend(column.name for column in found)
        return found

    def prefer(self, reason: str, test: Callable[[Column], object]) -> bool:
        """Keep only the targets that pass the test, if any does."""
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


def _follows_calendar(column: Column, found: Survey) -> bool:
    """Whether it is a part of the date: by its name and its few values, or by the values alone."""
    if not column.whole or found.times is None or found.times.dtype.kind != "M":
        return False
    numbers = np.nan_to_num(np.asarray(column.numbers))
    months = found.times.astype("datetime64[M]").astype(int)
    days = found.times.view(np.int64) // DAY
    if says(column.name, words.CALENDAR) and not says(column.name, words.QUANTITY, words.AMOUNT):
        moments, first = np.unique(found.times, return_index=True, return_inverse=True)[:0:-1]
        if len(np.unique(numbers)) <= 366 and (numbers == numbers[first][moments]).all():
            return True
    parts = (months // 12, months % 12 // 3, months % 12, (days + 3) % 7, (days + 4) % 7)
    return len(days) > 20 and any(np.ptp(p) and not np.ptp(np.subtract(numbers, p)) for p in parts)


def _are_assets(columns: list[Column]) -> bool:
    """Many tickers side by side, among which HUM is no humidity and KEY no key."""
    tickers = [c for c in columns if re.fullmatch(r"[A-Z][A-Z.-]{0,5}", c.name) and not c.whole]
    return len(tickers) > max(0.9 * len(columns), 9)


def _is_called(meaning: re.Pattern[str], column: Column) -> bool:
    return says(column.name, meaning)


def _size(column: Column) -> float:
    return float(np.abs(column.training_values).mean())


def _choose_measure(roles: Roles, keyed: bool, records: bool) -> None:
    """Of unlike columns, the one that is sold or measured. Many like ones all stay."""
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
            return
    roles.prefer(reason, lambda c: c.whole)


def guess_roles(found: Survey, keys: list[str], records: bool) -> Roles:
    """`records` says that the rows are sales, to be summed."""
    columns = [column for column in found.columns if column.name not in keys]
    roles = Roles([column for column in columns if column.numbers is not None])
    texts = [column for column in columns if column.numbers is None]
    roles.flags = [column for column in texts if column.binary and not column.constant]
    for column in (column for column in texts if column not in roles.flags):
        is_category = len(column.cells[0]) <= min(MOST_CATEGORIES, len(column.cells[1]) / 4)
        reason = "categories" if is_category else "text"
        reason = "text that never changes" if column.constant else reason
        roles.left_out.setdefault(reason, []).append(column.name)
    roles.left_out["other times"] = [column.name for column in found.other_times]
    roles.left_out["flags"] = [column.name for column in roles.flags]
    if not roles.targets:
        return roles
    if closes := closing_prices(roles.targets, found, keys):
        roles.bars = roles.prefer("parts of price bars", lambda column: column in closes)
        return roles
    if not keys and _are_assets(roles.targets):
        return roles
    many = len(roles.targets) > 12  # items side by side, of which some seldom sell
    roles.set_aside("parts of the date", lambda c: _follows_calendar(c, found))
    roles.set_aside(
        "constants",
        lambda c: (
            c.constant
            and not (many and c.binary)
            and not (records and says(c.name, words.QUANTITY))
        ),
    )
    if keys and not records and len(roles.targets) > 1:
        roles.set_aside(
            "constants within each series",
            lambda c: (
                len(np.unique(c.training_values)) <= MOST_CATEGORIES
                and is_fixed_by_series(found, keys, c)
            ),
        )
    if keys or records:
        roles.set_aside("identifiers", lambda c: named_as_key(c) or (c.whole and _numbers_rows(c)))
    else:
        roles.set_aside(
            "identifiers", lambda c: c.whole and _numbers_rows(c) and found.times is not None
        )
    counts = sum(c.whole and not c.binary and _size(c) < 2 for c in roles.targets) > 2
    roles.flags += roles.set_aside(
        "flags",
        lambda c: (
            c.binary
            and (
                says(c.name, words.PLANNED, words.FLAG)
                or not (counts or says(c.name, words.QUANTITY))
            )
        ),
    )
    roles.set_aside(
        "circumstances",
        lambda c: (
            c.whole
            and says(c.name, words.PLANNED)
            and not says(c.name, words.QUANTITY, words.AMOUNT, words.PRICE)
            and _size(c) < 20
        ),
    )
    plans = plans_among(found, roles.targets)
    roles.set_aside("plans", lambda column: column in plans)
    _choose_measure(roles, bool(keys), records)
    return roles


def _numbers_rows(column: Column) -> bool:
    """An order's number, say: its name says so, or it rises by one from row to row."""
    steps = np.diff(column.training_values)
    if says(column.name, words.RECORD) and says(column.name, words.IDENTIFIER):
        return True
    rising = len(steps) > 20 and not says(column.name, words.QUANTITY)
    return rising and bool(np.isin(steps, (0, 1)).all() and steps.mean() > 0.2)

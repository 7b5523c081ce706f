"""Guesses the keys, which are the columns that name each row's series."""

import itertools
from collections.abc import Iterator

import numpy as np

from storage.cubes.layout import Array
from storage.tables.columns import combine
from tasks.prepare.split import SERIES_NAME, interleaves
from tasks.starter import vocabulary as words
from tasks.starter.repeats import (
    chance_repeats,
    joint_codes,
    repeated_share,
    repeated_share_in_series,
)
from tasks.starter.survey import Column, Survey
from tasks.starter.vocabulary import says

FEWEST_ROWS = 4  # that a series must have, on average
MOST_CANDIDATES = 9
MOST_KEYS = 4
# Groups of rows are series if they repeat no time, where chance would give more repeats than this.
NO_CHANCE = 12


def named_as_key(column: Column) -> bool:
    """Return whether the column's name is that of a key, such as an item, a place or an id.

    A numeric column counts only if it holds integers, and its name does not also name a quantity.
    """
    name = column.name
    if column.numbers is not None and (not column.is_integer or is_measure(name)):
        return False
    return says(name, words.ITEM, words.PLACE, words.IDENTIFIER)


def is_measure(name: str) -> bool:
    """Return whether a name is that of a quantity, a price or a load, and not of an identifier."""
    return says(name, words.QUANTITY, words.PRICE, words.LOAD) and not says(name, words.IDENTIFIER)


def _is_item_code(column: Column) -> bool:
    """Return whether the column gives every row an item's code, which outlasts the item's name."""
    return says(column.name, words.ITEM_CODE) and bool(column.texts[0])


def _buyers_places(survey: Survey) -> list[Column]:
    """Return the columns that say where each buyer is, if the rows are the lines of orders.

    A bare "state" or "city" is the buyer's if another column is, as a postal code is.
    """
    names = [column.name for column in survey.columns]
    numbered = any(says(name, words.RECORD) and says(name, words.IDENTIFIER) for name in names)
    if not numbered and not (survey.times is not None and are_records(survey.times)):
        return []
    places = [c for c in survey.columns if not says(c.name, words.PREMISES, words.ITEM)]
    has_address = any(
        says(c.name, words.BUYER) and says(c.name, words.PLACE, words.POSTCODE) for c in places
    )
    meanings = (words.BUYER, words.ADDRESS) if has_address else (words.BUYER,)
    return [
        c for c in places if says(c.name, words.PLACE, words.POSTCODE) and says(c.name, *meanings)
    ]


def _candidates(survey: Survey) -> list[Column]:
    """Return the columns that could be keys, the likeliest first."""
    columns = [
        column
        for column in survey.columns
        if (column.numbers is None or (column.is_integer and not is_measure(column.name)))
        and (
            named_as_key(column) or not says(column.name, words.CALENDAR, words.PLANNED, words.FLAG)
        )
    ]
    if any(says(c.name, words.ITEM) and not says(c.name, words.RECORD) for c in columns):
        buyers = _buyers_places(survey)
        columns = [column for column in columns if column not in buyers]
    columns.sort(key=lambda c: (not named_as_key(c), not _is_item_code(c), c.numbers is not None))
    usable = (c for c in columns if 1 < len(c.texts) <= len(c.codes) / FEWEST_ROWS)
    filled = (c for c in usable if c.texts[0] or (c.codes == 0).mean() < 0.05)
    return list(itertools.islice(filled, MOST_CANDIDATES))


def _series_codes(columns: tuple[Column, ...]) -> tuple[Array, int]:
    """Return the code of each row's series under these keys, as (row,), and the count of series."""
    codes, table = combine([(column.codes, len(column.texts)) for column in columns])
    return codes, len(table)


def _subsets(candidates: list[Column], numeric_count: int) -> Iterator[tuple[Column, ...]]:
    """Yield the subsets of the candidates, those made of likely keys first.

    No subset takes all of the table's `numeric_count` numeric columns, since one must be the
    target.
    """
    sizes = range(1, MOST_KEYS + 1)
    subsets = [subset for size in sizes for subset in itertools.combinations(candidates, size)]
    subsets.sort(
        key=lambda subset: sum(c.numbers is not None and not named_as_key(c) for c in subset)
    )
    return (
        subset for subset in subsets if sum(c.numbers is not None for c in subset) < numeric_count
    )


def _least_coverage(keys: tuple[Column, ...]) -> float:
    """Return the share of all times that series must have, for these keys to be believed."""
    if all(named_as_key(c) and not says(c.name, words.RECORD) for c in keys):
        return 0
    return 0.2 if all(c.numbers is None for c in keys) else 0.7


def _separating_keys(candidates: list[Column], numeric_count: int, moments: Array) -> list[Column]:
    """Return the fewest columns under which no series repeats a time, and few lack most times."""
    rows = len(moments)
    stamps = moments.max() + 1
    nearly: list[Column] = []  # the first subset that leaves hardly any repeats
    sparse: list[Column] = []  # the first that leaves none, but whose series lack most times
    for subset in _subsets(candidates, numeric_count):
        if np.prod([float(len(c.texts)) for c in subset]) * stamps < 0.98 * rows:
            continue
        codes, count = _series_codes(subset)
        if rows < count * max(FEWEST_ROWS, _least_coverage(subset) * stamps):
            may_be_sparse = not any(says(c.name, words.RECORD) for c in subset) and not sparse
            if may_be_sparse and chance_repeats(moments, codes) > NO_CHANCE:
                sparse = [] if repeated_share_in_series(moments, codes) else list(subset)
        else:
            repeats = repeated_share_in_series(moments, codes)
            if not repeats:
                return list(subset)
            if not nearly and repeats < 0.02:
                nearly = list(subset)
    return sparse or nearly or _many_text_keys(candidates, moments)


def _many_text_keys(candidates: list[Column], moments: Array) -> list[Column]:
    """Return the text columns that together leave no repeat, if there are over MOST_KEYS to try."""
    needed = [c for c in candidates if c.numbers is None and not says(c.name, words.RECORD)]
    if len(needed) <= MOST_KEYS or repeated_share(joint_codes(moments, needed)):
        return []
    for column in needed[::-1]:
        fewer = [other for other in needed if other is not column]
        if not repeated_share(joint_codes(moments, fewer)):
            needed = fewer
    return needed if chance_repeats(moments, _series_codes(tuple(needed))[0]) > NO_CHANCE else []


def _keys_of_records(candidates: list[Column]) -> list[Column]:
    """Return the keys by which order lines are summed: place and item, not customer or receipt."""
    chosen: list[Column] = []
    for meaning in (words.PLACE, words.ITEM):
        matching = [
            c for c in candidates if says(c.name, meaning) and not says(c.name, words.RECORD)
        ]
        matching.sort(key=lambda c: (not _is_item_code(c), -len(c.texts)))
        chosen += [c for c in matching if c not in chosen][:1]
    thin = len(chosen) > 1 and _series_codes(tuple(chosen))[1] * 5 * FEWEST_ROWS > len(
        chosen[0].codes
    )
    return chosen[1:] if thin else chosen


def guess_series(survey: Survey, has_target: bool, fixed_keys: list[Column]) -> list[Column]:
    """Return the keys that are needed beside `fixed_keys`, in the order of the table.

    `has_target` says that a target lies outside the survey.
    """
    candidates = _candidates(survey)
    if survey.times is None:
        blocks = (c for c in candidates if np.count_nonzero(np.diff(c.codes)) < len(c.texts))
        return [c for c in blocks if named_as_key(c)][:1]
    moments = joint_codes(survey.times, fixed_keys)
    if repeated_share(moments) > 0.02:
        numeric_count = sum(c.numbers is not None for c in survey.columns) + has_target
        chosen = _separating_keys(candidates, numeric_count, moments) or _keys_of_records(
            candidates
        )
    else:
        chosen = [
            c
            for c in candidates
            if SERIES_NAME.fullmatch(words.words(c.name))
            or (
                (c.numbers is None or named_as_key(c))
                and interleaves(c.name, c.codes, survey.times)
            )
        ][:1]
        if not chosen and candidates and are_records(survey.times):
            chosen = _keys_of_records(candidates)
    return sorted(chosen, key=lambda column: column.place)


def are_records(times: Array) -> bool:
    """Return whether the stamps fall at any time of day, as sales do, and not at regular steps."""
    steps = np.diff(np.unique(times))
    if times.dtype.kind != "M" or len(steps) < 20 or not (times.view(np.int64) % 86_400e6).any():
        return False
    return bool((np.abs(steps / np.sort(steps)[len(steps) // 2] - 1) < 0.2).mean() < 0.4)

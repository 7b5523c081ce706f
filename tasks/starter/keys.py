"""Guessing which columns name a series."""

import itertools
from collections.abc import Iterator

import numpy as np

from storage.cubes.layout import Array
from storage.tables.columns import combine
from tasks.prepare.split import SERIES_NAME, interleaves
from tasks.starter import vocabulary as words
from tasks.starter.repeats import chance_repeats, joint_codes, repeated_share
from tasks.starter.survey import Column, Survey
from tasks.starter.vocabulary import says

FEWEST_ROWS = 4  # of a series, on average
MOST_CANDIDATES = 9
MOST_KEYS = 4
NO_CHANCE = 12  # if chance would repeat so many times and the rows repeat none, they are series


def named_as_key(column: Column) -> bool:
    """A number is a key by its name only if that does not also name a quantity."""
    name = column.name
    if column.numbers is not None and (not column.whole or is_measure(name)):
        return False
    return says(name, words.ITEM, words.PLACE, words.IDENTIFIER)


def is_measure(name: str) -> bool:
    return says(name, words.QUANTITY, words.PRICE, words.LOAD) and not says(name, words.IDENTIFIER)


def _candidates(found: Survey) -> list[Column]:
    """The likeliest first."""
    columns = [
        column
        for column in found.columns
        if (column.numbers is None or (column.whole and not is_measure(column.name)))
        and (
            named_as_key(column) or not says(column.name, words.CALENDAR, words.PLANNED, words.FLAG)
        )
    ]
    columns.sort(key=lambda column: (not named_as_key(column), column.numbers is not None))
    usable = (c for c in columns if 1 < len(c.cells[0]) <= len(c.cells[1]) / FEWEST_ROWS)
    filled = (c for c in usable if c.cells[0][0] or (c.cells[1] == 0).mean() < 0.05)
    return list(itertools.islice(filled, MOST_CANDIDATES))


def _series(columns: tuple[Column, ...]) -> tuple[Array, int]:
    codes, table = combine([(column.cells[1], len(column.cells[0])) for column in columns])
    return codes, len(table)


def _repeats(moments: Array, codes: Array | None = None) -> float:
    """The share of rows whose series has an earlier row at that time."""
    joint = moments if codes is None else codes.astype(np.int64) * (moments.max() + 1) + moments
    return 1 - len(np.unique(joint)) / len(joint)


def _subsets(candidates: list[Column], spare: int) -> Iterator[tuple[Column, ...]]:
    """Those of likely keys first. At least one of the `spare` numeric columns stays a target."""
    sizes = range(1, MOST_KEYS + 1)
    subsets = [own for size in sizes for own in itertools.combinations(candidates, size)]
    subsets.sort(key=lambda own: sum(c.numbers is not None and not named_as_key(c) for c in own))
    return (own for own in subsets if sum(c.numbers is not None for c in own) < spare)


def _told_apart(candidates: list[Column], spare: int, moments: Array) -> list[Column]:
    """The fewest columns under which no series repeats a time, and few lack most times."""
    rows, stamps, nearly = len(moments), moments.max() + 1, list[Column]()
    sparse: list[Column] = []
    for own in _subsets(candidates, spare):
        if np.prod([float(len(c.cells[0])) for c in own]) * stamps < 0.98 * rows:
            continue
        codes, count = _series(own)
        evident = all(named_as_key(c) and not says(c.name, words.RECORD) for c in own)
        share = 0 if evident else 0.2 if all(c.numbers is None for c in own) else 0.7
        if rows < count * max(FEWEST_ROWS, share * stamps):
            may_be_sparse = not any(says(c.name, words.RECORD) for c in own) and not sparse
            if may_be_sparse and chance_repeats(moments, codes) > NO_CHANCE:
                sparse = [] if _repeats(moments, codes) else list(own)
        else:
            repeats = _repeats(moments, codes)
            if not repeats:
                return list(own)
            nearly = nearly or (list(own) if repeats < 0.02 else [])
    return sparse or nearly or _all_needed(candidates, moments)


def _all_needed(candidates: list[Column], moments: Array) -> list[Column]:
    """Return the columns of text that together leave no repeat, where it takes many of them."""
    needed = [c for c in candidates if c.numbers is None and not says(c.name, words.RECORD)]
    if len(needed) <= MOST_KEYS or repeated_share(joint_codes(moments, needed)):
        return []
    for column in needed[::-1]:
        fewer = [other for other in needed if other is not column]
        needed = needed if repeated_share(joint_codes(moments, fewer)) else fewer
    return needed if chance_repeats(moments, _series(tuple(needed))[0]) > NO_CHANCE else []


def _of_records(candidates: list[Column]) -> list[Column]:
    """Order lines are summed by item and by place, not by customer or receipt."""
    chosen: list[Column] = []
    for meaning in (words.PLACE, words.ITEM):
        fit = [c for c in candidates if says(c.name, meaning) and not says(c.name, words.RECORD)]
        chosen += [c for c in sorted(fit, key=lambda c: -len(c.cells[0])) if c not in chosen][:1]
    thin = len(chosen) > 1 and _series(tuple(chosen))[1] * 5 * FEWEST_ROWS > len(chosen[0].cells[1])
    return chosen[1:] if thin else chosen


def guess_series(found: Survey, has_target: bool, settled: list[Column]) -> list[Column]:
    """Return the keys that are needed beside the `settled` ones, in the order of the table.

    `has_target` says that a target lies outside the survey.
    """
    candidates = _candidates(found)
    if found.times is None:
        blocks = (c for c in candidates if np.count_nonzero(np.diff(c.cells[1])) < len(c.cells[0]))
        return [c for c in blocks if named_as_key(c)][:1]
    moments = joint_codes(found.times, settled)
    if _repeats(moments) > 0.02:
        spare = sum(c.numbers is not None for c in found.columns) + has_target
        chosen = _told_apart(candidates, spare, moments) or _of_records(candidates)
    else:
        chosen = [
            c
            for c in candidates
            if SERIES_NAME.fullmatch(words.words(c.name))
            or (
                (c.numbers is None or named_as_key(c))
                and interleaves(c.name, c.cells[1], found.times)
            )
        ][:1] or _of_records([c for c in candidates if are_records(found.times)])
    return sorted(chosen, key=lambda column: column.place)


def are_records(times: Array) -> bool:
    """Whether stamps fall at any time of day, as sales do, and not at regular steps."""
    steps = np.diff(np.unique(times))
    if times.dtype.kind != "M" or len(steps) < 20 or not (times.view(np.int64) % 86_400e6).any():
        return False
    return bool((np.abs(steps / np.sort(steps)[len(steps) // 2] - 1) < 0.2).mean() < 0.4)

"""Refuses to sum, average or pool rows unasked while a column tells them apart."""

import shlex

from storage.errors import InputError, listing
from tasks.starter import vocabulary as words
from tasks.starter.keys import FEWEST_ROWS, is_measure, named_as_key
from tasks.starter.repeats import joint_codes, telling_columns
from tasks.starter.survey import Column, Survey
from tasks.starter.vocabulary import says


def possible_keys(survey: Survey, keys: list[str], used: list[str]) -> list[Column]:
    """Return the unused columns that differ among rows of one series and one time.

    Amounts and prices do not count, since they differ among any rows.
    """
    if survey.times is None:
        return []
    columns = [*survey.columns, *survey.other_times]
    codes = joint_codes(survey.times, [column for column in columns if column.name in keys])
    unused = (column for column in columns if column.name not in keys + used)
    labels = (c for c in unused if c.numbers is None or (c.is_integer and not _is_amount(c)))
    return telling_columns(codes, labels)


def _is_amount(column: Column) -> bool:
    """Return whether the column is named like something that is measured, and not like a key."""
    measured = is_measure(column.name) or says(column.name, words.AMOUNT, words.CIRCUMSTANCE)
    return measured and not named_as_key(column)


def recurring(columns: list[Column]) -> list[Column]:
    """Return the columns whose values recur, as a series' name does and an order's does not."""
    often = (c for c in columns if FEWEST_ROWS * len(c.texts) <= len(c.codes))
    return [column for column in often if not says(column.name, words.RECORD, words.PAYMENT)]


def refuse_merge(columns: list[Column], keys: list[str], verb: str, remedy: str) -> None:
    """Refuse to merge rows that differ in these `columns`; do nothing if there are none.

    `verb` names the merge, as "summed" does. `remedy` is the flag that asks for it.
    """
    if not columns:
        return
    flags = " ".join(f"--series {shlex.quote(name)}" for name in [*keys, columns[0].name])
    raise InputError(
        f"Some rows share a time{' and a series' if keys else ''}, but differ in "
        f"{listing(column.name for column in columns)}, so they are not {verb} unasked. To keep "
        f"them apart, write {flags}, with any other such column. To have them {verb}, write "
        f"{remedy}."
    )

"""The keys with which a starter sweep defends its answers against bad cells."""

from typing import Any

import numpy as np

from storage.tables.keys import sorted_cells
from storage.tables.records import Table
from tasks.starter import vocabulary as words
from tasks.starter.reading import Reading
from tasks.starter.training import Track
from tasks.starter.value_profile import ValueProfile
from tasks.starter.vocabulary import says
from wpfmodels.arrays import Floats
from wpfmodels.base import Problem
from wpfmodels.calendars import DAY
from wpfmodels.fiscal import calendar_of
from wpfmodels.problems.apart import ColumnsApart
from wpfmodels.problems.by_item import ItemProblem

MAX_PULL = 10  # in shared tuning, a series counts at most this many times the next largest
FEW_RETURNS = 0.1  # demand has a floor of 0 if under this share of its values is negative
MOSTLY = 0.6  # a ledger writes its sales with a minus sign if this share of its rows has one
MOST_KINDS = 12  # of entry, in a ledger
FEWEST_AT_THE_TOP = 3  # a share has reached its ceiling if it has this many values there


def ledger_keys(table: Table, reading: Reading, kind: str | None) -> dict[str, Any]:
    """Return the keys that read a ledger whose sales have a minus sign; none for other files."""
    counts_pieces = all(says(name, words.PIECES, words.SALE) for name in table.columns)
    is_demand = kind in ("newsvendor", "inventory") or (
        counts_pieces and kind in (None, "forecast")
    )
    values = table.values[:, : len(table.columns)]
    negative, positive = np.asarray([(values < 0).any(axis=1), (values > 0).any(axis=1)])
    is_stated = reading.user_keys.keys() & {"sign", "values_are", "transform"}
    if not is_demand or is_stated or not negative.any():
        return {}
    sheet = reading.sheets[0]
    stated_keys = table.key_names if "series" in reading.user_keys else ()
    for c in range(len(sheet.header)) if not table.lines.across else ():
        if sheet.header[c] in stated_keys or len(set(sheet.peek(c))) > MOST_KINDS:
            continue
        texts, codes = sorted_cells(sheet, c)
        sales = [
            k
            for k, text in enumerate(texts[: MOST_KINDS + 1])
            if says(text, words.SALE, words.ISSUE)
        ]
        rows = np.flatnonzero(np.isin(codes, sales))
        if sales and len(texts) <= MOST_KINDS and negative[rows].sum() > MOSTLY * len(rows):
            return {"only": {sheet.header[c]: [texts[k] for k in sales]}, "sign": "flipped"}
    is_ledger = negative.sum() > MOSTLY * (negative | positive).sum()
    return {"sign": "outflows" if positive.any() else "flipped"} if is_ledger else {}


def ledger_message(keys: dict[str, Any]) -> str:
    """Return what to tell the user of `ledger_keys`."""
    what = "so their sign is turned"
    for column, texts in keys.get("only", {}).items():
        what += f", and only the rows whose {column!r} is {' or '.join(map(repr, texts))} count"
    if keys["sign"] == "outflows":
        what += ", and rows above 0 are taken for receipts; data.only picks the sales by a column"
    return f"The sales have a minus sign, {what}. If that is wrong, write --set sign=as_given."


def _ceiling(table: Table, values: Floats) -> float | None:
    """Return 1 or 100 if the training values are shares of a whole that cannot pass it."""
    top = 1.0 if values.max() <= 1 else 100.0
    is_named = all(says(name, words.SHARE) or "%" in name for name in table.columns)
    reaches_it = (values == top).sum() >= FEWEST_AT_THE_TOP and (values % 1).any()
    in_range = values.min() >= 0 and top / 2 < values.max() <= top
    return top if in_range and (is_named or reaches_it) else None


def defence_keys(
    table: Table, training: list[Track], profile: ValueProfile, problem: Problem, reading: Reading
) -> dict[str, Any]:
    """Return the keys of [data] for the screen, the bounds and the stock file."""
    if problem.pooled:
        return {}
    data = reading.options
    keys: dict[str, Any] = {"wild": "set_aside"}
    if problem.data_needs.stock:
        keys["negative_stock"] = "zero"
    are_plain = data.only_scales and data.values_are == "levels"
    values = np.concatenate([np.zeros(0), *(track.values for track in training)])
    if not (are_plain and isinstance(problem, ColumnsApart) and len(values)):
        return keys
    if data.holidays and (values >= 0).all() and calendar_of(data.frequency or 1).length >= DAY:
        keys["holiday_effects"] = True
    if data.availability:
        keys["shut_ahead"] = True
    is_demand = isinstance(problem, ItemProblem) or all(
        says(name, words.PIECES, words.SALE) for name in table.columns
    )
    is_counted = profile.are_counts and not profile.wandering
    if (is_demand or is_counted) and (values < 0).mean() < FEW_RETURNS:
        keys |= {"floor": 0, "restart_at_launch": True}
    if not is_demand and (ceiling := _ceiling(table, values)):
        keys |= {"floor": 0, "ceiling": ceiling}
        reading.messages.append(
            f"The values seem to be shares, so the starter sets ceiling = {ceiling:g}; remove that "
            "key if they can be larger."
        )
    return keys

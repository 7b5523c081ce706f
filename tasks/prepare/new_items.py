"""A new item borrows the history of an older one, under data.like or data.succeeds."""

from dataclasses import replace

import numpy as np

from storage.errors import InputError, listing, suggest
from storage.tables.keys import Key
from storage.tables.records import Lines, Table
from storage.tables.sheet import Ledger
from tasks.sweep.sections import FileData
from wpfmodels.arrays import Ints


def _pairs(table: Table, where: str, new: str, old: str) -> list[tuple[Key, Key]]:
    """Return each new series' key with the old one's. The two names are whole, or are one key."""
    if old in table.names:
        key = tuple(new.split("/", len(table.key_names) - 1))
        if len(key) < len(table.key_names):
            raise InputError(f"{where} names {new!r}; write it as {'/'.join(table.key_names)}.")
        return [(key, table.keys[table.names.index(old)])]
    places = {place for key in table.keys for place, text in enumerate(key) if text == old}
    if len(places) > 1:
        raise InputError(
            f"{where} names {old!r}, which several key columns have; name whole series, as "
            f"{table.names[0]!r}."
        )
    if not places:
        hint = suggest(old, table.names) if table.keys else "It needs data.series."
        raise InputError(f"{where} names {old!r}, which the data lacks. {hint}")
    (at,) = places
    return [((*key[:at], new, *key[at + 1 :]), key) for key in table.keys if key[at] == old]


def _rows_of(table: Table, new: Ints, old: Ints) -> tuple[Ints, Ints, Ints]:
    """Return the new item's rows from its first sale on, and the old one's before and after it."""
    times = table.times
    sales = times[new][np.nan_to_num(table.values[new]).any(axis=1)]
    if len(sales):
        is_before = times[old] < sales.min()
        return new[times[new] >= sales.min()], old[is_before], old[~is_before]
    plans = new[times[new] > table.last_time()]
    return plans, old[~np.isin(times[old], times[plans])], old[:0]


def with_borrowed_rows(table: Table, data: FileData, ledger: Ledger) -> Table:
    """Return the table in which each new item has the older one's rows until its own first sale.

    A successor also takes the old item's later sales, and the old item is no series any more.
    """
    pairs = [
        (*pair, name == "succeeds")
        for name in ("like", "succeeds")
        for new, old in getattr(data, name).items()
        for pair in _pairs(table, f"data.{name}", new, old)
    ]
    if not pairs:
        return table
    lines, values = table.flat, table.values.copy()
    order = np.argsort(lines.series, kind="stable")
    by_code = np.split(order, np.searchsorted(lines.series[order], range(1, len(table.keys))))
    rows: dict[Key, Ints] = dict(zip(table.keys, by_code, strict=True))
    news = [new for new, _, _ in pairs]
    if chained := [new for new in news if news.count(new) > 1 or new in {p[1] for p in pairs}]:
        raise InputError(
            f"{'/'.join(chained[0])!r} is named twice in data.like and data.succeeds; give each "
            "new item one older item, which has a history of its own."
        )
    for new, old, succeeds in pairs:
        own, earlier, later = _rows_of(table, rows.get(new, order[:0]), rows[old])
        place_of = dict(zip(lines.times[own].tolist(), own.tolist(), strict=True))
        unmatched = []
        for row in later.tolist() if succeeds else ():
            if (place := place_of.get(lines.times[row].item())) is None:
                unmatched.append(row)
            else:
                values[place] += np.nan_to_num(values[row])
        rows[new] = np.concatenate([earlier, own, np.array(unmatched, np.int64)])
    keys = sorted(rows.keys() - {old for _, old, succeeds in pairs if succeeds})
    taken = np.concatenate([rows[key] for key in keys])
    codes = np.arange(len(keys), dtype=np.int32).repeat([len(rows[key]) for key in keys])
    as_read = np.argsort(taken, kind="stable")
    taken, codes = taken[as_read], codes[as_read]
    clock = None if lines.clock is None else lines.clock[taken]
    lines = Lines(lines.times[taken], clock, codes, lines.covariates[taken], lines.numbers[taken])
    files = [(int(np.searchsorted(taken, start)), name) for start, name in table.files]
    names = listing(map("/".join, news))
    ledger.assumptions.append(
        f"An older item's history stands in before the first sale of {names}."
    )
    return replace(table, lines=lines, keys=keys, values=values[taken], files=files, labels={})

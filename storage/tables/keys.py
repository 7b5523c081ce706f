"""The columns that name each row's series."""

import json
from collections import Counter

import numpy as np

from storage.errors import InputError, listing
from storage.tables.columns import Codes, code_type, combine, distinct
from storage.tables.dates import Times
from storage.tables.sheet import Ledger, Sheet, plain

Key = tuple[str, ...]  # a series' text in each column that names it


def sorted_cells(sheet: Sheet, c: int) -> tuple[list[str], Codes]:
    """A column's distinct texts in order, and which of them each row holds."""
    texts, codes = distinct(sheet.columns[c])
    names, renumber = np.unique(np.array(texts.to_pylist(), str), return_inverse=True)
    return names.tolist(), renumber.astype(code_type(len(names)))[codes]


def take_keys(sheet: Sheet, free: list[int], names: list[str]) -> tuple[Codes, list[Key]]:
    """Each row's series, and each series' key. The columns are taken out of `free`."""
    if not names:
        return np.zeros(len(sheet.rows), np.int8), []
    columns = [sheet.find(name, "series") for name in names]
    parts = [sorted_cells(sheet, c) for c in columns]
    if len(set(columns)) < len(columns):
        raise InputError("data.series names a column twice; give each once.")
    free[:] = [c for c in free if c not in columns]
    codes, table = combine([(own, len(texts)) for texts, own in parts])
    keys = [tuple(parts[k][0][code] for k, code in enumerate(row)) for row in table.tolist()]
    if not any(keys[0]):
        row = int(np.argmin(codes))
        raise InputError(f"{sheet.where(row, columns[0])} is empty; name the row's series.")
    return codes, keys


def merge_spellings(
    codes: Codes, keys: list[Key], times: Times | None, ledger: Ledger
) -> tuple[Codes, list[Key]]:
    """Keys that differ only in case or spacing are one series, unless they share a time."""
    alike: dict[Key, list[int]] = {}
    for code, key in enumerate(keys):
        alike.setdefault(tuple(map(plain, key)), []).append(code)
    if len(alike) == len(keys):
        return codes, keys
    target = np.arange(len(keys))
    for group in (group for group in alike.values() if len(group) > 1):
        own = [] if times is None else [np.unique(times.values[codes == code]) for code in group]
        if not own or len(np.unique(np.concatenate(own))) == sum(map(len, own)):
            target[group] = codes[np.isin(codes, group)][0]  # the spelling that comes first
            spellings = listing("/".join(keys[code]) for code in group)
            ledger.note(f"These were read as one series: {spellings}.")
    kept, renumber = np.unique(target, return_inverse=True)
    return renumber.astype(codes.dtype)[codes], [keys[code] for code in kept]


def series_names(keys: list[Key]) -> list[str]:
    """Parts joined by "/". Where that would make two series one, parts with a "/" are quoted."""
    names = ["/".join(key) for key in keys]
    counts = Counter(names)
    return [
        name
        if counts[name] == 1
        else "/".join(json.dumps(part, ensure_ascii=False) if "/" in part else part for part in key)
        for name, key in zip(names, keys, strict=True)
    ]

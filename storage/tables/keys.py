"""Reads the columns that name each row's series."""

import json
from collections import Counter

import numpy as np

from storage.errors import InputError, listing
from storage.tables.columns import Codes, code_type, combine, distinct
from storage.tables.dates import Times
from storage.tables.sheet import Ledger, Sheet, normalized_name

Key = tuple[str, ...]  # a series' text in each column that names it


def sorted_cells(sheet: Sheet, c: int) -> tuple[list[str], Codes]:
    """Return a column's distinct texts in sorted order, and each row's code into them."""
    texts, codes = distinct(sheet.columns[c])
    names, renumber = np.unique(np.array(texts.to_pylist(), str), return_inverse=True)
    return names.tolist(), renumber.astype(code_type(len(names)))[codes]


def take_keys(sheet: Sheet, free: list[int], names: list[str]) -> tuple[Codes, list[Key]]:
    """Return each row's series and each series' key, and take the key columns out of `free`."""
    if not names:
        return np.zeros(len(sheet.rows), np.int8), []
    columns = [sheet.find(name, "series") for name in names]
    parts = [sorted_cells(sheet, c) for c in columns]
    if len(set(columns)) < len(columns):
        raise InputError("data.series names a column twice; give each once.")
    free[:] = [c for c in free if c not in columns]
    codes, combinations = combine([(column_codes, len(texts)) for texts, column_codes in parts])
    keys = [tuple(parts[k][0][code] for k, code in enumerate(row)) for row in combinations.tolist()]
    if not any(keys[0]):
        row = int(np.argmin(codes))
        raise InputError(
            f"{sheet.where(row, columns[0])} is empty; name the row's series. If an empty cell "
            "stands for the label above it, name the columns in data.fill_down."
        )
    return codes, keys


def merge_spellings(
    codes: Codes, keys: list[Key], times: Times | None, ledger: Ledger
) -> tuple[Codes, list[Key]]:
    """Merge series whose keys differ only in case or spacing, unless they share a time.

    Return each row's series and each series' key after the merge.
    """
    alike: dict[Key, list[int]] = {}
    for code, key in enumerate(keys):
        alike.setdefault(tuple(map(normalized_name, key)), []).append(code)
    if len(alike) == len(keys):
        return codes, keys
    merged_into = np.arange(len(keys))
    for group in alike.values():
        if len(group) == 1:
            continue
        stamps = [] if times is None else [np.unique(times.values[codes == code]) for code in group]
        if not stamps or len(np.unique(np.concatenate(stamps))) == sum(map(len, stamps)):
            merged_into[group] = codes[np.isin(codes, group)][0]  # the spelling that comes first
            spellings = listing("/".join(keys[code]) for code in group)
            ledger.note(f"These were read as one series: {spellings}.")
    kept, renumber = np.unique(merged_into, return_inverse=True)
    return renumber.astype(codes.dtype)[codes], [keys[code] for code in kept]


def series_names(keys: list[Key]) -> list[str]:
    """Return each series' name, which is the parts of its key joined by "/".

    If two series would get the same name, their parts that contain a "/" are quoted.
    """
    names = ["/".join(key) for key in keys]
    counts = Counter(names)
    return [
        name
        if counts[name] == 1
        else "/".join(json.dumps(part, ensure_ascii=False) if "/" in part else part for part in key)
        for name, key in zip(names, keys, strict=True)
    ]

"""Reads the side columns, which say when an item could be bought, and on what terms.

An item's terms are keys of [problem], such as its lead time, that a column of the data gives.
"""

from collections import ChainMap
from dataclasses import replace

import numpy as np

from storage.errors import InputError
from storage.tables.sheet import Ledger
from tasks.prepare.cleaning import Cleaned
from tasks.prepare.dataset import Dataset
from tasks.prepare.named_series import NamedSeries, label_text
from tasks.prepare.rows import MERGING, Rows
from tasks.prepare.shares import gather
from tasks.sweep.file import Sweep
from tasks.sweep.sections import FileData
from tasks.sweep.validation import validated
from wpfmodels.base import Problem
from wpfmodels.calendars import DAY

WILD_TERM = 1000  # an item's latest term is passed over if it is this many times its usual one


def take_side_columns(
    name: str, rows: Rows, data: FileData, problem: Problem, ledger: Ledger
) -> tuple[Rows, dict[str, float]]:
    """Return one series' rows with their true covariates alone, and the series' terms.

    The rows in which the item could not be bought are marked unobserved. A blank marks nothing.
    Where a term changes, its latest value holds.
    """
    if not data.side_columns:
        return rows, {}
    count = len(data.covariates)
    columns = dict(zip(data.side_columns, rows.covariates.T[count:], strict=True))
    rows = replace(rows, covariates=rows.covariates[:, :count])
    if data.available is not None:
        rows = rows.marked(columns[data.available] <= 0)
    if data.unavailable is not None:
        rows = rows.marked(columns[data.unavailable] > 0)
    terms = {}
    for key, column in problem.item_columns().items():
        filled_rows = np.flatnonzero(~np.isnan(columns[column]))
        if not len(filled_rows):
            raise InputError(
                f"Series {name!r} has no value in the column {column!r}, which problem.{key} "
                "names; fill it in."
            )
        filled_rows = filled_rows[np.argsort(rows.times[filled_rows], kind="stable")]
        values = columns[column][filled_rows]
        if 0 < WILD_TERM * np.sort(values)[(len(values) - 1) // 2] < values[-1]:
            cell = f"{rows.where(int(filled_rows[-1]))}: {column!r} is {values[-1]:.15g}"
            ledger.warn_with_every_answer(f"{cell}, which is wild, and is passed over.")
            is_sane = values < values[-1] / WILD_TERM
            filled_rows, values = filled_rows[is_sane], values[is_sane]
        terms[key] = float(values[-1])
        if len(earlier := np.flatnonzero(values != values[-1])):
            ledger.assumptions.append(
                f"{column!r} of {name!r} changed from {values[earlier[-1]]:g} to {values[-1]:g} at "
                f"{label_text(rows.times[filled_rows[earlier[-1] + 1]])}; the latest is used as "
                f"problem.{key}, in the backtest too."
            )
    return rows, terms


def shut_steps(rows: Rows, cleaned: Cleaned, data: FileData) -> list[int]:
    """Return the steps after a series' last period at which every row says that it is not on sale.

    Where days are merged into longer periods there are none, as the other days may be open.
    """
    calendar, labels = cleaned.calendar, cleaned.rows.times
    if rows.unobserved is None or not len(labels):
        return []
    times = rows.times
    if data.frequency is not None and data.duplicates in MERGING:
        if calendar.length > DAY:
            return []
        times = calendar.label(times)
    coming = (times > labels[-1]) & (calendar.always_open or calendar.is_open(times))
    shut = np.setdiff1d(times[coming & rows.unobserved], times[coming & ~rows.unobserved])
    return list(calendar.ticks(np.append(labels[-1], shut))[1:].tolist())


def _names_by_terms(items: list[NamedSeries]) -> dict[tuple[tuple[str, float], ...], str]:
    """Return each distinct set of terms, with the name of a series that has it."""
    return {tuple(item.series.terms.items()): item.name for item in items}


def settle_terms(sweep: Sweep, dataset: Dataset) -> None:
    """Check each series' terms, and give the sweep's problem the longest of their lead times."""
    problem = sweep.problem
    if not problem.item_columns():
        return
    names = dict(ChainMap(*gather(dataset.panel, _names_by_terms)))
    for terms, name in names.items():
        try:
            validated(type(problem), problem.model_dump() | dict(terms), "problem")
        except InputError as error:
            raise InputError(f"Series {name!r}, by its columns: {error}") from None
    if "lead_time" in problem.item_columns():
        longest = max(int(dict(terms)["lead_time"]) for terms in names)
        sweep.problem = problem.model_copy(update={"lead_time": longest})
        vars(sweep).pop("scoring", None)  # it was cached for the old problem

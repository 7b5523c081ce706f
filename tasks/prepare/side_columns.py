"""This module reads the side columns, which say when an item could be bought, and on what terms.

An item's terms are keys of [problem], such as its lead time, that a column of the data gives.
"""

from dataclasses import replace

import numpy as np

from storage.errors import InputError
from tasks.prepare.dataset import Dataset
from tasks.prepare.rows import Rows
from tasks.sweep.file import Sweep
from tasks.sweep.sections import FileData
from tasks.sweep.validation import validated
from wpfmodels.base import Problem


def take_side_columns(
    name: str, rows: Rows, data: FileData, problem: Problem
) -> tuple[Rows, dict[str, float]]:
    """Return one series' rows with their true covariates alone, and the series' terms.

    The rows in which the item could not be bought are marked unobserved. A blank marks nothing.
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
        terms[key] = float(columns[column][filled_rows[0]])
        differing = filled_rows[columns[column][filled_rows] != terms[key]]
        if len(differing):
            row = int(differing[0])
            raise InputError(
                f"{rows.where(row)}: {column!r} is {columns[column][row]:g}, but series {name!r} "
                f"also has {terms[key]:g}. An item has one problem.{key}; write today's value in "
                "all its rows, or in just one."
            )
    return rows, terms


def settle_terms(sweep: Sweep, dataset: Dataset) -> None:
    """Check each series' terms, and give the sweep's problem the longest of their lead times."""
    problem = sweep.problem
    if not problem.item_columns():
        return
    names = {tuple(item.series.terms.items()): item.name for item in dataset.panel}
    for terms, name in names.items():
        try:
            validated(type(problem), problem.model_dump() | dict(terms), "problem")
        except InputError as error:
            raise InputError(f"Series {name!r}, by its columns: {error}") from None
    if "lead_time" in problem.item_columns():
        longest = max(int(dict(terms)["lead_time"]) for terms in names)
        sweep.problem = problem.model_copy(update={"lead_time": longest})
        vars(sweep).pop("scoring", None)  # it was cached for the old problem

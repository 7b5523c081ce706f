"""Reads or generates a sweep's data, and prepares each series."""

import os
from collections.abc import Callable
from dataclasses import replace

from storage.errors import InputError
from storage.tables.records import Table
from storage.tables.sheet import Ledger, normalized_name
from storage.tables.table import table_of, trimmed_sheets
from tasks.prepare.dataset import Dataset
from tasks.prepare.from_table import dataset_from_table
from tasks.prepare.generate import generated_dataset
from tasks.prepare.in_shares import dataset_in_shares
from tasks.prepare.new_items import with_borrowed_rows
from tasks.prepare.shares import Scratch
from tasks.prepare.side_columns import settle_terms
from tasks.prepare.supplied import (
    attach_supplied,
    supplied_columns,
    supplied_models,
)
from tasks.sweep.file import Sweep
from tasks.sweep.sections import GeneratedData


def load_dataset(
    sweep: Sweep,
    source: object = None,
    with_history: Callable[[Table], Table] | None = None,
    scratch: Scratch | None = None,
) -> Dataset:
    """Read or generate the sweep's data, and return its prepared series.

    `source` stands in for data.path. It is a path from the working folder, or a Python object.
    `with_history` is given the source's table, and returns it with any earlier rows. Given
    a `scratch`, a large Parquet source is read in shares.
    """
    data = sweep.data
    if isinstance(data, GeneratedData):
        if source is not None:
            raise InputError("This sweep generates its data, so it takes no --data.")
        dataset = generated_dataset(sweep, data)
        if supplied_models(sweep):
            attach_supplied(sweep, dataset, dataset.columns or [], [])
        return replace(dataset)  # without an outline from before the series changed
    if source is None:
        if data.path is None:
            raise InputError("The sweep names no data; set data.path, or give --data.")
        source = sweep.beside(data.path)
    else:
        path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
        sweep.data = data.model_copy(update={"path": path})
    if scratch is not None and isinstance(source, str | os.PathLike):
        in_shares = dataset_in_shares(sweep, data, os.fspath(source), scratch)
        if in_shares is not None:
            return in_shares
    ledger = Ledger()
    supplied = supplied_models(sweep)
    covariates = data.covariates
    sheets = trimmed_sheets(source, data, ledger)
    decision_columns = []
    if supplied:
        sheets = list(sheets)
        covariate_names = {normalized_name(name) for name in covariates}
        decision_columns = [
            name
            for name in supplied_columns(supplied, sheets[0].header)
            if normalized_name(name) not in covariate_names
        ]
        data = data.model_copy(update={"covariates": [*covariates, *decision_columns]})
    table = table_of(sheets, data, ledger)
    if with_history is not None:
        table = with_history(table)
    table = with_borrowed_rows(table, data, ledger)
    dataset = dataset_from_table(table, data, sweep.problem, ledger, decision_columns)
    if supplied:
        settle_terms(sweep, dataset)
        targets = table.names if data.series_as_columns else table.columns
        attach_supplied(sweep, dataset, targets, covariates)
    return replace(dataset)

"""Covariates that are known only afterwards, such as the number of customers."""

from dataclasses import replace
from functools import partial

import numpy as np

from storage.errors import InputError, listing, suggest
from tasks.prepare.dataset import Dataset
from tasks.prepare.named_series import NamedSeries
from tasks.prepare.shares import changed
from wpfmodels.timeline import Timeline


def _delayed(
    names: list[str], reach: int, items: list[NamedSeries]
) -> tuple[list[NamedSeries], None]:
    """Return the series with each named covariate `reach` periods late."""
    result = []
    for item in items:
        series, covariates = item.series, item.series.covariates
        if covariates is not None and len(series):
            rows = max(len(series.periods.labels), len(series) + reach)
            table, late = covariates.first(rows), np.isin(covariates.names, names)
            known = table[: len(series), late]
            table[:, late] = np.nan
            table[reach : reach + len(series), late] = known
            timeline = Timeline(series.periods.first(rows), series.periods.calendar)
            series = replace(
                series, timeline=timeline, covariates=replace(covariates, values=table)
            )
        result.append(replace(item, series=series))
    return result, None


def with_past_covariates(dataset: Dataset, names: list[str], reach: int) -> Dataset:
    """Return the dataset in which a period has these covariates' values from `reach` periods ago.

    So every decision, in the backtest as tonight, reads only values that were known at its origin.
    """
    for name in (name for name in names if name not in dataset.covariates):
        raise InputError(
            f"data.past_covariates has {name!r}, which is not among data.covariates; add it there. "
            f"{suggest(name, dataset.covariates) if dataset.covariates else ''}".strip()
        )
    dataset.ledger.assumptions.append(
        f"data.past_covariates has {listing(names)}, so no coming value of that is read; if it is "
        "planned, remove it there and add rows with the plans."
    )
    return replace(dataset, panel=changed(dataset.panel, partial(_delayed, names, reach))[0])

"""Checks that a data set's values agree with what the sweep says of them."""

from functools import partial

import numpy as np

from storage.errors import InputError, listing
from tasks.prepare.dataset import Dataset
from tasks.prepare.named_series import NamedSeries
from tasks.prepare.shares import gather
from tasks.prepare.units import data_values
from tasks.sweep.file import Sweep
from tasks.sweep.sections import FileData
from wpfmodels.problems.by_item import ItemProblem

MOSTLY = 0.7  # demand is taken for a ledger's if this share of its values other than 0 is negative
SAMPLED = 200  # the number of series that this is judged on
RECENT = 20  # a bound is questioned if half of a series' last so many values are beyond it


def _check_signs(sweep: Sweep, data: FileData, dataset: Dataset) -> None:
    """Refuse stock whose demand is mostly negative, and warn of such orders of other kinds."""
    if not isinstance(sweep.problem, ItemProblem) or data.values_are != "levels":
        return
    sample = dataset.panel[:: len(dataset.panel) // SAMPLED + 1]
    items = [item for part in gather(sample, list) for item in part]
    values = np.concatenate([item.series.outcomes.ravel() for item in items])
    negative, positive = np.count_nonzero(values < 0), np.count_nonzero(values > 0)
    if items[0].series.units.only_scaled and negative > MOSTLY * (negative + positive):
        fault = (
            f"{negative / (negative + positive):.0%} of the sales are negative, so every order "
            'would be 0. If the file writes sales with a minus sign, set data.sign = "flipped", '
            'or "outflows" if it has receipts too.'
        )
        if sweep.problem.data_needs.stock:
            raise InputError(fault)
        dataset.ledger.warn_with_every_answer(fault)


def _lately_beyond(beyond: np.ufunc, bound: float, items: list[NamedSeries]) -> list[str]:
    """Return the names of the series that have half of their latest values `beyond` a bound."""
    return [
        item.name
        for item in items
        if 2 * beyond(data_values(item.series)[-RECENT:], bound).sum(axis=0).max() >= RECENT
    ]


def _check_bounds(data: FileData, dataset: Dataset) -> None:
    """Warn of the series that lately lie beyond the floor or the ceiling."""
    for key, bound, beyond in (
        ("floor", data.floor, np.less),
        ("ceiling", data.ceiling, np.greater),
    ):
        if bound is None:
            continue
        bound += (1e-9 if key == "ceiling" else -1e-9) * abs(bound)  # for a transform's rounding
        parts = gather(dataset.panel, partial(_lately_beyond, beyond, bound))
        names = [name for part in parts for name in part]
        if names:
            dataset.ledger.warn_with_every_answer(
                f"Many of the latest values of {listing(names)} lie beyond data.{key}, and their "
                "forecasts cannot; check the key."
            )


def _note_shut(data: FileData, dataset: Dataset) -> None:
    """Say what is made of the coming periods in which an item cannot be bought."""
    if not dataset.ledger.shut:
        return
    what = "have no demand then"
    if not data.shut_ahead:
        what = "are forecast as usual; to expect no demand then, set data.shut_ahead = true"
    dataset.ledger.assumptions.append(
        f"By the column {data.availability[0]!r}, {listing(dataset.ledger.shut)} cannot be bought "
        f"in some coming periods, and {what}."
    )


def check_demand(sweep: Sweep, dataset: Dataset) -> None:
    """Check the values' signs and bounds, and note the coming periods that are shut."""
    if isinstance(sweep.data, FileData):
        _check_signs(sweep, sweep.data, dataset)
        _check_bounds(sweep.data, dataset)
        _note_shut(sweep.data, dataset)

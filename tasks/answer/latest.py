"""Reads each series' cell at its last origin, which decides the coming periods."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from storage.cubes.layout import Array
from storage.cubes.status import Status, is_computed
from tasks.cube.stored_results import policy_grid
from tasks.reduce.costs import all_costs
from tasks.reduce.latest_tuning import Cell, LatestTuning, cell_variables, last_cells, last_origins
from tasks.reduce.printouts import describe_setting
from tasks.reduce.records import Record
from tasks.reduce.results import Results
from tasks.sweep.method import Method
from wpfmodels.arrays import Floats, Ints
from wpfmodels.problems.apart import ColumnsApart


@dataclass(frozen=True)
class LatestDecision:
    """One method's decision for one series at its last origin.

    Attributes:
        origin: The label of that origin.
        cells: The variables of the cells there, as (setting, ...).
        choices: The setting that is tuned for each target, as (target,).
        mean_costs: The tuned method's mean cost in the test, as (target,).
        nearest_costs: Its costs at the nearest target, as (origin of the test,).
        service: The sums of SERVICE over its test, if it keeps stock.
    """

    origin: Any
    cells: Cell
    choices: Ints
    mean_costs: Floats
    nearest_costs: Floats
    service: Floats

    def tuned(self, name: str) -> Array:
        """Return a variable under the tuned settings. Any horizons are its first axis."""
        if len(self.choices) == 1:
            return np.asarray(self.cells[name][self.choices[0]])
        return np.asarray(self.cells[name][self.choices, np.arange(len(self.choices))])


def read_cell(results: Results, method: Method, row: int, setting: int, label: Any) -> Cell | None:
    """Return a cell's variables, apart from those by observation; None unless it is computed."""
    column = np.flatnonzero(results.layout(method).coords["origin"] == label)
    if not len(column):
        return None
    if not is_computed(results.read_setting(method, "status", row, setting, column))[0]:
        return None
    names = cell_variables(results, method)
    return {name: results.read_setting(method, name, row, setting, column)[0] for name in names}


def unfinished_rows(results: Results, method: Method, rows: Ints) -> set[int]:
    """Return the series for which a method, or any that it blends, has a pending or failed cell."""
    unfinished: set[int] = set()
    for source in [method] if method.stored else results.members(method):
        for costs in all_costs(results, source, rows, priced=False):
            lacking = np.isin(costs.status, [Status.PENDING, Status.FAILED]).any(axis=2)
            unfinished.update(costs.cohort.rows[(lacking & costs.used).any(axis=1)].tolist())
    return unfinished


def latest_decisions(
    results: Results, method: Method, rows: Ints, tuning: LatestTuning
) -> dict[int, LatestDecision]:
    """Return a method's latest decisions by row, for the series whose tuned cells are computed."""
    cells = tuning.cells or last_cells(results, method, rows)
    is_made = is_computed(np.take_along_axis(cells["status"], tuning.choices, axis=1)).all(axis=1)
    origins = last_origins(results, rows)
    return {
        int(rows[k]): LatestDecision(
            origins[k],
            {name: values[k] for name, values in cells.items()},
            tuning.choices[k],
            tuning.mean_costs[k],
            tuning.nearest_costs[k],
            tuning.service[k],
        )
        for k in np.flatnonzero(is_made).tolist()
    }


def order_of(record: Record) -> float:
    """Return an inventory record's order, or without today's stock the level to order up to."""
    return float(record["order"] if "order" in record else record["order_up_to"])


def todays_cell(
    results: Results, method: Method, row: int, latest: LatestDecision, setting: int
) -> Cell | None:
    """Return a setting's last cell with today's stock and policy; None if its stock is unknown."""
    problem = results.sweep.problem
    if problem.item_columns():
        problem = problem.for_series(results.item(row).series)
    cell = {name: values[setting] for name, values in latest.cells.items()}
    if results.stock is not None:
        if (counts := results.stock.get(results.names[row])) is None:
            return None
        cell |= {"on_hand": np.array(counts[0]), "due": np.array(counts[1:])}
    if (shut := results.shut_steps(row)) and isinstance(problem, ColumnsApart):
        cell = problem.without_demand(cell, shut)
    for key in policy_grid(results.sweep, method):
        cell[key] = np.array(method.setting(setting)[key])
    return cell


def decision_records(
    results: Results, method: Method, row: int, latest: LatestDecision, levels: Floats
) -> list[Record]:
    """Return a decision as records for people, in the order of its horizons."""
    horizons = results.sweep.scoring.labels
    columns = results.attrs["columns"] or []
    problem = results.sweep.problem
    if problem.item_columns():
        problem = problem.for_series(results.item(row).series)
    records = []
    for setting in dict.fromkeys(latest.choices.tolist()):
        if (cell := todays_cell(results, method, row, latest, setting)) is None:
            return []
        served_horizons = {None} if horizons is None else set(horizons[latest.choices == setting])
        shared_fields = {
            "origin": latest.origin,
            "setting": describe_setting(method.setting(setting)),
        }
        records += [
            shared_fields | record
            for record in problem.read_decision(cell, columns, levels)
            if record.get("horizon") in served_horizons
        ]
    return sorted(records, key=lambda record: record.get("horizon", 0))

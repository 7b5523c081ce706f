"""Reads the status and costs of one method's cells, cohort by cohort."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from storage.cubes.groups import DamagedError
from storage.cubes.layout import Array, as_slice, positions
from storage.cubes.status import Status, is_computed, lacks_costs
from tasks.cube.series_index import Cohort
from tasks.reduce.replay import kept_costs
from tasks.reduce.results import Results
from tasks.sweep.method import Method
from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.problems.replayed import ReplayedProblem


@dataclass
class Costs:
    """One method's cells for a cohort, at the origins that the sweep asks for.

    Attributes:
        places: The places of the cohort's series among those that were read.
        known: (origin,): the number of periods known at each origin.
        columns: (origin,): the origins' places in the method's group.
        used: (series, setting): the settings that each series uses.
        status: (series, setting, origin): the status of each cell.
        stored: (series, setting, origin, horizon): the cells' costs, NaN where there is none.
        copies: The number of settings that share each stored cell.
        replayed: A function that returns the costs as (series, setting, origin), where a replay
            changes them.
    """

    cohort: Cohort
    places: Any
    known: Ints
    columns: Ints
    used: Bools
    status: Array
    stored: Floats
    copies: int
    replayed: Callable[[], Floats] | None = None

    @cached_property
    def values(self) -> Floats:
        """Return the costs, had each setting been kept throughout, in the shape of `stored`."""
        return self.stored if self.replayed is None else self.replayed()[..., None]

    @property
    def labels(self) -> Array:
        """Return the label of each origin."""
        return self.cohort.labels[self.known - 1]

    @property
    def tested(self) -> Bools:
        """Return a mask of the origins that are in the test."""
        return self.known >= self.cohort.schedule.train

    @property
    def counts(self) -> Ints:
        """Return the number of cells that have each status."""
        return self.counted(slice(None))

    def counted(self, origins: slice) -> Ints:
        """Return the number of cells that have each status, at a range of origins."""
        status = (self.status if self.used.all() else self.status[self.used])[..., origins]
        return np.array([np.count_nonzero(status == int(code)) for code in Status]) // self.copies


def read_cells(
    results: Results, method: Method, rows: Ints, first: int = 0, priced: bool = True
) -> tuple[Array, Floats]:
    """Return the status and the costs of a method's cells, from the origin at place `first` on.

    The status is (series, setting, origin). The costs are (series, setting, origin, horizon), with
    an empty last axis unless `priced`. The status is read first, so that a cell that is finished
    meanwhile counts as pending.
    """
    origins = slice(first, len(results.layout(method).coords["origin"]))
    status = results.read(method, "status", rows, origins)
    if not priced:
        return status, np.empty((*status.shape, 0))
    costs = results.read(method, "cost", rows, origins).reshape(*status.shape, -1)
    if lacks_costs(status, costs):
        raise DamagedError(f"some costs of {method.name!r} are missing from {results.location}")
    costs[~is_computed(status)] = np.nan
    return status, costs


def by_cohort(
    results: Results, method: Method, rows: Ints, status: Array, costs: Floats
) -> Iterator[Costs]:
    """Split the arrays of `read_cells` by cohort. They must end at the group's last origin."""
    origins, problem = results.layout(method).coords["origin"], results.sweep.problem
    first = len(origins) - status.shape[-1]
    for cohort in results.cohorts(rows):
        columns = positions(cohort.labels[cohort.known - 1], origins)
        known, columns = cohort.known[columns >= first], columns[columns >= first]
        places, along = as_slice(np.searchsorted(rows, cohort.rows)), as_slice(columns - first)
        statuses, stored = (values[places][:, :, along] for values in (status, costs))
        used = results.used(method, cohort.rows)
        cohort_costs = Costs(
            cohort, places, known, columns, used, statuses, stored, results.policy_count(method)
        )
        if isinstance(problem, ReplayedProblem) and problem.replay_changes_costs() and stored.size:
            cohort_costs.replayed = partial(kept_costs, results, method, cohort, known)
        yield cohort_costs


def all_costs(results: Results, method: Method, rows: Ints, priced: bool = True) -> Iterator[Costs]:
    """Yield the costs of any number of series by cohort, reading a batch at a time."""
    for batch in results.batches(method, rows):
        yield from by_cohort(results, method, batch, *read_cells(results, method, batch, 0, priced))

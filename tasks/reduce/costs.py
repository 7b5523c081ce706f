"""One method's cells, for series that have the same origins."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from storage.cubes.groups import DamagedError
from storage.cubes.layout import Array, as_slice, positions
from storage.cubes.status import Status, is_computed, lacks_costs
from tasks.reduce.replay import kept_costs
from tasks.reduce.results import Results
from tasks.reduce.series_index import Cohort
from tasks.sweep.method import Method
from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.problems.replayed import ReplayedProblem


@dataclass
class Costs:
    """On the origins that the sweep asks for."""

    cohort: Cohort
    places: Any  # of its series among those that were read
    known: Ints  # the periods known at each origin
    columns: Ints  # the origins' places in the method's group
    used: Bools  # (series, setting)
    status: Array  # (series, setting, origin)
    stored: Floats  # the cells' own costs as (series, setting, origin, horizon), or NaN
    copies: int  # the settings that share each stored cell
    replayed: Callable[[], Floats] | None = None  # gives (series, setting, origin)

    @cached_property
    def values(self) -> Floats:
        """The costs, had each setting been kept throughout, in the shape of `stored`."""
        return self.stored if self.replayed is None else self.replayed()[..., None]

    @property
    def labels(self) -> Array:
        return self.cohort.labels[self.known - 1]

    @property
    def tested(self) -> Bools:
        return self.known >= self.cohort.schedule.train

    @property
    def counts(self) -> Ints:
        """The cells of each status."""
        return self.counted(slice(None))

    def counted(self, origins: slice) -> Ints:
        status = (self.status if self.used.all() else self.status[self.used])[..., origins]
        return np.array([np.count_nonzero(status == int(each)) for each in Status]) // self.copies


def read_cells(
    results: Results, method: Method, rows: Ints, first: int = 0, priced: bool = True
) -> tuple[Array, Floats]:
    """The status and the costs, from that place among the group's origins on.

    The status is read first, so that a cell finished meanwhile counts as pending.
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
    """From these series' cells at the group's last origins."""
    origins, problem = results.layout(method).coords["origin"], results.sweep.problem
    first = len(origins) - status.shape[-1]
    for cohort in results.cohorts(rows):
        columns = positions(cohort.labels[cohort.known - 1], origins)
        known, columns = cohort.known[columns >= first], columns[columns >= first]
        places, along = as_slice(np.searchsorted(rows, cohort.rows)), as_slice(columns - first)
        statuses, stored = (values[places][:, :, along] for values in (status, costs))
        used = results.used(method, cohort.rows)
        found = Costs(
            cohort, places, known, columns, used, statuses, stored, results.policy_count(method)
        )
        if isinstance(problem, ReplayedProblem) and problem.replay_changes_costs() and stored.size:
            found.replayed = partial(kept_costs, results, method, cohort, known)
        yield found


def all_costs(results: Results, method: Method, rows: Ints, priced: bool = True) -> Iterator[Costs]:
    """Of any number of series, a batch at a time."""
    for batch in results.batches(method, rows):
        yield from by_cohort(results, method, batch, *read_cells(results, method, batch, 0, priced))

"""One method's cells, for series that have the same origins."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from storage.cubes.groups import DamagedError
from storage.cubes.layout import Array, as_slice, positions
from storage.cubes.status import Status, is_computed
from tasks.reduce.results import Results
from tasks.reduce.roster import Cohort
from tasks.sweep.method import Method
from wpfmodels.arrays import Bools, Floats, Ints


@dataclass
class Costs:
    """On the origins that the sweep asks for."""

    cohort: Cohort
    places: Any  # of its series among those that were read
    known: Ints  # the periods known at each origin
    columns: Ints  # the origins' places in the method's group
    used: Bools  # (series, setting)
    status: Array  # (series, setting, origin)
    values: Floats  # (series, setting, origin, horizon); NaN unless computed

    @property
    def labels(self) -> Array:
        return self.cohort.labels[self.known - 1]

    @property
    def tested(self) -> Bools:
        return self.known >= self.cohort.schedule.train

    @property
    def counts(self) -> Ints:
        """The cells of each status."""
        status = self.status if self.used.all() else self.status[self.used]
        return np.array([np.count_nonzero(status == each) for each in Status])


def read_costs(
    results: Results, method: Method, rows: Ints, priced: bool = True
) -> Iterator[Costs]:
    """The status is read first, so that a cell finished meanwhile counts as pending."""
    status = results.read(method, "status", rows)
    costs = np.empty((*status.shape, 0))
    if priced:
        costs, done = (
            results.read(method, "cost", rows).reshape(*status.shape, -1),
            is_computed(status),
        )
        if (np.isnan(costs[..., 0]) & done & (status != Status.OPEN)).any():
            raise DamagedError(f"some costs of {method.name!r} are missing from {results.location}")
        costs[~done] = np.nan
    origins = results.layout(method).coords["origin"]
    for cohort in results.cohorts(rows):
        columns = positions(cohort.labels[cohort.known - 1], origins)
        known, columns = cohort.known[columns >= 0], columns[columns >= 0]
        places, along = as_slice(np.searchsorted(rows, cohort.rows)), as_slice(columns)
        used = results.used(method, cohort.rows)
        own = (values[places][:, :, along] for values in (status, costs))
        yield Costs(cohort, places, known, columns, used, *own)


def all_costs(results: Results, method: Method, rows: Ints, priced: bool = True) -> Iterator[Costs]:
    """Of any number of series, a batch at a time."""
    for batch in results.batches(method, rows):
        yield from read_costs(results, method, batch, priced)

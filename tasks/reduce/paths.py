"""One series' cells of one method."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from storage.cubes.groups import DamagedError
from storage.cubes.layout import Array, positions
from storage.cubes.status import Status, is_computed
from tasks.prepare.schedule import Schedule
from tasks.reduce.results import Results
from tasks.sweep.method import Method
from wpfmodels.arrays import Bools, Floats, Ints


@dataclass
class Path:
    """One series' cells of one method, on the origins that the cube holds."""

    row: int
    schedule: Schedule
    known: Ints  # the periods known at each origin
    labels: Array
    columns: Ints  # the origins' places in the method's group
    used: Bools  # (setting,)
    status: Array  # (setting, origin)
    costs: Floats  # (setting, origin, horizon); NaN unless computed

    @property
    def tested(self) -> Bools:
        return self.known >= self.schedule.train

    @property
    def counts(self) -> Ints:
        """The cells of each status."""
        return np.bincount(self.status[self.used].ravel(), minlength=len(Status))


def paths(results: Results, method: Method, rows: Ints, priced: bool = True) -> Iterator[Path]:
    """The status is read first, so that a cell finished meanwhile counts as pending."""
    status = results.read(method, "status", rows)
    costs = np.empty((*status.shape, 0))
    if priced:
        costs = results.read(method, "cost", rows).reshape(*status.shape, -1)
        if (np.isnan(costs[..., 0]) & is_computed(status) & (status != Status.OPEN)).any():
            raise DamagedError(f"some costs of {method.name!r} are missing from {results.location}")
        costs[~is_computed(status)] = np.nan
    origins = results.layout(method).coords["origin"]
    for k, row in enumerate(rows.tolist()):
        schedule, labels = results.schedule(row), results.labels(row)
        known = results.origins(row)
        columns = positions(labels[known - 1], origins)
        held = (columns >= 0) & (status[k] != Status.ABSENT).any(axis=0)[columns]
        known, columns = known[held], columns[held]
        used = method.used_by(results.names[row]).ravel()
        yield Path(
            row,
            schedule,
            known,
            labels[known - 1],
            columns,
            used,
            status[k][:, columns],
            costs[k][:, columns],
        )

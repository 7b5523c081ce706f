"""Reads one series' variables at the settings that tuning chose."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from storage.cubes.layout import Array
from storage.cubes.status import is_computed
from tasks.prepare.named_series import NamedSeries
from tasks.reduce.printouts import describe_setting
from tasks.reduce.results import Results
from tasks.reduce.tune import Tuning
from tasks.report.canvas import short
from tasks.sweep.method import Method

MOST_METHODS = 3


@dataclass(frozen=True)
class Subject:
    """The series that is drawn.

    `ranking` starts with the recommended method, and lists the others by their score.
    """

    results: Results
    tuning: Tuning
    row: int
    ranking: list[Method]

    @property
    def item(self) -> NamedSeries:
        """Return the item that is drawn."""
        return self.results.item(self.row)

    def having(self, name: str) -> list[Method]:
        """Return the first few methods of the ranking that have the variable `name`."""
        return [m for m in self.ranking if name in self.results.layout(m).variables][:MOST_METHODS]

    def latest(self, method: Method, h: int = 0) -> tuple[Any, int]:
        """Return the label of the test's last origin, and its setting for the h-th horizon."""
        choice = self.tuning.choice(method.name, self.row)[:, h]
        last = np.flatnonzero(choice >= 0)[-1]
        return self.tuning.origins[last], int(choice[last])

    def coming(self, method: Method, name: str) -> Array:
        """Return a variable at the last origin as (horizon, ...), each at its own setting."""
        settings = [
            self.latest(method, h)[1] for h in range(len(self.results.sweep.scoring.targets))
        ]
        cells = {k: self.tuned(method, name, 1, settings.index(k))[1][0] for k in set(settings)}
        return np.array([cells[setting][h] for h, setting in enumerate(settings)])

    def title(self, method: Method) -> str:
        """Return a method's name and latest setting, as the title of a plot."""
        setting = describe_setting(method.setting(self.latest(method)[1]))
        return f"{short(method.name)}  {short(setting, 60)}"

    def tuned(
        self, method: Method, name: str, most: int | None = None, h: int = 0
    ) -> tuple[Array, Array]:
        """Return the labels of the last `most` test origins, and a variable there as (origin, ...).

        Each origin is read at the setting chosen for the horizon at place `h`. A cell that is not
        computed is NaN.
        """
        results, layout = self.results, self.results.layout(method)
        choice = self.tuning.choice(method.name, self.row)[:, h]
        places = np.flatnonzero(choice >= 0)[-(most or len(choice)) :]
        columns = np.searchsorted(layout.coords["origin"], self.tuning.origins[places])
        values = np.full((len(places), *layout.shape(name)[len(layout.cell_dims) :]), np.nan)
        for setting in np.unique(choice[places]).tolist():
            chosen_at = np.flatnonzero(choice[places] == setting)
            status, stored = (
                results.read_setting(method, key, self.row, setting, columns[chosen_at])
                for key in ("status", name)
            )
            values[chosen_at[is_computed(status)]] = stored[is_computed(status)]
        return self.tuning.origins[places], values

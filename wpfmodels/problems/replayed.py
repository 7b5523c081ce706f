"""Serves the problems in which a decision's cost depends on earlier decisions."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Measures, Problem, Variables
from wpfmodels.series import Series


@dataclass(frozen=True)
class Paths:
    """Ways through one series' cells. Each takes one setting at each origin.

    Attributes:
        cells: The stored variables as (setting, origin, ...). They are NaN where not computed.
        origins: The number of periods known at each origin, as (origin,).
        train: The periods known at the first origin of the test.
        settings: The setting that each path takes, as (path, origin).
        policy: For each key of the problem's `policy_grid`, its value as (path, origin).
    """

    cells: Variables
    origins: Ints
    train: int
    settings: Ints
    policy: dict[str, Floats]

    def along(self, name: str) -> Floats:
        """Return a stored variable as (path, origin, ...)."""
        return np.asarray(self.cells[name][self.settings, np.arange(len(self.origins))])


@dataclass(frozen=True)
class Replay:
    """Some paths' costs and the parts of their metrics, all as (path, origin)."""

    costs: Floats
    measures: Measures = field(default_factory=dict)


class ReplayedProblem(Problem):
    """Carries state, such as stock, from one decision to the next.

    Cells hold no state, so a reduction carries it along a path of cells with `replay`. The path may
    be one setting's, the tuned one, or a blend's.

    To write one, define `replay`, and name the variables that it reads in `replayed_variables`.
    """

    # The stored variables that `replay` reads, as far as a method has them.
    replayed_variables: ClassVar[tuple[str, ...]] = ()
    # The keys on which no cell depends, so that a change to them computes nothing again.
    replay_keys: ClassVar[tuple[str, ...]] = ()
    # The names of the figures that `path_figures` gives.
    path_figure_names: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def replay(self, paths: Paths, series: Series) -> Replay:
        """Return what each path costs at each origin; NaN where that is not known."""

    def replay_changes_costs(self) -> bool:
        """Return whether a path's costs differ from its cells' own, so that tuning must replay."""
        return True

    def looks_back(self) -> int:
        """Return how many earlier origins a cost depends on, beyond the one before it."""
        return 0

    def policy_grid(self, model_name: str) -> dict[str, list[float]]:
        """Return the values of keys that only `replay` reads. They are tuned like a model's."""
        return {}

    def advice(self, known: int, train: int) -> list[str]:
        """Return what to say beside a recommendation that is made after `known` periods."""
        return []

    def panel_metrics(self, metrics: dict[str, Floats]) -> dict[str, float]:
        """Return the leaderboard's metrics for one method, from each series' as (series,)."""
        return {}

    def path_figures(self, costs: Floats, series: Series) -> Floats:
        """Return figures that depend on the order of (path, origin) costs, as (figure, path)."""
        return np.zeros((0, len(costs)))

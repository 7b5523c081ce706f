"""The result of a WPF solve."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from wpfmodels.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Status = Literal["optimal", "conic", "fallback"]
Arcs = tuple[Ints, Ints, Floats]  # each arc's tail, head and flow, numbered as in `ties`


@dataclass
class WPFSolution:
    """An optimal probability flow.

    The weights, masses and objective are unique. Where several flows are optimal, `flows`,
    `initial_weights` and `components` describe one of them. Observations that `max_history`
    leaves out have no weight, no mass and the component -1.

    Attributes:
        weights: The terminal distribution: one probability per observation.
        objective: The log-likelihood less the penalty times the transport cost.
        gap: An upper bound on the optimum less `objective`, computed independently of the solver.
        status: "optimal" from the forest solver, "conic" if that solver was asked for, and
            "fallback" if it stood in because the forest's certificate failed.
    """

    weights: Floats
    objective: float
    gap: float
    status: Status
    _oldest: int = field(repr=False)
    _arcs: Arcs = field(repr=False)

    @cached_property
    def flows(self) -> "csr_array":
        """Return a sparse matrix whose [i, j] is the probability that moves from i to j.

        It is (observation, observation).
        """
        from scipy.sparse import csr_array

        tail, head, flow = self._arcs
        n = len(self.weights)
        inner = np.maximum(tail, head) < n - self._oldest
        pairs = (tail[inner] + self._oldest, head[inner] + self._oldest)
        return csr_array((flow[inner], pairs), shape=(n, n))

    @cached_property
    def initial_weights(self) -> Floats:
        """Return the distribution in the first period, as (observation,)."""
        tail, head, flow = self._arcs
        n = len(self.weights)
        starts = tail == n - self._oldest
        return np.bincount(head[starts] + self._oldest, flow[starts], n).astype(float)

    @cached_property
    def masses(self) -> Floats:
        """Return the probability of each observation in its own period, as (observation,)."""
        return np.asarray(self.initial_weights + self.flows.sum(axis=0))

    @cached_property
    def components(self) -> Ints:
        """Return a label for each observation. Observations joined by flow share a label."""
        from scipy.sparse.csgraph import connected_components

        labels = connected_components(self.flows, directed=False)[1]
        return np.maximum(labels.astype(np.int64) - self._oldest, -1)

"""Runs k-means under the cost mean |x - c|^p, for p of 1 or 2.

On sorted rows that cost is W_p^p. Rows are (row, column), and centroids are (cluster, column).
"""

from dataclasses import dataclass

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import kernel, summing_kernel
from wpfmodels.regimes.medians import presort, slide_medians


@dataclass(frozen=True)
class Clustering:
    """A clustering holds the centroids, each row's label, and the sum of the rows' costs.

    It has fewer centroids than were asked for only if there are fewer distinct rows.
    """

    centroids: Floats
    labels: Ints
    inertia: float
    iterations: int


@summing_kernel
def assign(rows: Floats, centroids: Floats, p: int, labels: Ints, costs: Floats) -> int:
    """Put each row's nearest centroid in `labels` and its cost in `costs`.

    Return how many rows changed their label.
    """
    moved = 0
    for i in range(len(rows)):
        nearest, least = 0, np.inf
        for c in range(len(centroids)):
            cost = 0.0
            if p == 1:
                for j in range(rows.shape[1]):
                    cost += abs(rows[i, j] - centroids[c, j])
            else:
                for j in range(rows.shape[1]):
                    cost += (rows[i, j] - centroids[c, j]) ** 2
            if cost < least:
                nearest, least = c, cost
        moved += nearest != labels[i]
        labels[i], costs[i] = nearest, least / rows.shape[1]
    return moved


def nearest(rows: Floats, centroids: Floats, p: int) -> tuple[Ints, Floats]:
    """Return each row's nearest centroid and the cost of it, both as (row,)."""
    labels = np.zeros(len(rows), np.int64)
    costs = np.empty(len(rows))
    assign(
        np.require(rows, float, ["C", "W"]),
        np.require(centroids, float, ["C", "W"]),
        p,
        labels,
        costs,
    )
    return labels, costs


@kernel
def _refill(labels: Ints, costs: Floats, count: int) -> Ints:
    """Give each empty cluster the costliest row that another can spare. Return the sizes."""
    sizes = np.zeros(count, np.int64)
    for label in labels:
        sizes[label] += 1
    for c in range(count):
        if sizes[c] == 0:
            worst = -1
            for i in range(len(labels)):
                if sizes[labels[i]] > 1 and (worst < 0 or costs[i] > costs[worst]):
                    worst = i
            sizes[labels[worst]] -= 1
            labels[worst], sizes[c] = c, 1
    return sizes


@kernel
def _means(rows: Floats, labels: Ints, sizes: Ints, centroids: Floats) -> None:
    """Set each centroid to the mean of its cluster's rows. No cluster may be empty."""
    centroids[:] = 0.0
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            centroids[labels[i], j] += rows[i, j]
    for c in range(len(sizes)):
        centroids[c] /= sizes[c]


class Lloyd:
    """Runs Lloyd's algorithm on one set of rows, from any number of starts."""

    def __init__(self, rows: Floats, p: int) -> None:
        self.rows = np.require(rows, float, ["C", "W"])
        self.p = p
        if p == 1:
            self._order, self._rank = presort(self.rows)

    def seed(self, count: int, random: np.random.Generator) -> Floats:
        """Return up to `count` first centroids, chosen by k-means++.

        Each next centroid is a row drawn in proportion to its cost.
        """
        chosen = [int(random.integers(len(self.rows)))]
        costs = np.full(len(self.rows), np.inf)
        while len(chosen) < count:
            costs = np.minimum(costs, nearest(self.rows, self.rows[chosen[-1:]], self.p)[1])
            if not costs.any():
                break
            chosen.append(random.choice(len(costs), p=costs / costs.sum()))
        return self.rows[chosen]

    def run(self, start: Floats, max_iter: int) -> Clustering:
        """Iterate from the centroids `start` until no row moves, or for `max_iter` iterations."""
        centroids = np.array(start, float, order="C")
        rows = self.rows
        iterations = 0
        labels, costs = nearest(rows, centroids, self.p)
        before = labels.copy()
        marks = np.zeros((2, *centroids.shape), np.int64)
        while iterations < max_iter:
            iterations += 1
            sizes = _refill(labels, costs, len(centroids))
            if self.p == 1:
                slide_medians(
                    rows, self._order, self._rank, labels, sizes, before, marks, centroids
                )
            else:
                _means(rows, labels, sizes, centroids)
            if not assign(rows, centroids, self.p, labels, costs):
                break
        return Clustering(centroids, labels, float(costs.sum()), iterations)

    def best(self, count: int, starts: int, seed: int | None, max_iter: int = 300) -> Clustering:
        """Return the clustering with the least inertia over several seeded starts."""
        random = np.random.default_rng(seed)
        runs = (self.run(self.seed(count, random), max_iter) for _ in range(starts))
        return min(runs, key=lambda run: run.inertia)


def in_order(clustering: Clustering, turbulence: Floats) -> Clustering:
    """Renumber the clusters from calm to turbulent."""
    order = np.argsort(turbulence, kind="stable")
    labels = np.argsort(order)[clustering.labels]
    return Clustering(
        clustering.centroids[order], labels, clustering.inertia, clustering.iterations
    )

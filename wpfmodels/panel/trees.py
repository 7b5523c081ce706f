"""Boosted trees as plain arrays, so that a fit can be kept without a pickle."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import kernel, lean_kernel

CHECKED_ROWS = 200  # on which exported trees must agree with scikit-learn's
BATCH = 2048  # rows that go down a tree together, while they are in the processor's cache


class Trees(NamedTuple):
    """Regression trees whose predictions are added up.

    Attributes:
        links: (node, 4): the node's feature, or -1 in a leaf; then the next node if the value is
            at most the threshold, if it is above, and if it is missing.
        numbers: (node,): the threshold, or a leaf's value.
        roots: (tree,): the first node of each tree.
    """

    links: NDArray[np.int32]
    numbers: Floats
    roots: Ints

    def predict(self, features: NDArray[np.float32]) -> Floats:
        """Return the sum of the trees' predictions as (row,), from features as (row, feature)."""
        links, numbers, roots = self.links.copy(), self.numbers.copy(), self.roots.copy()
        batches = np.split(features, range(BATCH, len(features), BATCH))
        return np.concatenate([_sums(rows.T.copy(), links, numbers, roots) for rows in batches])


def mean_of(members: list[Trees]) -> Trees:
    """Return the trees that predict the mean of the members' predictions."""
    offsets = np.cumsum([0, *(len(member.numbers) for member in members[:-1])])
    pairs = list(zip(members, offsets.tolist(), strict=True))
    links = np.concatenate([member.links + np.array([0, k, k, k], np.int32) for member, k in pairs])
    numbers = np.concatenate([member.numbers for member in members])
    numbers[links[:, 0] < 0] /= len(members)
    return Trees(links, numbers, np.concatenate([member.roots + k for member, k in pairs]))


@lean_kernel
def _split(values: Any, threshold: float, missing_go_left: bool, rows: Any, spare: Any) -> int:
    """Put first the `rows` whose value is at most the threshold, and return how many they are.

    The loop has no branch that depends on a value, as the processor could not predict one.
    """
    left = right = 0
    for k in range(len(rows)):
        row = rows[k]
        value = values[row]
        goes_left = (value <= threshold) | (missing_go_left & (value != value))
        rows[left], spare[right] = row, row
        left, right = left + goes_left, right + (not goes_left)
    for k in range(right):
        rows[left + k] = spare[k]
    return left


@kernel
def _sums(columns: Any, links: Any, numbers: Floats, roots: Ints) -> Floats:
    """Return the sum of each row's leaves as (row,), from the features as (feature, row).

    All rows go down a tree together. Each entry of `waiting` is a node, with the span of `rows`
    that has reached it. Every row adds its trees in the same order.
    """
    count = columns.shape[1]
    totals, rows, spare = np.zeros(count), np.empty(count, np.uint32), np.empty(count, np.uint32)
    waiting = np.empty((len(numbers) + 1, 3), np.int64)
    for root in roots:
        for row in range(count):
            rows[row] = row
        waiting[0, 0], waiting[0, 1], waiting[0, 2], depth = root, 0, count, 1
        while depth:
            depth -= 1
            node, start, stop = waiting[depth, 0], waiting[depth, 1], waiting[depth, 2]
            if links[node, 0] < 0:
                for k in range(start, stop):
                    totals[rows[k]] += numbers[node]
            elif start < stop:
                values, missing_go_left = columns[links[node, 0]], links[node, 3] == links[node, 1]
                left = _split(values, numbers[node], missing_go_left, rows[start:stop], spare)
                waiting[depth, 0], waiting[depth, 2] = links[node, 1], start + left
                waiting[depth + 1, 0], waiting[depth + 1, 1] = links[node, 2], start + left
                waiting[depth + 1, 2], depth = stop, depth + 2
    return totals


def export_trees(fitted: Any, features: NDArray[np.float32]) -> Trees | None:
    """Return scikit-learn's fitted histogram boosting as `Trees`, or None if that fails.

    scikit-learn has no public way to read these trees, so the copy must predict as the original
    does on the first rows of `features` (row, feature).
    """
    try:
        nodes_by_tree = [predictor.nodes for (predictor,) in fitted._predictors]
        sizes = np.array([len(nodes) for nodes in nodes_by_tree])
        nodes = np.concatenate(nodes_by_tree)
        roots = sizes.cumsum() - sizes
        left, right = (nodes[side] + roots.repeat(sizes) for side in ("left", "right"))
        is_leaf = nodes["is_leaf"] > 0
        missing = np.where(nodes["missing_go_to_left"], left, right)
        links = np.column_stack([np.where(is_leaf, -1, nodes["feature_idx"]), left, right, missing])
        numbers = np.where(is_leaf, nodes["value"], nodes["num_threshold"])
        # The model's constant goes into the leaves of the first tree.
        numbers[: sizes[0]][is_leaf[: sizes[0]]] += np.ravel(fitted._baseline_prediction)[0]
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
    trees = Trees(links.astype(np.int32), numbers, roots)
    sample = features[:CHECKED_ROWS]
    agrees = np.allclose(trees.predict(sample), fitted.predict(sample), rtol=1e-9, atol=1e-9)
    return trees if agrees else None

"""This module holds boosted trees as plain arrays, so that a fit can be kept without a pickle."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import kernel

CHECKED_ROWS = 200  # on which exported trees must agree with scikit-learn's
BATCH = 256  # rows that go through one tree together, while it is in the processor's cache


class Trees(NamedTuple):
    """A `Trees` holds regression trees whose predictions are added up.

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
        return _sums(np.ascontiguousarray(features), links, numbers, roots)


def mean_of(members: list[Trees]) -> Trees:
    """Return the trees that predict the mean of the members' predictions."""
    offsets = np.cumsum([0, *(len(member.numbers) for member in members[:-1])])
    pairs = list(zip(members, offsets.tolist(), strict=True))
    links = np.concatenate([member.links + np.array([0, k, k, k], np.int32) for member, k in pairs])
    numbers = np.concatenate([member.numbers for member in members])
    numbers[links[:, 0] < 0] /= len(members)
    return Trees(links, numbers, np.concatenate([member.roots + k for member, k in pairs]))


@kernel
def _sums(features: Any, links: Any, numbers: Floats, roots: Ints) -> Floats:
    """Walk each row down each tree, and return the sum of its leaves as (row,).

    Every row adds its trees in the same order, so the batches change no result.
    """
    totals = np.zeros(len(features))
    for start in range(0, len(features), BATCH):
        for root in roots:
            for row in range(start, min(start + BATCH, len(features))):
                node = root
                while links[node, 0] >= 0:
                    value = features[row, links[node, 0]]
                    node = links[node, 3 if np.isnan(value) else 1 + (value > numbers[node])]
                totals[row] += numbers[node]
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

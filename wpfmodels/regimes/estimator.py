"""WK-means with scikit-learn's conventions."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted

from wpfmodels.arrays import Floats, Ints, as_finite
from wpfmodels.regimes.lloyd import Lloyd, nearest
from wpfmodels.regimes.windows import PROJECTIONS, order_statistics
from wpfmodels.regimes.wkmeans import WKMeansModel, calm_first


class WKMeans(ClusterMixin, BaseEstimator):
    """Runs k-means on windows of returns, under the Wasserstein distance W_p.

    Each window counts as an empirical distribution, so the order within it does not matter.
    Windows are (window, return); `sliding_windows` makes them. With a third axis of assets, the
    distance is the sliced Wasserstein distance.

    Args:
        n_clusters: k. Fewer distinct windows than this is an error.
        p: 1, whose barycentre is the median of the order statistics, or 2, the mean.
        random_state: The seed of k-means++.
        n_init: The number of starts; the least inertia wins.
        init: Windows to take as the first centroids, in a single start without k-means++.
        max_iter: The most iterations of one start.
        n_projections: The number of slices, where there are several assets.

    Attributes:
        labels_: Each window's cluster, from 0, the calmest, in order of the centroids' variance.
        cluster_centers_: The centroids' order statistics; (cluster, slice, rank) if sliced.
        inertia_: The sum of W_p^p from each window to its centroid.
        n_iter_: The iterations of the winning start.
    """

    def __init__(
        self,
        n_clusters: int = 2,
        p: int = 1,
        random_state: int | None = 0,
        *,
        n_init: int = 10,
        init: ArrayLike | None = None,
        max_iter: int = 300,
        n_projections: int = PROJECTIONS,
    ) -> None:
        self.n_clusters = n_clusters
        self.p = p
        self.random_state = random_state
        self.n_init = n_init
        self.init = init
        self.max_iter = max_iter
        self.n_projections = n_projections

    def _rows(self, windows: ArrayLike, fitting: bool = False) -> Floats:
        """Check the windows' shape, and return a flat row of order statistics for each window."""
        array = as_finite(windows, "windows")
        self._shape: tuple[int, ...] = array.shape[1:] if fitting else self._shape
        if array.ndim not in (2, 3) or array.shape[1:] != self._shape:
            wanted = (
                "(window, return) or (window, return, asset)" if fitting else ("n", *self._shape)
            )
            raise ValueError(f"The windows have shape {array.shape}; give {wanted}.")
        return order_statistics(array, self.n_projections).reshape(len(array), -1)

    def fit(self, windows: ArrayLike, y: None = None) -> Self:
        """Cluster the windows. NaN is an error."""
        WKMeansModel(
            **{k: getattr(self, k) for k in ("n_clusters", "p", "n_init", "n_projections")}
        )
        lloyd = Lloyd(self._rows(windows, fitting=True), self.p)
        if self.init is None or len(lloyd.rows) < self.n_clusters:
            clustering = lloyd.best(self.n_clusters, self.n_init, self.random_state, self.max_iter)
        elif len(start := self._rows(self.init)) == self.n_clusters:
            clustering = lloyd.run(start, self.max_iter)
        else:
            raise ValueError(f"init has {len(start)} windows; give {self.n_clusters}.")
        distinct = np.count_nonzero(np.bincount(clustering.labels))
        if distinct < self.n_clusters:
            raise ValueError(
                f"There are only {distinct} distinct windows for {self.n_clusters} clusters; "
                "lower n_clusters, or give more varied data."
            )
        slices = lloyd.rows.shape[1] // self._shape[0]
        clustering = calm_first(clustering, slices)
        self.labels_ = clustering.labels
        self.inertia_ = clustering.inertia
        self.n_iter_ = clustering.iterations
        self._centroids = clustering.centroids
        shape = (self.n_clusters, slices, -1) if slices > 1 else clustering.centroids.shape
        self.cluster_centers_ = clustering.centroids.reshape(shape)
        return self

    def transform(self, windows: ArrayLike) -> Floats:
        """Return the W_p distance from each window to each centroid, as (window, cluster)."""
        check_is_fitted(self)
        rows = self._rows(windows)
        costs = [nearest(rows, centroid[None], self.p)[1] for centroid in self._centroids]
        return np.asarray(np.column_stack(costs) ** (1 / self.p))

    def predict(self, windows: ArrayLike) -> Ints:
        """Return the cluster of each window's nearest centroid, as (window,)."""
        return np.asarray(self.transform(windows).argmin(axis=1))

"""Makes WK-means a model that a sweep can use."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from wpfmodels.arrays import Floats, Ints
from wpfmodels.distributional.base import QuantileModel
from wpfmodels.regimes.base import RegimeModel, Regimes, barycentres
from wpfmodels.regimes.lloyd import Clustering, Lloyd, in_order, nearest
from wpfmodels.regimes.windows import PROJECTIONS, order_statistics


def calm_first(clustering: Clustering, slices: int) -> Clustering:
    """Order the clusters by the variance of their centroids."""
    centroids = clustering.centroids.reshape(len(clustering.centroids), slices, -1)
    return in_order(clustering, centroids.var(axis=2).mean(axis=1))


class WKMeansModel(RegimeModel, QuantileModel):
    """Wasserstein k-means; `WKMeans` describes the parameters.

    In the distribution problem each period is a window. The forecast is then the barycentre of
    the centroids, weighted by how often each has followed the present regime so far.

    A window starts every `window` - `overlap` returns; an `overlap` under 1 is a share of the
    window. The defaults are the paper's, and p = 1 makes the centroid a median, which a crash moves
    least. With too few distinct windows the cell has fewer regimes, and is degenerate.
    """

    p: Literal[1, 2] = 1
    n_init: int = Field(10, ge=1, le=1000)
    n_projections: int = Field(PROJECTIONS, ge=1, le=1000)

    def _cluster(self, ordered: Floats) -> Clustering:
        """Cluster order statistics, as (window, slice, rank), and put the calmest cluster first."""
        lloyd = Lloyd(ordered.reshape(len(ordered), -1), self.p)
        return calm_first(lloyd.best(self.n_clusters, self.n_init, self.seed), ordered.shape[1])

    def find_regimes(self, returns: Floats, quantiles: int) -> Regimes:
        windows = self.windows(returns)
        clustering = self._cluster(order_statistics(windows, self.n_projections))

        def classify(new_windows: Floats) -> Ints:
            rows = order_statistics(new_windows, self.n_projections).reshape(len(new_windows), -1)
            return nearest(rows, clustering.centroids, self.p)[0]

        one_asset = returns.shape[1] == 1
        centroids = (
            clustering.centroids[:, None]
            if one_asset
            else barycentres(windows, clustering.labels, self.p)
        )
        return self.from_labels(returns, clustering.labels, centroids, quantiles, classify)

    def fit(self, history: Floats) -> dict[str, Any]:
        return {"centroids": self._cluster(history[:, None]).centroids}

    def forecast(self, history: Floats, fitted: dict[str, Any]) -> Floats:
        centroids = fitted["centroids"]
        labels = nearest(history, centroids, self.p)[0]
        successors = labels[1:][labels[:-1] == labels[-1]]
        return np.asarray(centroids[successors if len(successors) else labels[-1:]].mean(axis=0))

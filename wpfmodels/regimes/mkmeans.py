"""Moment k-means."""

import numpy as np
from pydantic import Field

from wpfmodels.arrays import Floats, Ints
from wpfmodels.regimes.base import RegimeModel, Regimes, barycentres
from wpfmodels.regimes.lloyd import Lloyd, in_order, nearest


class MKMeans(RegimeModel):
    """Ordinary k-means on each window's first raw moments, each standardised."""

    moments: int = Field(4, ge=1, le=12)
    n_init: int = Field(10, ge=1, le=1000)

    def raw_moments(self, windows: Floats) -> Floats:
        """Return the raw moments of (window, return, asset), as (window, moment and asset)."""
        power = np.ones(windows.shape)
        moments = []
        for _ in range(self.moments):
            power *= windows
            moments.append(power.mean(axis=1))
        return np.hstack(moments)

    def find_regimes(self, returns: Floats, quantiles: int) -> Regimes:
        windows = self.windows(returns)
        moments = self.raw_moments(windows)
        mean = moments.mean(axis=0)
        spread = np.where(np.ptp(moments, axis=0) > 0, moments.std(axis=0), 1)
        clustering = Lloyd((moments - mean) / spread, 2).best(
            self.n_clusters, self.n_init, self.seed
        )
        variances = windows.var(axis=1).mean(axis=1)
        clustering = in_order(
            clustering, np.bincount(clustering.labels, variances) / np.bincount(clustering.labels)
        )

        def classify(new_windows: Floats) -> Ints:
            return nearest(
                (self.raw_moments(new_windows) - mean) / spread, clustering.centroids, 2
            )[0]

        return self.from_labels(
            returns,
            clustering.labels,
            barycentres(windows, clustering.labels, 2),
            quantiles,
            classify,
        )

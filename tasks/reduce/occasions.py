"""The losses that a leaderboard tests, on each occasion."""

from dataclasses import dataclass, replace

import numpy as np

from storage.cubes.layout import Array
from tasks.reduce.judge import Judge
from tasks.reduce.panel import PanelSums, effective_count
from wpfmodels.arrays import Floats


@dataclass(frozen=True)
class OccasionLosses:
    """Each method's losses over all series, at each test origin or in each replication.

    Attributes:
        labels: The origins' labels, or the replications' numbers, as (occasion,).
        losses: Each occasion's part of the loss that is tested, as (method, occasion).
        exposure: How much of that loss is at stake on each occasion, as (occasion,).
    """

    methods: list[str]
    labels: Array
    losses: Floats
    exposure: Floats
    judge: Judge

    @classmethod
    def of(
        cls, methods: list[str], panel: PanelSums, origins: Array, judge: Judge
    ) -> "OccasionLosses":
        """Return the losses of sums over series, given the labels of the test's origins."""
        if not panel.by_replication.any():
            return cls(methods, origins, panel.losses, panel.exposure, judge)
        scored = panel.by_replication.any(axis=0).astype(float)
        judge = replace(judge, replicated=True, persistent=False)
        return cls(methods, np.arange(len(scored)), panel.by_replication, scored, judge)

    def over_time(self) -> tuple[Array, Floats]:
        """Return the occasions at which much is at stake, and the mean losses on each of them."""
        used = self.exposure > 0.1 * self.exposure.max(initial=0)
        mean = self.exposure.sum() / used.sum().clip(1)
        return self.labels[used], self.losses[:, used] / self.exposure[used] * mean

    def binned(self) -> Floats:
        """Return the losses in successive bins of equal exposure, as (method, bin)."""
        return binned_losses(self.losses, self.exposure)


def binned_losses(losses: Floats, exposure: Floats) -> Floats:
    """Group (method, occasion) into successive bins of equal exposure, as (method, bin)."""
    count, used = effective_count(exposure), exposure > 0
    if not count:
        return np.zeros((len(losses), 0))
    shares = np.append(0, exposure[used].cumsum()) / exposure.sum()
    sums = (np.append(0, method_losses[used].cumsum()) for method_losses in losses)
    return np.diff([np.interp(np.linspace(0, 1, count + 1), shares, total) for total in sums])

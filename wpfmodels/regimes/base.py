"""The family of models that sort returns into regimes."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from wpfmodels.arrays import Floats, Ints
from wpfmodels.quantiles import sample_quantiles
from wpfmodels.refit import Refitted
from wpfmodels.regimes.windows import sliding_windows, votes
from wpfmodels.series import Series

MAX_WINDOW_NUMBERS = 100_000_000


@dataclass(frozen=True)
class Regimes:
    """Regimes numbered from calm to turbulent. Too few distinct windows leave some out."""

    labels: Ints  # of each window
    votes: Floats  # (return, regime)
    centroids: Floats  # (regime, asset, quantile)
    latest: Callable[[Floats], int]  # the regime at the end of these returns


class RegimeModel(Refitted):
    """`overlap` counts the returns that windows share, or if under 1 is their share of a window."""

    n_clusters: int = Field(2, ge=1, le=100)
    window: int = Field(35, ge=2)
    overlap: float = Field(0.8, ge=0)
    seed: NonNegativeInt = 0

    @model_validator(mode="after")
    def _overlaps_in_part(self) -> Self:
        if self.overlap >= self.window or (self.overlap > 1 and self.overlap % 1):
            raise ValueError(
                f"overlap is {self.overlap:g} and window {self.window}; give a whole number under "
                "the window, or a share of it such as 0.8"
            )
        return self

    @property
    def step(self) -> int:
        shared = self.overlap if self.overlap >= 1 else self.overlap * self.window + 1e-9
        return max(self.window - int(shared), 1)

    def fewest_returns(self) -> int:
        """Enough for a window per regime."""
        return self.window + self.step * (self.n_clusters - 1)

    def check(self, series: Series, pooled: bool) -> None:
        slices = 1 if series.values.shape[1] == 1 else max(series.values.shape[1], 32)
        numbers = len(series) // self.step * self.window * slices
        if not pooled and numbers > MAX_WINDOW_NUMBERS:
            raise ValueError(
                f"its windows would hold {numbers:,} numbers, and the limit is "
                f"{MAX_WINDOW_NUMBERS:,}; lower the overlap."
            )

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        numbers = periods * (
            width if pooled else self.window / self.step * (1 if width == 1 else 32)
        )
        return 1e-4 + (1e-3 + 1e-7 * numbers * self.n_clusters) / self.refit_every

    def windows(self, returns: Floats) -> Floats:
        """(window, return, asset)."""
        return sliding_windows(returns, self.window, self.window - self.step)

    @abstractmethod
    def find_regimes(self, returns: Floats, quantiles: int) -> Regimes:
        """Fit to (return, asset), with centroids at this many midpoint levels."""

    def from_labels(
        self,
        returns: Floats,
        labels: Ints,
        centroids: Floats,
        quantiles: int,
        classify: Callable[[Floats], Ints],
    ) -> Regimes:
        """For a model that labels windows, and whose centroids are (regime, asset, rank)."""
        flat = centroids.reshape(-1, self.window)
        levelled = sample_quantiles(flat, np.full(len(flat), self.window), quantiles)
        return Regimes(
            labels,
            votes(labels, self.window, self.step, len(returns), len(centroids)),
            levelled.reshape(*centroids.shape[:2], quantiles),
            lambda history: int(classify(history[None, -self.window :])[0]),
        )


def barycentres(windows: Floats, labels: Ints, p: int) -> Floats:
    """(regime, asset, rank): the W_p barycentre of each regime's windows, asset by asset."""
    ordered, centre = np.sort(windows.transpose(0, 2, 1), axis=2), np.median if p == 1 else np.mean
    return np.array([centre(ordered[labels == c], axis=0) for c in range(labels.max() + 1)])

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
    """Fitted regimes, numbered from calm to turbulent.

    With too few distinct windows, there are fewer regimes than were asked for.
    """

    labels: Ints  # (window,): each window's regime
    votes: Floats  # (return, regime)
    centroids: Floats  # (regime, asset, quantile)
    latest: Callable[[Floats], int]  # gives the regime at the end of a (return, asset) history


class RegimeModel(Refitted):
    """The base class of the models that sort returns into regimes.

    To write such a model, declare its parameters as annotated fields, and define `find_regimes`. A
    model that clusters windows can take them from `windows`, and build its result with
    `from_labels`. `MKMeans` is a short example.

    Attributes:
        window: The number of returns in a window.
        overlap: How many returns successive windows share, or if under 1, their share of a window.
    """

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
        """Return the number of returns from the start of one window to the start of the next."""
        shared = self.overlap if self.overlap >= 1 else self.overlap * self.window + 1e-9
        return max(self.window - int(shared), 1)

    def fewest_returns(self) -> int:
        """Return the fewest returns that give one window for each regime."""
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
        """Cut (return, asset) into the model's windows, as (window, return, asset)."""
        return sliding_windows(returns, self.window, self.window - self.step)

    @abstractmethod
    def find_regimes(self, returns: Floats, quantiles: int) -> Regimes:
        """Fit regimes to (return, asset), giving each centroid at `quantiles` midpoint levels."""

    def from_labels(
        self,
        returns: Floats,
        labels: Ints,
        centroids: Floats,
        quantiles: int,
        classify: Callable[[Floats], Ints],
    ) -> Regimes:
        """Return the `Regimes` of a model that labels windows.

        `labels` is (window,), and `centroids` is (regime, asset, rank). `classify` takes new
        windows, as (window, return, asset), and returns their labels.
        """
        flat = centroids.reshape(-1, self.window)
        levelled = sample_quantiles(flat, np.full(len(flat), self.window), quantiles)
        return Regimes(
            labels,
            votes(labels, self.window, self.step, len(returns), len(centroids)),
            levelled.reshape(*centroids.shape[:2], quantiles),
            lambda history: int(classify(history[None, -self.window :])[0]),
        )


def barycentres(windows: Floats, labels: Ints, p: int) -> Floats:
    """Return the W_p barycentre of each regime's windows, as (regime, asset, rank).

    `windows` is (window, return, asset), and each asset is treated separately.
    """
    ordered = np.sort(windows.transpose(0, 2, 1), axis=2)
    centre = np.median if p == 1 else np.mean
    return np.array([centre(ordered[labels == c], axis=0) for c in range(labels.max() + 1)])

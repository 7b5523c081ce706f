"""The base classes of the models that give each past period a weight."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Model
from wpfmodels.memo import Memo

ALL_PERIODS = 1 << 62  # a window so long that it holds every period


@dataclass(frozen=True)
class Observations:
    """The history that a problem asks a model to weight.

    Attributes:
        rows: One observation per period, as (period, column). If periods are pooled, a row holds
            the period's quantiles.
        readings: If periods are pooled, every reading, period by period, as (reading,).
        counts: If periods are pooled, the number of readings in each, as (period,).
    """

    rows: Floats
    readings: Floats | None = None
    counts: Ints | None = None

    @cached_property
    def ends(self) -> Ints:
        """Return the number of weights once each period has passed, as (period,)."""
        return np.arange(1, len(self.rows) + 1) if self.counts is None else np.cumsum(self.counts)


class Weights(NamedTuple):
    """A model's estimate at one origin.

    Attributes:
        values: A probability for each row, or for each reading if periods are pooled.
        gap: The duality gap, if a solver found the weights.
        fallback: Whether a second solver had to stand in for the usual one.
    """

    values: Floats
    gap: float | None = None
    fallback: bool = False


class WeightingModel(Model):
    """Estimates what comes next by giving each past period a weight.

    To write one, declare its parameters as annotated fields, and define `weigh`. Each field is a
    key of the method in the sweep file, and may be swept. The problem makes the decision from the
    weights, so one model serves every problem that takes weights. If `weigh` needs more than one
    period, also define `min_history` to return that number.

    Example:
        class Recency(WeightingModel):
            power: float = 1.0
            def weigh(self, history):
                return np.arange(1.0, len(history) + 1) ** self.power

    If the class is in mine.py, a method of the sweep file names it with `model = "mine:Recency"`.
    """

    _instead: ClassVar[dict[str, str]] = {"weigh": "weigh_origins"}

    @abstractmethod
    def weigh(self, history: Floats) -> Floats:
        """Return a non-negative weight for each period of the history, as (period,).

        `history` is (period, column), oldest first, and read-only. If the method has a base, it
        holds the base's errors. The weights need not sum to 1, but they must not all be 0.

        Where periods are pooled, a row holds the period's quantiles, and its weight is shared
        equally among the period's readings.
        """

    def periods_read(self) -> int:
        """Return how many of the latest periods the weights depend on.

        A model that reads only a few may be shown no more, which keeps a long history cheap.
        """
        return ALL_PERIODS

    def weigh_origins(self, data: Observations, origins: Ints, memo: Memo) -> Iterator[Weights]:
        """Yield the weights at each origin, which sum to 1.

        Override this method in place of `weigh` if one origin's work can start the next origin's.
        """
        for known in origins:
            history = data.rows[:known]
            history.flags.writeable = False
            weights = np.asarray(self.weigh(history), dtype=float)
            if weights.shape != (known,):
                raise ValueError(f"weigh gave shape {weights.shape}; return {known} weights.")
            total = weights.sum()
            if not (0 < total < np.inf and weights.min() >= 0):
                raise ValueError("weigh must return finite weights from 0 up, not all of them 0.")
            weights = weights / total
            if data.counts is not None:
                weights = np.repeat(weights / data.counts[:known], data.counts[:known])
            yield Weights(weights)


class FormulaModel(WeightingModel):
    """Weights periods by their age alone, so all origins take one pass.

    To write one, define `weigh` and `by_age`, which must describe the same weights.
    """

    @abstractmethod
    def by_age(self) -> tuple[int, float]:
        """Return the size of the window of latest periods, and the decay per period of age.

        The size may be ALL_PERIODS, and the decay is under 1.
        """

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        return 1e-5 + 4e-9 * periods * width if pooled else 3e-8

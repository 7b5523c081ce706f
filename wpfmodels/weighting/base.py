"""The family of models whose estimate is a weighted empirical distribution."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.base import Model
from wpfmodels.memo import Memo

ALL = 1 << 62


@dataclass(frozen=True)
class Observations:
    """What a problem asks a model to weight."""

    rows: Floats  # one per period
    readings: Floats | None = None  # where periods are pooled: every reading, period by period
    counts: Ints | None = None  # and how many each period has

    @cached_property
    def ends(self) -> Ints:
        """The number of weights once each period is known."""
        return np.arange(1, len(self.rows) + 1) if self.counts is None else np.cumsum(self.counts)


class Weights(NamedTuple):
    """An estimate: a probability for each row, or for each reading of pooled periods."""

    values: Floats
    gap: float | None = None
    fallback: bool = False


class WeightingModel(Model):
    """The base of a model that gives each past period a weight.

    To write one: declare its parameters as annotated fields, and define `weigh`.
    """

    _instead: ClassVar[dict[str, str]] = {"weigh": "weigh_origins"}

    @abstractmethod
    def weigh(self, history: Floats) -> Floats:
        """A non-negative weight for each row of the history, oldest first. Any scale will do.

        Where periods are pooled, a row holds the period's quantiles, and its weight is shared
        equally among the period's readings.
        """

    def weigh_origins(self, data: Observations, origins: Ints, memo: Memo) -> Iterator[Weights]:
        """The estimate at each origin. Override it if one origin can start the next."""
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
    """A weighting model whose weights go by age, so that all origins take one pass."""

    @abstractmethod
    def by_age(self) -> tuple[int, float]:
        """How many of the latest periods count; or if that is ALL, their decay, under 1."""

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        return 1e-5 + 4e-9 * periods * width if pooled else 3e-8

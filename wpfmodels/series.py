"""The prepared data of one series."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wpfmodels.arrays import Floats, Ints


@dataclass(frozen=True)
class Series:
    """One row per period: a vector of columns, or the sorted readings of a pooled period.

    Attributes:
        values: (period, entry). A short pooled period ends in NaN.
        times: When each period starts, in any one unit.
        truth: For generated data, a row per period that describes its true distribution or
            regime. It is for scoring; no model sees it.
    """

    values: Floats
    times: Floats
    truth: Floats | None = None

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def counts(self) -> Ints:
        """The number of entries in each period."""
        return np.asarray((~np.isnan(self.values)).sum(axis=1))

    def sample(self, start: int, stop: int) -> Floats:
        """The entries of periods start..stop, in one vector."""
        rows = self.values[start:stop]
        return rows[~np.isnan(rows)]

    def head(self, known: int) -> "Series":
        """What a model may see when this many periods are known."""
        return Series(self.values[:known], self.times[:known])

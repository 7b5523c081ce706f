"""Sums of the criteria of many series, in which no one series can outweigh the rest.

Everything that series share has such a bound:

- The panel's fit: examples are in units of their series' changes, and are capped at 50. For orders,
  `init` also sets `parts`.
- The panel's errors: each is one count in a histogram.
- A blend's weights: each series gives its losses relative to its own mean loss.
- Tuning, and the service level: errors are relative in the same way. For amounts, a series that is
  over `max_pull` times the next largest counts as much as that one; this holds for four such series
  at once. `smooth_levels` keeps near ties from flipping.
- The leaderboard: its ratios are clipped. Under "set_aside", its tests and savings leave out a
  series that has learnt a wild value.
"""

from dataclasses import dataclass

import numpy as np

from wpfmodels.arrays import Floats

KEPT_APART = 5


def _sizes(scores: Floats) -> Floats:
    """Return each series' mean criterion over the settings, as (series, 1, occasion, horizon)."""
    return np.asarray(np.abs(np.nan_to_num(scores, posinf=0, neginf=0)).mean(axis=1, keepdims=True))


@dataclass(frozen=True)
class BoundedSum:
    """A sum over series that keeps its largest terms apart, on each occasion.

    In the `total`, a term that is over `max_pull` times as large as the next is scaled down to the
    size of that next one. That bounds the pull of up to `KEPT_APART` - 1 series at once.

    Attributes:
        max_pull: The key of [backtest]. If it is None, this is a plain sum.
        largest: The terms that are kept apart, as (series, setting, occasion, horizon), the largest
            first.
        rest: The sum of the other terms, as (setting, occasion, horizon).
    """

    max_pull: float | None
    largest: Floats
    rest: Floats

    @classmethod
    def of(cls, scores: Floats, max_pull: float | None, rest: Floats | float = 0.0) -> "BoundedSum":
        """Return the sum of `rest` and of `scores`, (series, setting, occasion, horizon)."""
        kept = 0 if max_pull is None else KEPT_APART
        if kept:
            scores = np.take_along_axis(scores, np.argsort(-_sizes(scores), axis=0), axis=0)
        return cls(max_pull, scores[:kept].copy(), rest + scores[kept:].sum(axis=0))

    def __add__(self, other: "BoundedSum") -> "BoundedSum":
        largest = np.concatenate([self.largest, other.largest])
        return self.of(largest, self.max_pull, self.rest + other.rest)

    def total(self) -> Floats:
        """Return the bounded sum, as (setting, occasion, horizon)."""
        total, next_size = self.rest, np.zeros(())
        for scores, size in zip(self.largest[::-1], _sizes(self.largest)[::-1], strict=True):
            # A series that has no cost yet sets no bound.
            too_large = (next_size > 0) & (size > (self.max_pull or 0) * next_size)
            total = total + scores * np.divide(next_size, size, np.ones_like(size), where=too_large)
            next_size = np.where(too_large, next_size, size)
        return total

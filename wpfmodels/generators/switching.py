"""Draws the regime-switching returns of the WK-means paper."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import NonNegativeInt, PositiveInt, model_validator

from wpfmodels.generators.base import Generator
from wpfmodels.series import Series

HOURS = 252 * 7  # in a trading year
APART = 3  # the fewest periods between two bear spells
# Bull, then bear: drift, volatility, jumps a year, and the mean and deviation of a log jump.
PROCESSES = {
    "gbm": [(0.02, 0.2, 0, 0, 0), (-0.02, 0.3, 0, 0, 0)],
    "merton": [(0.05, 0.2, 5, 0.02, 0.0125), (-0.05, 0.4, 10, -0.04, 0.1)],
}


class Switching(Generator):
    """Draws hourly log returns, with `spells` bear spells placed at random.

    Each spell lasts `length` periods.

    The process is geometric Brownian motion or Merton's jump diffusion. The truth is 1 in a spell.
    """

    serves: ClassVar[tuple[str, ...]] = ("regimes",)
    gives_truth: ClassVar[bool] = True

    process: Literal["gbm", "merton"] = "gbm"
    periods: PositiveInt = 20 * HOURS
    spells: NonNegativeInt = 10
    length: PositiveInt = HOURS // 2
    assets: PositiveInt = 1

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.spells * (self.length + APART) > self.periods:
            raise ValueError("the spells do not fit; raise periods, or lower spells or length")
        return self

    def size(self) -> int:
        return self.periods * (self.assets + 1)

    def draw(self, random: np.random.Generator) -> Series:
        stride = self.length + APART
        bear = np.zeros((self.periods, 1), np.int64)
        slack = np.sort(random.integers(self.periods - self.spells * stride + 1, size=self.spells))
        for start in slack + stride * np.arange(self.spells):
            bear[start : start + self.length] = 1
        drift, volatility, rate, mean, deviation = np.array(PROCESSES[self.process]).T[:, bear]
        shape = self.periods, self.assets
        jumps = random.poisson(rate / HOURS, shape)
        diffusion = random.normal(
            (drift - volatility**2 / 2) / HOURS, volatility / HOURS**0.5, shape
        )
        returns = diffusion + random.normal(jumps * mean, np.sqrt(jumps) * deviation)
        return Series(returns, np.arange(self.periods, dtype=float), bear.astype(float))

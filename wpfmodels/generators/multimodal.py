"""This module draws the drifting multi-modal demand of the WPF paper's newsvendor study."""

from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from wpfmodels.generators.base import Generator
from wpfmodels.series import Series


class Multimodal(Generator):
    """This generator draws demand from equally likely normal modes.

    Mode i starts at spacing * i, and follows a random walk.

    A row of the truth is a standard deviation, then the period's modes. As in the authors'
    study, that deviation is the root of spread² + drift².
    """

    serves: ClassVar[tuple[str, ...]] = ("newsvendor",)
    gives_truth: ClassVar[bool] = True

    periods: PositiveInt = 101
    goods: PositiveInt = 2
    modes: PositiveInt = 3
    spacing: float = 100.0
    spread: PositiveFloat = 20.0
    drift: float = Field(15.0, ge=0)

    def size(self) -> int:
        return self.periods * self.goods * (self.modes + 1)

    def draw(self, random: np.random.Generator) -> Series:
        moves, picks, noise = random.spawn(3)  # so that more periods extend the same path
        steps = moves.normal(0, self.drift, (self.periods, self.modes, self.goods))
        steps[0] = self.spacing * np.arange(1, self.modes + 1)[:, None]
        centres = steps.cumsum(axis=0)
        drawn = centres[np.arange(self.periods), picks.integers(self.modes, size=self.periods)]
        demand = drawn + noise.normal(0, self.spread, drawn.shape)
        deviation = np.full((self.periods, 1), np.hypot(self.spread, self.drift))
        truth = np.hstack([deviation, centres.reshape(self.periods, -1)])
        return Series(demand, np.arange(self.periods, dtype=float), truth)

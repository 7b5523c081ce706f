"""The drifting multi-modal demand of the WPF paper's newsvendor study."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from wpfmodels.generators.base import Generator
from wpfmodels.series import Series

JUMP_RATE = 0.05


class Multimodal(Generator):
    """Demand from equally likely normal modes.

    Mode i starts at spacing * i, and moves by `drift` per period, as a root mean square. The
    `motion` is a random "walk", as in the paper; a straight "trend", up or down; or "jumps", which
    come in one period of twenty.

    A row of the truth is a standard deviation, then the period's modes. As in the authors'
    study, that deviation is the root of spread² + drift² for a walk.
    """

    serves: ClassVar[tuple[str, ...]] = ("newsvendor",)
    gives_truth: ClassVar[bool] = True

    periods: PositiveInt = 101
    goods: PositiveInt = 2
    modes: PositiveInt = 3
    spacing: float = 100.0
    spread: PositiveFloat = 20.0
    drift: float = Field(15.0, ge=0)
    motion: Literal["walk", "trend", "jumps"] = "walk"

    def size(self) -> int:
        return self.periods * self.goods * (self.modes + 1)

    def draw(self, random: np.random.Generator) -> Series:
        moves, picks, noise, times = random.spawn(4)  # so that more periods extend the same path
        steps = moves.normal(0, self.drift, (self.periods, self.modes, self.goods))
        if self.motion == "trend":
            steps[:] = self.drift * np.sign(steps[0])
        elif self.motion == "jumps":
            steps *= (times.random((self.periods, self.modes, 1)) < JUMP_RATE) / JUMP_RATE**0.5
        steps[0] = self.spacing * np.arange(1, self.modes + 1)[:, None]
        centres = steps.cumsum(axis=0)
        drawn = centres[np.arange(self.periods), picks.integers(self.modes, size=self.periods)]
        demand = drawn + noise.normal(0, self.spread, drawn.shape)
        deviation = np.full(
            (self.periods, 1), np.hypot(self.spread, self.drift * (self.motion == "walk"))
        )
        truth = np.hstack([deviation, centres.reshape(self.periods, -1)])
        return Series(demand, np.arange(self.periods, dtype=float), truth)

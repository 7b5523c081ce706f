"""Draws the process that Wasserstein exponential smoothing assumes."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt
from scipy.special import ndtri

from wpfmodels.generators.base import Generator
from wpfmodels.quantiles import midpoints
from wpfmodels.series import Series

AMPLITUDE, TERMS = 0.3, 3


class WESProcess(Generator):
    """Draws Q_t = T_t(M_t), where M_{t+1} = θ Q_t + (1 - θ) M_t.

    M_1 is the standard normal's quantile function, θ is `smoothing`, and T_t is a random map.

    The shift map is x + N(0, 1). The sine map is x - (a / π) Σ w_k sin(π (x - c_k)), with a = 0.3,
    three terms, c uniform on (-1, 1), and w uniform and normalised. A period's readings are its
    quantiles at the midpoints.
    """

    serves: ClassVar[tuple[str, ...]] = ("distribution", "density")

    periods: PositiveInt = 1000
    readings: int = Field(100, ge=2)
    smoothing: float = Field(0.5, ge=0, le=1)
    map: Literal["shift", "sine"] = "shift"

    def size(self) -> int:
        return self.periods * self.readings

    def draw(self, random: np.random.Generator) -> Series:
        predictor = ndtri(midpoints(self.readings))
        if self.map == "shift":
            shifts = random.normal(size=self.periods)
            values = predictor + (shifts + self.smoothing * (shifts.cumsum() - shifts))[:, None]
        else:
            centres, weights = random.uniform(size=(self.periods, 2, TERMS)).transpose(1, 0, 2)
            weights *= AMPLITUDE / np.pi / weights.sum(axis=1, keepdims=True)
            values = np.empty((self.periods, self.readings))
            for t, centre in enumerate(2 * centres[:, :, None] - 1):
                values[t] = predictor - weights[t] @ np.sin(np.pi * (predictor - centre))
                predictor += self.smoothing * (values[t] - predictor)
        return Series(np.sort(values), np.arange(self.periods, dtype=float))

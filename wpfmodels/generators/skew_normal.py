"""Draws the four drifting streams of the TDX paper, which omits their parameters."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import PositiveInt

from wpfmodels.generators.base import Generator
from wpfmodels.series import Series

# These parameters are ours. A component is its weight, location, scale and shape at t = 0, and
# then the change in each by t = 1.
STREAMS = {
    "meandrift": [
        ((0.25, 1.5, 0.7, 2), (0, 0, 0, 0)),
        ((0.25, 3.0, 0.8, 1), (0, 2.0, 0, 0)),
        ((0.25, 6.0, 0.8, -1), (0, 1.8, 0, 0)),
        ((0.25, 8.5, 0.8, -2), (0, 1.8, 0, 0)),
    ],
    "weightdrift": [
        ((0.1, 2.0, 1.1, 2), (0.3, 0, 0, 0)),
        ((0.8, 5.5, 1.1, 1), (-0.7, 0, 0, 0)),
        ((0.1, 10.0, 1.1, -2), (0.4, 0, 0, 0)),
    ],
    "sigmachange": [
        ((0.3, 2.0, 0.6, 2), (0, 0, 0.8, 0)),
        ((0.4, 5.5, 1.5, 1), (0, 0, -0.9, 0)),
        ((0.3, 10.0, 0.6, -2), (0, 0, 0.7, 0)),
    ],
    "staticskewnormals": [
        ((0.25, 1.8, 0.9, 2), (0, 0, 0, 0)),
        ((0.25, 4.3, 0.9, 1), (0, 0, 0, 0)),
        ((0.25, 7.5, 0.9, -1), (0, 0, 0, 0)),
        ((0.25, 10.2, 0.9, -2), (0, 0, 0, 0)),
    ],
}
# These are the parameters of the Python port stsauter/TDX. Unlike the port, we do not truncate
# the components.
PORT_STREAMS = {
    "meandrift": [
        ((0.25, 1, 1, 3), (0, 0, 0, -3)),
        ((0.25, 4, 0.7, 2), (0, -1.5, 0, -3)),
        ((0.25, 6, 1, 0.8), (0, 2, 0, 0)),
        ((0.25, 9, 1, 2), (0, -0.5, 0, 0)),
    ],
    "weightdrift": [
        ((0.1, 1, 0.7, 1), (0.35, 0, 0, 0)),
        ((0.7, 4, 0.6, -0.5), (-0.6, 0, 0, 0)),
        ((0.2, 5, 1, 1.5), (0.25, 0, 0, 0)),
    ],
    "sigmachange": [
        ((1 / 3, 1, 0.5, 2), (0, 0, 1, 0)),
        ((1 / 3, 4, 1.7, 1), (0, 0, -1, 0)),
        ((1 / 3, 7.5, 0.5, -0.8), (0, 0, 1.1, 0)),
    ],
    "staticskewnormals": [
        ((0.25, location, 1, shape), (0, 0, 0, 0))
        for location, shape in ((1, 3), (4, 2), (6, 0.8), (9, 2))
    ],
}
LAST_PERIOD = 119  # where t reaches 1, and the drift stops


class SkewNormal(Generator):
    """Draws from a mixture of skew-normals whose parameters move linearly.

    With `parameters` = "own", all but 1e-4 of the probability lies in [0, 12].
    """

    serves: ClassVar[tuple[str, ...]] = ("density", "distribution")
    gives_truth: ClassVar[bool] = True

    stream: Literal["meandrift", "weightdrift", "sigmachange", "staticskewnormals"] = "weightdrift"
    parameters: Literal["own", "port"] = "own"
    periods: PositiveInt = 120
    readings: PositiveInt = 208

    def size(self) -> int:
        return self.periods * (self.readings + 16)

    def draw(self, random: np.random.Generator) -> Series:
        streams: Any = STREAMS if self.parameters == "own" else PORT_STREAMS
        start, change = np.array(streams[self.stream], float).transpose(1, 0, 2)
        times = np.arange(self.periods, dtype=float)
        truth = start + np.minimum(times / LAST_PERIOD, 1)[:, None, None] * change
        values = np.empty((self.periods, self.readings))
        for t, components in enumerate(truth):
            drawn = random.choice(len(components), self.readings, p=components[:, 0])
            _, location, scale, shape = components[drawn].T
            folded, free = random.normal(size=(2, self.readings))
            values[t] = location + scale * (shape * np.abs(folded) + free) / np.hypot(1, shape)
        return Series(np.sort(values), times, truth.reshape(self.periods, -1))

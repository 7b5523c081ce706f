"""When two series of losses count as the same."""

import numpy as np

from wpfmodels.arrays import Floats

# Differences under this share of the typical loss are rounding, not evidence.
SAME = 1e-10


def noise_floor(a: Floats, b: Floats) -> float:
    """Return the largest difference between two series of losses that rounding explains."""
    return SAME * float(min(np.abs(a).mean(), np.abs(b).mean()))

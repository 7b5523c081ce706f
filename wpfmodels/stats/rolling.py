"""Takes the rolling means of costs by which settings are tuned."""

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import kernel


@kernel
def rolling_means(costs: Floats, realised: Ints, window: int) -> Floats:
    """Return the mean of the last `window` among the first `realised` costs of each line.

    `costs` is (line, origin), `realised` is (occasion,), and the result is (line, occasion).
    Subtracting running totals would lose precision. So the costs are cut into blocks of `window`,
    and a sum is the end of one block plus the start of the next.
    """
    origins = costs.shape[1]
    means = np.empty((len(costs), len(realised)))
    starts, ends = np.zeros(origins + 1), np.zeros(origins + 1)  # by the costs before a place
    counts, backs = np.minimum(np.maximum(realised, 1), window), realised - window
    for line in range(len(costs)):
        for first in range(0, origins, window):
            stop, start_sum, end_sum = min(first + window, origins), 0.0, 0.0
            for k in range(stop - first):
                start_sum += costs[line, first + k]
                end_sum += costs[line, stop - 1 - k]
                starts[first + k + 1] = start_sum if k + 1 < window else 0.0
                ends[stop - 1 - k] = end_sum
        for o in range(len(realised)):
            earlier = ends[backs[o]] if backs[o] >= 0 else 0.0
            means[line, o] = (earlier + starts[realised[o]]) / counts[o]
    return means

"""The arithmetic of the digests that tell when a history has changed."""

import numpy as np
from numpy.typing import NDArray

from wpfmodels.jit import kernel, lean_kernel

Digests = NDArray[np.uint64]
MAGNITUDE, INFINITY = 0x7FFFFFFFFFFFFFFF, 0x7FF0000000000000  # as bits; a NaN's are above these


@lean_kernel
def mix_bits(numbers: Digests) -> Digests:
    """Return each number with its bits mixed, by SplitMix64's steps."""
    numbers = (numbers ^ (numbers >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    numbers = (numbers ^ (numbers >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return numbers ^ (numbers >> np.uint64(31))


@kernel
def running_digests(seed: int, labels: Digests, table: Digests) -> Digests:
    """Return the digest of the first n labels and rows, for each n from 0.

    `labels` is (period,), and `table` holds the bits of floats, as (period, column). A NaN adds
    nothing, so a column that is empty so far changes no digest.
    """
    digests = np.zeros(len(table) + 1, np.uint64)
    for t in range(len(table)):
        total = salt = mix_bits(labels[t] + np.uint64(seed))
        for c in range(table.shape[1]):
            salt = mix_bits(salt + np.uint64(1))
            if table[t, c] & np.uint64(MAGNITUDE) <= np.uint64(INFINITY):
                total += mix_bits(salt + table[t, c])
        digests[t + 1] = digests[t] + total
    return digests

"""Finds each cluster's median in every column.

The columns are sorted once. After that, finding a median only takes counting.
"""

import numpy as np
from numpy.typing import NDArray

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import kernel

Places = NDArray[np.int32]
DIGIT = 11  # bits; three digits cover a float32


@kernel
def _rough_order(column: Floats) -> Ints:
    """Return the indices that sort the values as float32.

    It is a radix sort, which is several times faster than sorting by comparison.
    """
    size, mask = len(column), (1 << DIGIT) - 1
    rounded = np.empty(size, np.float32)
    keys = np.empty(size, np.int64)
    spare = np.empty(size, np.int64)
    starts = np.zeros((3, mask + 2), np.int32)
    bits = rounded.view(np.int32)
    for i in range(size):
        rounded[i] = column[i] - column[0]
        key = (bits[i] ^ (bits[i] >> 31 | 1 << 31)) & 0xFFFFFFFF  # rises with the value
        keys[i] = key << 31 | i
        for digit in range(3):
            starts[digit, (key >> DIGIT * digit & mask) + 1] += 1
    for digit in range(3):
        for bucket in range(mask):
            starts[digit, bucket + 1] += starts[digit, bucket]
        for i in range(size):
            bucket = keys[i] >> 31 + DIGIT * digit & mask
            spare[starts[digit, bucket]] = keys[i]
            starts[digit, bucket] += 1
        keys, spare = spare, keys
    for i in range(size):
        keys[i] &= 0x7FFFFFFF
    return keys


@kernel
def _order_columns(rows: Floats, order: Places) -> bool:
    """Fill `order`, as (column, place), with the rows that sort each column.

    An insertion sort mends what float32 could not tell apart. Return False, leaving `order`
    unfinished, if that takes too many moves.
    """
    column, allowance = np.empty(len(rows)), 4 * rows.size
    for j in range(rows.shape[1]):
        for i in range(len(rows)):
            column[i] = rows[i, j]
        for end, row in enumerate(_rough_order(column)):
            k = end
            while k and column[order[j, k - 1]] > column[row]:
                order[j, k], k = order[j, k - 1], k - 1
            order[j, k] = row
            allowance -= end - k
            if allowance < 0:
                return False
    return True


@kernel
def _inverse(order: Places) -> Places:
    rank = np.empty(order.shape, np.int32)
    for j in range(len(order)):
        for k in range(order.shape[1]):
            rank[j, order[j, k]] = k
    return rank


def presort(rows: Floats) -> tuple[Places, Places]:
    """Return the order of each column as (column, place), and its inverse as (column, row)."""
    order = np.empty(rows.shape[::-1], np.int32)
    if not _order_columns(rows, order):
        order[:] = np.argsort(rows.T, axis=1)
    return order, _inverse(order)


@kernel
def slide_medians(
    rows: Floats,
    order: Places,
    rank: Places,
    labels: Ints,
    sizes: Ints,
    before: Ints,
    marks: Ints,
    centroids: Floats,
) -> None:
    """Slide each median along its sorted column, from where it last stood.

    marks[0, c, j] is a place in order[j], and marks[1, c, j] counts the rows of cluster c that
    stand before it. Only the rows that have moved since `before` change the counts.
    """
    place, below, width = marks[0], marks[1], rows.shape[1]
    for i in range(len(rows)):
        new, old = labels[i], before[i]
        if new != old:
            for j in range(width):
                below[new, j] += rank[j, i] < place[new, j]
                below[old, j] -= rank[j, i] < place[old, j]
            before[i] = new
    for c in range(len(sizes)):
        wanted = (sizes[c] - 1) // 2
        for j in range(width):
            column, k, count = order[j], place[c, j], below[c, j]
            while count > wanted:
                k -= 1
                count -= labels[column[k]] == c
            while count <= wanted:
                count += labels[column[k]] == c
                k += 1
            place[c, j], below[c, j], upper = k, count, k - sizes[c] % 2
            while labels[column[upper]] != c:
                upper += 1
            centroids[c, j] = (rows[column[k - 1], j] + rows[column[upper], j]) / 2

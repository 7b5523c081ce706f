"""Names the array types, and checks the arguments of public functions."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def as_finite(values: ArrayLike, name: str) -> Floats:
    """Return the values as a non-empty array of finite numbers.

    Otherwise raise a ValueError that gives the argument's `name` and its first bad row.
    """
    try:
        array = np.atleast_1d(np.asarray(values, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers ({error}).") from None
    if array.size == 0:
        raise ValueError(f"{name} is empty; give at least one value.")
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(array))[0][0]
        raise ValueError(f"{name} has a NaN or infinite value in row {row}; drop or fill it.")
    return array


def as_rows(values: ArrayLike, name: str) -> Floats:
    """Return the values as a finite (period, column) matrix. A vector becomes one column."""
    array = as_finite(values, name)
    if array.ndim > 2:
        raise ValueError(f"{name} has {array.ndim} dimensions; give a vector or a matrix.")
    return array.reshape(len(array), -1)

"""Array types, and the checks that public functions run on their arguments."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def as_finite(values: ArrayLike, name: str) -> Floats:
    """A non-empty array of finite numbers, or a ValueError that names the first bad row."""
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
    """A finite matrix with one row per period; a vector becomes one column."""
    array = as_finite(values, name)
    if array.ndim > 2:
        raise ValueError(f"{name} has {array.ndim} dimensions; give a vector or a matrix.")
    return array.reshape(len(array), -1)

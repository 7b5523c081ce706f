"""Measures distances between observations, and says which may send flow to which."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wpfmodels.arrays import Floats, Ints, as_rows
from wpfmodels.jit import kernel, lean_kernel, shared_kernel, view_kernel

Metric = str | ArrayLike | Callable[[Any, Any], float]

L1, L2, LINF, CUSTOM = range(4)  # the last stands for a user's matrix or function
NORMS = {"l1": L1, "l2": L2, "linf": LINF}
# Longer histories are measured as needed, so memory stays linear in their length.
MAX_TABLE_WIDTH = 3000
# With few coordinates, measuring again is faster than a table that has outgrown the cache.
TABLE_WIDTH_PER_COORDINATE = 250
# A sliding window's rows outlast it by this many observations, until its batch is certified.
SPARE_ROWS = 64


class Geometry(NamedTuple):
    """A geometry holds the observations and their distances, laid out for the kernels."""

    points: Floats  # (coordinate, observation)
    norm: int
    stickiness: float
    before: Ints  # flow into j may come from the observations below before[j]
    table: Floats  # table[j % rows, i - j + width] is d(i, j); empty for long histories
    scratch: Floats  # (observation,): what `distances` returns when there is no table


def make_geometry(
    x: ArrayLike, metric: Metric, groups: ArrayLike | None, stickiness: float, periods: int | None
) -> tuple[Geometry, Ints]:
    """Check the input, and return its geometry and the start of each observation's window.

    The second result is (observation,): the oldest observation within the `periods` periods that
    end with each observation's period.
    """
    if not 0 <= stickiness < np.inf:
        raise ValueError(f"stickiness is {stickiness}; give a finite number of at least 0.")
    rows = as_rows(x, "x")
    n = len(rows)
    before = _group_starts(groups, n)
    starts, period = np.unique(before, return_inverse=True)
    oldest = starts[np.maximum(period + 1 - int(periods or n), 0)]
    if isinstance(metric, str) and metric != "precomputed":
        if metric.lower() not in NORMS:
            raise ValueError(
                f"metric {metric!r} is unknown; use 'l1', 'l2', 'linf', 'precomputed', "
                "a matrix of distances or a function of two observations."
            )
        norm = NORMS[metric.lower()]
        width = (np.arange(1, n + 1) - oldest).max()
        widest = min(MAX_TABLE_WIDTH, TABLE_WIDTH_PER_COORDINATE * rows.shape[1])
        table = np.empty((min(width + SPARE_ROWS, n), width) if width <= widest else (0, 0))
    else:
        norm = CUSTOM
        table = _custom_table(rows, metric, stickiness)
    points = np.array(rows.T, order="C")
    return Geometry(points, norm, float(stickiness), before, table, np.empty(n)), oldest


def _custom_table(rows: Floats, metric: Metric, stickiness: float) -> Floats:
    """Return the `Geometry.table` of a user's matrix or function of distances."""
    n = len(rows)
    if isinstance(metric, str):
        matrix = rows
    elif callable(metric):
        matrix = np.zeros((n, n))
        for i, j in zip(*np.triu_indices(n, 1), strict=True):
            matrix[i, j] = metric(rows[i], rows[j])
    else:
        matrix = np.asarray(metric, dtype=float)
    if matrix.shape != (n, n):
        raise ValueError(f"The distances have shape {matrix.shape}; give a {n} by {n} matrix.")
    if not np.isfinite(matrix).all() or (matrix < 0).any():
        raise ValueError("Some distances are negative or not finite; give finite ones from 0 up.")
    table = np.zeros((n, n))
    for k in range(1, n):
        table[k, n - k :] = matrix[:k, k] + stickiness * (matrix[:k, k] > 0)
    return table


def _group_starts(groups: ArrayLike | None, n: int) -> Ints:
    """Return the first row of each row's group, as (observation,)."""
    if groups is None:
        return np.arange(n)
    labels = np.asarray(groups)
    if labels.shape != (n,):
        raise ValueError(f"groups has shape {labels.shape}; give one label for each of {n} rows.")
    opens = np.concatenate([[True], labels[1:] != labels[:-1]])
    if opens.sum() != len(np.unique(labels)):
        raise ValueError("A group's rows are not next to each other; sort the rows by time.")
    return np.maximum.accumulate(np.where(opens, np.arange(n), 0))


@shared_kernel
def measure(points: Floats, norm: int, stickiness: float, j: int, start: int, out: Floats) -> None:
    """Put the distance between observations start + k and j in out[k], for each k."""
    size = len(out)
    for k in range(size):
        out[k] = 0.0
    for c in range(points.shape[0]):
        others, coordinate = points[c, start : start + size], points[c, j]
        if norm == L1:
            for k in range(size):
                out[k] += abs(others[k] - coordinate)
        elif norm == L2:
            for k in range(size):
                out[k] += (others[k] - coordinate) * (others[k] - coordinate)
        else:
            for k in range(size):
                step = abs(others[k] - coordinate)
                out[k] = step if step > out[k] else out[k]
    if norm == L2:
        for k in range(size):
            out[k] = np.sqrt(out[k])
    if stickiness > 0:
        for k in range(size):
            out[k] += stickiness if out[k] > 0 else 0.0


@kernel
def tabulate(geometry: Geometry, lo: int, start: int, stop: int) -> None:
    """Fill the table with the distances from observations start..stop back to observation lo."""
    rows, width = geometry.table.shape
    if width and geometry.norm != CUSTOM:
        for j in range(start, stop):
            measure(
                geometry.points,
                geometry.norm,
                geometry.stickiness,
                j,
                lo,
                geometry.table[j % rows, lo - j + width :],
            )


@lean_kernel
def table_holds(geometry: Geometry, count: int) -> bool:
    """Return whether `count` successive observations can have their distances available at once."""
    return len(geometry.table) == 0 or count <= len(geometry.table)


@view_kernel
def distances(geometry: Geometry, j: int, start: int, stop: int) -> Floats:
    """Return the distances from observations start..stop to j, valid until the next call."""
    rows, width = geometry.table.shape
    if width:
        return geometry.table[j % rows, start - j + width : stop - j + width]
    measure(
        geometry.points,
        geometry.norm,
        geometry.stickiness,
        j,
        start,
        geometry.scratch[: stop - start],
    )
    return geometry.scratch[: stop - start]

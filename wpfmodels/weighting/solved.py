"""Weights that are solved once, for every problem that shows a model the same observations."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wpfmodels import pulse
from wpfmodels.arrays import Floats, Ints
from wpfmodels.memo import Memo
from wpfmodels.weighting.base import FormulaModel, Observations, WeightingModel, Weights

# Maps the digest of a model, its observations and its origins to the weights, packed by `_packed`.
SolvedWeights = dict[str, NDArray[Any]]
_solved: ContextVar[SolvedWeights | None] = ContextVar("solved weights", default=None)


@contextmanager
def reusing(solved: SolvedWeights) -> Iterator[None]:
    """Within the body, take weights from `solved` if it has them, and add them to it if not."""
    token = _solved.set(solved)
    try:
        yield
    finally:
        _solved.reset(token)


def _digest(model: WeightingModel, data: Observations, origins: Ints) -> str:
    digest = hashlib.sha256(repr((type(model).__module__, model, data.rows.shape)).encode())
    for array in (origins, data.rows, data.readings, data.counts):
        digest.update(b"" if array is None else array.tobytes())
    return digest.hexdigest()


def _packed(estimates: list[Weights]) -> Floats:
    """Return one vector that holds each origin's gap, its fallback and its weights, in turn."""
    parts = [([weights.gap or 0.0, weights.fallback], weights.values) for weights in estimates]
    return np.concatenate([part for pair in parts for part in pair])


def _unpacked(packed: Floats, sizes: Ints) -> Iterator[Weights]:
    packed, start = packed.copy(), 0
    for size in sizes.tolist():
        stop = start + 2 + size
        yield Weights(packed[start + 2 : stop], packed.item(start), packed.item(start + 1) > 0)
        start = stop


def weights_at(
    model: WeightingModel, data: Observations, origins: Ints, memo: Memo
) -> Iterator[Weights]:
    """Return what `model.weigh_origins` yields, without solving again what is being reused."""
    solved = _solved.get()
    if solved is None or isinstance(model, FormulaModel):
        return model.weigh_origins(data, origins, memo)
    key = _digest(model, data, origins)
    if key not in solved:
        estimates = []
        for estimate in model.weigh_origins(data, origins, memo):
            pulse.beat()
            estimates.append(estimate._replace(values=estimate.values.copy()))
        solved[key] = _packed(estimates)
        return iter(estimates)
    return _unpacked(solved[key], data.ends[origins - 1])

"""The occasions on which methods are compared: origins, or replications."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tasks.reduce.tune import Tuning
from wpfmodels.arrays import Bools, Floats


@dataclass
class Sample:
    """The methods' tuned costs on the occasions that all of them have."""

    methods: list[str]
    shared: Bools  # (series, origin)
    left_out: int
    replicated: bool  # an occasion is a replication, not an origin


def common_sample(tuning: Tuning, rows: list[int], h: int, within: Bools) -> Sample:
    """A method that lacks most origins is left out, rather than those origins."""
    has = {name: np.isfinite(t.cost[rows, :, h]) & within for name, t in tuning.methods.items()}
    anyone = np.logical_or.reduce(list(has.values()))
    methods = [name for name, own in has.items() if 2 * own.sum() > anyone.sum()]
    shared = np.logical_and.reduce([anyone, *(has[name] for name in methods)])
    methods = methods if shared.any() else []
    return Sample(methods, shared, int(anyone.sum() - shared.sum()), len(rows) > 1)


def occasions(sample: Sample, values: Floats, measure: Any) -> Floats:
    """One number per occasion from (series, origin): `measure` is applied series by series."""
    if not sample.replicated:
        return np.asarray(measure(values[sample.shared]))
    kept = sample.shared.any(axis=1)
    if (sample.shared[kept] == sample.shared[kept][0]).all():
        return np.asarray(measure(values[kept][:, sample.shared[kept][0]]).mean(axis=1))
    pairs = zip(values[kept], sample.shared[kept], strict=True)
    return np.array([measure(own[mask]).mean() for own, mask in pairs])

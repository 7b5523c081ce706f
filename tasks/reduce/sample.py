"""Finds the occasions on which methods are compared: origins, or replications."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from tasks.reduce.horizons import averaged_losses
from tasks.reduce.tune import Tuning
from wpfmodels.arrays import Bools, Floats, Ints

Measure = Callable[[Floats], Floats]


@dataclass
class Sample:
    """Comparisons that have the same methods and occasions.

    A comparison over several replications is always a sample by itself.

    Attributes:
        groups: The names of the comparisons.
        places: The places of their series in the tuning.
        methods: The names of the methods that are compared.
        horizons: The places of the horizons that are averaged: one, or all.
        counted: (series, origin, horizon): where all these methods have a cost.
        shared: (series, origin): where any cost is counted. Only replications' rows differ.
        left_out: (comparison,): the number of origins that not every method has.
        replicated: Whether the occasions are replications.
    """

    groups: list[str]
    places: Ints
    methods: list[str]
    horizons: slice
    counted: Bools
    shared: Bools
    left_out: Ints
    replicated: bool

    def occasions(self, values: Floats, measure: Measure) -> Floats:
        """Measure (series, any, origin) at the shared origins; return (comparison, any, occasion).

        `measure` turns each series' values into losses, along the last axis. A replication's losses
        are averaged into one occasion.
        """
        if not self.replicated:
            return measure(values.compress(self.shared[0], axis=-1))
        kept = self.shared.any(axis=1)
        if (self.shared[kept] == self.shared[kept][0]).all():
            return measure(values[kept][..., self.shared[kept][0]]).mean(axis=-1).T[None]
        pairs = zip(values[kept], self.shared[kept], strict=True)
        return np.array(
            [measure(replication[:, mask]).mean(axis=-1) for replication, mask in pairs]
        ).T[None]

    def horizon_costs(self, tuning: Tuning) -> Floats:
        """Return the tuned costs as (series, method, origin, horizon)."""
        by_method = (tuning.methods[name].cost for name in self.methods)
        return np.stack([cost[self.places, :, self.horizons] for cost in by_method], axis=1)

    def averaged(self, values: Floats) -> Floats:
        """Average (series, any, origin, horizon) over the horizons."""
        if values.shape[-1] == 1:
            return values[..., 0]
        used = self.shared.any(axis=0)  # a ragged panel's series have few of its origins
        losses = np.full(values.shape[:-1], np.nan)
        losses[..., used] = averaged_losses(values[:, :, used], self.counted[:, None, used])
        return losses

    def costs(self, tuning: Tuning) -> Floats:
        """Return the tuned costs as (series, method, origin)."""
        return self.averaged(self.horizon_costs(tuning))


def _common(has_cost: Bools) -> tuple[Bools, Bools, Bools, Ints]:
    """Return the methods, the costs and the origins that count, and how many origins do not.

    `has_cost` is (comparison, method, origin, horizon). A method that has half of the costs or
    fewer is dropped, so that it does not shrink the others' sample.
    """
    anyone = np.asarray(has_cost.any(axis=1))
    methods = 2 * has_cost.sum(axis=(2, 3)) > anyone.sum(axis=(1, 2))[:, None]
    counted = anyone & (has_cost | ~methods[..., None, None]).all(axis=1)
    shared = counted.any(axis=2)
    left_out = anyone.any(axis=2).sum(axis=1) - shared.sum(axis=1)
    return methods & shared.any(axis=1)[:, None], counted, shared, left_out


def samples(
    tuning: Tuning, groups: dict[str, list[int]], h: int | None, within: Bools | bool = True
) -> Iterator[Sample]:
    """Put every comparison in a sample, at the h-th horizon or, for None, over all of them."""
    names = np.array(list(tuning.methods), object)
    horizons = slice(None) if h is None else slice(h, h + 1)
    has_cost = np.stack(
        [np.isfinite(t.cost[..., horizons]) for t in tuning.methods.values()], axis=1
    )
    has_cost &= np.reshape(within, (-1, 1))
    for group, rows in groups.items():
        if len(rows) > 1:
            places = tuning.at(rows)
            methods, counted, _, left_out = _common(
                np.concatenate(list(has_cost[places]), axis=1)[None]
            )
            kept = names[methods[0]].tolist()
            counted = counted.reshape(len(rows), *has_cost.shape[2:])
            shared = np.asarray(counted.any(axis=2))
            yield Sample([group], places, kept, horizons, counted, shared, left_out, True)
    single = [group for group, rows in groups.items() if len(rows) == 1]
    places = tuning.at([groups[group][0] for group in single])
    alike: dict[bytes, list[int]] = {}
    methods, counted, shared, left_out = _common(has_cost[places])
    for k, pattern in enumerate(np.packbits(np.hstack([methods, shared]), axis=1)):
        alike.setdefault(pattern.tobytes(), []).append(k)
    for same in alike.values():
        kept = names[methods[same[0]]].tolist()
        group_names = [single[k] for k in same]
        masks = counted[same], shared[same]
        yield Sample(group_names, places[same], kept, horizons, *masks, left_out[same], False)

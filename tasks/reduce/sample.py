"""The occasions on which methods are compared: origins, or replications."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from tasks.reduce.tune import Tuning
from wpfmodels.arrays import Bools, Floats, Ints

Measure = Callable[[Floats], Floats]


@dataclass
class Sample:
    """Comparisons that have the same methods and occasions; or one that has several replications.

    Attributes:
        groups: Their names.
        places: Their series in the tuning.
        methods: Those compared.
        shared: (series, origin): where all of these have a cost. Only replications' rows differ.
        left_out: For each comparison, the origins that only some methods have.
    """

    groups: list[str]
    places: Ints
    methods: list[str]
    shared: Bools
    left_out: Ints
    replicated: bool

    def occasions(self, values: Floats, measure: Measure) -> Floats:
        """(series, any, origin) to (comparison, any, occasion). `measure` sees one series."""
        if not self.replicated:
            return measure(values.compress(self.shared[0], axis=-1))
        kept = self.shared.any(axis=1)
        if (self.shared[kept] == self.shared[kept][0]).all():
            return measure(values[kept][..., self.shared[kept][0]]).mean(axis=-1).T[None]
        pairs = zip(values[kept], self.shared[kept], strict=True)
        return np.array([measure(own[:, mask]).mean(axis=-1) for own, mask in pairs]).T[None]

    def costs(self, tuning: Tuning, h: int) -> Floats:
        """(series, method, origin)."""
        return np.stack([tuning.methods[name].cost[self.places, :, h] for name in self.methods], 1)


def _common(has: Bools) -> tuple[Bools, Bools, Ints]:
    """(comparison, method, any). A method that lacks most origins is left out, not those."""
    anyone = has.any(axis=1)
    methods = 2 * has.sum(axis=2) > anyone.sum(axis=1)[:, None]
    shared = anyone & (has | ~methods[..., None]).all(axis=1)
    return methods & shared.any(axis=1)[:, None], shared, anyone.sum(axis=1) - shared.sum(axis=1)


def samples(
    tuning: Tuning, groups: dict[str, list[int]], h: int, within: Bools | bool = True
) -> Iterator[Sample]:
    """Every comparison is in one."""
    names = np.array(list(tuning.methods), object)
    has = np.stack([np.isfinite(t.cost[..., h]) & within for t in tuning.methods.values()], axis=1)
    for group, rows in groups.items():
        if len(rows) > 1:
            places = tuning.at(rows)
            methods, shared, left = _common(has[places].swapaxes(0, 1).reshape(1, len(names), -1))
            kept = names[methods[0]].tolist()
            yield Sample([group], places, kept, shared.reshape(len(rows), -1), left, True)
    single = [group for group, rows in groups.items() if len(rows) == 1]
    places, alike = tuning.at([groups[group][0] for group in single]), dict[bytes, list[int]]()
    methods, shared, left = _common(has[places])
    for k, pattern in enumerate(np.packbits(np.hstack([methods, shared]), axis=1)):
        alike.setdefault(pattern.tobytes(), []).append(k)
    for own in alike.values():
        kept = names[methods[own[0]]].tolist()
        yield Sample([single[k] for k in own], places[own], kept, shared[own], left[own], False)

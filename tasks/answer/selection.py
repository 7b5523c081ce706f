"""Choosing cells by label."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from storage.cubes.layout import Array, Layout
from storage.errors import InputError, suggest
from tasks.reduce.results import Results
from wpfmodels.arrays import Bools, Ints


@dataclass
class Selection:
    """What the flags of `query` ask for. Nothing given means everything."""

    methods: Sequence[str] = ()
    series: Sequence[str] = ()
    where: Sequence[str] = ()
    first: str | None = None
    last: str | None = None
    everything: bool = False  # also the cells that the latest sweep does not ask for
    conditions: dict[str, str] = field(init=False)

    def __post_init__(self) -> None:
        self.conditions = {}
        for condition in self.where:
            key, equals, values = condition.partition("=")
            if not equals or key.strip() in self.conditions:
                raise InputError(
                    f"--where {condition!r}: give each key once, as key=1, key=1,2 or key=1:5."
                )
            self.conditions[key.strip()] = values

    def names(self, results: Results, key: str, labels: Array, own: Ints) -> Bools:
        """The labels asked for by value; or by a range, if it meets none of the sweep's `own`."""
        found = self._meets(results, key, labels)
        if not found[own].any():
            return found
        exact = (text for text in self.conditions.get(key, "").split(",") if ":" not in text)
        found = Selection(where=[f"{key}={','.join(exact)}"]).matches(results, key, labels)
        if labels.dtype.kind == "M":  # a year or a month is a range
            return np.zeros(len(labels), bool)
        return found | np.isin(labels, self.series) if key == "series" else found

    def _meets(self, results: Results, key: str, labels: Array) -> Bools:
        found = self.matches(results, key, labels)
        if key == "origin":
            found &= results.between(labels, self.first, self.last)
        if key == "series" and self.series:
            found &= np.isin(labels, [results.names[results.row(name)] for name in self.series])
        return found

    def matches(self, results: Results, key: str, labels: Array) -> Bools:
        """Which labels meet the condition on a key: a list of values and low:high ranges."""
        found = np.full(len(labels), key not in self.conditions)
        for text in filter(None, map(str.strip, self.conditions.get(key, "").split(","))):
            low, colon, high = text.partition(":")
            if labels.dtype.kind == "M":
                low, _, high = text.partition(":") if text.count(":") == 1 else (text, "", "")
                found |= results.between(
                    labels, low or None, (high or None) if text.count(":") == 1 else text
                )
            elif labels.dtype.kind not in "iuf":
                found |= np.array([str(label).casefold() == text.casefold() for label in labels])
            else:
                try:
                    ends = float(low or "-inf"), float((high or "inf") if colon else low)
                except ValueError:
                    raise InputError(
                        f"--where {key}: {text!r} is not a number or a range."
                    ) from None
                near = [
                    np.isclose(labels, end, rtol=6e-4 * (labels.dtype.kind == "f"), atol=0)
                    for end in ends
                ]
                inside = (labels >= ends[0]) & (labels <= ends[1])
                found |= inside if inside.any() and not colon else inside | near[0] | near[1]
        return found

    def places(
        self, results: Results, layout: Layout, dims: Sequence[str]
    ) -> dict[str, Ints] | None:
        """The places along each dimension, or None if the method has no such cell."""
        fixed = {k: v for k, v in layout.attrs["parameters"].items() if v is not None}
        for key in self.conditions.keys() - set(dims):
            if key not in fixed or not self.matches(results, key, np.array([fixed[key]])).any():
                return None
        found = {dim: self._meets(results, dim, layout.coords[dim]) for dim in dims}
        return (
            {dim: np.flatnonzero(own) for dim, own in found.items()}
            if all(map(np.any, found.values()))
            else None
        )

    def check_keys(self, layouts: Sequence[Layout]) -> None:
        known = {key for layout in layouts for key in (*layout.coords, *layout.attrs["parameters"])}
        for key in self.conditions.keys() - known:
            raise InputError(
                f"--where names {key!r}, which no selected method has. "
                f"{suggest(key, sorted(known))}"
            )

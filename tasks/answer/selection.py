"""Chooses cells by their labels."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from storage.cubes.layout import Array, Layout
from storage.errors import InputError, suggest
from tasks.reduce.results import Results
from wpfmodels.arrays import Bools, Ints

FLOAT_TOLERANCE = 6e-4  # relative, so that a label can be typed to four significant digits


@dataclass
class Selection:
    """What the flags of `query` ask for. An empty one selects everything."""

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

    def named_labels(self, results: Results, key: str, labels: Array, in_sweep: Ints) -> Bools:
        """Return which labels the selection names, even if they have left the sweep.

        `in_sweep` holds the places of the sweep's labels. A label is named by its exact value. A
        range names its labels only if the selection meets none of the sweep's.
        """
        selected = self._meets(results, key, labels)
        if not selected[in_sweep].any():
            return selected
        exact = (text for text in self.conditions.get(key, "").split(",") if ":" not in text)
        selected = Selection(where=[f"{key}={','.join(exact)}"]).matches(results, key, labels)
        if labels.dtype.kind == "M":  # a year or a month is a range
            return np.zeros(len(labels), bool)
        return selected | np.isin(labels, self.series) if key == "series" else selected

    def _meets(self, results: Results, key: str, labels: Array) -> Bools:
        """Return which labels meet --where, and also any named series or span of origins."""
        selected = self.matches(results, key, labels)
        if key == "origin":
            selected &= results.between(labels, self.first, self.last)
        if key == "series" and self.series:
            selected &= np.isin(labels, [results.names[results.row(name)] for name in self.series])
        return selected

    def matches(self, results: Results, key: str, labels: Array) -> Bools:
        """Return which labels meet the condition on a key: values and low:high ranges."""
        selected = np.full(len(labels), key not in self.conditions)
        for text in filter(None, map(str.strip, self.conditions.get(key, "").split(","))):
            low, colon, high = text.partition(":")
            if labels.dtype.kind == "M":
                if text.count(":") == 1:
                    selected |= results.between(labels, low or None, high or None)
                else:  # a single date or time, whose colons mark no range
                    selected |= results.between(labels, text, text)
            elif labels.dtype.kind not in "iuf":
                selected |= np.array([str(label).casefold() == text.casefold() for label in labels])
            else:
                try:
                    ends = float(low or "-inf"), float((high or "inf") if colon else low)
                except ValueError:
                    raise InputError(
                        f"--where {key}: {text!r} is not a number or a range."
                    ) from None
                tolerance = FLOAT_TOLERANCE if labels.dtype.kind == "f" else 0.0
                near = [np.isclose(labels, end, rtol=tolerance, atol=0) for end in ends]
                inside = (labels >= ends[0]) & (labels <= ends[1])
                selected |= inside if inside.any() and not colon else inside | near[0] | near[1]
        return selected

    def places(
        self, results: Results, layout: Layout, dims: Sequence[str]
    ) -> dict[str, Ints] | None:
        """Return the selected places along each dimension; None if the method has no such cell."""
        fixed = {k: v for k, v in layout.attrs["parameters"].items() if v is not None}
        for key in self.conditions.keys() - set(dims):
            if key not in fixed or not self.matches(results, key, np.array([fixed[key]])).any():
                return None
        masks = {dim: self._meets(results, dim, layout.coords[dim]) for dim in dims}
        if not all(map(np.any, masks.values())):
            return None
        return {dim: np.flatnonzero(mask) for dim, mask in masks.items()}

    def check_keys(self, layouts: Sequence[Layout]) -> None:
        """Refuse a condition on a key that none of these layouts has."""
        valid_keys = {
            key for layout in layouts for key in (*layout.coords, *layout.attrs["parameters"])
        }
        if unknown := self.conditions.keys() - valid_keys:
            key = next(iter(unknown))
            raise InputError(
                f"--where names {key!r}, which no selected method has. "
                f"{suggest(key, sorted(valid_keys))}"
            )

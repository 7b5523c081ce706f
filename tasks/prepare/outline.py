"""What the run's own process knows of a panel: names, and small totals."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from storage.cubes.layout import Array
from tasks.prepare.named_series import NamedSeries
from tasks.prepare.units import undo_arrays, undo_attribute
from wpfmodels.arrays import Ints
from wpfmodels.calendars import Calendar


def key_from_name(name: str, count: int) -> tuple[str, ...]:
    """Return the key of `count` parts that a series' name spells, with "/" between them."""
    return tuple(name.split("/", count - 1)) if count else ()


@dataclass(frozen=True)
class Outline:
    """Some prepared series without their values. Outlines can be joined.

    Attributes:
        names: (series,), as are the next five.
        lengths: The number of periods of each series.
        widths: Its number of columns, or the most readings in a period.
        firsts: Its first label, and `lasts` its last; 0 if it has no period.
        calendars: Its calendar.
        periods: The sorted labels that any series has.
        covariates: The names of the covariates that any series has, and likewise for the `slots`
            of supplied decisions, the `terms` and the `extras`.
        extras: The variables of the `data` group that only some data needs.
        facts: The most columns of truth.
        coming: The most periods after a series' last that have covariates.
        is_grouped: Whether any series is a replication.
        other_keys: The keys that a series' name does not spell, by name.
        exponents: Any Box-Cox exponents, and `undo` any way back to the data's units, by name.
    """

    names: Array
    lengths: Ints
    widths: Ints
    firsts: Array
    lasts: Array
    calendars: list[Calendar]
    periods: Array
    covariates: list[str]
    slots: list[str]
    terms: list[str]
    extras: list[str]
    facts: int
    coming: int
    is_grouped: bool
    other_keys: dict[str, list[str]]
    exponents: dict[str, list[float]]
    undo: dict[str, dict[str, Any]]

    @classmethod
    def of(cls, key_count: int, items: list[NamedSeries]) -> "Outline":
        """Return the outline of some series, whose keys have `key_count` parts."""
        every = [item.series for item in items]
        distinct_labels = {id(item.labels): item.labels for item in items}
        periods = np.unique(np.concatenate(list(distinct_labels.values())))
        ends = [item.labels if len(item.labels) else np.zeros(1, periods.dtype) for item in items]
        extras = _distinct(map(undo_arrays, every))
        if any(series.observed is not None for series in every):
            extras.append("unobserved")
        return cls(
            names=np.array([item.name for item in items]),
            lengths=np.array([len(item.labels) for item in items]),
            widths=np.array([series.values.shape[1] for series in every]),
            firsts=np.array([labels[0] for labels in ends], periods.dtype),
            lasts=np.array([labels[-1] for labels in ends], periods.dtype),
            calendars=[series.periods.calendar for series in every],
            periods=periods,
            covariates=_distinct(series.covariates.names for series in every if series.covariates),
            slots=_distinct(series.supplied.names for series in every if series.supplied),
            terms=_distinct(series.terms for series in every),
            extras=extras,
            facts=max(0 if series.truth is None else series.truth.shape[1] for series in every),
            coming=max(len(item.series.periods.labels) - len(item.labels) for item in items),
            is_grouped=any(item.group != item.name for item in items),
            other_keys={
                item.name: list(item.key)
                for item in items
                if item.key != key_from_name(item.name, key_count)
            },
            exponents={
                item.name: list(exponents)
                for item in items
                if (exponents := item.series.units.exponents)
            },
            undo={item.name: undo for item in items if (undo := undo_attribute(item.series.units))},
        )

    @classmethod
    def joined(cls, parts: list["Outline"]) -> "Outline":
        """Return the outline of the series of all the parts, in their order."""
        fields = {name: [getattr(part, name) for part in parts] for name in vars(parts[0])}
        whole: dict[str, Any] = {
            "calendars": list(chain(*fields["calendars"])),
            "periods": np.unique(np.concatenate(fields["periods"])),
        }
        for name in ("names", "lengths", "widths", "firsts", "lasts"):
            whole[name] = np.concatenate(fields[name])
        for name in ("covariates", "slots", "terms", "extras"):
            whole[name] = _distinct(fields[name])
        for name in ("facts", "coming", "is_grouped"):
            whole[name] = max(fields[name])
        for name in ("other_keys", "exponents", "undo"):
            whole[name] = dict(chain(*(by_name.items() for by_name in fields[name])))
        return cls(**whole)


def _distinct(groups: Any) -> list[str]:
    """Return the names in any of the groups, in the order in which they first come."""
    return list(dict.fromkeys(chain.from_iterable(groups)))

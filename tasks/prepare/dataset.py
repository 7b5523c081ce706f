"""Prepared series."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError, listing
from storage.tables.sheet import Ledger
from wpfmodels.series import Series

MAX_PERIODS = 1_000_000
MAX_SERIES = 200_000
MAX_NUMBERS = 200_000_000


def label_text(label: object) -> str:
    """A period's label, without a clock that says nothing."""
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="s")).removesuffix("T00:00:00")
    return str(label)


def same_labels(first: Array, second: Array) -> bool:
    return first is second or np.array_equal(first.view(np.int64), second.view(np.int64))


@dataclass
class NamedSeries:
    """`group` is the generator setting that a replication belongs to, or else the name."""

    name: str
    group: str
    labels: Array
    series: Series
    learnt: tuple[int, str] = (0, "")  # periods that the preparation learnt from, and its key
    key: tuple[str, ...] = ()  # its text in each column that names a series


@dataclass
class Dataset:
    """Every series of a sweep. `columns` is None where periods are pooled."""

    panel: list[NamedSeries]
    columns: list[str] | None
    ledger: Ledger = field(default_factory=Ledger)
    key_names: list[str] = field(default_factory=list)
    categories: dict[str, list[str]] = field(default_factory=dict)  # of such covariates
    zone: dict[str, str] | None = None  # the time zone's "name", and whether "labels" are local

    @cached_property
    def names(self) -> Array:
        return np.array([item.name for item in self.panel])

    @cached_property
    def periods(self) -> Array:
        """Every label of any series."""
        distinct = {id(item.labels): item.labels for item in self.panel}
        return np.unique(np.concatenate(list(distinct.values())))

    @cached_property
    def width(self) -> int:
        return max(item.series.values.shape[1] for item in self.panel)

    @cached_property
    def covariates(self) -> list[str]:
        own = (item.series.covariates for item in self.panel)
        return list(dict.fromkeys(name for each in own if each for name in each.names))

    def describe(self) -> str:
        first, last = label_text(self.periods[0]), label_text(self.periods[-1])
        entries = (
            f"columns {listing(self.columns)}"
            if self.columns
            else f"up to {self.width:,} readings each"
        )
        calendars = dict.fromkeys(item.series.periods.calendar for item in self.panel)
        lengths = sorted({len(item.labels) for item in self.panel})
        periods = " to ".join(f"{n:,}" for n in dict.fromkeys([lengths[0], lengths[-1]]))
        named = f" by {listing(self.key_names)}" if self.key_names else ""
        known = f"; covariates {listing(self.covariates)}" if self.covariates else ""
        return (
            f"{len(self.panel):,} series{named}; {periods} periods from {first} to "
            f"{last}; frequency {' or '.join(map(str, list(calendars)[:4]))}; {entries}{known}."
        )

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr(self.columns).encode())
        for item in self.panel:
            series = item.series
            digest.update(repr((item.name, item.group, series.values.shape)).encode())
            for array in (item.labels, series.values, series.truth):
                digest.update(b"" if array is None else array.tobytes())
            for more in (series.units.levels, series.observed):
                digest.update(b"" if more is None else more.tobytes())
            if series.terms:
                digest.update(repr(sorted(series.terms.items())).encode())
            if series.covariates is not None:
                digest.update(repr(series.covariates.names).encode())
                digest.update(series.periods.labels.tobytes() + series.covariates.values.tobytes())
            if series.supplied is not None:
                digest.update(
                    repr(series.supplied.names).encode() + series.supplied.values.tobytes()
                )
        return digest.hexdigest()[:32]


def check_size(series: int, periods: int, numbers: int) -> None:
    """Refuse data past the limits, before it is laid out."""
    for size, limit, what in (
        (series, MAX_SERIES, "series"),
        (periods, MAX_PERIODS, "periods"),
        (numbers, MAX_NUMBERS, "numbers (series x periods x columns or readings)"),
    ):
        if size > limit:
            raise InputError(
                f"The data has {size:,} {what}, and the limit is {limit:,}; "
                "use less of it, or split it over several sweeps."
            )

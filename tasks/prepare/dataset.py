"""This module holds the prepared series of a sweep, and the limits on their size."""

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
    """Return a period's label as text, leaving out a time of midnight."""
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="s")).removesuffix("T00:00:00")
    return str(label)


def same_labels(first: Array, second: Array) -> bool:
    """Return whether two arrays of labels are equal."""
    return first is second or np.array_equal(first.view(np.int64), second.view(np.int64))


@dataclass
class NamedSeries:
    """A `NamedSeries` is an item: a series with its name, key and labels.

    Attributes:
        group: The generator setting that a replication belongs to, or else the name.
        labels: (period,): the date or number of each period.
        learnt: How many first periods the preparation learnt from, and the key of [data] that made
            it do so. No decision may be made before they have passed.
        key: The item's text in each column that names a series.
    """

    name: str
    group: str
    labels: Array
    series: Series
    learnt: tuple[int, str] = (0, "")
    key: tuple[str, ...] = ()


@dataclass
class Dataset:
    """A `Dataset` holds every series of a sweep.

    Attributes:
        columns: The names of each series' columns, or None where periods are pooled.
        key_names: The name of each part of an item's key.
        categories: The texts that each categorical covariate takes.
        zone: The time zone's "name", and whether the "labels" are "local" or "utc".
    """

    panel: list[NamedSeries]
    columns: list[str] | None
    ledger: Ledger = field(default_factory=Ledger)
    key_names: list[str] = field(default_factory=list)
    categories: dict[str, list[str]] = field(default_factory=dict)
    zone: dict[str, str] | None = None

    @cached_property
    def names(self) -> Array:
        """Return (item,): the name of each series."""
        return np.array([item.name for item in self.panel])

    @cached_property
    def periods(self) -> Array:
        """Return (period,): the sorted labels that any series has."""
        distinct = {id(item.labels): item.labels for item in self.panel}
        return np.unique(np.concatenate(list(distinct.values())))

    @cached_property
    def width(self) -> int:
        """Return the most columns, or readings in a period, that any series has."""
        return max(item.series.values.shape[1] for item in self.panel)

    @cached_property
    def covariates(self) -> list[str]:
        """Return the names of the covariates that any series has."""
        tables = (item.series.covariates for item in self.panel)
        return list(dict.fromkeys(name for table in tables if table for name in table.names))

    def describe(self) -> str:
        """Return one line that tells the user the data's size, dates, frequency and columns."""
        first, last = label_text(self.periods[0]), label_text(self.periods[-1])
        entries = (
            f"columns {listing(self.columns)}"
            if self.columns
            else f"up to {self.width:,} readings each"
        )
        calendars = dict.fromkeys(item.series.periods.calendar for item in self.panel)
        lengths = sorted({len(item.labels) for item in self.panel})
        periods = " to ".join(f"{n:,}" for n in dict.fromkeys([lengths[0], lengths[-1]]))
        by_keys = f" by {listing(self.key_names)}" if self.key_names else ""
        extras = f"; covariates {listing(self.covariates)}" if self.covariates else ""
        return (
            f"{len(self.panel):,} series{by_keys}; {periods} periods from {first} to "
            f"{last}; frequency {' or '.join(map(str, list(calendars)[:4]))}; {entries}{extras}."
        )

    @cached_property
    def fingerprint(self) -> str:
        """Return a hash of the prepared data, which shows whether it changed between runs."""
        digest = hashlib.sha256(repr(self.columns).encode())
        for item in self.panel:
            series = item.series
            digest.update(repr((item.name, item.group, series.values.shape)).encode())
            for array in (item.labels, series.values, series.truth):
                digest.update(b"" if array is None else array.tobytes())
            for optional in (series.units.levels, series.observed, series.given):
                digest.update(b"" if optional is None else optional.tobytes())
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

"""Prepared series, and the cube's `data` group that holds them."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from storage.cubes.cells import Cells
from storage.cubes.groups import replacing
from storage.cubes.layout import Array, Layout, Variable
from storage.cubes.location import Location
from storage.errors import InputError, listing
from storage.tables.sheet import Ledger
from wpfmodels.arrays import Floats
from wpfmodels.series import Series

PATH = "data"
MAX_PERIODS = 1_000_000
MAX_SERIES = 200_000
MAX_NUMBERS = 200_000_000
CHUNK_NUMBERS = 250_000


def as_times(labels: Array) -> Floats:
    """Dates as days."""
    if labels.dtype.kind == "M":
        return labels.astype(np.int64) / 86_400e6
    return labels.astype(float)


def label_text(label: object) -> str:
    """A period's label, without a clock that says nothing."""
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="s")).removesuffix("T00:00:00")
    return str(label)


@dataclass
class NamedSeries:
    """`group` is the generator setting that a replication belongs to, or else the name."""

    name: str
    group: str
    labels: Array
    series: Series
    learnt: tuple[int, str] = (0, "")  # periods that the preparation learnt from, and its key


@dataclass
class Dataset:
    """Every series of a sweep. `columns` is None where periods are pooled."""

    members: list[NamedSeries]
    columns: list[str] | None
    ledger: Ledger = field(default_factory=Ledger)

    @cached_property
    def names(self) -> Array:
        return np.array([member.name for member in self.members])

    @cached_property
    def periods(self) -> Array:
        """Every label of any series."""
        distinct = {id(member.labels): member.labels for member in self.members}
        return np.unique(np.concatenate(list(distinct.values())))

    @cached_property
    def width(self) -> int:
        return max(member.series.values.shape[1] for member in self.members)

    def describe(self) -> str:
        first, last = label_text(self.periods[0]), label_text(self.periods[-1])
        entries = (
            f"columns {listing(self.columns)}"
            if self.columns
            else f"up to {self.width:,} readings each"
        )
        return (
            f"{len(self.members):,} series; {len(self.periods):,} periods from {first} to "
            f"{last}; {entries}."
        )

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr(self.columns).encode())
        for member in self.members:
            series = member.series
            digest.update(repr((member.name, member.group, series.values.shape)).encode())
            for array in (member.labels, series.values, series.truth):
                digest.update(b"" if array is None else array.tobytes())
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


def write_dataset(location: Location, dataset: Dataset) -> None:
    """Replace the `data` group."""
    members, periods = dataset.members, dataset.periods
    entry = "reading" if dataset.columns is None else "column"
    entries = np.arange(dataset.width) if dataset.columns is None else np.array(dataset.columns)
    coords = {"series": dataset.names, "period": periods, entry: entries}
    variables = {
        "values": Variable(("series", "period", entry), "float64", np.nan),
        "present": Variable(("series", "period"), "bool", False),
        "group": Variable(("series",), "str", ""),
    }
    facts = max(0 if m.series.truth is None else m.series.truth.shape[1] for m in members)
    if facts:
        coords["fact"] = np.arange(facts)
        variables["truth"] = Variable(("series", "period", "fact"), "float64", np.nan)
    span = min(1 << len(periods).bit_length(), max(CHUNK_NUMBERS // len(entries), 1))
    batch = min(max(CHUNK_NUMBERS // (span * len(entries)), 1), len(members))
    attrs = {"fingerprint": dataset.fingerprint}
    layout = Layout(coords, variables, {"series": batch, "period": span}, attrs)
    with replacing(location, PATH, layout) as arrays:
        arrays["group"][:] = np.array([member.group for member in members])
        for start in range(0, len(members), batch):
            some = members[start : start + batch]
            blocks = {
                name: np.full((len(some), *layout.shape(name)[1:]), each.fill, each.dtype)
                for name, each in variables.items()
                if name != "group"
            }
            for k, member in enumerate(some):
                rows, series = np.searchsorted(periods, member.labels), member.series
                blocks["present"][k, rows] = True
                blocks["values"][k, rows, : series.values.shape[1]] = series.values
                if series.truth is not None:
                    blocks["truth"][k, rows, : series.truth.shape[1]] = series.truth
            for name, block in blocks.items():
                arrays[name][start : start + batch] = block


def read_members(location: Location, layout: Layout, which: slice | Array) -> list[NamedSeries]:
    """Some series of the `data` group, as they were prepared."""
    cells = Cells(location, PATH)
    arrays = {name: cells.read(name, (which,)) for name in layout.variables}

    def rows(name: str, k: int) -> Floats:
        padded = arrays[name][k][arrays["present"][k]]
        return np.ascontiguousarray(padded[:, : (~np.isnan(padded)).sum(axis=1).max(initial=0)])

    members = []
    for k, name in enumerate(layout.coords["series"][which].tolist()):
        labels = layout.coords["period"][arrays["present"][k]]
        series = Series(
            rows("values", k), as_times(labels), rows("truth", k) if "truth" in arrays else None
        )
        members.append(NamedSeries(name, str(arrays["group"][k]), labels, series))
    return members

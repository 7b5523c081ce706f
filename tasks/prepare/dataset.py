"""The prepared series of a sweep, and the limits on their size."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError, listing
from storage.tables.sheet import Ledger
from tasks.prepare.digests import last_digests
from tasks.prepare.named_series import NamedSeries, label_text
from tasks.prepare.outline import Outline
from tasks.prepare.shares import Shares, gather
from wpfmodels.calendars import Calendar
from wpfmodels.digests import Digests

MAX_PERIODS = 1_000_000
MAX_SERIES = 500_000
MAX_NUMBERS = 200_000_000
MAX_NUMBERS_IN_SHARES = 1_000_000_000


@dataclass
class Dataset:
    """Every series of a sweep.

    Attributes:
        panel: The series. A large panel lies in `Shares`, and is slow to go through; so ask the
            `outline`, or `gather` what you need.
        columns: The names of each series' columns, or None where periods are pooled.
        key_names: The name of each part of an item's key.
        categories: The texts that each categorical covariate takes.
        zone: The time zone's "name", and whether the "labels" are "local" or "utc".
    """

    panel: Sequence[NamedSeries]
    columns: list[str] | None
    ledger: Ledger = field(default_factory=Ledger)
    key_names: list[str] = field(default_factory=list)
    categories: dict[str, list[str]] = field(default_factory=dict)
    zone: dict[str, str] | None = None

    @cached_property
    def outline(self) -> Outline:
        """Return all that is known of the series but their values."""
        return Outline.joined(gather(self.panel, partial(Outline.of, len(self.key_names))))

    @property
    def names(self) -> Array:
        """Return (item,): the name of each series."""
        return self.outline.names

    @property
    def periods(self) -> Array:
        """Return (period,): the sorted labels that any series has."""
        return self.outline.periods

    @property
    def width(self) -> int:
        """Return the most columns, or readings in a period, that any series has."""
        return int(self.outline.widths.max())

    @property
    def covariates(self) -> list[str]:
        """Return the names of the covariates that any series has."""
        return self.outline.covariates

    @cached_property
    def usual_calendar(self) -> Calendar:
        """Return the calendar that most series have."""
        return Counter(self.outline.calendars).most_common(1)[0][0]

    @property
    def is_in_shares(self) -> bool:
        """Return whether the series lie in files, and not in this process."""
        return isinstance(self.panel, Shares)

    def check_size(self) -> None:
        """Refuse a panel past the limits, as the cube would lay it out."""
        series, periods = len(self.panel), len(self.periods)
        check_size(series, periods, series * periods * self.width, self.is_in_shares)

    def describe(self) -> str:
        """Return one line that tells the user the data's size, dates, frequency and columns."""
        first, last = label_text(self.periods[0]), label_text(self.periods[-1])
        entries = (
            f"columns {listing(self.columns)}"
            if self.columns
            else f"up to {self.width:,} readings each"
        )
        calendars = dict.fromkeys(self.outline.calendars)
        lengths = np.unique(self.outline.lengths).tolist()
        periods = " to ".join(f"{n:,}" for n in dict.fromkeys([lengths[0], lengths[-1]]))
        by_keys = f" by {listing(self.key_names)}" if self.key_names else ""
        extras = f"; covariates {listing(self.covariates)}" if self.covariates else ""
        return (
            f"{len(self.panel):,} series{by_keys}; {periods} periods from {first} to "
            f"{last}; frequency {' or '.join(map(str, list(calendars)[:4]))}; {entries}{extras}."
        )

    @cached_property
    def digests(self) -> Digests:
        """Return (series, 2): the digest of each whole history, and that of the series' rest."""
        return np.concatenate(gather(self.panel, last_digests))

    @cached_property
    def fingerprint(self) -> str:
        """Return a hash of the prepared data, which shows whether it changed between runs."""
        return hashlib.sha256(repr(self.columns).encode() + self.digests.tobytes()).hexdigest()[:32]


def check_size(series: int, periods: int, numbers: int, in_shares: bool = False) -> None:
    """Refuse data past the limits, before it is laid out."""
    most_numbers = MAX_NUMBERS_IN_SHARES if in_shares else MAX_NUMBERS
    for size, limit, what in (
        (series, MAX_SERIES, "series"),
        (periods, MAX_PERIODS, "periods"),
        (numbers, most_numbers, "numbers (series x periods x columns or readings)"),
    ):
        if size > limit:
            raise InputError(
                f"The data has {size:,} {what}, and the limit is {limit:,}; "
                "use less of it, or split it over several sweeps."
            )

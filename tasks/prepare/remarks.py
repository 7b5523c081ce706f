"""Gathers what is seen in single series, and says it once for the whole panel."""

from dataclasses import dataclass, field
from typing import Any

from storage.errors import listing
from storage.tables.sheet import Ledger
from tasks.prepare.marks import Marks
from tasks.prepare.price_jumps import warn_of_jumps
from tasks.prepare.wild import Wild, report_wild
from tasks.sweep.sections import FileData

GIANT = 10  # a series with nothing but an opening is wild beyond this many times all the others


@dataclass
class Remarks:
    """What cleaning and the screen have seen in some series. They add up.

    Attributes:
        names: The series that were screened.
        ended: A phrase for each series that ends before the data does.
        wild: The wild values, each after its period's label.
        young: The values of series that have only an opening, likewise.
        largest: The largest accepted value of the other series.
        jumps: A phrase for each price that may not be adjusted.
    """

    names: list[str] = field(default_factory=list)
    ended: list[str] = field(default_factory=list)
    wild: list[tuple[Any, Wild]] = field(default_factory=list)
    young: list[tuple[Any, Wild]] = field(default_factory=list)
    largest: float = 0.0
    jumps: list[str] = field(default_factory=list)

    def add(self, other: "Remarks") -> None:
        """Merge in the remarks on other series."""
        self.names += other.names
        self.ended += other.ended
        self.wild += other.wild
        self.young += other.young
        self.largest = max(self.largest, other.largest)
        self.jumps += other.jumps

    def report(self, data: FileData, dated: bool, ledger: Ledger) -> None:
        """Name in the ledger what was found. These must be the remarks on all the series."""
        if self.ended:
            ledger.count("series that have ended before the data does", len(self.ended))
            ledger.note(
                f"These end before the data does, and are not filled: {listing(self.ended)}."
            )
        giants = [p for p in self.young if 0 < GIANT * self.largest < abs(p[1].value)]
        found = sorted([*self.wild, *giants], key=lambda pair: pair[0], reverse=True)
        report_wild([wild for _, wild in found], data.wild == "set_aside", ledger)
        if data.exclude:
            ledger.note(
                f"data.exclude sets aside {listing(data.exclude)}; those periods are neither "
                "learnt from nor scored."
            )
        warn_of_jumps(self.jumps, ledger)
        for key in ("vouch", "exclude"):
            Marks(key, getattr(data, key), dated).warn_of_unknown(self.names, ledger)

"""The periods that data.vouch and data.exclude name, as in "soap @ 2020-04..2020-05"."""

from typing import Any

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError, suggest
from storage.tables.sheet import Ledger
from tasks.prepare.schedule import date_span
from wpfmodels.arrays import Bools
from wpfmodels.calendars import DAY, Calendar


def mark_text(series: str, period: str) -> str:
    """Return the entry of data.vouch or data.exclude that names one period of one series."""
    return f"{series} @ {period}"


def period_spans(labels: Array, calendar: Calendar) -> tuple[Array, Array]:
    """Return when each period starts and when it is over, both as (period,)."""
    if calendar.unit == "n":
        return labels, labels + calendar.step
    if calendar.length > DAY:
        return calendar.spans(labels)
    return labels, labels + np.timedelta64(calendar.step, "us")


def _first_and_last(text: str, dated: bool) -> tuple[Any, Any]:
    """Return the first and last moment of a date, of a period's number, or of a range of them."""
    first, _, last = (part.strip() for part in text.partition(".."))
    if not first:
        raise ValueError("it has no date")
    if dated:
        ends = date_span(first)[0], date_span(last or first)[1]
    else:
        ends = int(first), int(last or first)  # type: ignore[assignment]
    if ends[0] > ends[1]:
        raise ValueError("it ends before it starts")
    return ends


class Marks:
    """The entries of one key. An entry that names no series holds for every series."""

    def __init__(self, key: str, entries: list[str], dated: bool) -> None:
        self._key = key
        self._ranges: dict[str | None, list[tuple[Any, Any]]] = {}
        for entry in entries:
            name, at, dates = entry.rpartition("@")
            try:
                ends = _first_and_last(dates, dated)
            except ValueError:
                one, later = ("2020-04-01", "2020-05-31") if dated else ("31", "40")
                raise InputError(
                    f'data.{key} has {entry!r}, which names no period of this data; write "{one}" '
                    f'or "{one}..{later}", or for one series "{mark_text("NAME", one)}".'
                ) from None
            self._ranges.setdefault(name.strip() if at else None, []).append(ends)

    def of(self, name: str, labels: Array, calendar: Calendar) -> Bools:
        """Return (period,): which of a series' periods overlap an entry."""
        marked = np.zeros(len(labels), bool)
        for first, last in (*self._ranges.get(None, ()), *self._ranges.get(name, ())):
            starts, ends = period_spans(labels, calendar)
            marked |= (starts <= last) & (ends > first)
        return marked

    def warn_of_unknown(self, names: list[str], ledger: Ledger) -> None:
        """Warn of entries whose series is not among `names`. It may only have left the data."""
        for name in sorted(self._ranges.keys() - {None, *names}, key=str):
            ledger.warnings.append(
                f"data.{self._key} names {name!r}, which is no series. {suggest(str(name), names)}"
            )

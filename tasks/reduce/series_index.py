"""A cube's series: their periods and origins, and which are compared and tuned together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from storage.cubes.cells import Cells
from storage.cubes.layout import Array, Layout
from storage.cubes.location import Location
from storage.errors import InputError, suggest
from tasks.prepare import stored
from tasks.prepare.dataset import NamedSeries
from tasks.prepare.schedule import Schedule, make_schedule
from tasks.sweep.file import Sweep
from wpfmodels.arrays import Floats, Ints

KEPT_NUMBERS = 8_000_000  # of the series that were read last


@dataclass(frozen=True)
class Cohort:
    """Series that have the same periods. `known` counts them at each origin of the run."""

    rows: Ints
    labels: Array
    schedule: Schedule
    known: Ints


@dataclass(frozen=True)
class Span:
    """The time that the series' tests cover.

    Attributes:
        origins: The labels that are in any test.
        exposure: For each, the sum of its shares in those tests.
        holdout_ends: The labels at which any holdout ends.
    """

    origins: Array
    exposure: Floats
    holdout_ends: Array


class SeriesIndex:
    """A series is known by its row. `ran` is the sweep as it was run, `sweep` as it is asked."""

    def __init__(
        self, location: Location, data: Layout, retired: Sequence[str], ran: Sweep, sweep: Sweep
    ) -> None:
        self.location, self.data, self.ran, self.sweep = location, data, ran, sweep
        self.names: list[str] = data.coords["series"].tolist()
        self.periods = data.coords["period"]
        self.rows = self.live_rows = np.flatnonzero(~np.isin(data.coords["series"], retired))
        self._data = Cells(location, stored.PATH)
        self._cohorts: dict[int, Cohort] = {}
        self._items: dict[int, list[NamedSeries]] = {}

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    def row(self, name: str) -> int:
        if name not in self._rows:
            raise InputError(f"There is no series {name!r}. {suggest(name, self.names)}")
        return self._rows[name]

    def item(self, row: int) -> NamedSeries:
        """A chunk of series is read whole anyway, so the last few are kept."""
        size = self.data.chunk("series")
        if row // size not in self._items:
            if len(self._items) * size * np.prod(self.data.shape("values")[1:]) > KEPT_NUMBERS:
                del self._items[next(iter(self._items))]
            chunk = slice(row - row % size, row - row % size + size)
            self._items[row // size] = stored.read_items(self._data, self.data, chunk)
        return self._items[row // size][row % size]

    @cached_property
    def _presence(self) -> tuple[Ints, list[bytes]]:
        """Each row's pattern of periods; and the patterns, as bits."""
        cells, step = self._data, 16 * self.data.chunk("series")
        patterns: dict[bytes, int] = {}
        found = [
            patterns.setdefault(bits.tobytes(), len(patterns))
            for start in range(0, len(self.names), step)
            for bits in np.packbits(cells.read("present", (slice(start, start + step),)), axis=1)
        ]
        return np.array(found), list(patterns)

    def cohort(self, row: int) -> Cohort:
        """That of one series."""
        pattern = int(self._presence[0][row])
        if pattern not in self._cohorts:
            if len(self._cohorts) * len(self.periods) > KEPT_NUMBERS:
                self._cohorts.clear()
            bits = np.unpackbits(np.frombuffer(self._presence[1][pattern], np.uint8))
            labels = self.periods[bits[: len(self.periods)] > 0]
            schedule, ran = (
                make_schedule(s, labels, s.least_known) for s in (self.sweep, self.ran)
            )
            known = ran.origins[(ran.origins > 0) & (ran.origins <= len(labels))]
            self._cohorts[pattern] = Cohort(np.zeros(0, np.int64), labels, schedule, known)
        return replace(self._cohorts[pattern], rows=np.array([row]))

    def cohorts(self, rows: Ints) -> Iterator[Cohort]:
        patterns = self._presence[0][rows]
        order = np.argsort(patterns, kind="stable")
        for own in np.split(rows[order], np.flatnonzero(np.diff(patterns[order])) + 1):
            if len(own):
                yield replace(self.cohort(int(own[0])), rows=own)

    def labels(self, row: int) -> Array:
        return self.cohort(row).labels

    @cached_property
    def span(self) -> Span:
        exposure, ends = np.zeros(len(self.periods)), np.zeros(len(self.periods), bool)
        for cohort in self.cohorts(self.live_rows):
            places = np.searchsorted(self.periods, cohort.labels)
            tested = cohort.known[cohort.known >= cohort.schedule.train]
            exposure[places[tested - 1]] += len(cohort.rows) / max(len(tested), 1)
            ends[places[min(cohort.schedule.holdout_end, len(places)) - 1]] = True
        return Span(self.periods[exposure > 0], exposure[exposure > 0], self.periods[ends])

    @cached_property
    def _group_names(self) -> list[str]:
        """Replications are one comparison under ex-post tuning."""
        if self.sweep.tuning != "ex_post":
            return self.names
        return list(self._data.read("group").tolist())

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        """The rows of each comparison."""
        groups: dict[str, list[int]] = {}
        for row in self.rows.tolist():
            groups.setdefault(self._group_names[row], []).append(row)
        return groups

    def key_values(self, row: int, keys: Sequence[str]) -> tuple[str, ...]:
        """A series' text in some of the columns that name it."""
        if not keys:
            return ()
        own = stored.series_key(self.data, self.names[row])
        return tuple(own[k] for k in stored.key_places(self.data.attrs.get("keys", []), keys))

    @cached_property
    def pools(self) -> list[str]:
        """For each row, the name that those tuned with it share; empty if each is tuned alone."""
        keys = self.sweep.backtest.tuning_keys
        if keys is None:
            return self._group_names if self._group_names != self.names else []
        return [repr(self.key_values(row, keys)) for row in range(len(self.names))]

    def pooled_with(self, rows: Ints) -> Ints:
        """These rows, and all that are tuned with them."""
        if not self.pools:
            return rows
        pools = {self.pools[row] for row in rows.tolist()}
        return np.array([row for row in self.live_rows.tolist() if self.pools[row] in pools])

    def keep_series(self, series: Sequence[str]) -> None:
        """Keep only these series or comparisons, with the replications compared beside them."""
        wanted = {self.row(name) for name in series if name not in self.groups}
        kept = {n: rows for n, rows in self.groups.items() if n in series or wanted & set(rows)}
        if not kept:
            raise InputError(
                f"The latest sweep has no series {series[0]!r}; `query` still reads it."
            )
        self.groups, self.rows = kept, np.sort(np.concatenate(list(kept.values())))

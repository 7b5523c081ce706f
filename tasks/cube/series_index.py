"""Indexes a cube's series: their periods, origins, comparisons and sharing groups."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from storage.cubes.cells import Cells
from storage.cubes.layout import Array, Layout
from storage.cubes.location import Location
from storage.errors import InputError, suggest
from tasks.prepare import stored
from tasks.prepare.named_series import NamedSeries
from tasks.prepare.schedule import Schedule, make_schedule
from tasks.sweep.file import Sweep
from wpfmodels.arrays import Floats, Ints

KEPT_NUMBERS = 8_000_000  # about the most numbers that a cache of items, or of cohorts, holds


@dataclass(frozen=True)
class Cohort:
    """Series that have the same periods.

    Attributes:
        rows: The rows of the series.
        labels: (period,): the labels of their periods.
        schedule: Their schedule under the sweep as it is asked for.
        known: (origin,): the number of periods known at each origin of the run.
    """

    rows: Ints
    labels: Array
    schedule: Schedule
    known: Ints


@dataclass(frozen=True)
class Span:
    """The time that the series' tests cover.

    Attributes:
        origins: The labels of the origins that are in any series' test.
        exposure: (origin,): the sum of each origin's shares in those tests. Each test's shares add
            up to 1.
        holdout_ends: The labels at which any holdout ends.
    """

    origins: Array
    exposure: Floats
    holdout_ends: Array


class SeriesIndex:
    """Looks up a cube's series, each of which is identified by its row.

    `StoredResults` extends it with the stored cells, and `Results` with the blends.

    Attributes:
        ran: The sweep as it was run.
        sweep: The sweep as it is asked for now, with any overrides.
        names: The name of the series in each row.
        live_rows: The rows of the series that are not retired.
        rows: The live rows that are asked for.
    """

    def __init__(
        self, location: Location, data: Layout, retired: Sequence[str], ran: Sweep, sweep: Sweep
    ) -> None:
        self.location, self.data, self.ran, self.sweep = location, data, ran, sweep
        self.names: list[str] = data.coords["series"].tolist()
        self.periods = data.coords["period"]
        self.rows = self.live_rows = np.flatnonzero(~np.isin(data.coords["series"], retired))
        self._data = Cells(location, stored.PATH)
        self._pattern_of_row = np.full(len(self.names), -1)
        self._numbers: dict[bytes, int] = {}  # of the patterns, which are bits
        self._patterns: dict[int, bytes] = {}
        self._cohorts: dict[int, Cohort] = {}
        self._items: dict[int, list[NamedSeries]] = {}

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    def row(self, name: str) -> int:
        """Return the row of a series, or refuse a name that the cube lacks."""
        if name not in self._rows:
            raise InputError(f"There is no series {name!r}. {suggest(name, self.names)}")
        return self._rows[name]

    def item(self, row: int) -> NamedSeries:
        """Return the item in a row. A chunk is read whole anyway, so the last few are cached."""
        size = self.data.chunk("series")
        if row // size not in self._items:
            if len(self._items) * size * np.prod(self.data.shape("values")[1:]) > KEPT_NUMBERS:
                del self._items[next(iter(self._items))]
            chunk = slice(row - row % size, row - row % size + size)
            self._items[row // size] = stored.read_items(self._data, self.data, chunk)
        return self._items[row // size][row % size]

    def _patterns_of(self, rows: Ints) -> Ints:
        """Return the number of each row's pattern of present periods. Each is read on first use."""
        step = 16 * self.data.chunk("series")
        for start in (step * np.unique(rows[self._pattern_of_row[rows] < 0] // step)).tolist():
            present = self._data.read("present", (slice(start, start + step),))
            for k, bits in enumerate(map(bytes, np.packbits(present, axis=1)), start):
                self._pattern_of_row[k] = self._numbers.setdefault(bits, len(self._numbers))
                self._patterns[int(self._pattern_of_row[k])] = bits
        return self._pattern_of_row[rows]

    def cohort(self, row: int) -> Cohort:
        """Return a cohort that holds only the series in this row."""
        if (pattern := self._pattern_of_row.item(row)) < 0:
            pattern = self._patterns_of(np.array([row])).item()
        if pattern not in self._cohorts:
            if len(self._cohorts) * len(self.periods) > KEPT_NUMBERS:
                self._cohorts.clear()
            bits = np.unpackbits(np.frombuffer(self._patterns[pattern], np.uint8))
            labels = self.periods[bits[: len(self.periods)] > 0]
            schedule, ran = (
                make_schedule(s, labels, s.least_known) for s in (self.sweep, self.ran)
            )
            known = ran.origins[(ran.origins > 0) & (ran.origins <= len(labels))]
            self._cohorts[pattern] = Cohort(np.zeros(0, np.int64), labels, schedule, known)
        return replace(self._cohorts[pattern], rows=np.array([row]))

    def cohorts(self, rows: Ints) -> Iterator[Cohort]:
        """Split these rows into cohorts."""
        patterns = self._patterns_of(rows)
        order = np.argsort(patterns, kind="stable")
        for cohort_rows in np.split(rows[order], np.flatnonzero(np.diff(patterns[order])) + 1):
            if len(cohort_rows):
                yield replace(self.cohort(int(cohort_rows[0])), rows=cohort_rows)

    def labels(self, row: int) -> Array:
        """Return the labels of a series' periods."""
        return self.cohort(row).labels

    @cached_property
    def span(self) -> Span:
        """Return the time that the tests of all live series cover."""
        exposure, ends = np.zeros(len(self.periods)), np.zeros(len(self.periods), bool)
        for cohort in self.cohorts(self.live_rows):
            places = np.searchsorted(self.periods, cohort.labels)
            tested = cohort.known[cohort.known >= cohort.schedule.train]
            exposure[places[tested - 1]] += len(cohort.rows) / max(len(tested), 1)
            ends[places[min(cohort.schedule.holdout_end, len(places)) - 1]] = True
        return Span(self.periods[exposure > 0], exposure[exposure > 0], self.periods[ends])

    @cached_property
    def _group_names(self) -> list[str]:
        """Return the name of each row's comparison. Replications share one under ex-post tuning."""
        if self.sweep.tuning != "ex_post":
            return self.names
        return list(self._data.read("group").tolist())

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        """Return the rows of each comparison, by its name."""
        groups: dict[str, list[int]] = {}
        for row in self.rows.tolist():
            groups.setdefault(self._group_names[row], []).append(row)
        return groups

    def key_values(self, row: int, keys: Sequence[str]) -> tuple[str, ...]:
        """Return a series' values of these keys, which are among the columns that name it."""
        if not keys:
            return ()
        values = stored.series_key(self.data, self.names[row])
        return tuple(values[k] for k in stored.key_places(self.data.attrs.get("keys", []), keys))

    @cached_property
    def sharing_groups(self) -> list[str]:
        """Return the name of each row's sharing group: the series that it shares criteria with.

        The list is empty if each series is tuned alone.
        """
        keys = self.sweep.backtest.tuning_keys
        if keys is None:
            return self._group_names if self._group_names != self.names else []
        return [repr(self.key_values(row, keys)) for row in range(len(self.names))]

    def sharing_criteria_with(self, rows: Ints) -> Ints:
        """Return these rows, and all live rows that share criteria with them."""
        if not self.sharing_groups:
            return rows
        wanted = {self.sharing_groups[row] for row in rows.tolist()}
        return np.array(
            [row for row in self.live_rows.tolist() if self.sharing_groups[row] in wanted]
        )

    def keep_series(self, series: Sequence[str]) -> None:
        """Keep only these series or comparisons, with the replications compared beside them."""
        wanted = {self.row(name) for name in series if name not in self.groups}
        kept = {n: rows for n, rows in self.groups.items() if n in series or wanted & set(rows)}
        if not kept:
            raise InputError(
                f"The latest sweep has no series {series[0]!r}; `query` still reads it."
            )
        self.groups, self.rows = kept, np.sort(np.concatenate(list(kept.values())))

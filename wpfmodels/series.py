"""The prepared data of one series, by role."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.calendars import DAY, Calendar, Labels


@dataclass(frozen=True)
class Timeline:
    """The label of each period, then of the coming ones that the data names."""

    labels: Labels
    calendar: Calendar = field(default_factory=Calendar)

    def first(self, count: int) -> Labels:
        """That many labels. Beyond those known, the calendar gives them."""
        more = np.arange(1, count - len(self.labels) + 1)
        later = self.calendar.after(self.labels[-1:].repeat(len(more)), more)
        return np.concatenate([self.labels[:count], later])

    def places(self, season: int, count: int) -> Ints:
        """Where each of that many periods stands in a season, by the calendar.

        A season counts open periods, as 5 weekdays; or whole weeks or days, as 7 or 24 do.
        """
        if season == 1:
            return np.zeros(count, np.int64)
        if (season, count) not in self._places:
            calendar, closed_too = self.calendar, False
            if not calendar.always_open:
                week = calendar.per_day * calendar.open_days.count("1")
                whole = season * calendar.step % (7 * DAY) == 0 or season * calendar.step == DAY
                closed_too = whole and season % week > 0 and season != calendar.per_day
            self._places[season, count] = calendar.ticks(self.first(count), closed_too) % season
        return self._places[season, count]

    @cached_property
    def _places(self) -> dict[tuple[int, int], Ints]:
        return {}

    @cached_property
    def times(self) -> Floats:
        """The labels as numbers; dates as days."""
        return self.labels.view(np.int64) / (DAY if self.labels.dtype.kind == "M" else 1)


@dataclass(frozen=True)
class Covariates:
    """What is known in advance, in a row for each label of the timeline.

    NaN is unknown. The values of a category are codes, which say only whether two are the same.
    """

    names: tuple[str, ...]
    categorical: tuple[bool, ...]
    values: Floats

    def first(self, count: int) -> Floats:
        """That many rows; beyond those given, all is unknown."""
        more = np.full((max(count - len(self.values), 0), len(self.names)), np.nan)
        return np.vstack([self.values[:count], more])

    def only(self, names: Sequence[str] | None) -> "Covariates":
        """Those with these names; or all."""
        kept = [c for c, name in enumerate(self.names) if names is None or name in names]
        names, kinds = tuple(self.names[c] for c in kept), tuple(self.categorical[c] for c in kept)
        return Covariates(names, kinds, self.values[:, kept])

    def column(self, name: str) -> Floats:
        """One covariate; unknown throughout if there is none of that name."""
        if name not in self.names:
            return np.full(len(self.values), np.nan)
        return self.values[:, self.names.index(name)]


@dataclass(frozen=True)
class Series:
    """One row per period.

    Attributes:
        values: The targets, as (period, entry): a vector of columns, or the sorted readings of a
            pooled period, which end in NaN if it is short. An asset is NaN while it is not traded.
        times: When each period starts, in any one unit.
        truth: A row per period that describes its true distribution or regime. It is for
            scoring; no model sees it.
        timeline: The periods on their calendar; `periods` stands in where there is none.
        supplied: Decisions made elsewhere, in the row of the period after which each was made.
    """

    values: Floats
    times: Floats
    truth: Floats | None = None
    timeline: Timeline | None = None
    covariates: Covariates | None = None
    supplied: Covariates | None = None

    @classmethod
    def on(
        cls,
        timeline: Timeline,
        values: Floats,
        truth: Floats | None = None,
        covariates: Covariates | None = None,
    ) -> "Series":
        """The series whose periods are the timeline's first."""
        return cls(values, timeline.times[: len(values)], truth, timeline, covariates)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def periods(self) -> Timeline:
        """The timeline, or else periods numbered from 1."""
        return self.timeline or Timeline(np.arange(1, len(self) + 1))

    @cached_property
    def counts(self) -> Ints:
        """The number of entries in each period."""
        return np.asarray((~np.isnan(self.values)).sum(axis=1))

    def sample(self, start: int, stop: int) -> Floats:
        """The entries of periods start..stop, in one vector."""
        rows = self.values[start:stop]
        return rows[~np.isnan(rows)]

    def head(self, known: int) -> "Series":
        """What a model may see when this many periods are known."""
        return replace(self, values=self.values[:known], times=self.times[:known], truth=None)

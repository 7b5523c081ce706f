"""The prepared data of one series, by role."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.premade import PremadeForecasts
from wpfmodels.timeline import Timeline
from wpfmodels.units import Units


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
            scoring. Built-in rules and bases are handed it, and do not read it.
        timeline: The periods on their calendar; `periods` stands in where there is none.
        supplied: Decisions made elsewhere, in the row of the period after which each was made.
        observed: (period,): whether each was really observed; None if all were. The values of
            one that was not only hold its place. It has no cost, and nothing may learn from it.
        outlooks: The forecasts that were learnt across the panel, by their base's key.
        terms: Its own numbers for the problem's keys that differ by item, such as a lead time.
        units: The way between these values and the user's data.
    """

    values: Floats
    times: Floats
    truth: Floats | None = None
    timeline: Timeline | None = None
    covariates: Covariates | None = None
    supplied: Covariates | None = None
    units: Units = field(default_factory=Units)
    observed: Bools | None = None
    premade_by_base: Mapping[str, PremadeForecasts] = field(default_factory=dict)
    terms: Mapping[str, float] = field(default_factory=dict)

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

    @cached_property
    def outcomes(self) -> Floats:
        """The values, with NaN in each period that was not observed."""
        if self.observed is None:
            return self.values
        return np.where(self.observed[:, None], self.values, np.nan)

    @cached_property
    def returns(self) -> Floats:
        """The values as simple returns, where they are returns of either kind."""
        return self.units.simple_returns(self.values)

    def observed_sums(self, periods: int) -> Bools | None:
        """Return (period,): whether it and the `periods` - 1 before it were all observed."""
        if self.observed is None or periods == 1:
            return self.observed
        missed = np.append(np.zeros(periods, int), np.cumsum(~self.observed))
        return np.asarray(missed[periods:] == missed[:-periods])

    def sample(self, start: int, stop: int) -> Floats:
        """The entries of periods start..stop, in one vector."""
        rows = self.values[start:stop]
        return rows[~np.isnan(rows)]

    def head(self, known: int) -> "Series":
        """What a model may see when this many periods are known."""
        observed = None if self.observed is None else self.observed[:known]
        values, times = self.values[:known], self.times[:known]
        return replace(self, values=values, times=times, truth=None, observed=observed)
